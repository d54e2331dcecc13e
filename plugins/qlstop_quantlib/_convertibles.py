"""QuantLib's three convertible bonds as contracts."""

import warnings
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from qlstop import American, Bermudan, QlstopError, QlstopWarning
from qlstop.contracts.convertibles import rights
from qlstop.contracts.convertibles.convertible import Convertible
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.fixing_times import require_unit
from qlstop.contracts.rates.flows import Coupon, Flow, Forward, Payment
from qlstop.contracts.seasoning.past import CLOSE_SLACK
from qlstop_quantlib._accrual import accrued_years, is_sellers
from qlstop_quantlib._calendar import Calendar
from qlstop_quantlib._instruments import require_a_plain_exercise
from qlstop_quantlib._rates.bonds import warn_of_a_late_settlement
from qlstop_quantlib._rates.interest import Interest, unpaid_flows
from qlstop_quantlib._rates.legs import has_fixed, read_afresh, require_no_adjustment
from qlstop_quantlib._rates.offers import CallTerms, Offer, warn_of_units
from qlstop_quantlib._rates.soft_calls import Triggers
from qlstop_quantlib._recorded import arguments
from qlstop_quantlib._term_sheets import read_closes

_ROLL = 7  # days by which a calendar may move the maturity
_DAILY_GAP = 1.75  # The mean days between business days are fewer.
_HIGHEST_TRIGGER = 10  # From here up, a price or a percentage was more likely meant.
_MOMENT = 1e-5  # years, between days that come before the market's curves begin
# For each bond, the trigger of each of its calls that has been found, by the call's place.
_triggers: weakref.WeakKeyDictionary[Any, dict[int, float | None]] = weakref.WeakKeyDictionary()


class ConvertibleTerms(NamedTuple):
    """The terms that QuantLib's convertibles have no place for, from the engine's keywords."""

    trigger_days: tuple[int, int]
    past_closes: dict[Any, tuple[float, ...]] | None
    windows: list[tuple[Any, Any, Any]]

    @staticmethod
    def of(given: dict[str, Any]) -> "ConvertibleTerms":
        days = rights.checked_trigger_days("triggerDays", given.get("triggerDays", (1, 1)))
        if "pastCloses" in given and days == (1, 1):
            raise QlstopError(
                "pastCloses is for a soft call that counts closes; got no triggerDays. Add those, "
                "or leave it out."
            )
        closes = read_closes("pastCloses", given["pastCloses"]) if "pastCloses" in given else None
        return ConvertibleTerms(days, closes, CallTerms.of(given).windows)


