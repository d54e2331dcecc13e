"""The file of a convertible bond: [model], [convertible] and [credit]."""

from itertools import count, takewhile
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from qlstop._errors import QlstopError, choice, is_list, number, whole, within
from qlstop._limits import MAX_AMOUNT, MAX_STEPS, MAX_YEARS
from qlstop.contracts.convertibles.convertible import Convertible
from qlstop.contracts.convertibles.rights import Offer, TriggerDays, checked_trigger_days
from qlstop.contracts.exercise import American
from qlstop.contracts.fixing_times import require_unit
from qlstop.contracts.on_shares import shares_of
from qlstop.contracts.rates.flows import Payment
from qlstop.contracts.seasoning.past import CLOSE_SLACK
from qlstop.core.calendar import Calendar
from qlstop.core.grids import ROUNDING, drawn_to
from qlstop.core.model import Model
from qlstop.files.contracts.equity_models import read_model
from qlstop.files.contracts.spelling import months_after
from qlstop.files.contracts.tables import Table, with_curves
from qlstop.models.credit import Defaultable
from qlstop.numerics.arrays import Doubles

_FREQUENCIES = "1", "2", "3", "4", "6", "12"
_LOWEST_PRICE, _HIGHEST_PRICE = 2.0, 900.0  # per 100. Beyond, a fraction or money was likely meant.
_HIGHEST_TRIGGER = 10.0


class _CreditTable(Table):
    hazard_rate: Any
    recovery: Any = 0.4
    drop: Any = 1.0


class _OfferTable(Table):
    """A call or a put: at one `time`, or on every close from `start` to `end`."""

    price: Any
    time: Any = None
    start: Any = None
    end: Any = None
    trigger: Any = None


class _Bond(NamedTuple):
    """What a call or a put needs of its bond. `edges` are the ends of the coupons' periods."""

    face: float
    redemption: float
    coupon: float
    edges: Doubles
    closes_a_year: int

    def offers(self, given: dict[str, Any], busy: Doubles) -> list[Offer]:
        """Those of one table that are to come. A close falls on a `busy` time that is near it."""
        table, maturity = _OfferTable.read(given), float(self.edges[-1])
        if (table.time is None) == (table.start is None) or not (
            table.time is None or table.end is None
        ):
            raise QlstopError(
                f"each needs a time, or a start and perhaps an end; got {', '.join(given)}."
            )
        price = number("price, for 100 of face,", table.price, _LOWEST_PRICE, _HIGHEST_PRICE)
        trigger = table.trigger
        if trigger is not None:
            trigger = (
                number("trigger (1.3 is 130%)", trigger, 0, _HIGHEST_TRIGGER) * self.redemption
            )
        if table.time is not None:
            times = np.array([number("time", table.time, high=maturity)])
        else:
            start = number("start", table.start, high=maturity)
            end = maturity if table.end is None else number("end", table.end, start, maturity)
            closes = round((end - max(start, 0)) * self.closes_a_year)
            times = np.linspace(
                max(start, 0), end, min(max(closes, int(end > max(start, 0))), MAX_STEPS) + 1
            )
            times[1:-1] = drawn_to(busy, times[1:-1], 0.49 / self.closes_a_year)
        times = np.unique(drawn_to(self.edges, times[times > ROUNDING], ROUNDING))
        periods = np.interp(times, self.edges, np.arange(self.edges.size))
        amounts = price * self.face / 100 + self.coupon * (periods % 1)
        return [
            Offer(*each, trigger) for each in zip(times.tolist(), amounts.tolist(), strict=True)
        ]


