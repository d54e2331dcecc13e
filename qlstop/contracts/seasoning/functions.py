"""A user's function as its term sheet reads: dates that may have passed, and payments that lag."""

import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, NoReturn, cast

import numpy as np

from qlstop._descriptions import TermSheet
from qlstop._errors import QlstopError, hint, is_list
from qlstop.contracts.exercise import American, Bermudan, European, Exercise
from qlstop.contracts.functions.custom_contract import CustomContract
from qlstop.contracts.functions.function_call import Occasion, call
from qlstop.contracts.functions.market import FunctionMarket, MarketNow
from qlstop.contracts.functions.resolved import ResolvedCustom
from qlstop.contracts.on_shares import LevelObservation
from qlstop.contracts.seasoning.past import Past, checked_payments, require_in_order
from qlstop.contracts.seasoning.settlement import AmountsDue, Settled, Settlement, Settling
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.model import Model
from qlstop.core.observation import State
from qlstop.core.timeline import Timeline
from qlstop.numerics.arrays import Floats, floats

_TERMS = [field.name for field in fields(CustomContract) if field.kw_only]
_LISTS = "observations", "payments"


@dataclass(frozen=True, kw_only=True)
class SeasonedFunction(Settled, CustomContract):
    """The dates that a function has left, and their `settlement`.

    `days` has the time and the date, as 2027-01-15, of today and of each date that the terms list.
    Nothing is known of the yield curve beyond `curve_end`, in years.
    """

    settlement: Settlement
    days: tuple[tuple[float, str], ...]
    curve_end: float | None = None

    def term_sheet(self, model: Model) -> TermSheet:
        sheet = super().term_sheet(model)
        return sheet._replace(terms={**sheet.terms, **self.settlement.in_words(self.when)})

    def strikes(self, spots: Sequence[float]) -> list[float]:
        return list(spots)

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        return _ResolvedSeasonedFunction(self, model, timeline)


class _ResolvedSeasonedFunction(ResolvedCustom):
    def enter(self, model: Model) -> None:
        terms = self.terms
        times = [time for time, _ in terms.days]
        numbers = [datetime.date.fromisoformat(day).toordinal() for _, day in terms.days]
        days = np.rint(np.interp(self.grid, times, numbers)).astype(int).tolist()
        dates, curve_end = list(map(datetime.date.fromordinal, days)), terms.curve_end or math.inf
        self.model, self.market = model, FunctionMarket(model, self.grid, curve_end, dates)
        self.settling = Settling(terms.settlement, self, model)

    def observe(self, step: int, state: State) -> LevelObservation:
        self.settling.settle(seen := super().observe(step, state))
        return seen


class ExerciseDates(NamedTuple):
    """The dates of exercise. If it `is_american`, they are the ends of its window."""

    dates: Sequence[datetime.date]
    is_american: bool = False


