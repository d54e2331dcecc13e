"""QuantLib options as contracts."""

from typing import Any

import QuantLib as ql

from qlstop import Bermudan, Call, Contract, Put, QlstopError
from qlstop.contracts.payoffs import Payoff
from qlstop_quantlib._calendar import Calendar
from qlstop_quantlib._memory import arguments, is_remembered

_BASKETS = {
    ql.MaxBasketPayoff: "max",
    ql.MinBasketPayoff: "min",
    ql.AverageBasketPayoff: "average",
    ql.SpreadBasketPayoff: "spread",
}


def require_supported(option: Any) -> None:
    if not isinstance(option, ql.VanillaOption | ql.BasketOption):
        raise QlstopError(
            "MCDeltaTreeEngine prices VanillaOption and BasketOption; got "
            f"{type(option).__name__}. Use one of QuantLib's engines for it."
        )


def read_contract(option: Any, calendar: Calendar, assets: int) -> Contract:
    return Contract(_payoff(option, assets), _exercise(option.exercise(), calendar))


def _payoff(option: Any, assets: int) -> Payoff:
    if isinstance(option, ql.BasketOption):
        basket = arguments(option)[0]
        on = next((name for kind, name in _BASKETS.items() if isinstance(basket, kind)), None)
        if on is None:
            raise QlstopError(
                "A basket payoff must be on the max, min, average or spread; got "
                f"{type(basket).__name__}."
            )
        inner, *weights = arguments(basket)
        if weights and not hasattr(weights[0], "__len__"):
            weights = [[1 / weights[0]] * weights[0]]
        return _striked(inner, on, *weights)
    if assets != 1:
        raise QlstopError(
            f"A {type(option).__name__} needs a process for one asset; got {assets}. "
            "Use a BasketOption."
        )
    plain = None if is_remembered(option) else ql.as_plain_vanilla_payoff(option.payoff())
    return _striked(plain or arguments(option)[0])


def _striked(payoff: Any, on: str | None = None, weights: Any = None) -> Payoff:
    if not isinstance(payoff, ql.PlainVanillaPayoff):
        raise QlstopError(f"The payoff must be a PlainVanillaPayoff; got {type(payoff).__name__}.")
    side = Call if payoff.optionType() == ql.Option.Call else Put
    return side(payoff.strike(), on, weights)


def _exercise(exercise: Any, calendar: Calendar) -> Bermudan:
    if exercise.type() == ql.Exercise.American:
        raise QlstopError("The exercise must be Bermudan or European; got American.")
    if exercise.type() != ql.Exercise.European and _pays_at_expiry(exercise):
        raise QlstopError(
            "The payoff must be paid on exercise; got payoffAtExpiry=True. Use another engine."
        )
    live = [date for date in exercise.dates() if not calendar.is_past(date)]
    return Bermudan(sorted({calendar.time(date) for date in live}))


def _pays_at_expiry(exercise: Any) -> bool:
    """Python cannot read this flag, but QuantLib's own engine refuses it by name."""
    start, days = exercise.lastDate() - 1, ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(1.0)),
        ql.YieldTermStructureHandle(ql.FlatForward(start, 0.0, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(start, ql.NullCalendar(), 0.1, days)),
    )
    probe = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 1.0), exercise)
    probe.setPricingEngine(
        ql.MCAmericanEngine(process, "pr", 1, requiredSamples=2, seed=1, nCalibrationSamples=2)
    )
    try:
        probe.NPV()
    except RuntimeError as error:
        return "payoff at expiry" in str(error)
    return False
