"""Any of QuantLib's bonds, with calls and puts."""

from collections.abc import Iterable
from typing import Any

import QuantLib as ql

from qlstop import QlstopError
from qlstop_quantlib._accrual import accrued_years, is_sellers
from qlstop_quantlib._coupon_limits import held_within, limits_of, share_notes
from qlstop_quantlib._instruments import CONVERTIBLES, OwnInstrument


class CallableBond(OwnInstrument, ql.Bond):
    """A bond with the cash flows of another, and a list of ``ql.Callability`` calls and puts.

    The bond may be fixed, step-up, zero-coupon, floating, capped, CMS or amortising, and is left as
    it was. A price is for 100 of the notional that is left on that day. It has the methods of
    ``ql.CallableFixedRateBond``, and takes no engine but ``MCDeltaTreeEngine``. See docs/bonds.md.
    """

    def __init__(self, bond: Any, callabilities: Iterable[Any] = ()) -> None:
        has_rights = ql.CallableBond, CallableBond, *CONVERTIBLES
        if not isinstance(bond, ql.Bond) or isinstance(bond, has_rights):
            raise QlstopError(
                "CallableBond needs a ql.Bond with no rights of its own; got a "
                f"{type(bond).__name__}. Pass the plain bond."
            )
        is_listed = isinstance(callabilities, Iterable)
        self._callabilities = tuple(callabilities) if is_listed else (callabilities,)
        if not (is_listed and all(isinstance(e, ql.Callability) for e in self._callabilities)):
            raise QlstopError(
                "callabilities must be a ql.CallabilitySchedule, or a list of ql.Callability; got "
                f"{callabilities!r}."
            )
        flows, market = bond.cashflows(), (bond.settlementDays(), bond.calendar())
        last, end = max(map(ql.Callability.date, self._callabilities), default=0), flows[-1].date()
        if self._callabilities and last > end:
            raise QlstopError(
                f"A call or a put must come by the bond's last payment, on {end}; got {last}. "
                "Leave it out."
            )
        if len(bond.notionals()) > 2:  # QuantLib works out the repayments from the coupons.
            super().__init__(*market, bond.issueDate(), tuple(filter(ql.as_coupon, flows)))
            _require_the_same_repayments(bond, self)
        else:
            face = bond.notionals()[0]
            super().__init__(*market, face, bond.maturityDate(), bond.issueDate(), flows)
        share_notes(bond, self)

    def callability(self) -> tuple[Any, ...]:
        """The calls and the puts."""
        return self._callabilities

    def accruedAmount(self, *date: Any) -> float:
        """As for any bond, but a capped or a CMS coupon that has fixed needs no pricer."""
        try:
            return float(super().accruedAmount(*date))
        except RuntimeError as error:
            if "pricer not set" not in str(error):
                raise
        day, accrued = date[0] if date and date[0] != ql.Date() else self.settlementDate(), 0.0
        for each in filter(None, map(ql.as_coupon, self.cashflows())):
            if not each.accrualStartDate() < day < each.date():
                continue
            if floating := ql.as_floating_rate_coupon(each):
                rate = floating.gearing() * floating.indexFixing() + floating.spread()
                rate = held_within(rate, *limits_of(self, each))
                accrued += rate * accrued_years(each, day)
                if is_sellers(each, day):  # The buyer is owed the rest of the period.
                    accrued -= rate * each.nominal() * each.accrualPeriod()
            else:
                accrued += each.accruedAmount(day)
        return float(100 * accrued / self.notional(day))

    # `register()` wraps these four, as it does those of QuantLib's own callable bonds.

    def OAS(self, *args: Any, **kwargs: Any) -> float:
        """As ``ql.CallableBond.OAS``."""
        raise _needs_the_engine("OAS")

    def cleanPriceOAS(self, *args: Any, **kwargs: Any) -> float:
        """As ``ql.CallableBond.cleanPriceOAS``."""
        raise _needs_the_engine("cleanPriceOAS")

    def effectiveDuration(self, *args: Any, **kwargs: Any) -> float:
        """As ``ql.CallableBond.effectiveDuration``, which moves the spread and not the coupons."""
        raise _needs_the_engine("effectiveDuration")

    def effectiveConvexity(self, *args: Any, **kwargs: Any) -> float:
        """As ``ql.CallableBond.effectiveConvexity``."""
        raise _needs_the_engine("effectiveConvexity")


def _needs_the_engine(result: str) -> QlstopError:
    return QlstopError(
        f"{result} needs an engine; this bond has none. Give it ql.MCDeltaTreeEngine(model)."
    )


def _require_the_same_repayments(bond: Any, copy: Any) -> None:
    given, ours = (
        [(flow.date(), flow.amount()) for flow in each.cashflows() if not ql.as_coupon(flow)]
        for each in (bond, copy)
    )
    for (date, amount), (_, par) in zip(given, ours, strict=False):
        if len(given) != len(ours) or abs(amount - par) > 1e-9 * abs(par):
            raise QlstopError(
                f"CallableBond does not model amortisation away from par; the repayment on {date} "
                f"is {amount:g}, not {par:g}. Build the bond with redemptions of 100."
            )
