"""QuantLib options as contracts."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import QuantLib as ql

from qlstop import (
    American,
    Asian,
    AssetOrNothing,
    Bermudan,
    Call,
    CashOrNothing,
    Contract,
    CustomPayoff,
    European,
    Gap,
    Lookback,
    Put,
    QlstopError,
)
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.options.paid_at_expiry import PaidAtExpiry
from qlstop.contracts.options.payoffs import Payoff
from qlstop_quantlib._asians import ASIANS, Averaging, payoff_of, read_asian
from qlstop_quantlib._barriers import read_barrier, touch_paid_at_expiry, what_it_became
from qlstop_quantlib._calendar import Calendar
from qlstop_quantlib._recorded import arguments, is_remembered

_BASKETS = {
    ql.MaxBasketPayoff: "max",
    ql.MinBasketPayoff: "min",
    ql.AverageBasketPayoff: "average",
    ql.SpreadBasketPayoff: "spread",
}
CONVERTIBLES = (
    ql.ConvertibleFixedCouponBond,
    ql.ConvertibleFloatingRateBond,
    ql.ConvertibleZeroCouponBond,
)
_LOOKBACKS = ql.ContinuousFixedLookbackOption, ql.ContinuousFloatingLookbackOption
_SUPPORTED = (
    ql.VanillaOption,
    ql.BasketOption,
    ql.BarrierOption,
    ql.DoubleBarrierOption,
    *ASIANS,
    *_LOOKBACKS,
)
_UNSUPPORTED_VARIANTS = (
    ql.QuantoBarrierOption,
    ql.QuantoDoubleBarrierOption,
    ql.ContinuousPartialFixedLookbackOption,
    ql.ContinuousPartialFloatingLookbackOption,
)


class OwnInstrument:
    """An instrument whose terms QuantLib does not see, so none of its engines may price it."""


class CustomOption(OwnInstrument, ql.BasketOption):
    """An option whose payoff is a Python function, as for `qlstop.CustomPayoff`.

    It takes any process, and no engine but ``MCDeltaTreeEngine``.
    """

    def __init__(self, function: Callable[..., Any], exercise: Any) -> None:
        self._payoff = CustomPayoff(function)
        unusable = ql.PlainVanillaPayoff(ql.Option.Call, math.nan)
        super().__init__(ql.MaxBasketPayoff(unusable), exercise)


Option = Contract | Asian | Lookback


def indices_of_a_bond(bond: Any) -> list[Any]:
    """The indices of its floating coupons, which give notice of their curves and fixings."""
    return [each.index() for each in map(ql.as_floating_rate_coupon, bond.cashflows()) if each]


def require_supported(option: Any) -> None:
    if not isinstance(option, _SUPPORTED) or isinstance(option, _UNSUPPORTED_VARIANTS):
        raise QlstopError(
            "Under a process, MCDeltaTreeEngine prices VanillaOption, BasketOption, BarrierOption, "
            "DoubleBarrierOption, Asians, whole-life lookbacks, convertible bonds, Note and "
            f"CustomInstrument; got {type(option).__name__}. Give a swaption or a bond a model of "
            "rates, such as ql.HullWhite, and anything else one of QuantLib's engines."
        )


def read_contract(
    option: Any,
    calendar: Calendar,
    spots: Sequence[float],
    steps_per_year: float | None,
    averaging: Averaging,
) -> Option:
    """Our contract for a QuantLib option, with its dates as times on the calendar."""
    _require_no_rebate(option)
    exercise = _exercise(option.exercise(), calendar, steps_per_year)
    contract = _paid_on_exercise(option, exercise, calendar, len(spots), averaging)
    if not isinstance(exercise, European) and _pays_at_expiry(option.exercise()):
        contract = _paid_at_expiry(contract)
    return what_it_became(contract, spots[0]) if isinstance(contract, Contract) else contract


def _paid_on_exercise(
    option: Any, exercise: Exercise, calendar: Calendar, assets: int, averaging: Averaging
) -> Option:
    if isinstance(option, CustomOption):
        return Contract(option._payoff, exercise)  # noqa: SLF001 (this file's own class)
    if isinstance(option, ql.BasketOption):
        return Contract(_basket(arguments(option)[0]), exercise)
    if assets != 1:
        raise QlstopError(
            f"A {type(option).__name__} needs a process for one asset; got {assets}. "
            "Use a BasketOption."
        )
    if isinstance(option, ql.BarrierOption | ql.DoubleBarrierOption):
        *terms, payoff, _ = arguments(option)
        return Contract(_striked(payoff), exercise, read_barrier(*terms))
    if isinstance(option, ASIANS):
        return read_asian(option, _striked(payoff_of(option)), exercise, calendar, averaging)
    if isinstance(option, _LOOKBACKS):
        return _lookback(option, exercise)
    plain = None if is_remembered(option) else ql.as_plain_vanilla_payoff(option.payoff())
    return Contract(_striked(plain or arguments(option)[0]), exercise)


def _paid_at_expiry(contract: Option) -> Contract:
    """The contract with ``payoffAtExpiry``. An American digital's has the meanings that QuantLib's
    formulas give it."""
    if not isinstance(contract, Contract):
        raise QlstopError(
            f"payoffAtExpiry is for an option that remembers no prices; got a "
            f"{type(contract).__name__}. Leave it out, or write a qlstop.CustomContract."
        )
    payoff, exercise = contract.payoff, contract.exercise
    if isinstance(payoff, CashOrNothing | AssetOrNothing) and isinstance(exercise, American):
        if contract.barrier:  # That is how QuantLib writes a binary barrier option.
            return Contract(payoff, European(exercise.maturity), contract.barrier)
        if exercise.is_open(0) and payoff.on is None and payoff.leap > 0:
            return touch_paid_at_expiry(payoff, exercise.maturity)
    if isinstance(payoff, AssetOrNothing):
        raise QlstopError(
            "With payoffAtExpiry, this asset-or-nothing payoff could be the asset at expiry, "
            "or its price on exercise in cash. Write the one that you mean as a "
            "qlstop.CustomContract."
        )
    return PaidAtExpiry(payoff, exercise, contract.barrier)


def _require_no_rebate(option: Any) -> None:
    for given in arguments(option) if is_remembered(option) else ():
        if isinstance(given, ql.RebatedExercise):
            amounts = arguments(given)[1] if is_remembered(given) else "an amount that is hidden"
            if not (isinstance(amounts, list) and not any(amounts)):
                raise QlstopError(
                    f"Only a swaption's exercise may have a rebate; this {type(option).__name__} "
                    f"has a RebatedExercise of {amounts}. Leave it out, or write the option as a "
                    "qlstop.CustomContract."
                )


def require_a_plain_exercise(exercise: Any) -> None:
    """Refuse all but QuantLib's exercise, and one with terms that only an option can have."""
    if not isinstance(exercise, ql.Exercise):
        raise QlstopError(
            f"exercise must be QuantLib's, such as ql.BermudanExercise(dates); got {exercise!r}."
        )
    is_early = exercise.type() != ql.Exercise.European
    if isinstance(exercise, ql.RebatedExercise) or (is_early and _pays_at_expiry(exercise)):
        term = "a rebate" if isinstance(exercise, ql.RebatedExercise) else "payoffAtExpiry"
        raise QlstopError(
            f"MCDeltaTreeEngine does not model {term} on this instrument's exercise. Leave it out."
        )


