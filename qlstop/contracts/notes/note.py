"""The terms of a note on one or several shares."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from qlstop._descriptions import TermSheet
from qlstop._errors import QlstopError, choice, is_list, number, whole
from qlstop._limits import MAX_AMOUNT
from qlstop._words import amount, listed, on_dates, one_or_each, percent
from qlstop.contracts import fixing_times
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.notes.performance import Performance, checked_initial
from qlstop.contracts.notes.resolved import NoteSchedule, ResolvedNote
from qlstop.contracts.on_shares import shares_of
from qlstop.contracts.underlyings import assets_text
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.model import Model
from qlstop.core.observation import HOLDER, ISSUER, Party
from qlstop.core.timeline import Timeline
from qlstop.core.variables import Variable
from qlstop.numerics.arrays import Doubles

PARTIES = ("issuer", "holder", "nobody")

_HIGHEST_LEVEL = 5.0  # From here up, a price or a percentage was more likely meant.


@dataclass(frozen=True)
class Note(BaseContract):
    """A note that pays a coupon on each of the `exercise` dates, and its notional at the last.

    Its level is the "min", "max" or "average" of each price over its `initial` one, which is by
    default the spot. `strike`, `knock_in`, `coupon_barrier` and `autocall` are such levels. `by`
    says who may end it early: the "issuer", the "holder" or "nobody". docs/notes.md has the rest.
    """

    exercise: Exercise
    _: KW_ONLY
    by: str = "nobody"
    on: str | None = None
    weights: Sequence[float] | None = None
    initial: Any = None
    notional: float = 100.0
    coupon: Any = 0.0
    coupon_barrier: Any = None
    memory: bool = False
    missed_coupons: float = 0.0
    strike: float | None = None
    knock_in: float | None = None
    knock_in_dates: Any = None
    knocked_in: bool = False
    autocall: Any = None
    exercise_price: float = 1.0
    lockout: int = 0

    def __post_init__(self) -> None:
        maturity = fixing_times.checked_exercise(self.exercise)
        if self.exercise.is_open(maturity) or not self.dates[0]:
            raise QlstopError(
                "A note's exercise must list its coupon dates, all after today; got "
                f"{str(self.exercise)[:60]}. Make it Bermudan or European."
            )
        self._set(notional=number("notional", self.notional, 0, MAX_AMOUNT, above=True))
        self._set(
            by=choice("by", self.by, PARTIES),
            on=None if self.on is None else choice("on", self.on, ("min", "max", "average")),
            initial=checked_initial(self.initial),
            coupon=self._by_date("coupon, an amount for each date,", self.coupon, self.notional),
            missed_coupons=number("missed_coupons", self.missed_coupons, 0, MAX_AMOUNT),
            exercise_price=_level("exercise_price", self.exercise_price),
            lockout=whole("lockout, a count of dates,", self.lockout, 0, self.dates.size - 1),
        )
        for name in ("coupon_barrier", "autocall"):
            if (given := getattr(self, name)) is not None:
                self._set(**{name: self._by_date(_as_fraction(name), given, _HIGHEST_LEVEL)})
        for name in ("strike", "knock_in"):
            if (given := getattr(self, name)) is not None:
                self._set(**{name: _level(name, given)})
        if self.knock_in_dates is not None:
            given = fixing_times.checked_closes("knock_in_dates", self.knock_in_dates, maturity)
            if not given:
                raise QlstopError("knock_in_dates must list a time; got none. Or leave it out.")
            self._set(knock_in_dates=given)
        self._check_weights()
        self._require_owners()

    def _by_date(self, name: str, given: Any, most: float) -> float | tuple[float, ...]:
        if not is_list(given):
            return number(name, given, 0, most)
        if len(given) != self.dates.size:
            raise QlstopError(
                f"{name} must be one number, or one for each of the {self.dates.size} dates; got "
                f"{len(given)}."
            )
        return tuple(number(name, each, 0, most) for each in given)

    def _check_weights(self) -> None:
        if self.weights is None:
            return
        given = self.weights if is_list(self.weights) else ()
        self._set(weights=(weights := tuple(number("weights", each, 0) for each in given)))
        if self.on != "average" or abs(sum(weights) - 1) > 1e-3:
            raise QlstopError(
                f"weights must go with on = 'average', and sum to 1; got {sum(weights):g} with "
                f"on = {self.on!r}."
            )

    def _require_owners(self) -> None:
        """Refuse a term that lacks the one which gives it meaning, for it would be ignored."""
        for name in ("memory", "knocked_in"):
            if not isinstance(given := getattr(self, name), bool):
                raise QlstopError(f"{name} must be true or false; got {given!r}.")
        has_a_right = self.by != "nobody"
        for name, is_given, owner, is_there in (
            ("memory", self.memory, "a coupon_barrier", self.coupon_barrier is not None),
            ("missed_coupons", self.missed_coupons, "memory", self.memory),
            ("knock_in_dates", self.knock_in_dates, "a knock_in", self.knock_in is not None),
            ("knocked_in", self.knocked_in, "a knock_in", self.knock_in is not None),
            ("exercise_price", self.exercise_price != 1, "by", has_a_right),
            ("lockout", self.lockout, "by or an autocall", has_a_right or self.autocall),
        ):
            if is_given and not is_there:
                raise QlstopError(
                    f"{name} needs {owner}; the note has none. Add it, or leave {name} out."
                )

    @property
    def dates(self) -> Doubles:
        return self.exercise.schedule(np.empty(0))

    @property
    def parties(self) -> tuple[Party, ...]:
        return (ISSUER if self.by == "issuer" else HOLDER,)

    @property
    def remembered(self) -> Sequence[Variable]:
        variables = [] if self.knock_in is None else [Variable("knocked_in", 0, 1, is_whole=True)]
        return [*variables, Variable("missed_coupons", low=0)] if self.memory else variables

    def term_sheet(self, model: Model) -> TermSheet:
        right = {"issuer": "callable", "holder": "puttable"}.get(self.by)
        kinds = " and ".join(filter(None, [right, self.autocall and "autocallable"]))
        title = f"{kinds} note on {assets_text(self.on, model.dimension)}"
        held = {"issuer": "Never called", "holder": "Never put", "nobody": "With no early choice"}
        return TermSheet(title.strip().capitalize(), self._terms_in_words(), held[self.by])

    def _terms_in_words(self) -> Mapping[str, str]:
        """Each term that the note has, as a labelled phrase."""
        ranks = {"min": "the lowest of ", "max": "the highest of ", "average": "the average of "}
        initial = "today's" if self.initial is None else one_or_each(self.initial, amount)
        level = f"{ranks[self.on]}each price" if self.on else "the price"
        weights = f", with weights {listed(map(amount, self.weights))}" if self.weights else ""
        terms = {
            "Notional": amount(self.notional),
            "Level": f"{level} over its initial one ({initial}){weights}",
            "Coupon": self._coupon_text(),
        }
        dates = on_dates(self.dates[self.lockout :], self.when)
        if self.autocall is not None:
            terms["Autocall"] = (
                f"at a level of {one_or_each(self.autocall, percent)} or more, {dates}"
            )
        if self.by != "nobody" and self.dates.size - self.lockout > 1:
            early = on_dates(self.dates[self.lockout : -1], self.when)
            price = amount(self.notional * self.exercise_price)
            terms[f"The {self.by} may end it"] = f"for {price} and that date's coupon, {early}"
        if self.knock_in is not None:
            watched = fixing_times.closes_text(
                self.knock_in_dates or tuple(self.dates), self.dates[-1], self.when
            )
            watched = "which has been met" if self.knocked_in else watched
            terms["Knock-in"] = f"at a level of {percent(self.knock_in)} or less, {watched}"
        terms["At maturity"] = "the notional"
        if strike := self.strike or float(self.knock_in is not None):
            knocked = "" if self.knock_in is None else "knocked in and "
            share = "the level" if strike == 1 else f"the level / {strike:g}"
            terms["At maturity"] += f"; if {knocked}below {percent(strike)}, times {share}"
        return terms

    def _coupon_text(self) -> str:
        text = f"{one_or_each(self.coupon, amount)} {on_dates(self.dates, self.when)}"
        if self.coupon_barrier is not None:
            text += f", at a level of {one_or_each(self.coupon_barrier, percent)} or more"
        if self.memory:
            text += f"; missed ones are paid with the next ({amount(self.missed_coupons)} is owed)"
        return text

    def exercise_times(self, model: Model) -> Doubles:
        first = -1 if self.by == "nobody" else self.lockout
        return fixing_times.after_dividends(model, self.dates[first:])

    def event_times(self) -> Sequence[float]:
        return list(self.dates)

    def watch_times(self) -> Any:
        if self.knock_in is None or self.knocked_in:
            return np.empty(0)
        if self.knock_in_dates is None:
            return self.dates
        return fixing_times.times_of(self.knock_in_dates, self.dates[-1])

    def longest_step(self, model: Model, maturity: float) -> float:
        return fixing_times.hedge_step(model, maturity)

    def performance(self, model: Model) -> Performance:
        return Performance(shares_of(model), self.on, self.weights, self.initial)

    def strikes(self, spots: Sequence[float]) -> list[float]:
        """For each asset, the price at which its volatility matters most."""
        initial = np.resize(spots if self.initial is None else self.initial, len(spots))
        return list((initial * (self.knock_in or self.strike or 1.0)).tolist())

    @property
    def schedule(self) -> NoteSchedule:
        def each(given: Any, otherwise: float) -> Doubles:
            return np.resize(
                np.array(otherwise if given is None else given, float), self.dates.size
            )

        autocalls = each(self.autocall, np.inf)
        autocalls[: self.lockout] = np.inf
        return NoteSchedule(
            self.dates,
            each(self.coupon, 0),
            each(self.coupon_barrier, -np.inf),
            autocalls,
            self.notional,
            self.notional * self.exercise_price,
            float(self.knock_in is not None) if self.strike is None else self.strike,
            self.knock_in,
            self.knocked_in,
            self.missed_coupons if self.memory else None,
        )

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        return ResolvedNote(self, model, timeline, self.schedule, self.performance(model))


def _as_fraction(name: str) -> str:
    return f"{name} (a fraction: 0.7 is 70%)"


def _level(name: str, value: Any) -> float:
    return number(_as_fraction(name), value, 0, _HIGHEST_LEVEL, above=True)
