"""How much of a QuantLib coupon has accrued, and who gets it."""

from typing import Any

import QuantLib as ql


def accrual_dates(coupon: Any, date: Any) -> tuple[Any, Any, Any, Any]:
    """The period that has accrued by a date, and then the reference period, for a day counter."""
    period = coupon.referencePeriodStart(), coupon.referencePeriodEnd()
    return coupon.accrualStartDate(), min(date, coupon.accrualEndDate()), *period


def accrued_years(coupon: Any, date: Any) -> float:
    """The notional times the years that have accrued by a date, if that is before the payment."""
    if not coupon.accrualStartDate() < date < coupon.date():
        return 0.0
    return float(coupon.nominal() * coupon.dayCounter().yearFraction(*accrual_dates(coupon, date)))


def is_sellers(coupon: Any, settlement: Any) -> bool:
    """Whether the bond trades ex-coupon for this settlement date."""
    return bool(ql.Date() != coupon.exCouponDate() <= settlement)
