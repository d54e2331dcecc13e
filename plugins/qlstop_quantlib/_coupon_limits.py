"""The caps and floors of a bond's coupons, which QuantLib does not reveal once a bond has them.

They are noted as the bond or its leg is built. A floating coupon with no such note is refused.
"""

import functools
from collections.abc import Sequence
from typing import Any

import QuantLib as ql

from qlstop import QlstopError
from qlstop_quantlib._wrapping import Method, Wrap

Limits = tuple[float | None, float | None]  # the floor and the cap

# Where the caps are among the arguments. The floors follow.
_BONDS = {
    ql.FloatingRateBond: 9,
    ql.CmsRateBond: 9,
    ql.AmortizingFloatingRateBond: 9,
    ql.AmortizingCmsRateBond: 9,
}
_LEGS = {"IborLeg": 8, "CmsLeg": 8, "CmsSpreadLeg": 8, "OvernightLeg": 15}
_UNLIMITED = ql.IborCoupon, ql.CmsCoupon, ql.CmsSpreadCoupon, ql.OvernightIndexedCoupon
_NOTE = "_qlstop_limits"


def wrappers() -> list[tuple[Any, str, Wrap]]:
    """What `register` must wrap for the limits to be noted."""
    return [
        (ql.Bond, "__init__", _noting_a_leg),
        *((bond, "__init__", _noting_a_bond(place)) for bond, place in _BONDS.items()),
        *((ql, leg, _noting_coupons(place)) for leg, place in _LEGS.items()),
    ]


def limit(limits: Sequence[float], number: int) -> float | None:
    """A coupon's item in a list of caps or floors, whose last stands for all that follow."""
    found = limits[min(number, len(limits) - 1)] if len(limits) else None
    return None if found == ql.nullDouble() else found


def held_within(rate: float, floor: float | None, cap: float | None) -> float:
    rate = rate if floor is None else max(rate, floor)
    return rate if cap is None else min(rate, cap)


def _by_coupon(place: int, args: Sequence[Any], kwargs: Any, count: int) -> list[Limits]:
    given = dict(zip(("caps", "floors"), args[place:], strict=False)) | kwargs
    caps, floors = given.get("caps", ()), given.get("floors", ())
    return [(limit(floors, number), limit(caps, number)) for number in range(count)]


def _noting_a_bond(place: int) -> Wrap:
    def wrap(native: Method) -> Method:
        @functools.wraps(native)
        def __init__(self: Any, *args: Any, **kwargs: Any) -> None:
            native(self, *args, **kwargs)
            coupons = list(filter(None, map(ql.as_coupon, self.cashflows())))
            limits = _by_coupon(place, args, kwargs, len(coupons))
            vars(self)[_NOTE] = dict(zip(map(_key, coupons), limits, strict=True))

        return __init__

    return wrap


def _noting_coupons(place: int) -> Wrap:
    def wrap(native: Method) -> Method:
        @functools.wraps(native)
        def leg(*args: Any, **kwargs: Any) -> Any:
            flows = native(*args, **kwargs)
            for flow, limits in zip(
                flows, _by_coupon(place, args, kwargs, len(flows)), strict=True
            ):
                vars(flow)[_NOTE] = limits
            return flows

        return leg

    return wrap


def _noting_a_leg(native: Method) -> Method:
    @functools.wraps(native)
    def __init__(self: Any, *args: Any, **kwargs: Any) -> None:
        native(self, *args, **kwargs)
        flows = args[-1] if isinstance(args[-1], list | tuple) else ()
        noted = vars(self)[_NOTE] = dict[Any, Limits | None]()
        for flow in flows:
            if coupon := ql.as_floating_rate_coupon(flow):
                limits = _own_limits(flow)  # Two that look alike and differ cannot be told apart.
                noted[_key(coupon)] = limits if noted.get(_key(coupon), limits) == limits else None

    return __init__


def _own_limits(flow: Any) -> Limits | None:
    """Those of the Python object that built a coupon, if it is that object."""
    if isinstance(flow, ql.CappedFlooredCoupon):
        # A negative gearing swaps its `isCapped` and `isFloored`, but not these two.
        return limit([flow.floor()], 0), limit([flow.cap()], 0)
    return (None, None) if type(flow) in _UNLIMITED else vars(flow).get(_NOTE)


def _key(coupon: Any) -> tuple[int, int, float]:
    return coupon.accrualStartDate().serialNumber(), coupon.date().serialNumber(), coupon.nominal()


def share_notes(bond: Any, other: Any) -> None:
    """Give another bond, which has the same coupons, what was noted of this one's."""
    vars(other)[_NOTE] = vars(bond).get(_NOTE, {})


def limits_of(bond: Any, coupon: Any) -> Limits:
    """The floor and the cap of one of the bond's floating coupons."""
    limits: Limits | None = vars(bond).get(_NOTE, {}).get(_key(coupon))
    if limits is None:
        raise QlstopError(
            f"QuantLib hides whether the coupon paid on {coupon.date()} has a cap or a floor, so "
            "those must be noted as it is built; this one's were not. Call register() first. Then "
            "use one of QuantLib's floating-rate or CMS bonds, or give ql.Bond a list of coupons "
            "straight from their classes or from ql.IborLeg, CmsLeg, CmsSpreadLeg or OvernightLeg."
        )
    return limits
