"""Callable bonds as deals, with the terms that QuantLib has no place for."""

import math
import warnings
import weakref
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import QuantLib as ql

from qlstop import QlstopError, QlstopWarning
from qlstop.contracts.rates import deals
from qlstop.contracts.rates.floaters import BrokenPeriod, CallableFloater
from qlstop.contracts.rates.flows import Coupon, Flow, Payment
from qlstop.contracts.rates.rights import Right
from qlstop.core.grids import INSTANT
from qlstop_quantlib._accrual import accrued_years, is_sellers
from qlstop_quantlib._callable_bond import CallableBond
from qlstop_quantlib._coupon_limits import limits_of
from qlstop_quantlib._rates.daily_runs import needed
from qlstop_quantlib._rates.interest import Interest, unpaid_flows
from qlstop_quantlib._rates.legs import read_afresh, read_floating
from qlstop_quantlib._rates.offers import CallTerms, Offer, warn_of_units
from qlstop_quantlib._rates.soft_calls import Triggers
from qlstop_quantlib._rates.timetable import Timetable

BONDS = ql.CallableFixedRateBond, ql.CallableZeroCouponBond, CallableBond
_WINDOW_DATES_A_YEAR = 52
_RUN_DAYS, _MOST_RUN_DATES = 3, 1_500  # A longer step would lose more than the standard error.
_LONG_NOTICE = 190  # days
# For each bond, a date after which its calls are known to have no trigger.
_hard_after: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


def read_bond(
    bond: Any, settlement: Any, terms: CallTerms, dates_a_year: float | None, timetable: Timetable
) -> deals.Deal:
    """What a buyer gets who settles on that date."""
    unpaid, end = unpaid_flows(bond, settlement), bond.cashflows()[-1].date()
    coupons = list(filter(None, map(ql.as_coupon, unpaid)))
    interest = read_afresh(
        lambda: [_interest(bond, each, settlement, timetable) for each in coupons],
        bond,
        bond.cashflows,
    )
    repayments = [(flow.date(), flow.amount()) for flow in unpaid if not ql.as_coupon(flow)]
    redemption = sum(amount for date, amount in repayments if date == end)
    offers = _offers(bond, settlement, terms, coupons, dates_a_year, timetable.today)
    last_face = bond.notional(bond.maturityDate() - 1)
    warn_of_units(
        coupons, [100 * redemption / (last_face or 1), *sorted({o.price for o in offers})]
    )
    rights, broken = list[Right](), list[BrokenPeriod]()
    for offer in offers:
        if offer.date == end:  # No market can change this choice.
            redemption = (min if offer.issuers else max)(redemption, offer.price * last_face / 100)
            continue
        face = bond.notional(offer.date) if offer.date < bond.maturityDate() else last_face
        decided, amount = offer.date - terms.notice, offer.price * face / 100
        running = [each for each in interest if accrued_years(each.coupon, offer.date)]
        amount += offer.is_clean * sum(each.known_accrued(offer.date) for each in running)
        for each in running:
            parts = each.broken(offer.date, offer.is_clean, timetable)
            broken += [BrokenPeriod(len(rights), part) for part in parts]
        time = max(timetable.time(decided), rights[-1].time + INSTANT if rights else 0)
        rights.append(Right(time, amount, timetable.time(offer.date), offer.issuers, decided.ISO()))
    if not unpaid:
        warn_of_a_late_settlement(settlement, end)
    amounts = [pair for pair in repayments if pair[0] < end]
    amounts.append((end, redemption) if unpaid else (settlement + 1, 0.0))
    flows: list[Any] = [each.flow for each in interest if not each.is_sellers]
    flows += [Payment(0.0, timetable.time(date), amount) for date, amount in amounts]
    if not any(isinstance(flow, Coupon) for flow in flows):
        return deals.CallableBond(tuple(flows), tuple(rights), end.ISO())
    floater = CallableFloater(tuple(flows), tuple(rights), end.ISO(), tuple(broken))
    _warn_of_a_long_notice(floater, terms, timetable.today)
    return floater