class _ConvertibleTable(Table):
    maturity: Any
    face: Any = 100.0
    redemption: Any = 100.0
    coupon_rate: Any = 0.0
    frequency: Any = 2
    ratio: Any = None
    conversion_price: Any = None
    conversion_start: Any = 0.0
    conversion_end: Any = None
    calls: list[dict[str, Any]] = Field(default=[])
    puts: list[dict[str, Any]] = Field(default=[])
    trigger_days: Any = None
    closes_a_year: Any = 252
    past_closes: Any = None

    def build(self, spot: float, calendar: Calendar | None) -> Convertible:
        maturity = number("maturity", self.maturity, 0, MAX_YEARS, above=True)
        face = number("face", self.face, 0, MAX_AMOUNT, above=True)
        price = number(
            "redemption, for 100 of face,", self.redemption, _LOWEST_PRICE, _HIGHEST_PRICE
        )
        frequency = int(
            choice("frequency, of coupons in a year,", str(self.frequency), _FREQUENCIES)
        )
        coupon = face * number("coupon_rate (0.02 is 2%)", self.coupon_rate, 0, 0.5) / frequency
        edges = _periods(maturity, frequency, calendar)
        closes = whole("closes_a_year", self.closes_a_year, 1, 366)
        bond = _Bond(face, price * face / 100, coupon, edges, closes)
        with within("puts:"):
            puts = _offers(bond, self.puts, edges)
        with within("calls:"):
            calls = _offers(bond, self.calls, np.union1d(edges, [put.time for put in puts]))
        ratio = self._ratio(face)
        return Convertible(
            maturity,
            face,
            bond.redemption,
            ratio,
            self._conversion(maturity),
            tuple(Payment(0.0, time, coupon) for time in edges[1:].tolist() if coupon),
            calls,
            puts,
            self._trigger_days(calls, spot, ratio),
        )

    def _ratio(self, face: float) -> float:
        if (self.ratio is None) == (self.conversion_price is None):
            got = "neither" if self.ratio is None else "both"
            raise QlstopError(f"needs a ratio or a conversion_price; got {got}.")
        if self.ratio is None:
            return face / number("conversion_price", self.conversion_price, 0, above=True)
        return number("ratio", self.ratio, 0, above=True)

    def _conversion(self, maturity: float) -> American | None:
        start = number("conversion_start", self.conversion_start, high=maturity)
        end = maturity if self.conversion_end is None else self.conversion_end
        end = number("conversion_end", end, min(start, maturity) or -MAX_YEARS, maturity)
        return American(end, max(start, 0.0)) if end >= 0 else None

    def _trigger_days(
        self, calls: tuple[Offer, ...], spot: float, ratio: float
    ) -> TriggerDays | None:
        """The closes are the soft calls' own times. If those have begun, the last closes count."""
        if self.trigger_days is None:
            if self.past_closes is not None:
                raise QlstopError(
                    "past_closes needs trigger_days; got none. Add it, or leave it out."
                )
            return None
        days, window = checked_trigger_days("trigger_days", self.trigger_days)
        soft = [table for table in self.calls if "trigger" in table]
        left = [call for call in calls if call.trigger is not None]
        if not soft or any("start" not in table for table in soft):
            raise QlstopError(
                "trigger_days needs calls with a trigger, each with a start; got others. Add "
                "those, or leave it out."
            )
        if not left:
            return None
        begun = -min(number("start", table["start"]) for table in soft)
        needed = min(round(begun * self.closes_a_year), window - 1)
        given = [] if self.past_closes is None else self.past_closes
        if not is_list(given) or len(given) < needed:
            raise QlstopError(
                f"past_closes must list the last {max(needed, 0)} closes before today, with the "
                f"latest last, since the soft call counts them; got {given!r}."
            )
        closes = [number("Each of past_closes", each, 0) for each in given][
            len(given) - max(needed, 0) :
        ]
        closes += [spot] if begun >= 0 else []
        if closes:
            require_unit("past_closes", np.array(closes[:1]), np.array([spot]))
        past = tuple(
            close * ratio >= (left[0].trigger or 0) * (1 - CLOSE_SLACK) for close in closes
        )
        return TriggerDays(days, window, tuple(call.time for call in left), past)


def _offers(bond: _Bond, tables: list[dict[str, Any]], busy: Doubles) -> tuple[Offer, ...]:
    """In order of time. Where one table's end is the next one's start, the later table has it."""
    own = sorted(
        filter(None, (bond.offers(table, busy) for table in tables)), key=lambda o: o[0].time
    )
    for earlier, later in zip(own, own[1:], strict=False):
        if later[0].time < earlier[-1].time - ROUNDING or later[0].time == earlier[0].time:
            raise QlstopError(
                f"two must not overlap; got one from {later[0].time:g} years, before another "
                f"ends at {earlier[-1].time:g}."
            )
        if later[0].time < earlier[-1].time + ROUNDING:
            earlier.pop()
    return tuple(offer for each in own for offer in each)


def _periods(maturity: float, frequency: int, calendar: Calendar | None) -> Doubles:
    """The start of the running period and the times of the coupons, counted back from maturity."""

    def back(periods: int) -> float:
        if calendar is None or not periods:
            return maturity - periods / frequency
        day = months_after(calendar.date(maturity), -periods * 12 // frequency)
        return (day - calendar.today).days / 365

    later = list(takewhile(lambda time: time > ROUNDING, map(back, count())))
    return np.array([back(len(later)), *reversed(later)])


class ConvertibleDocument(Table):
    model: dict[str, Any]
    convertible: dict[str, Any]
    credit: dict[str, Any] | None = None
    engine: dict[str, Any] = Field(default={})

    def build(self, calendar: Calendar | None) -> tuple[Model, Convertible]:
        model: Any = read_model(self.model)
        with within("[model]"):
            if (shares := shares_of(model)).dimension != 1:
                raise QlstopError(f"a convertible needs one share; got {shares.dimension}.")
        with within("[convertible]"):
            bond = _ConvertibleTable.read(self.convertible).build(float(shares.spots[0]), calendar)
        if self.credit is not None:
            with within("[credit]"):
                credit = _CreditTable.read(self.credit)
                hazard = with_curves("hazard_rate", credit.hazard_rate)
                model = Defaultable(model, hazard, credit.recovery, credit.drop)
        return model, bond
