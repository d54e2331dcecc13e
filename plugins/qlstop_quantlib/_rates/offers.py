"""A bond's calls and puts, as QuantLib lists them and as the engine's keywords add to them."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import QuantLib as ql

from qlstop import QlstopError, QlstopWarning
from qlstop._errors import is_list
from qlstop.models.curves import warn_of_a_percentage

_LOWEST_PRICE, _HIGHEST_PRICE = 2.0, 900.0  # per 100. Beyond, a fraction or money was likely meant.


class Offer(NamedTuple):
    """A call or a put. Its fields sort so that of two on one date, the holder's comes first."""

    date: Any
    issuers: bool
    price: float  # per 100
    is_clean: bool

    @staticmethod
    def of(date: Any, issuers: bool, price: Any) -> "Offer":
        return Offer(date, issuers, price.amount(), price.type() == ql.BondPrice.Clean)


class CallTerms(NamedTuple):
    notice: Any
    windows: list[tuple[Any, Any, Any]]  # the first and last dates, and a BondPrice

    @staticmethod
    def of(given: dict[str, Any]) -> "CallTerms":
        notice, windows = (
            given.get("noticePeriod", ql.Period(0, ql.Days)),
            given.get("callWindows", ()),
        )
        if not isinstance(notice, ql.Period) or notice.length() < 0:
            raise QlstopError(
                f"noticePeriod must be a ql.Period of 0 or more, such as ql.Period('30D'); got "
                f"{notice!r}."
            )
        kinds = ql.Date, ql.Date, ql.BondPrice
        for window in windows if is_list(windows) else [windows]:
            is_whole = is_list(window) and len(window) == 3 and all(map(isinstance, window, kinds))
            if not is_whole or window[0] > window[1]:
                raise QlstopError(
                    "callWindows must be a list of (first ql.Date, last ql.Date, ql.BondPrice), "
                    f"with the dates in order; got {window!r}."
                )
        return CallTerms(notice, [tuple(window) for window in windows])


def warn_of_units(coupons: Iterable[Any], prices: Iterable[float]) -> None:
    """Warn if a fixed rate seems to be a percentage, or if the `prices` of the redemption, the
    calls and the puts seem not to be per 100."""
    fixed = filter(None, map(ql.as_fixed_rate_coupon, coupons))
    warn_of_a_percentage("The coupon", max((each.rate() for each in fixed), default=0.0))
    if odd := [each for each in prices if each and not _LOWEST_PRICE <= each <= _HIGHEST_PRICE]:
        warnings.warn(
            f"A call, a put or the redemption has the price {odd[0]:g}, which is read for 100 of "
            "face. For par, write 100.",
            QlstopWarning,
            stacklevel=2,
        )
