"""A coupon's index, as rates that the model can value on every path."""

from collections import defaultdict
from typing import Any, NoReturn

import QuantLib as ql

from qlstop import QlstopError
from qlstop.contracts.rates.flows import Forward, SwapRate
from qlstop_quantlib._rates.timetable import Timetable

Indices = list[tuple[float, Forward | SwapRate]]  # each with its weight

_ROUNDING = 1e-10  # of a rate
_NEARLY = 2e-3  # of a compounded rate whose days are not quite those of the curve's growth


def refuse(term: str, coupon: Any) -> NoReturn:
    raise QlstopError(
        f"MCDeltaTreeEngine does not model {term}; the coupon paid on {coupon.date()} has it. "
        "Build the deal without it."
    )


def _cast(thing: Any, *casts: str) -> Any:
    """The object as cast by the first of these functions that the installed QuantLib has, or None
    if it has none."""
    cast = next(filter(None, (getattr(ql, name, None) for name in casts)), None)
    return cast and cast(thing)


def as_spread_index(index: Any) -> Any:
    """The index as a ``SwapSpreadIndex``, or None if it is not one."""
    return index if isinstance(index, ql.SwapSpreadIndex) else _cast(index, "as_swap_spread_index")


def read_indices(coupon: Any, index: Any, timetable: Timetable) -> Indices:
    """The rates behind a floating coupon on this index that has not fixed."""
    if spread := as_spread_index(index):
        pairs = (spread.gearing1(), spread.swapIndex1()), (spread.gearing2(), spread.swapIndex2())
        return [(weight, _swap_rate(each, coupon, timetable)) for weight, each in pairs]
    if swap_index := ql.as_swap_index(index):
        return [(1.0, _swap_rate(swap_index, coupon, timetable))]
    return [(1.0, _forward(coupon, timetable))]


def expected_fixing(coupon: Any) -> float:
    """QuantLib's own forecast of a coupon's fixing. An overnight coupon's `indexFixing` is that of
    its last night alone."""
    if ql.as_overnight_indexed_coupon(coupon):
        return float((coupon.rate() - coupon.spread()) / coupon.gearing())
    return float(coupon.indexFixing())


def _forward(coupon: Any, timetable: Timetable) -> Forward:
    index = ql.as_iborindex(coupon.index())
    is_reset_often = _cast(coupon, "as_multiple_resets_coupon", "as_sub_periods_coupon")
    if index is None or is_reset_often or _cast(coupon, "as_stub_ibor_coupon"):
        refuse(
            f"an interpolated, averaged or other special fixing of {coupon.index().name()}", coupon
        )
    if overnight := ql.as_overnight_indexed_coupon(coupon):
        period, slack = _observed_period(overnight, index)
        periods = [period]
    else:
        periods, slack = _ibor_periods(coupon, index), _ROUNDING
    curve = (own := timetable.own_curve(index)) or timetable.curve
    for start, end in periods:
        accrual = index.dayCounter().yearFraction(start, end)
        first = max(start, curve.referenceDate()) if overnight else start
        rate = (curve.discount(first) / curve.discount(end) - 1) / accrual
        fixing = expected_fixing(coupon) if own else rate + _observed(index, start, first) / accrual
        # Tonight's rate may be published already, and a lookback may reach those before it.
        if abs(fixing - rate) <= slack or (overnight and start <= timetable.today):
            basis = (1 + accrual * fixing) * timetable.discount(end) / timetable.discount(start)
            return Forward(
                timetable.time(start), timetable.time(end), accrual, basis, bool(overnight)
            )
    refuse(f"a fixing that is not its curve's forward rate ({fixing:.6%}, not {rate:.6%})", coupon)


def _ibor_periods(coupon: Any, index: Any) -> list[tuple[Any, Any]]:
    """A coupon forecasts over its own period ("at par") or its index's, and does not say which."""
    calendar = index.fixingCalendar()
    start = calendar.advance(coupon.fixingDate(), index.fixingDays(), ql.Days)  # not valueDate
    next_fixing = calendar.advance(coupon.accrualEndDate(), -coupon.fixingDays(), ql.Days)
    own_end = max(calendar.advance(next_fixing, index.fixingDays(), ql.Days), start + 1)
    periods = [(start, own_end), (start, index.maturityDate(start))]
    return periods if ql.IborCoupon.usingAtParCoupons() else periods[::-1]