def _lookback(option: Any, exercise: Exercise) -> Lookback:
    extreme, payoff, _ = arguments(option)
    is_fixed = isinstance(option, ql.ContinuousFixedLookbackOption)
    wanted = ql.PlainVanillaPayoff if is_fixed else ql.FloatingTypePayoff
    if not isinstance(payoff, wanted):
        raise QlstopError(
            f"A {type(option).__name__} needs a {wanted.__name__}; got {type(payoff).__name__}."
        )
    side = "call" if payoff.optionType() == ql.Option.Call else "put"
    return Lookback(side, exercise, payoff.strike() if is_fixed else None, extreme)


def _basket(basket: Any) -> Payoff:
    on = next((name for kind, name in _BASKETS.items() if isinstance(basket, kind)), None)
    if on is None:
        raise QlstopError(
            f"A basket payoff must be on the max, min, average or spread; got "
            f"{type(basket).__name__}. Write it as a qlstop_quantlib.CustomOption."
        )
    inner, *weights = arguments(basket)
    if weights and not hasattr(weights[0], "__len__"):
        weights = [[1 / weights[0]] * weights[0]]
    return _striked(inner, on, *weights)


def _striked(payoff: Any, *basket: Any) -> Payoff:
    if type(payoff) is ql.Payoff:  # what option.payoff() returns
        payoff = ql.as_plain_vanilla_payoff(payoff) or payoff
    kinds = ql.PlainVanillaPayoff, ql.CashOrNothingPayoff, ql.AssetOrNothingPayoff, ql.GapPayoff
    if not isinstance(payoff, kinds):
        raise QlstopError(
            "The payoff must be plain vanilla, cash-or-nothing, asset-or-nothing or gap; got "
            f"{type(payoff).__name__}. Write it as a qlstop_quantlib.CustomOption."
        )
    strike, is_call = payoff.strike(), payoff.optionType() == ql.Option.Call
    side = "call" if is_call else "put"
    if isinstance(payoff, ql.CashOrNothingPayoff):
        return CashOrNothing(side, strike, payoff(math.inf if is_call else -math.inf), *basket)
    if isinstance(payoff, ql.GapPayoff):
        return Gap(side, strike, strike - payoff(strike) * (1 if is_call else -1), *basket)
    if isinstance(payoff, ql.AssetOrNothingPayoff):
        return AssetOrNothing(side, strike, *basket)
    return (Call if is_call else Put)(strike, *basket)


def _exercise(exercise: Any, calendar: Calendar, steps_per_year: float | None) -> Exercise:
    maturity = calendar.time(exercise.lastDate())
    if exercise.type() == ql.Exercise.European:
        return European(maturity)
    if exercise.type() == ql.Exercise.Bermudan:
        live = [date for date in exercise.dates() if not calendar.is_past(date)]
        return Bermudan(sorted({calendar.time(date) for date in live}))
    start = calendar.time(max(exercise.dates()[0], ql.Settings.instance().evaluationDate))
    dates = max(round(steps_per_year * (maturity - start)), 1) if steps_per_year else None
    return American(maturity, start, dates)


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
