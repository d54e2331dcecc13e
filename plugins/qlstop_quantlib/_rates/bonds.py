"""QuantLib's callable bonds as deals, with the terms that QuantLib has no place for."""

import math
import warnings
import weakref
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from qlstop import QlstopError, QlstopWarning
from qlstop._errors import is_list
from qlstop.contracts.rates.deals import CallableBond
from qlstop.contracts.rates.flows import Payment
from qlstop.contracts.rates.rights import Right
from qlstop.core.grids import INSTANT
from qlstop.models.curves import warn_of_a_percentage
from qlstop_quantlib._rates.daily_runs import needed
from qlstop_quantlib._rates.soft_calls import is_soft
from qlstop_quantlib._rates.timetable import Timetable

BONDS = ql.CallableFixedRateBond, ql.CallableZeroCouponBond

_WINDOW_DATES_A_YEAR = 52
_RUN_DAYS, _MOST_RUN_DATES = 3, 1_500  # A longer step would lose more than the standard error.
_LOWEST_PRICE, _HIGHEST_PRICE = 2.0, 900.0  # per 100. Beyond, a fraction or money was likely meant.
# For each bond, a date after which its calls are known to have no trigger.
_hard_after: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


class _Offer(NamedTuple):
    """A call or a put. Its fields sort so that of two on one date, the holder's comes first."""

    date: Any
    issuers: bool
    price: float  # per 100
    is_clean: bool

    @staticmethod
    def of(date: Any, issuers: bool, price: Any) -> "_Offer":
        return _Offer(date, issuers, price.amount(), price.type() == ql.BondPrice.Clean)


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


def read_bond(
    bond: Any, settlement: Any, terms: CallTerms, dates_a_year: float | None, timetable: Timetable
) -> CallableBond:
    """What a buyer gets who settles on that date."""
    gets_todays = settlement == timetable.today and ql.Settings.instance().includeTodaysCashFlows
    first_due = settlement if gets_todays else settlement + 1
    unpaid = [flow for flow in bond.cashflows() if flow.date() >= first_due]
    coupons = list(filter(None, map(ql.as_fixed_rate_coupon, unpaid)))
    end, face = bond.cashflows()[-1].date(), bond.notionals()[0]
    amounts = [
        (flow.date(), flow.amount()) for flow in coupons if not _is_sellers(flow, settlement)
    ]
    redemption, rights = bond.redemption().amount(), list[Right]()
    earliest = max(settlement + 1, timetable.today + terms.notice)

    def is_live(offer: _Offer) -> bool:
        return bool(settlement < offer.date <= end and offer.date - terms.notice >= timetable.today)

    listed = sorted(filter(is_live, set(_listed(bond, timetable.today))))
    offers = set(_thinned(listed, coupons, dates_a_year))
    puts = [offer.date for offer in offers if not offer.issuers]
    offers.update(_in_windows(terms, coupons, puts, earliest, end, dates_a_year))
    _warn_of_units(coupons, [100 * redemption / face, *sorted({each.price for each in offers})])
    for offer in sorted(filter(is_live, offers)):
        decided, amount = offer.date - terms.notice, offer.price * face / 100
        if offer.date == end:  # No market can change this choice.
            redemption = (min if offer.issuers else max)(redemption, amount)
            continue
        amount += offer.is_clean * _accrued(coupons, offer.date, settlement)
        time = max(timetable.time(decided), rights[-1].time + INSTANT if rights else 0)
        rights.append(Right(time, amount, timetable.time(offer.date), offer.issuers, decided.ISO()))
    if not unpaid:
        warnings.warn(
            f"This bond settles on {settlement}, too late for its last payment on {end}. So a "
            "buyer gets nothing, and it is priced at 0.",
            QlstopWarning,
            stacklevel=2,
        )
    amounts.append((end, redemption) if unpaid else (settlement + 1, 0.0))
    flows = tuple(Payment(0.0, timetable.time(date), amount) for date, amount in amounts)
    return CallableBond(flows, tuple(rights), end.ISO())