def warn_of_a_late_settlement(settlement: Any, end: Any) -> None:
    warnings.warn(
        f"This bond settles on {settlement}, too late for its last payment on {end}. So a buyer "
        "gets nothing, and it is priced at 0.",
        QlstopWarning,
        stacklevel=2,
    )


def _warn_of_a_long_notice(floater: CallableFloater, terms: CallTerms, today: Any) -> None:
    is_long = today + terms.notice - today > _LONG_NOTICE
    if is_long and not all(each.coupon.is_linear for each in floater.extras):
        warnings.warn(
            f"A capped, floored or CMS coupon may fix during the notice of {terms.notice}. On a "
            "call it is then valued at its forward and by Bachelier's formula, with no convexity, "
            "and the price may be off by a cent or so per 100.",
            QlstopWarning,
            stacklevel=2,
        )


def _interest(bond: Any, coupon: Any, settlement: Any, timetable: Timetable) -> Interest:
    paid, floating = timetable.time(coupon.date()), ql.as_floating_rate_coupon(coupon)
    size, sellers = coupon.nominal() * coupon.accrualPeriod(), is_sellers(coupon, settlement)
    flow: Flow
    if floating and size:
        times, limits = (timetable.time(coupon.accrualStartDate()), paid), limits_of(bond, coupon)
        flow = read_floating(floating, floating.index(), times, size, limits, timetable)
    if not (floating and size) or (sellers and isinstance(flow, Coupon)):
        flow = Payment(0.0, paid, coupon.amount() if size else 0.0)
    return Interest(coupon, flow, sellers)


def _offers(
    bond: Any,
    settlement: Any,
    terms: CallTerms,
    coupons: list[Any],
    dates_a_year: float | None,
    today: Any,
) -> list[Offer]:
    """The calls and the puts that a buyer can still meet, in order."""
    earliest, end = max(settlement + 1, today + terms.notice), bond.cashflows()[-1].date()

    def is_live(offer: Offer) -> bool:
        return bool(settlement < offer.date <= end and offer.date - terms.notice >= today)

    listed = sorted(filter(is_live, set(_listed(bond, today))))
    offers = set(_thinned(listed, coupons, dates_a_year))
    puts = [offer.date for offer in offers if not offer.issuers]
    offers.update(_in_windows(terms, coupons, puts, earliest, end, dates_a_year))
    return sorted(filter(is_live, offers))


def _listed(bond: Any, today: Any) -> Iterator[Offer]:
    _require_no_triggers(bond, today)
    for each in bond.callability():
        yield Offer.of(each.date(), each.type() == ql.Callability.Call, each.price())


def _thinned(
    offers: list[Offer], coupons: list[Any], dates_a_year: float | None
) -> Iterator[Offer]:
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
    tried_after, triggers = _hard_after.get(bond, ql.Date.maxDate()), Triggers()
    for each in bond.callability() if today < tried_after else ():
        is_new = each.type() == ql.Callability.Call and today < each.date() <= tried_after
        if is_new and triggers.is_soft(each):
            raise QlstopError(
                f"MCDeltaTreeEngine does not model a call's trigger; got a SoftCallability on "
                f"{each.date()}. Use a Callability."
            )
    _hard_after[bond] = min(today, tried_after)


def _in_windows(
    terms: CallTerms,
    coupons: list[Any],
    puts: list[Any],
    earliest: Any,
    end: Any,
    dates_a_year: float | None,
) -> Iterator[Offer]:
    """Each window's ends and coupon dates, and even steps between those. The issuer also has the
    day before each put and, if a dirty price lets it save the coupon, before each coupon."""
    longest = max(365 / (dates_a_year or _WINDOW_DATES_A_YEAR), 1)
    paydays = [each.date() for each in coupons]
    for first, last, price in terms.windows:
        first, last = max(first, earliest), min(last, end)
        dates = [first, *(date for date in paydays if first < date < last), last]
        for start, stop in zip(dates, dates[1:], strict=False) if first <= last else ():
            days = np.linspace(0, stop - start, math.ceil((stop - start) / longest) + 1)
            yield from (Offer.of(start + round(day), True, price) for day in days.tolist())
        events = puts if price.type() == ql.BondPrice.Clean else puts + paydays
        yield from (Offer.of(day - 1, True, price) for day in events if first < day <= last)
