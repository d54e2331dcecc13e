"""A bond's coupons as a buyer gets them, and the interest that a call in their periods pays."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import QuantLib as ql

from qlstop.contracts.rates.flows import Coupon, Flow, Forward
from qlstop_quantlib._accrual import accrual_dates, accrued_years, is_sellers
from qlstop_quantlib._rates.indices import refuse
from qlstop_quantlib._rates.timetable import Timetable

_NOT_MODELLED = {
    "as_capped_floored_overnight_indexed_coupon": "a cap or a floor on an overnight rate",
    "as_inflation_coupon": "a link to inflation",
    "as_indexed_cashflow": "a link to an index's level",
    "as_fx_reset_coupon": "a notional that resets with an exchange rate",
}


class Interest(NamedTuple):
    """One of QuantLib's coupons that is unpaid, and our record of it."""

    coupon: Any
    flow: Flow
    is_sellers: bool  # the bond trades ex-coupon

    def known_accrued(self, date: Any) -> float:
        """What has accrued by a date if the rate is known, whether or not the bond trades ex-coupon
        then. A buyer who does not get the coupon owes the whole of it."""
        each = self.coupon
        if isinstance(self.flow, Coupon) or not each.accrualStartDate() < date < each.date():
            return 0.0
        if fixed := ql.as_fixed_rate_coupon(each):
            growth = fixed.interestRate().compoundFactor(*accrual_dates(each, date))
            accrued = each.nominal() * (growth - 1)
        else:
            size = each.nominal() * each.accrualPeriod()
            accrued = self.flow.amount * accrued_years(each, date) / (size or 1)
        return float(accrued - self.is_sellers * self.flow.amount)

    def broken(self, date: Any, is_clean: bool, timetable: Timetable) -> Iterator[Coupon]:
        """What a call that is paid on this date does to a coupon that is running and has no known
        rate: it cancels the coupon and, at a clean price, pays the part that has accrued."""
        each, flow = self.coupon, self.flow
        if not (isinstance(flow, Coupon) and each.accrualStartDate() < date < each.date()):
            return
        accrued, paid = accrued_years(each, date), timetable.time(date)
        if ql.as_overnight_indexed_coupon(each) and date < each.accrualEndDate():
            # The coupon is its spread, the nights to come, and the interest so far. That goes on
            # compounding, so it is worth itself now, times the basis of the nights to come.
            (gearing,), share = flow.gearings, accrued / flow.size
            before, after = self._nights(date, share, timetable)
            gearings = (gearing * (1 - share),)
            yield Coupon(paid, flow.payment, -flow.size, flow.rate, (after,), gearings, paid)
            gearings, spread = (gearing * (is_clean - after.basis),), flow.rate * is_clean
            yield Coupon(flow.start, paid, accrued, spread, (before,), gearings, flow.fixing)
            return
        yield replace(flow, size=-flow.size)
        if is_clean:
            yield replace(flow, payment=paid, size=accrued)

    def _nights(self, date: Any, share: float, timetable: Timetable) -> tuple[Forward, Forward]:
        """An overnight coupon's rate before and after a date, by which this share has accrued. The
        first has all that its past fixings have earned."""
        whole, last = (
            cast(Forward, cast(Coupon, self.flow).indices[0]),
            self.coupon.accrualEndDate(),
        )
        curve = (
            timetable.own_curve(ql.as_floating_rate_coupon(self.coupon).index()) or timetable.curve
        )
        growth = curve.discount(date) / curve.discount(last)
        basis = growth * timetable.discount(last) / timetable.discount(date)
        middle, end = timetable.time(date), timetable.time(last)
        return (
            Forward(whole.start, middle, whole.accrual * share, whole.basis / basis),
            Forward(middle, end, whole.accrual * (1 - share), basis),
        )


def unpaid_flows(bond: Any, settlement: Any) -> list[Any]:
    """The cash flows that are left for a buyer who settles on this date. Those of a kind that we do
    not model are refused."""
    settings = ql.Settings.instance()
    gets_todays = settlement == settings.evaluationDate and settings.includeTodaysCashFlows
    first_due = settlement if gets_todays else settlement + 1
    unpaid = [flow for flow in bond.cashflows() if flow.date() >= first_due]
    for flow in unpaid:
        for name, term in _NOT_MODELLED.items():
            if hasattr(ql, name) and getattr(ql, name)(flow):
                refuse(term, flow)
        is_known = ql.as_fixed_rate_coupon(flow) or ql.as_floating_rate_coupon(flow)
        if ql.as_coupon(flow) and not is_known:
            refuse("a coupon that is neither fixed nor floating", flow)
    return unpaid


def sellers_flows(bond: Any) -> list[Any]:
    """The cash flows after today that go to the bond's holder, and not to one who buys it today."""
    today, settlement = ql.Settings.instance().evaluationDate, bond.settlementDate()
    return [
        flow
        for flow in bond.cashflows()
        if today < flow.date() <= settlement
        or (
            flow.date() > settlement and (own := ql.as_coupon(flow)) and is_sellers(own, settlement)
        )
    ]