class FunctionSheet:
    """A function with all of its dates, past and future, and the terms of `CustomContract` with
    dates for times. `state` is how it stood before the first of those dates."""

    def __init__(
        self,
        function: Callable[..., Any],
        exercise: ExerciseDates,
        payment_dates: Sequence[datetime.date] | Mapping[datetime.date, datetime.date] | None,
        terms: Mapping[str, Any],
    ) -> None:
        for unknown in terms.keys() - set(_TERMS):
            raise TypeError(
                f"A function's contract has no term {unknown!r}.{hint(unknown, _TERMS)}"
            )
        self._exercise, self.maturity = exercise, exercise.dates[-1]
        self._lists = {name: terms.get(name, ()) for name in _LISTS}
        for name, days in self._lists.items():
            if not is_list(days):
                raise QlstopError(
                    f"{name} must list dates, which stay put as today moves; got {days!r}."
                )
            require_in_order(name, days)
            if days and days[-1] > self.maturity:
                raise QlstopError(
                    f"{name} must end by the last exercise date, {self.maturity}; got {days[-1]}. "
                    "Leave it out. A later day of payment goes in payment_dates."
                )
        self._decisions = [self.maturity] if exercise.is_american else list(exercise.dates)
        self.payments = self._checked_payments(payment_dates)
        others = {name: value for name, value in terms.items() if name not in _LISTS}
        self._contract = CustomContract(function, European(1.0), **others)  # It checks those.

    def _checked_payments(self, given: Any) -> dict[datetime.date, datetime.date]:
        """The day of payment for every date that may fix one."""
        fixings = sorted({*self._lists["payments"], *self._decisions})
        lagged = self._lists["payments"] or self._decisions
        if isinstance(given, Mapping):
            lagged, given = list(given), list(given.values())
            for day in set(lagged) - set(fixings):
                raise QlstopError(
                    f"A key of payment_dates must be one of the payments or an exercise date; got "
                    f"{day}."
                )
        payments = {day: day for day in fixings} | checked_payments(lagged, given)
        is_exercises = self._exercise.is_american and self.maturity not in self._lists["payments"]
        if is_exercises and (paid := payments[self.maturity]) > self.maturity:
            raise QlstopError(
                f"An American's exercise is paid at once; got the day of payment {paid} for it. "
                "Leave that out, and discount what the function returns by now.bond."
            )
        return payments

    @property
    def dates(self) -> list[datetime.date]:
        """Every date that the terms list, in order."""
        return sorted({*self._lists["observations"], *self.payments})

    def seasoned(
        self, past: Past, steps_per_year: float | None = None, curve_end: float | None = None
    ) -> BaseContract:
        """What is left to price, once the function has been run through the dates up to today."""
        has_a_choice = past.today in self._decisions[:-1]  # Then today is still to come.
        if has_a_choice:
            _require_the_spots(past)
        gone = [
            day
            for day in self.dates
            if day < past.today or (day == past.today and not has_a_choice)
        ]
        contract, owed = self._contract, list[tuple[datetime.date, float]]()
        first = [float(each) for _, value in contract.state for each in np.ravel(value)]
        memory = floats(first)[:, None] if first else None
        for day in gone:
            kinds = (
                *(day in days for days in (*self._lists.values(), self._decisions)),
                day == self.maturity,
            )
            occasion, market = (
                Occasion(past.time(day), *kinds),
                cast(MarketNow, _PastMarket(past, day)),
            )
            answer = call(
                contract.function, str(contract.name), contract.fields, occasion, market, memory
            )
            memory, has_ended = answer.memory, answer.ended is not None and answer.ended[0]
            if answer.cash is not None:
                owed.append((self.payments[day], answer.cash[0]))
            if has_ended or day == self.maturity:
                owed.append((self.payments[day], answer.reward[0]))
                return AmountsDue(Settlement.of(past, {}, owed), f"it ended on {day}")
        left = set(self.dates) - set(gone)
        lags = {day: paid for day, paid in self.payments.items() if day in left}
        lists = {
            k: [past.time(day) for day in days if day in left] for k, days in self._lists.items()
        }
        state = [
            (each.name, each.read(cast(Floats, memory))[0].tolist()) for each in contract.fields
        ]
        terms: dict[str, Any] = {name: getattr(contract, name) for name in _TERMS}
        terms |= {**lists, "state": state}
        return SeasonedFunction(
            contract.function,
            self._remaining_exercise(past, steps_per_year),
            **terms,
            settlement=Settlement.of(past, lags, owed),
            days=tuple((past.time(day), day.isoformat()) for day in sorted({past.today, *left})),
            curve_end=curve_end,
        )

    def _remaining_exercise(self, past: Past, steps_per_year: float | None) -> Exercise:
        maturity = past.time(self.maturity)
        if self._exercise.is_american:
            start = past.time(max(self._exercise.dates[0], past.today))
            steps = max(round(steps_per_year * (maturity - start)), 1) if steps_per_year else None
            return American(maturity, start, steps)
        times = [past.time(day) for day in self._decisions if day >= past.today]
        return Bermudan(times) if len(times) > 1 else European(maturity)


def _require_the_spots(past: Past) -> None:
    close = past.closes.get(past.today)
    if close is not None and past.spots is not None and list(close) != list(past.spots):
        raise QlstopError(
            f"On an exercise date the function is priced from the spots, {list(past.spots)}; the "
            f"close of {past.today} is {list(close)}. Set the spots to it, or leave it out."
        )


class _PastMarket:
    """The market of a day that has passed, as a `MarketNow` with one path. It has prices alone."""

    paths = 1

    def __init__(self, past: Past, day: datetime.date) -> None:
        self._past, self._day = past, day

    def date(self) -> datetime.date:
        return self._day

    def prices(self) -> Floats:
        return floats(self._past.close(self._day, "the function reads now.prices then"))[None]

    def _refuse_rates(self, *_: Any) -> NoReturn:
        raise QlstopError(
            f"No yield curve is kept for a date that has fixed; the function reads one on "
            f"{self._day}. Leave out that date, and give `state` as it stood after it."
        )

    bond = rate = swap_rate = _refuse_rates

    def in_words(self, path: int) -> str:
        return f"the close of {self._day}"