def _is_sellers(coupon: Any, settlement: Any) -> bool:
    return bool(ql.Date() != coupon.exCouponDate() <= settlement)


def _listed(bond: Any, today: Any) -> Iterator[_Offer]:
    _require_no_triggers(bond, today)
    for each in bond.callability():
        yield _Offer.of(each.date(), each.type() == ql.Callability.Call, each.price())


def _thinned(
    offers: list[_Offer], coupons: list[Any], dates_a_year: float | None
) -> Iterator[_Offer]:
    """The offers, with each run of daily ones on fewer dates. Those beside a coupon or an offer of
    the other party stay."""
    span = offers[-1].date - offers[0].date if offers else 0
    longest = min(max(_RUN_DAYS, span / _MOST_RUN_DATES), 365 / (dates_a_year or 1))
    paydays = [each.date().serialNumber() for each in coupons]
    for kind in product((False, True), repeat=2):
        own = [each for each in offers if (each.issuers, each.is_clean) == kind]
        others = [each.date.serialNumber() for each in offers if each.issuers != kind[0]]
        days, prices = [each.date.serialNumber() for each in own], [each.price for each in own]
        yield from (own[place] for place in needed(days, prices, paydays + others, longest))


def _require_no_triggers(bond: Any, today: Any) -> None:
    """Refuse a soft call. Each call is tried once, as it takes a tree to tell."""
    tried_after = _hard_after.get(bond, ql.Date.maxDate())
    for each in bond.callability() if today < tried_after else ():
        is_new = each.type() == ql.Callability.Call and today < each.date() <= tried_after
        if is_new and is_soft(each):
            raise QlstopError(
                f"MCDeltaTreeEngine does not model a call's trigger; got a SoftCallability on "
                f"{each.date()}. Use a Callability."
            )
    _hard_after[bond] = min(today, tried_after)


def _warn_of_units(coupons: list[Any], prices: list[float]) -> None:
    """Warn if the `prices` of the redemption, the calls and the puts seem not to be per 100."""
    warn_of_a_percentage("The coupon", max((each.rate() for each in coupons), default=0.0))
    if odd := [each for each in prices if each and not _LOWEST_PRICE <= each <= _HIGHEST_PRICE]:
        warnings.warn(
            f"A call, a put or the redemption has the price {odd[0]:g}, which is read for 100 of "
            "face. For par, write 100.",
            QlstopWarning,
            stacklevel=2,
        )


def _in_windows(
    terms: CallTerms,
    coupons: list[Any],
    puts: list[Any],
    earliest: Any,
    end: Any,
    dates_a_year: float | None,
) -> Iterator[_Offer]:
    """Each window's ends and coupon dates, and even steps between those. The issuer also has the
    day before each put and, if a dirty price lets it save the coupon, before each coupon."""
    longest = max(365 / (dates_a_year or _WINDOW_DATES_A_YEAR), 1)
    paydays = [each.date() for each in coupons]
    for first, last, price in terms.windows:
        first, last = max(first, earliest), min(last, end)
        dates = [first, *(date for date in paydays if first < date < last), last]
        for start, stop in zip(dates, dates[1:], strict=False) if first <= last else ():
            days = np.linspace(0, stop - start, math.ceil((stop - start) / longest) + 1)
            yield from (_Offer.of(start + round(day), True, price) for day in days.tolist())
        events = puts if price.type() == ql.BondPrice.Clean else puts + paydays
        yield from (_Offer.of(day - 1, True, price) for day in events if first < day <= last)


def _accrued(coupons: list[Any], date: Any, settlement: Any) -> float:
    """The interest accrued on every coupon that a call on this date cancels, whether or not it
    trades ex-coupon then."""
    total = 0.0
    for each in coupons:
        if each.accrualStartDate() < date < each.date():
            until = min(date, each.accrualEndDate())
            period = each.referencePeriodStart(), each.referencePeriodEnd()
            growth = each.interestRate().compoundFactor(each.accrualStartDate(), until, *period)
            total += each.nominal() * (growth - 1) - _is_sellers(each, settlement) * each.amount()
    return total
