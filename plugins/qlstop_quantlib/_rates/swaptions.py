"""QuantLib's three kinds of swaption, as one kind of deal."""

import math
import warnings
from itertools import product
from typing import Any

import QuantLib as ql

from qlstop import QlstopError, QlstopWarning
from qlstop.contracts.rates.deals import Swaption
from qlstop.contracts.rates.flows import Coupon, Flow, Forward, Payment
from qlstop.contracts.rates.rights import Right
from qlstop.models.curves import warn_of_a_percentage
from qlstop_quantlib._rates.legs import accrual_starts, read_flows
from qlstop_quantlib._rates.timetable import Timetable
from qlstop_quantlib._recorded import arguments, is_remembered

SWAPTIONS = ql.Swaption, ql.NonstandardSwaption, ql.FloatFloatSwaption

_Rebates = dict[Any, tuple[float, Any]]  # by exercise date: what is paid, and when
_METHODS = "PhysicalOTC", "PhysicalCleared", "CollateralizedCashPrice", "ParYieldCurve"
_SUSPECT_SPREAD = 0.1
_ROLL = 7  # days by which a calendar may move a date


def read_swaption(option: Any, timetable: Timetable, has_today: bool = True) -> Swaption:
    """Unless it `has_today`, an exercise date that is today has passed."""
    swap, exercise, *settlement = _terms(option)
    _require_swap_value(*settlement)
    first, second = (accrual_starts(swap.leg(leg)) for leg in (0, 1))
    starts = first | second
    rebates = _rebates(exercise, starts, timetable.today + (not has_today))
    if exercise.type() == ql.Exercise.American:
        _warn_of_lone_coupons(sorted((first ^ second) & rebates.keys()))
    else:
        _warn_of_missed_coupons(sorted(rebates), first, second)
    # A date after the last coupon's start enters nothing.
    last_start = max(starts)
    dates = [date for date, (amount, _) in rebates.items() if date <= last_start or amount > 0]
    dates = sorted(dates) or [timetable.today]
    rights = []
    for date in dates:
        amount, paid = rebates.get(date, (0.0, date))
        rights.append(Right(timetable.time(date), amount, timetable.time(paid), date=date.ISO()))
    end = max(flow.date() for leg in (0, 1) for flow in swap.leg(leg))

    def is_entered(start: Any, _: Any) -> bool:
        return start is not None and start >= dates[0]

    flows = read_flows(swap, is_entered, timetable) if rebates else []
    warn_of_units(flows)
    if not flows or end <= dates[-1]:
        end = dates[-1] + 1
        flows.append(Payment(rights[-1].time, timetable.time(end), 0.0))
    return Swaption(tuple(flows), tuple(rights), end.ISO(), settlement[0] == ql.Settlement.Cash)


def indices_of(option: Any) -> list[Any]:
    """The indices of a swaption's floating coupons, which give notice of their curves and
    fixings."""
    if not (is_remembered(option) or isinstance(option, ql.Swaption)):
        return []
    swap = arguments(option)[0] if is_remembered(option) else option.underlying()
    coupons = (ql.as_floating_rate_coupon(flow) for leg in (0, 1) for flow in swap.leg(leg))
    return [coupon.index() for coupon in coupons if coupon]


def warn_of_units(flows: list[Flow]) -> None:
    coupons = [flow for flow in flows if isinstance(flow, Coupon)]
    fixed = [each.rate for each in coupons if not each.indices]
    warn_of_a_percentage("The fixed rate", max(fixed, default=0.0))
    forwards = [one for each in coupons for one in each.indices if isinstance(one, Forward)]
    gaps = [math.log(each.basis) / each.accrual for each in forwards]
    warn_of_a_percentage("The forecast curve's spread", round(max(gaps, default=0.0), 2))
    spreads = [abs(each.rate) for each in coupons if each.indices and min(each.gearings) > 0]
    if (spread := max(spreads, default=0.0)) >= _SUSPECT_SPREAD:
        warnings.warn(
            f"A floating coupon's spread is {spread:g}, which is read as {spread:.0%} a year. For "
            f"{spread:g}%, write {spread / 100:g}.",
            QlstopWarning,
            stacklevel=2,
        )


def _warn_of_lone_coupons(starts: list[Any]) -> None:
    if starts:
        warnings.warn(
            f"American exercise on {starts[0]} enters a coupon of one leg, but none of the other "
            "leg's period under way, and the price includes that gift. If the deal pays for a "
            "broken period, give it Bermudan dates and a rebate.",
            QlstopWarning,
            stacklevel=2,
        )


def _warn_of_missed_coupons(dates: list[Any], first: set[Any], second: set[Any]) -> None:
    """Warn where one leg's period starts with exercise or just after, and the other's just
    before."""
    legs = [{start.serialNumber() for start in leg} for leg in (first, second)]
    if legs[0] == legs[1]:
        return
    for date, (entered, other) in product(dates, [legs, legs[::-1]]):
        day = date.serialNumber()
        soon, lately = range(day, day + _ROLL), range(day - _ROLL, day)
        missed = other.intersection(lately)
        if missed and other.isdisjoint(soon) and not entered.isdisjoint(soon):
            warnings.warn(
                f"Exercise on {date} enters a coupon of one leg, but none of the other leg's "
                f"period under way, which starts on {ql.Date(max(missed))}, and the price includes "
                "that lone coupon. If both were meant, move the exercise date back to that day.",
                QlstopWarning,
                stacklevel=2,
            )
            return


def _terms(option: Any) -> list[Any]:
    """The swap, the exercise, and the settlement's type and method."""
    has_no_rebate = (
        isinstance(option, ql.Swaption) and option.exercise().type() != ql.Exercise.Bermudan
    )
    if has_no_rebate and not is_remembered(option):
        settlement = option.settlementType(), option.settlementMethod()
        return [option.underlying(), option.exercise(), *settlement]
    given = arguments(option)
    return given + [ql.Settlement.Physical, ql.Settlement.PhysicalOTC][len(given) - 2 :]


def _require_swap_value(kind: int, method: int) -> None:
    """Cash at the collateralised price is worth what the swap is."""
    name, is_cash = _METHODS[method], kind == ql.Settlement.Cash
    if name not in (_METHODS[2:3] if is_cash else _METHODS[:2]):
        raise QlstopError(
            "Settlement must be Physical, or Cash by CollateralizedCashPrice; got "
            f"{'Cash' if is_cash else 'Physical'} by {name}. Change the settlement method, or use "
            "another engine."
        )


def _rebates(exercise: Any, starts: set[Any], today: Any) -> _Rebates:
    """Of every date that is left. Between two coupons' starts, exercise enters the same coupons
    and waiting is free, so an American needs only those starts and its last day."""
    dates = list(exercise.dates())
    if exercise.type() == ql.Exercise.American:
        dates = [start for start in starts if dates[0] <= start < dates[-1]] + dates[-1:]
    elif type(exercise) is ql.Exercise and exercise.type() == ql.Exercise.Bermudan:
        raise QlstopError(
            "A swaption needs the BermudanExercise or RebatedExercise itself; got what another "
            "option's exercise() returned, which hides any rebate. Pass the original."
        )
    if not isinstance(exercise, ql.RebatedExercise):
        return {date: (0.0, date) for date in dates if date >= today}
    _, amounts, *given = arguments(exercise)
    days, calendar, convention = given + [0, ql.NullCalendar(), ql.Following][len(given) :]
    return {
        date: (amount, max(calendar.advance(date, days, ql.Days, convention), date))
        for date, amount in sorted(zip(dates, amounts, strict=True))  # Of two, the larger stays.
        if date >= today
    }