def _observed_period(coupon: Any, index: Any) -> tuple[tuple[Any, Any], float]:
    """The days whose overnight rates a coupon compounds, and how far its own rate may be from the
    curve's over those.

    A lookback moves them earlier. A lockout, a lookback with no observation shift and a holiday
    change a few days' weights, which the forward's basis then holds at today's value.
    """
    if coupon.averagingMethod() != ql.RateAveraging.Compound:
        refuse("an arithmetic average (averagingMethod)", coupon)
    if getattr(coupon, "compoundSpreadDaily", bool)():
        refuse("a compounded spread (compoundSpreadDaily)", coupon)
    period = coupon.accrualStartDate(), coupon.accrualEndDate()
    if has_lookback := coupon.fixingDays() != index.fixingDays():
        period = coupon.valueDates()[0], coupon.valueDates()[-1]
    is_plain = not (has_lookback or coupon.lockoutDays())
    return period, _ROUNDING if is_plain and all(map(index.isValidFixingDate, period)) else _NEARLY


def _observed(index: Any, start: Any, end: Any) -> float:
    """The simple interest that published fixings have earned between two dates."""
    interest = 0.0
    while start < end:
        following = min(index.fixingCalendar().advance(start, 1, ql.Days), end)
        fixing = index.fixing(index.fixingCalendar().adjust(start, ql.Preceding))
        interest += fixing * index.dayCounter().yearFraction(start, following)
        start = following
    return interest


def _swap_rate(index: Any, coupon: Any, timetable: Timetable) -> SwapRate:
    """The index's curves keep today's ratios to the discount curve."""
    swap = _underlying_swap(index, coupon.fixingDate())
    curve = (own := timetable.own_curve(index.iborIndex())) or timetable.curve
    if index.discountingTermStructure():
        curve = index.discountingTermStructure()
        timetable.observables.append(curve.asObservable())
    floating: dict[float, float] = defaultdict(float)
    annuity: dict[float, float] = defaultdict(float)
    paid = received = 0.0
    for each in map(ql.as_coupon, swap.fixedLeg()):
        worth = each.accrualPeriod() * curve.discount(each.date())
        annuity[timetable.time(each.date())] += worth / timetable.discount(each.date())
        paid += worth
    for each in map(ql.as_floating_rate_coupon, swap.floatingLeg()):
        forward, worth = (
            _forward(each, timetable),
            each.accrualPeriod() * curve.discount(each.date()),
        )
        bonds = timetable.discount_at(forward.start), timetable.discount_at(forward.end)
        weight = worth / bonds[1] / forward.accrual
        floating[forward.start] += weight * forward.basis
        floating[forward.end] -= weight
        received += weight * (forward.basis * bonds[0] - bonds[1])
    if own and abs(received / paid - index.fixing(coupon.fixingDate())) > _ROUNDING:
        refuse(f"the conventions of {index.name()}", coupon)
    times = sorted(floating.keys() | annuity.keys())
    return SwapRate(tuple(times), *(tuple(leg[t] for t in times) for leg in (floating, annuity)))


def _underlying_swap(index: Any, fixing_date: Any) -> Any:
    if overnight := ql.as_overnight_swap_index(index):
        return overnight.underlyingSwap(fixing_date)
    return ql.MakeVanillaSwap(
        index.tenor(),
        index.iborIndex(),
        0.0,
        ql.Period(0, ql.Days),
        effectiveDate=index.valueDate(fixing_date),
        fixedLegCalendar=index.fixingCalendar(),
        fixedLegDayCount=index.dayCounter(),
        fixedLegTenor=index.fixedLegTenor(),
        fixedLegConvention=index.fixedLegConvention(),
        fixedLegTerminationDateConvention=index.fixedLegConvention(),
    )
