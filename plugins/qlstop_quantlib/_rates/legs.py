"""A swap's legs as cash-flow records."""

from collections.abc import Iterator, Sequence
from typing import Any

import QuantLib as ql

from qlstop import QlstopError
from qlstop.contracts.rates.flows import Coupon, Flow, Payment, Principal
from qlstop.models.curves import warn_of_a_percentage
from qlstop_quantlib._rates.indices import (
    as_spread_index,
    expected_fixing,
    read_indices,
    refuse,
)
from qlstop_quantlib._rates.timetable import Timetable
from qlstop_quantlib._recorded import arguments

_INDICES = 4, 7  # where each leg's index is in a FloatFloatSwap's arguments
_LIMITS = 13, 17  # where its caps are; its floors follow
_NO_GEARING = 1e-12  # QuantLib stores a gearing of 0 as an epsilon.


def accrual_starts(leg: Any) -> set[Any]:
    return {each.accrualStartDate() for each in map(ql.as_coupon, leg) if each}


def read_flows(swap: Any, first: Any, timetable: Timetable) -> list[Flow]:
    """The cash flows that start on the date `first` or later. Earlier ones need no fixing."""

    def read() -> list[Flow]:
        return [flow for leg in (0, 1) for flow in _leg(swap, leg, first, timetable)]

    try:
        return read()
    except QlstopError:
        # While a notice is on its way, some coupons still hold their rates from before it.
        _outdate_coupons(swap)
        return read()


def _outdate_coupons(swap: Any) -> None:
    if hasattr(swap, "deepUpdate"):
        swap.deepUpdate()
        return
    # Before QuantLib 1.44, a coupon is reached only by a notice from its index.
    coupons = (ql.as_floating_rate_coupon(flow) for leg in (0, 1) for flow in swap.leg(leg))
    for index in {each.index().name(): each.index() for each in coupons if each}.values():
        index.addFixings([], [])


def _leg(swap: Any, leg: int, first: Any, timetable: Timetable) -> Iterator[Flow]:
    sign, number, start = -1 if swap.payer(leg) else 1, -1, None
    given = arguments(swap) if isinstance(swap, ql.FloatFloatSwap) else []
    # Before QuantLib 1.44, a coupon's own index cannot be told to be a spread of swap rates.
    spread_index = as_spread_index(given[_INDICES[leg]]) if given else None
    caps, floors = [*given[_LIMITS[leg] :], (), ()][:2]
    for flow in swap.leg(leg):
        if coupon := ql.as_coupon(flow):  # An exchange of capital goes with the coupon before it.
            number, start = number + 1, coupon.accrualStartDate()
        if start is None or start < first:
            continue
        times = timetable.time(start), timetable.time(flow.date())
        if not coupon:
            yield Principal(*times, sign * flow.amount())
        elif not (size := sign * coupon.nominal() * coupon.accrualPeriod()):
            continue
        elif ql.as_fixed_rate_coupon(flow):
            yield Coupon(*times, size, sign * flow.amount() / size)
        elif floating := ql.as_floating_rate_coupon(flow):
            limits = _limit(floors, number), _limit(caps, number)
            yield _floating(
                floating, spread_index or floating.index(), times, size, limits, timetable
            )
        else:
            refuse("a coupon that is neither fixed nor floating", flow)


def _limit(limits: Sequence[float], number: int) -> float | None:
    limit = limits[min(number, len(limits) - 1)] if limits else None
    return None if limit == ql.nullDouble() else limit


def _floating(
    coupon: Any,
    index: Any,
    times: tuple[float, float],
    size: float,
    limits: tuple[float | None, float | None],
    timetable: Timetable,
) -> Flow:
    timetable.observables += coupon, coupon.index()
    gearing, spread, (floor, cap) = coupon.gearing(), coupon.spread(), limits
    if abs(gearing) < _NO_GEARING:
        return Payment(*times, size * _held_within(spread, floor, cap))
    is_compounded = ql.as_overnight_indexed_coupon(coupon) is not None
    fixing_date = coupon.accrualStartDate() if is_compounded else coupon.fixingDate()
    if fixing_date > coupon.accrualStartDate():
        refuse("a fixing in arrears", coupon)
    if not is_compounded and _has_fixed(index, fixing_date, timetable.today):
        warn_of_a_percentage(f"The fixing of {fixing_date}", coupon.indexFixing())
        rate = gearing * coupon.indexFixing() + spread
        return Payment(*times, size * _held_within(rate, floor, cap))
    weights, indices = zip(*read_indices(coupon, index, timetable), strict=True)
    if limits == (None, None) and timetable.own_curve(coupon.index()):
        _require_no_adjustment(coupon)
    gearings = tuple(gearing * weight for weight in weights)
    return Coupon(*times, size, spread, indices, gearings, timetable.time(fixing_date), floor, cap)


def _held_within(rate: float, floor: float | None, cap: float | None) -> float:
    rate = rate if floor is None else max(rate, floor)
    return rate if cap is None else min(rate, cap)


def _has_fixed(index: Any, fixing_date: Any, today: Any) -> bool:
    if fixing_date != today:
        return bool(fixing_date < today)
    spread = as_spread_index(index)
    parts = [spread.swapIndex1(), spread.swapIndex2()] if spread else [index]
    enforced = ql.Settings.instance().enforcesTodaysHistoricFixings
    return enforced or all(each.hasHistoricalFixing(today) for each in parts)


def _require_no_adjustment(coupon: Any) -> None:
    """A capped coupon or one on a swap rate needs no pricer, for the model values it."""
    plain = coupon.gearing() * expected_fixing(coupon) + coupon.spread()
    if abs(coupon.rate() - plain) > 1e-12:
        refuse(f"a coupon pricer's adjustment ({coupon.rate() - plain:+.3g} on the rate)", coupon)
    paid = coupon.amount() / coupon.nominal() / coupon.accrualPeriod()
    if abs(paid - plain) > 1e-12:
        refuse("rounding of the rate (roundingPrecision)", coupon)
