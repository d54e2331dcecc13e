"""QuantLib's swaps as deals. The engine prices none, but a netting set may hold them."""

from typing import Any

import QuantLib as ql

from qlstop import QlstopError
from qlstop.contracts.rates.deals import Swap
from qlstop.contracts.rates.flows import Payment
from qlstop_quantlib._rates.indices import refuse
from qlstop_quantlib._rates.legs import read_flows
from qlstop_quantlib._rates.swaptions import warn_of_units
from qlstop_quantlib._rates.timetable import Timetable

_SWAPS = ql.FixedVsFloatingSwap, ql.NonstandardSwap, ql.FloatFloatSwap


def require_a_known_swap(swap: Any) -> None:
    """A plain ``ql.Swap`` hides its coupons' caps and floors. Those on a rate that QuantLib can
    forecast show in their amounts, and are refused as they are read."""
    if isinstance(swap, _SWAPS):
        return
    if type(swap) is not ql.Swap or swap.numberOfLegs() != 2:
        raise QlstopError(
            "A swap must be a VanillaSwap, an OvernightIndexedSwap, a NonstandardSwap, a "
            f"FloatFloatSwap or a Swap of two legs; got this {type(swap).__name__}. Leave it out."
        )
    for coupon in filter(None, map(ql.as_floating_rate_coupon, (*swap.leg(0), *swap.leg(1)))):
        index = ql.as_iborindex(coupon.index())
        if not (index and index.forwardingTermStructure()):
            refuse("a plain ql.Swap's swap rate, or its index with no curve", coupon)


def read_swap(swap: Any, timetable: Timetable) -> Swap:
    """The cash flows that are not yet paid. A running coupon needs its past fixings."""
    flows = read_flows(swap, lambda _, flow: not flow.hasOccurred(), timetable)
    warn_of_units(flows)
    end = max(flow.date() for leg in (0, 1) for flow in swap.leg(leg))
    return Swap(tuple(flows) or (Payment(0.0, timetable.time(end), 0.0),), end.ISO())