class ConvertibleReader:
    """One bond on the evaluation date, as a buyer gets it."""

    def __init__(self, bond: Any, terms: ConvertibleTerms, calendar: Calendar, curve: Any) -> None:
        """`curve` is the discount curve."""
        self._bond, self._terms, self._calendar, self._curve = bond, terms, calendar, curve
        self._exercise, self._ratio, self._listed = arguments(bond)[:3]
        self._today, self._settlement = ql.Settings.instance().evaluationDate, bond.settlementDate()
        self._end, self._face = bond.cashflows()[-1].date(), bond.notionals()[0]
        self._redemption = bond.redemption().amount()

    def _time(self, date: Any) -> float:
        """Days keep their order, and maturity is after today even on its own day."""
        moments = max(date - self._today, date == self._end)
        return float(max(self._calendar.time(date), moments * _MOMENT))

    def _discount(self, date: Any) -> float:
        return float(self._curve.discount(max(date, self._curve.referenceDate())))

    @property
    def settlement_discount(self) -> float:
        return self._discount(self._settlement)

    def contract(self, spot: float, steps_per_year: float | None) -> Convertible:
        bond, maturity = self._bond, self._time(self._end)
        require_a_plain_exercise(self._exercise)
        if not (unpaid := unpaid_flows(bond, self._settlement)):
            warn_of_a_late_settlement(self._settlement, self._end)
            return Convertible(maturity, _MOMENT, 0.0, self._ratio, None)
        coupons = list(filter(None, map(ql.as_coupon, unpaid)))
        interest = read_afresh(lambda: list(map(self._interest, coupons)), bond, bond.cashflows)
        offers = list(self._offers())
        prices = [100 * self._redemption / self._face, *sorted({o.price for o, _ in offers})]
        warn_of_units(coupons, prices)
        calls, puts = (self._of_one_party(offers, interest, issuers) for issuers in (True, False))
        return Convertible(
            maturity,
            self._face,
            self._redemption,
            self._ratio,
            self._conversion(steps_per_year),
            tuple(each.flow for each in interest if not each.is_sellers),
            tuple(calls.values()),
            tuple(puts.values()),
            self._trigger_days(calls, spot),
        )

    def _interest(self, coupon: Any) -> Interest:
        floating, sellers = ql.as_floating_rate_coupon(coupon), is_sellers(coupon, self._settlement)
        paid = self._time(coupon.date())
        flow: Flow = Payment(0.0, paid, coupon.amount())
        if floating and not (
            sellers or has_fixed(floating.index(), floating.fixingDate(), self._today)
        ):
            require_no_adjustment(floating)
            flow = self._floating(floating, paid)
        return Interest(coupon, flow, sellers)

    def _floating(self, coupon: Any, paid: float) -> Coupon:
        """Its rate keeps today's distance from the discount curve's forward rate."""
        first = max(coupon.accrualStartDate(), coupon.fixingDate())
        last = min(max(coupon.index().maturityDate(first), first + 1), self._end)
        accrual = coupon.index().dayCounter().yearFraction(first, last)
        growth = (1 + accrual * coupon.indexFixing()) * self._discount(last) / self._discount(first)
        start, fixing = self._time(first), self._time(coupon.fixingDate())
        index, size = (
            Forward(start, self._time(last), accrual, growth),
            coupon.nominal() * coupon.accrualPeriod(),
        )
        return Coupon(start, paid, size, coupon.spread(), (index,), (coupon.gearing(),), fixing)

    def _conversion(self, steps_per_year: float | None) -> Exercise | None:
        """A date that a calendar has moved a little past the last payment is that payment's."""
        dates, kind = list(self._exercise.dates()), self._exercise.type()
        if dates[0 if kind == ql.Exercise.American else -1] > self._end + _ROLL:
            raise QlstopError(
                f"Conversion must come by the bond's maturity, on {self._end}; got {dates[-1]}."
            )
        dates = [min(date, self._end) for date in dates]
        if dates[-1] < self._settlement:
            return None
        if kind != ql.Exercise.American:
            return Bermudan(sorted({self._time(d) for d in dates if d >= self._settlement}))
        start, end = self._time(max(dates[0], self._settlement)), self._time(dates[-1])
        steps = max(round(steps_per_year * (end - start)), 1) if steps_per_year else None
        return American(end, start, steps)

    def _offers(self) -> Iterator[tuple[Offer, float | None]]:
        """Each call and put that a buyer can still meet, with its trigger as a multiple."""
        known, finder = _triggers.setdefault(self._bond, {}), Triggers()
        for place, each in enumerate(self._listed):
            if self._settlement < each.date() <= self._end:
                is_call = each.type() == ql.Callability.Call
                if is_call and place not in known:
                    known[place] = finder.of(each)
                if (known.get(place) or 0) >= _HIGHEST_TRIGGER:
                    raise QlstopError(
                        "A soft call's trigger must be a multiple of the conversion price, such as "
                        f"1.3; got {known[place]:g} on {each.date()}."
                    )
                yield Offer.of(each.date(), is_call, each.price()), known.get(place)
        for first, last, price in self._terms.windows:
            first, last = max(first, self._settlement + 1), min(last, self._end)
            for day in range(last - first + 1):
                yield Offer.of(first + day, True, price), None

    def _of_one_party(
        self, offers: list[tuple[Offer, float | None]], interest: list[Interest], issuers: bool
    ) -> dict[Any, rights.Offer]:
        """By date, in order."""
        found: dict[Any, rights.Offer] = {}
        starts = np.array([each.coupon.accrualStartDate().serialNumber() for each in interest])
        ends = np.array([each.coupon.date().serialNumber() for each in interest])
        for offer, multiple in sorted(offers, key=lambda pair: pair[0].date.serialNumber()):
            if offer.issuers != issuers:
                continue
            day = offer.date.serialNumber()
            running = [interest[n] for n in np.flatnonzero((starts < day) & (day < ends))]
            running = running if offer.is_clean else []
            known = sum(each.known_accrued(offer.date) for each in running)
            years = sum(
                accrued_years(e.coupon, offer.date) for e in running if isinstance(e.flow, Coupon)
            )
            trigger = None if multiple is None else multiple * self._redemption
            amount = offer.price * self._face / 100 + known
            own = rights.Offer(self._time(offer.date), amount, trigger, years)
            found[offer.date] = _better(found.get(offer.date, own), own, issuers, offer.date)
        return found

    def _trigger_days(
        self, calls: dict[Any, rights.Offer], spot: float
    ) -> rights.TriggerDays | None:
        (days, window), soft = self._terms.trigger_days, [d for d, c in calls.items() if c.trigger]
        if window == 1:
            return None
        if not soft:
            self._require_a_past_call()
            return None
        closes, level = self._closes(soft, window), (calls[soft[0]].trigger or 0) / self._ratio
        self._warn_of_uncounted_closes(closes[0], window)
        needed = window - sum(self._today < date <= soft[0] for date in closes)
        gone = [date for date in closes if date <= self._today][-needed:] if needed > 0 else []
        past = [
            close >= level * (1 - CLOSE_SLACK) for close in self._past_closes(gone, spot, level)
        ]
        later = tuple(self._time(date) for date in closes if date > self._today)
        return rights.TriggerDays(days, window, later, tuple(past))

    def _warn_of_uncounted_closes(self, first: Any, window: int) -> None:
        """Warn if the user's closes would be in the window, but that the calls start after them."""
        earliest = self._bond.calendar().advance(max(first, self._today), 1 - window, ql.Days)
        given = map(ql.Date.from_date, self._terms.past_closes or ())
        if any(earliest <= day < first and day <= self._today for day in given):
            warnings.warn(
                f"Closes are counted from the first soft call, on {first.ISO()}, so the pastCloses "
                "before it are unused. If the call period began earlier, list the calls from its "
                "start. If not, leave those closes out.",
                QlstopWarning,
                stacklevel=2,
            )

    def _require_a_past_call(self) -> None:
        """Refuse triggerDays for a bond that has never had a soft call."""
        calls = [each.date() for each in self._listed if each.type() == ql.Callability.Call]
        if not any(date <= self._settlement for date in calls):
            raise QlstopError(
                "triggerDays is for a bond with a ql.SoftCallability; this one has none. Add "
                "those, or leave it out."
            )

    def _closes(self, soft: list[Any], window: int) -> list[Any]:
        """The days whose closes are counted, past and future. Those are the calls' own days if the
        calls come daily, and otherwise the business days before each call."""
        calls = {each.date() for each in self._listed if each.type() == ql.Callability.Call}
        listed = sorted({*soft, *(date for date in calls if date <= self._settlement)})
        last = listed[-min(len(listed), 5 * window) :] if len(soft) < 2 else soft
        if len(listed) >= window and (last[-1] - last[0]) / (len(last) - 1) < _DAILY_GAP:
            return listed
        calendar = self._bond.calendar()
        spans = (
            (calendar.advance(calendar.adjust(d, ql.Preceding), 1 - window, ql.Days), d)
            for d in soft
        )
        return sorted({day for span in spans for day in calendar.businessDayList(*span)})

    def _past_closes(self, dates: list[Any], spot: float, level: float) -> list[float]:
        """The share's closes on these days. Today's is the spot, unless it is given."""
        given = self._terms.past_closes
        missing = [day for day in dates if day < self._today and day.to_date() not in (given or ())]
        if missing and given is not None:
            raise QlstopError(
                "pastCloses must have each close that the soft call counts; that of "
                f"{missing[0].ISO()} is missing. Add it."
            )
        if missing:
            warnings.warn(
                f"The soft call counts the closes since {missing[0].ISO()}, and none was given. "
                f"Like today's spot, all are taken to be {'above' if spot >= level else 'below'} "
                f"its trigger of {level:g}. Give them as pastCloses={{date: price}}.",
                QlstopWarning,
                stacklevel=2,
            )
        closes = [(given or {}).get(day.to_date(), (spot,))[0] for day in dates]
        if closes:
            require_unit("pastCloses", np.array(closes[:1]), np.array([spot]))
        return closes


def _better(first: rights.Offer, second: rights.Offer, issuers: bool, date: Any) -> rights.Offer:
    """Of two offers on one date, the one that their party would rather use."""
    best, other = sorted(
        (first, second), key=lambda o: (o.amount if issuers else -o.amount, o.trigger or 0)
    )
    if (best.trigger or 0) > (other.trigger or 0):
        raise QlstopError(
            f"MCDeltaTreeEngine does not model two calls on one date, of which the cheaper has "
            f"the higher trigger; got those on {date}. Keep one."
        )
    return best
