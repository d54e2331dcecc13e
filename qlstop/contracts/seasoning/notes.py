"""A note as its term sheet reads: dates that may have passed, and payments that lag them."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, hint, is_list
from qlstop.contracts.exercise import Bermudan
from qlstop.contracts.fixing_times import after_dividends, require_unit
from qlstop.contracts.notes.note import Note
from qlstop.contracts.notes.resolved import PerformanceObservation, ResolvedNote
from qlstop.contracts.seasoning.past import (
    CLOSE_SLACK,
    Day,
    Past,
    checked_payments,
    require_in_order,
)
from qlstop.contracts.seasoning.settlement import AmountsDue, Settled, Settlement, Settling
from qlstop.contracts.underlyings import underlying
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.model import Model
from qlstop.core.observation import State
from qlstop.core.timeline import Timeline
from qlstop.numerics.arrays import Doubles

_TERMS = [field.name for field in fields(Note) if field.name != "exercise"]
_BY_DATE = "coupon", "coupon_barrier", "autocall"


@dataclass(frozen=True, kw_only=True)
class SeasonedNote(Settled, Note):
    """The dates that a note has left, and their `settlement`. If today is one of its dates, that
    has fixed, but its party may still end it at the time `choice_today`. If it
    `has_past_watches`, the closes of its knock-in until today have been read."""

    settlement: Settlement
    choice_today: float | None = None
    has_past_watches: bool = False

    def _terms_in_words(self) -> Mapping[str, str]:
        today = {} if self.choice_today is None else {f"The {self.by} may also end it": "today"}
        return {**super()._terms_in_words(), **today, **self.settlement.in_words(self.when)}

    def exercise_times(self, model: Model) -> Doubles:
        later = super().exercise_times(model)
        today = [] if self.choice_today is None else [self.choice_today]
        return np.append(after_dividends(model, np.array(today)), later)

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        return _ResolvedSeasonedNote(self, model, timeline)


class _ResolvedSeasonedNote(ResolvedNote):
    def __init__(self, note: SeasonedNote, model: Model, timeline: Timeline) -> None:
        super().__init__(note, model, timeline, note.schedule, note.performance(model))
        self.settling = Settling(note.settlement, self, model)

    def warn_of_limits(self) -> None:
        if not self.terms.has_past_watches:
            super().warn_of_limits()

    def in_market(self, model: Model) -> ResolvedContract:
        """The same levels, with the payments discounted in that market."""
        other = copy.copy(self)
        other.settling = Settling(self.terms.settlement, self, model)
        return other

    def observe(self, step: int, state: State) -> PerformanceObservation:
        self.settling.settle(seen := super().observe(step, state))
        return seen


class NoteSheet:
    """All of a note's `dates`, past and future, and the terms of `Note` with dates for times.

    `missed_coupons` and `knocked_in` say how the note stood before the first of those dates.
    """

    def __init__(
        self,
        dates: Sequence[Day],
        payment_dates: Sequence[Day] | None,
        terms: Mapping[str, Any],
        name: Any = str,
    ) -> None:
        """`name` words a date."""
        for unknown in terms.keys() - set(_TERMS):
            raise TypeError(f"A note has no term {unknown!r}.{hint(unknown, _TERMS)}")
        if not dates:
            raise QlstopError("A note needs a date; got none. List its coupon dates.")
        require_in_order("A note's dates", dates, name)
        self.dates, self.payments = list(dates), checked_payments(dates, payment_dates, name)
        watched: Any = terms.get("knock_in_dates")
        self._watched: Any = watched
        if is_list(watched):
            self._watched = sorted(set(watched))
            if self._watched and self._watched[-1] > dates[-1]:
                raise QlstopError(
                    f"knock_in_dates must end by the last date, {name(dates[-1])}; got "
                    f"{name(self._watched[-1])}. Leave it out."
                )
            terms = {**terms, "knock_in_dates": [1.0] if self._watched else []}
        self._note = Note(Bermudan.evenly(1, len(dates)), **terms)  # It checks the other terms.
        self._schedule = self._note.schedule

    def seasoned(self, past: Past) -> BaseContract:
        """What is left to price, once the closes up to today have had their effect."""
        gone = sum(day <= past.today for day in self.dates)
        self._require_a_start(past, gone)
        schedule, history = self._schedule, _History(self._note, past)
        autocalls = (
            number
            for number, (day, level) in enumerate(
                zip(self.dates[:gone], schedule.autocalls, strict=False)
            )
            if np.isfinite(level) and history.meets(day, level, "it decides an autocall")
        )
        autocall = next(autocalls, None)
        fixed = gone if autocall is None else autocall + 1
        owed = [
            (self.payments[day], self._coupon(history, number))
            for number, day in enumerate(self.dates[:fixed])
            if past.is_unpaid(self.payments[day])
        ]
        if autocall is None and gone < len(self.dates):
            return self._remaining(past, history, gone, owed)
        last = self.dates[fixed - 1]
        if past.is_unpaid(self.payments[last]):
            share = self._share_redeemed(past, history) if autocall is None else 1.0
            owed.append((self.payments[last], share * schedule.notional))
        reason = f"it {'matured' if autocall is None else 'autocalled'} on {past.name(last)}"
        return AmountsDue(Settlement.of(past, {}, owed), reason)

    def _require_a_start(self, past: Past, gone: int) -> None:
        """Refuse the terms that only a note which starts today may have."""
        days = [
            *self.dates[:gone],
            *past.closes,
            *(self._watched if is_list(self._watched) else ()),
        ]
        if not (gone or any(day < past.today for day in days)):
            return
        if self._note.initial is None:
            raise QlstopError(
                f"A note that has begun needs its initial prices; got none, and "
                f"{past.name(min(days))} has passed. Give `initial`."
            )
        if self._watched is not None and not is_list(self._watched):
            raise QlstopError(
                "A note that has begun must list its knock_in_dates; got a count, "
                f"{self._watched}, which would start today. List them."
            )

    def _is_paid(self, history: "_History", number: int) -> bool:
        barrier = self._schedule.coupon_barriers[number]
        return barrier <= 0 or history.meets(self.dates[number], barrier, "it decides a coupon")

    def _missed(self, history: "_History", number: int) -> float:
        """The coupons that are owed as this date comes: those since the last that was paid."""
        if self._schedule.missed_coupons is None:
            return 0.0
        earlier = range(number - 1, -1, -1)
        paid = next((each for each in earlier if self._is_paid(history, each)), -1)
        missed = float(self._schedule.coupons[paid + 1 : number].sum())
        return missed + (self._schedule.missed_coupons if paid < 0 else 0.0)

    def _coupon(self, history: "_History", number: int) -> float:
        if not self._is_paid(history, number):
            return 0.0
        return float(self._schedule.coupons[number]) + self._missed(history, number)

    def _has_knocked_in(self, past: Past, history: "_History") -> bool:
        """One close at the barrier is enough, and then no other is needed."""
        note, watched = self._note, self.dates if self._watched is None else self._watched
        if note.knock_in is None or note.knocked_in or not is_list(watched):
            return note.knocked_in
        days = sorted(
            (day for day in watched if day <= past.today), key=past.has_close, reverse=True
        )
        purpose = "it may have knocked the note in, unless knock_in_dates leaves that day out"
        return any(history.level(day, purpose) <= note.knock_in + CLOSE_SLACK for day in days)

    def _share_redeemed(self, past: Past, history: "_History") -> float:
        """Of the notional, at maturity."""
        if not (strike := self._schedule.strike):
            return 1.0
        share = min(history.level(self.dates[-1], "it decides the redemption") / strike, 1.0)
        is_safe = share == 1 or not (
            self._note.knock_in is None or self._has_knocked_in(past, history)
        )
        return 1.0 if is_safe else share

    def _remaining(
        self, past: Past, history: "_History", gone: int, owed: list[tuple[Day, float]]
    ) -> SeasonedNote:
        note, left = self._note, self.dates[gone:]
        terms = {name: getattr(note, name) for name in _TERMS}
        terms |= {name: terms[name][gone:] for name in _BY_DATE if is_list(terms[name])}
        terms["lockout"] = max(note.lockout - gone, 0)
        terms["missed_coupons"] = self._missed(history, gone)
        terms["knocked_in"] = knocked_in = self._has_knocked_in(past, history)
        if is_list(self._watched):
            later = [past.time(day) for day in self._watched if day > past.today]
            terms["knock_in_dates"] = later if later and not knocked_in else None
            if not (later or knocked_in):  # It never can be, so the notional is safe.
                terms |= {"knock_in": None, "strike": None}
        has_a_choice = (
            note.by != "nobody"
            and gone > note.lockout
            and self.dates[gone - 1] == past.today
            and past.is_unpaid(self.payments[past.today])
        )
        watched = self.dates if self._watched is None else self._watched
        lags = {day: self.payments[day] for day in self.dates[gone - has_a_choice :]}
        return SeasonedNote(
            Bermudan(list(map(past.time, left))),
            **terms,
            settlement=Settlement.of(past, lags, owed),
            choice_today=past.time(past.today) if has_a_choice else None,
            has_past_watches=is_list(watched) and watched[0] <= past.today,
        )


class _History:
    """A note's level on past days."""

    def __init__(self, note: Note, past: Past) -> None:
        self._note, self._past = note, past

    def level(self, day: Day, purpose: str) -> float:
        note, prices = self._note, self._past.close(day, purpose)
        initial = np.array(prices if note.initial is None else note.initial, float)
        if initial.size not in (1, prices.size) or (note.on is None and prices.size > 1):
            raise QlstopError(
                f"The close of {self._past.name(day)} has {prices.size} prices, so `initial` must "
                f"have as many and `on` must be min, max or average; got {initial.size} and "
                f"{note.on!r}."
            )
        if self._past.spots is None or not np.allclose(prices, self._past.spots, 0.9):
            require_unit(
                f"The close of {self._past.name(day)}", prices, np.resize(initial, prices.size)
            )
        weights = None if note.weights is None else tuple(note.weights)
        return float(
            underlying(note.on, prices.size, weights).level((prices / initial)[:, None])[0]
        )

    def meets(self, day: Day, trigger: float, purpose: str) -> bool:
        return self.level(day, purpose) >= trigger - CLOSE_SLACK
