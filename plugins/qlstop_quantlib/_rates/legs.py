"""A swap's legs as cash-flow records."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import QuantLib as ql

from qlstop import QlstopError
from qlstop.contracts.rates.flows import Coupon, Flow, Payment, Principal
from qlstop.models.curves import warn_of_a_percentage
from qlstop_quantlib._coupon_limits import Limits, held_within, limit
from qlstop_quantlib._rates.indices import (
    as_spread_index,
    expected_fixing,
    read_indices,
    refuse,
)
from qlstop_quantlib._rates.timetable import Timetable
from qlstop_quantlib._recorded import arguments

Read = TypeVar("Read")
Wanted = Callable[
    [Any, Any], bool
]  # of a flow, after the start of its period, or None if it has none
_INDICES = 4, 7  # where each leg's index is in a FloatFloatSwap's arguments
_LIMITS = 13, 17  # where its caps are; its floors follow
_NO_GEARING = 1e-12  # QuantLib stores a gearing of 0 as an epsilon.


def accrual_starts(leg: Any) -> set[Any]:
    return {each.accrualStartDate() for each in map(ql.as_coupon, leg) if each}


def read_flows(swap: Any, is_wanted: Wanted, timetable: Timetable) -> list[Flow]:
    """The cash flows that are wanted. The others need no fixing."""

    def read() -> list[Flow]:
        return [flow for leg in (0, 1) for flow in _leg(swap, leg, is_wanted, timetable)]

    return read_afresh(read, swap, lambda: [*swap.leg(0), *swap.leg(1)])


def read_afresh(read: Callable[[], Read], owner: Any, flows: Callable[[], Any]) -> Read:
    """What `read` makes of a swap's or a bond's `flows`. If it refuses, it gets a second try."""
    try:
        return read()
    except QlstopError:
        # While a notice is on its way, some coupons still hold their rates from before it.
        _outdate_coupons(owner, flows())
        return read()


def _outdate_coupons(owner: Any, flows: Any) -> None:
    if hasattr(owner, "deepUpdate"):
        owner.deepUpdate()
        return
    # Before QuantLib 1.44, a coupon is reached only by a notice from its index.
    coupons = map(ql.as_floating_rate_coupon, flows)
    for index in {each.index().name(): each.index() for each in coupons if each}.values():
        index.addFixings([], [])


def _leg(swap: Any, leg: int, is_wanted: Wanted, timetable: Timetable) -> Iterator[Flow]:
    sign, number, start = -1 if swap.payer(leg) else 1, -1, None
    given = arguments(swap) if isinstance(swap, ql.FloatFloatSwap) else []
    # Before QuantLib 1.44, a coupon's own index cannot be told to be a spread of swap rates.
    spread_index = as_spread_index(given[_INDICES[leg]]) if given else None
    caps, floors = [*given[_LIMITS[leg] :], (), ()][:2]
    for flow in swap.leg(leg):
        if coupon := ql.as_coupon(flow):  # An exchange of capital goes with the coupon before it.
            number, start = number + 1, coupon.accrualStartDate()
        if not is_wanted(start, flow):
            continue
        times = timetable.time(flow.date() if start is None else start), timetable.time(flow.date())
        if not coupon:
            yield Principal(*times, sign * flow.amount())
        elif not (size := sign * coupon.nominal() * coupon.accrualPeriod()):
            continue
        elif ql.as_fixed_rate_coupon(flow):
            yield Coupon(*times, size, sign * flow.amount() / size)
        elif floating := ql.as_floating_rate_coupon(flow):
            limits = limit(floors, number), limit(caps, number)
            yield read_floating(
                floating, spread_index or floating.index(), times, size, limits, timetable
            )
        else:
            refuse("a coupon that is neither fixed nor floating", flow)


def read_floating(
    coupon: Any,
    index: Any,
    times: tuple[float, float],
    size: float,
    limits: Limits,
    timetable: Timetable,
) -> Flow:
    """A floating coupon with these `times` of its start and its payment, or the known amount that
    it has become."""
    timetable.observables += coupon, coupon.index()
    gearing, spread, (floor, cap) = coupon.gearing(), coupon.spread(), limits
    if abs(gearing) < _NO_GEARING:
        return Payment(*times, size * held_within(spread, floor, cap))
    is_compounded = ql.as_overnight_indexed_coupon(coupon) is not None
    if is_compounded and coupon.accrualEndDate() <= timetable.today:  # Its payment lags.
        return Payment(*times, coupon.rate() * size)
    fixing_date = coupon.accrualStartDate() if is_compounded else coupon.fixingDate()
    if fixing_date > coupon.accrualStartDate():
        refuse("a fixing in arrears", coupon)
    if not is_compounded and has_fixed(index, fixing_date, timetable.today):
        warn_of_a_percentage(f"The fixing of {fixing_date}", coupon.indexFixing())
        rate = gearing * coupon.indexFixing() + spread
        return Payment(*times, size * held_within(rate, floor, cap))
    weights, indices = zip(*read_indices(coupon, index, timetable), strict=True)
    if limits == (None, None) and timetable.own_curve(coupon.index()):
        require_no_adjustment(coupon)
    gearings = tuple(gearing * weight for weight in weights)
    return Coupon(*times, size, spread, indices, gearings, timetable.time(fixing_date), floor, cap)


def has_fixed(index: Any, fixing_date: Any, today: Any) -> bool:
    if fixing_date != today:
        return bool(fixing_date < today)
    spread = as_spread_index(index)
    parts = [spread.swapIndex1(), spread.swapIndex2()] if spread else [index]
    enforced = ql.Settings.instance().enforcesTodaysHistoricFixings
    return enforced or all(each.hasHistoricalFixing(today) for each in parts)


def require_no_adjustment(coupon: Any) -> None:
    """A capped coupon or one on a swap rate needs no pricer, for the model values it."""
    plain = coupon.gearing() * expected_fixing(coupon) + coupon.spread()
    if abs(coupon.rate() - plain) > 1e-12:
        refuse(f"a coupon pricer's adjustment ({coupon.rate() - plain:+.3g} on the rate)", coupon)
    paid = coupon.amount() / coupon.nominal() / coupon.accrualPeriod()
    if abs(paid - plain) > 1e-12:
        refuse("rounding of the rate (roundingPrecision)", coupon)
