"""A contract that the user writes as one Python function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, choice, increasing
from qlstop._words import listed, on_dates
from qlstop.contracts import fixing_times, wording
from qlstop.contracts.american import WithExercise
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.functions.function_call import (
    Answer,
    Field,
    Now,
    Occasion,
    call,
    checked_fields,
)
from qlstop.contracts.on_shares import EquityObservation
from qlstop.contracts.underlyings import UNDERLYINGS, underlying
from qlstop.core.basis import Regressors
from qlstop.core.contract import ResolvedContract
from qlstop.core.grids import drawn_to
from qlstop.core.model import INSTANT, JUST_BEFORE, Bump, Dynamics, Model
from qlstop.core.observation import Memory, Passage, State
from qlstop.features.equity import screen_prices as quantities
from qlstop.features.equity.functions import SampledRegressors
from qlstop.features.equity.premiums import GLOSSARY
from qlstop.models.equity.base import EquityModel, of_prices
from qlstop.numerics.arrays import Doubles, Flags, Floats, floats


@dataclass(frozen=True)
class CustomContract(WithExercise):
    """`function(now)` is called on each date, for many paths at once. It brings the `state` up to
    date, and returns what the holder gets if the contract ends then. See docs/own-contracts.md.

    `state` gives each variable's name and first value: a number, a flag or a list of numbers.
    `observations` are further dates, and `payments` those on which it may call `now.pay` and
    `now.end`. Each is a list of times, or a count of equally spaced ones that end at maturity.
    `by` is "holder" or "issuer". With several assets, `on` says which of their "min", "max",
    "average", "geometric" mean or "spread" matters most; it guides the trees and the hedge alone.
    """

    function: Callable[[Now], Any]
    exercise: Exercise
    _: KW_ONLY
    state: Any = ()
    observations: Any = ()
    payments: Any = ()
    by: str = "holder"
    on: str | None = None
    name: str | None = None  # that a policy file knows the function by; by default, its own

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise QlstopError(f"CustomContract needs a function; got {self.function!r}.")
        maturity, own = (
            fixing_times.checked_exercise(self.exercise),
            getattr(self.function, "__name__", ""),
        )
        self._set(
            state=checked_fields(self.state),
            observations=fixing_times.checked_closes("observations", self.observations, maturity),
            payments=fixing_times.checked_closes("payments", self.payments, maturity),
            by=choice("by", self.by, ("holder", "issuer")),
            on=None if self.on is None else choice("on", self.on, UNDERLYINGS),
            name=str(self.name or (own if own.isidentifier() else "contract")),
        )
        for name in ("observations", "payments"):
            if (
                times := self.times(getattr(self, name))
            ).size:  # The function is called once a date.
                increasing(name, times)

    def times(self, given: fixing_times.Closes) -> Doubles:
        return fixing_times.times_of(given, fixing_times.checked_exercise(self.exercise))

    @property
    def fields(self) -> list[Field]:
        return Field.of(self.state)

    @property
    def issuer_decides(self) -> bool:
        return self.by == "issuer"

    @property
    def memory_names(self) -> tuple[str, ...]:
        return tuple(name for field in self.fields for name in field.row_names)

    @property
    def usual_memory(self) -> tuple[float, ...]:
        return tuple(float(each) for _, first in self.state for each in np.ravel(first))

    @property
    def drawn_memory(self) -> int:
        return len(self.memory_names)

    @property
    def glossary(self) -> Mapping[str, str]:
        return (
            quantities.GLOSSARY
            | GLOSSARY
            | dict.fromkeys(self.memory_names, "your contract's own state")
        )

    def title(self, model: Model) -> str:
        return f"Your contract {self.name!r} on {wording.assets_text(self.on, model.dimension)}"

    def in_words(self) -> Mapping[str, str]:
        terms = {
            "Amounts": f"as the function {self.name!r} gives them",
            f"The {self.by} may exercise": self.exercise.in_words(self.when),
        }
        for label, given in (("Observations", self.observations), ("Payments", self.payments)):
            if given:
                terms[label] = on_dates(self.times(given), self.when)
        starts = (f"{name} = {first}" for name, first in self.state)
        return terms | ({"The state starts with": listed(starts)} if self.state else {})

    def exercise_times(self, model: Model) -> Doubles:
        dates = np.union1d(self.times(self.observations), self.times(self.payments))
        return fixing_times.exercise_around_events(self.exercise, of_prices(model), dates)

    def event_times(self) -> Sequence[float]:
        return list(self.times(self.payments))

    def watch_times(self) -> Any:
        return self.times(self.observations)

    def longest_step(self, maturity: float, models_own: float) -> float:
        return fixing_times.hedge_step(maturity, models_own)

    def resolve(self, model: Model, times: Doubles, exercisable: Flags) -> ResolvedContract:
        return ResolvedCustom(self, of_prices(model), times, exercisable)


def _minutes_earlier(times: Doubles) -> Doubles:
    """How a function is shown the instants before its events. One that finds its dates by
    `np.isclose` then takes no such instant for the event itself."""
    return np.maximum(times * (1 - 2e-5) - 2e-6, (times + np.append(0, times[:-1])) / 2)


class ResolvedCustom(ResolvedContract):
    """Its memory is the state as the function last left it, before this date's call."""

    model: EquityModel

    def __init__(
        self, terms: CustomContract, model: EquityModel, times: Doubles, exercisable: Flags
    ) -> None:
        super().__init__(terms, model, times, exercisable)
        self._terms, self._fields, self._assets = terms, terms.fields, model.dimension
        self._underlying = underlying(terms.on or "average", model.dimension, None)
        self.pays_cash = self.can_end = bool(terms.payments)
        self.waiting_is_free = not terms.payments
        observes, pays = (
            (fixing_times.counts_on(self.grid, model, terms.times(each)) > 0).tolist()
            for each in (terms.observations, terms.payments)
        )
        decides = np.isin(self.grid, times[exercisable]).tolist()
        last = [False] * (self.grid.size - 1) + [True]
        listed = [
            terms.exercise.schedule(np.empty(0)),
            *map(terms.times, (terms.observations, terms.payments)),
        ]
        as_listed = drawn_to(np.unique(np.concatenate(listed)), self.grid, 2 * INSTANT)
        self._before_event = np.isin(self.grid, np.concatenate(listed[1:]) - JUST_BEFORE)
        as_listed = np.where(self._before_event, _minutes_earlier(as_listed), as_listed).tolist()
        if shared := set(terms.memory_names) & set(model.state_names):
            raise QlstopError(
                f"A name in state must not be the model's own; got {min(shared)!r}. Rename it."
            )
        self._occasions = list(map(Occasion, as_listed, observes, pays, decides, last))
        self._only_watched = ~np.isin(self.grid, times)

    def in_market(self, model: Model) -> ResolvedContract:
        return self  # Its amounts depend on the prices alone.

    def first_memory(self, paths: int) -> Memory:
        first = self._terms.usual_memory
        return np.repeat(floats(first)[:, None], paths, axis=1) if first else None

    def _call(self, place: int, market: Floats, memory: Memory) -> Answer:
        terms, occasion = self._terms, self._occasions[place]
        return call(
            terms.function, str(terms.name), self._fields, occasion, market[: self._assets], memory
        )

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        if not self._only_watched[passage.step + 1]:
            return memory
        return self._call(passage.step + 1, passage.after, memory).memory

    def observe(self, step: int, state: State) -> EquityObservation:
        level = floats(self._underlying.level(state.market[: self._assets]))
        if not any(self._occasions[self.places[step]][1:]):
            return EquityObservation(step, state, np.zeros_like(level), level=level)
        memory, reward, cash, ended = self._call(self.places[step], *state)
        if self._before_event[self.places[step]]:  # The event's own call updates the state.
            memory = state.memory
        return EquityObservation(
            step, state, reward, memory=memory, cash=cash, ended=ended, level=level
        )

    def bumps(self, exercised_today: bool) -> list[Bump]:
        """The function may have a trigger anywhere, which bends the value within the first move."""
        first = next((each.time for each in self._occasions[1:] if any(each[1:])), 0.0)
        model = self.model
        room = np.maximum(np.sqrt(model.variance(np.array([first]))[0]) / 3, 1e-3)
        shares = np.minimum(model.spot_bump_shares(self.times[-1]), room)
        return model.bumps(self.grid, np.where(model.spots, model.spots, 1) * shares)

    def regressors(self, version: int, dynamics: Dynamics) -> Regressors:
        lone = [field.rows.start for field in self._fields if not field.is_list]
        flags = [field.rows.start for field in self._fields if field.is_flag]
        return SampledRegressors(
            self, self._underlying, self._terms.on is None, lone, flags, dynamics
        )
