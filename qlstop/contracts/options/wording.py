"""The parts of an option's terms in words."""

from qlstop._words import amount, counted, listed
from qlstop.contracts.options.barrier import Barrier, DoubleBarrier
from qlstop.contracts.options.payoffs import AssetOrNothing, CashOrNothing, Gap, Payoff, Striked
from qlstop.contracts.underlyings import assets_text

_UNDERLYINGS = {
    None: "the price",
    "max": "the highest price",
    "min": "the lowest price",
    "average": "the average of the prices",
    "geometric": "the geometric mean of the prices",
    "spread": "the first price less the second",
}


def payoff_title(payoff: Payoff, assets: int) -> str:
    if not isinstance(payoff, Striked):
        return f"option with a payoff of your own, on {counted(assets, 'asset')}"
    kinds = {CashOrNothing: "cash-or-nothing ", AssetOrNothing: "asset-or-nothing ", Gap: "gap "}
    kind = kinds.get(type(payoff), "") + ("call" if payoff.terms.side > 0 else "put")
    return f"{kind} on {assets_text(payoff.on, assets)}"


def underlying_text(payoff: Striked) -> str:
    if payoff.weights is None:
        return _UNDERLYINGS[payoff.on]
    return f"the sum of the prices with weights {listed(map(amount, payoff.weights))}"


def payoff_text(payoff: Payoff, level: str | None = None) -> str:
    """What exercise pays. `level` names what the strike is set against, if not the underlying."""
    if not isinstance(payoff, Striked):
        return "what your function returns"
    level, (side, strike, slope, cash) = level or underlying_text(payoff), payoff.terms
    if isinstance(payoff, CashOrNothing | AssetOrNothing):
        paid = level if slope else amount(cash)
        return f"{paid}, if {level} is {'above' if side > 0 else 'below'} {amount(strike)}"
    paid = f"{level}, less {amount(-cash)}" if side > 0 else f"{amount(cash)} less {level}"
    if isinstance(payoff, Gap):
        return f"{paid}, if {level} is {amount(strike)} or {'more' if side > 0 else 'less'}"
    return f"{paid}, if that is above 0"


def barrier_text(barrier: Barrier | DoubleBarrier) -> str:
    sides = (
        f"{'above' if each.side > 0 else 'below'} {amount(each.level)}" for each in barrier.parts
    )
    watched = "at any moment" if barrier.continuous else "on an exercise date"
    effects = ["comes to life" if each.knocks_in else "ends" for each in barrier.parts]
    if len(set(effects)) > 1:
        each = (f"{e} if its underlying is first {s}" for e, s in zip(effects, sides, strict=True))
        rebate = f"; a rebate of {amount(barrier.rebate)} is paid as it ends, or at maturity if "
        rebate += "neither happens"
        return f"{watched}, the option {' and '.join(each)}{rebate if barrier.rebate else ''}"
    effect = effects[0]
    text = f"the option {effect} if its underlying is {' or '.join(sides)} {watched}"
    paid = "at maturity if it never is" if barrier.knocks_in else "then"
    return (
        f"{text}; a rebate of {amount(barrier.rebate)} is paid {paid}" if barrier.rebate else text
    )
