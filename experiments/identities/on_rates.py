"""Identities for swaptions and bonds. Each draws a case and returns its claim."""

from typing import Any

import QuantLib as ql

from experiments.identities.checks import Claim, Dice, Figure, greek_against_prices, total
from experiments.identities.rates import Market

_SCALE = 20.0  # A swaption on 100 is far smaller than an option on a share of 100.


def _figure(market: Market, instrument: Any, result: str = "price") -> Figure:
    wanted = {"upper": result.endswith("bound"), "greeks": result in ("delta", "vega")}
    valuation = market.engine().valuation(instrument, **wanted)
    figure = Figure.of(valuation, result)
    if isinstance(instrument, ql.Bond) and not wanted["greeks"]:  # Only its option is in doubt.
        straight = ql.CashFlows.npv(instrument.cashflows(), market.curve, False)
        return figure._replace(bias=figure.bias * abs(1 - straight / figure.value))
    return figure


def more_rights(dice: Dice) -> Claim:
    """They are never worth less to their owner, who for a call is the issuer."""
    market = Market(dice)
    market.draw_kind()
    every = dice.pick([2, 100])
    larger, smaller = market.instrument(), market.instrument(every=every)
    if market.kind == "callable bond":
        larger, smaller = smaller, larger
    bounds = dice.name(["price", "bounds"]) == "bounds"
    high = _figure(market, larger, "upper bound" if bounds else "price")
    low = _figure(market, smaller, "lower bound" if bounds else "price")
    return Claim(high, low, _SCALE, may_exceed=True)


def change_of_units(dice: Dice) -> Claim:
    """Every result is in proportion to the notional."""
    market = Market(dice)
    market.draw_kind()
    factor, result = dice.pick([0.01, 1e4, 1e9]), dice.name(["price", "price", "delta", "vega"])
    own, other = (_figure(market, market.instrument(100 * each), result) for each in (1, factor))
    return Claim(own, other.times(1 / factor), _SCALE if result == "price" else 500 * _SCALE)


def written_two_ways(dice: Dice) -> Claim:
    """One right has one value, however it is written."""
    market = Market(dice)
    way = dice.name(["payer less receiver", "nonstandard swap", "bond as a swaption"])
    if way == "payer less receiver":
        european, sides = market.exercise(every=100), (ql.Swap.Payer, ql.Swap.Receiver)
        payer, receiver = (market.swap(side=side) for side in sides)
        payer.setPricingEngine(ql.DiscountingSwapEngine(market.curve))
        call, put = (_figure(market, ql.Swaption(each, european)) for each in (payer, receiver))
        return Claim(total([call, put.times(-1)]), Figure(payer.NPV()), _SCALE)
    if way == "nonstandard swap":
        count, index = len(market.fixed) - 1, ql.Euribor6M(market.curve)
        fixed = [100.0] * count, [100.0] * 2 * count, market.fixed, [market.rate] * count
        floating = market.floating, index, [1.0] * 2 * count, [0.0] * 2 * count, ql.Actual360()
        swap = ql.NonstandardSwap(market.side, *fixed, market.days, *floating)
        other = ql.NonstandardSwaption(swap, market.exercise())
        plain = ql.Swaption(market.swap(), market.exercise())
        return Claim(_figure(market, plain), _figure(market, other), _SCALE)
    dates, count = list(market.fixed)[:-1], len(market.fixed) - 1
    bond = market.bond(dates, lag=0)
    notionals = [100.0] * count, [0.0] * count
    coupons = market.fixed, [market.rate] * count, market.days
    unpaid = market.fixed, ql.Euribor1Y(market.curve), [1.0] * count, [0.0] * count
    swap = ql.NonstandardSwap(
        ql.Swap.Receiver, *notionals, *coupons, *unpaid, ql.Actual360(), False, True
    )
    exercise = ql.RebatedExercise(ql.BermudanExercise(dates), [-101.0] * count)
    call = _figure(market, ql.NonstandardSwaption(swap, exercise))
    straight = Figure(ql.CashFlows.npv(bond.cashflows(), market.curve, False))
    return Claim(_figure(market, bond), total([straight, call.times(-1)]), _SCALE)


def greek_against_fresh_prices(dice: Dice) -> Claim:
    """The sensitivity to a quote, added up along its move, is the change between fresh prices."""
    market, step = Market(dice), 0.002
    market.draw_kind()
    instrument, found, slopes = market.instrument(), [], []
    for side in (-1, 0, 1):
        market.spread.setValue(side * step)
        engine = market.engine()
        found.append(engine.valuation(instrument))
        ((value, error),) = engine.sensitivities(instrument, [market.spread])
        slopes.append(Figure(value, error, 0.01 * abs(value)))
    claim = greek_against_prices(found, slopes, step, _SCALE)
    return claim._replace(right=claim.right._replace(bias=2 * claim.left.bias))


IDENTITIES = [more_rights, change_of_units, written_two_ways, greek_against_fresh_prices]
