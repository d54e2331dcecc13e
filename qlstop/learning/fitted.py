"""A policy as the core holds it. Users see it through `Policy`."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from qlstop._descriptions import TermSheet, term_sheet_of
from qlstop._errors import QlstopError, whole
from qlstop._words import listed
from qlstop.core.basis import HedgeTerms
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.core.observation import Observation, State, Turn
from qlstop.core.opaque import is_transparent
from qlstop.core.problem import Problem
from qlstop.core.timeline import stored_timeline
from qlstop.learning import continuation
from qlstop.learning.features import Features
from qlstop.learning.rule import Rule
from qlstop.learning.settings import Settings, method_of
from qlstop.numerics.arrays import Flags, Floats, empty

VERSION = 3  # of the policy file that a new fit gets


@runtime_checkable
class HasStandingRules(Protocol):
    """A resolved contract whose terms come before the trees."""

    def standing_rules(self) -> Sequence[str]:
        """Sentences that say what comes before the trees on every date."""


@runtime_checkable
class HasRulesByChoice(Protocol):
    """A resolved contract with words for the `allowed` and the `sure` paths of its choices."""

    def rules_of_a_choice(self, step: int, place: int) -> tuple[str | None, str | None]:
        """A sentence for each of those two, for the choice at this place among its step's."""


@dataclass(frozen=True, eq=False)
class FittedPolicy:
    """A rule for each date but the last, and a hedge for each step. See `Problem` for dates."""

    model: Model | None  # None, like the contract, if it was fitted to data
    contract: BaseContract | None
    settings: Settings
    feature_names: tuple[str, ...]
    train_price: float
    times: tuple[float, ...]  # at which it decides or hedges
    steps: tuple[int, ...]  # where in those each date is
    rules: Mapping[int, Rule]  # by date
    fit_seconds: float
    _: KW_ONLY
    hedges: tuple[Floats, ...] = ()  # for each step, or none: the coefficients of `hedge_terms`
    hedge_terms: HedgeTerms | None = None
    lags: int = 0  # of a policy fitted to data
    version: int = VERSION
    # By date, (4, named features): their lowest and highest on all the training paths, then on a
    # sample of those that start from today's market. A file of format 1 has none.
    ranges: Mapping[int, Floats] | None = None
    coarse_rules: Mapping[int, Rule] | None = None  # of an American, by date

    @property
    def dates(self) -> range:
        first = int(self.steps[0] > 0)
        return range(first, first + len(self.steps))

    def step(self, date: int) -> int:
        """Where a date is among the `times`. A number that is no date is refused."""
        return self.steps[self._checked(date) - self.dates[0]]

    def time(self, date: int) -> float:
        return self.times[self.step(date)]

    def _checked(self, date: Any) -> int:
        return whole("date", date, self.dates[0], self.dates[-1])

    def date_of(self, given: Any) -> int:
        """The number of a date that may be given by the calendar. A day may have several: the
        first stands for them."""
        if not isinstance(given, datetime.date | str):
            return self._checked(given)
        days = [day.isoformat() for day in self.calendar_dates or ()]
        if (text := str(given).strip()[:10]) not in days:
            known = f"or one of {listed(days)}" if days else "as this policy has no calendar"
            raise QlstopError(
                f"date must be a number from {self.dates[0]} to {self.dates[-1]}, {known}; got "
                f"{str(given)!r}."
            )
        return self.dates[days.index(text)]

    def calendar_date(self, date: int) -> datetime.date | None:
        days = self.calendar_dates
        return days[date - self.dates[0]] if days else None

    @cached_property
    def calendar_dates(self) -> tuple[datetime.date, ...] | None:
        """The day of each date, if the contract names them or has a calendar."""
        calendar = self.contract and self.contract.calendar
        if self.term_sheet.dates or not (calendar and calendar.day_count):
            return self.term_sheet.dates
        return tuple(calendar.date(self.times[step]) for step in self.steps)

    @property
    def state_names(self) -> tuple[str, ...]:
        if self.model is None or self.contract is None:
            return tuple(name for name in self.feature_names if name != continuation.NAME)
        return (*self.model.state_names, *self.contract.memory_names)

    @cached_property
    def term_sheet(self) -> TermSheet:
        if self.contract is None:
            return TermSheet("Stopping on given paths")
        return term_sheet_of(self.contract, self.model)

    def choice_in_words(self, date: int) -> str | None:
        """Which choice a date is, if its time has several or the term sheet names it."""
        step = self.step(date)
        count, place = self.steps.count(step), date - self.dates[self.steps.index(step)]
        if count == 1:
            return self.verb(date) and f"choice to {self.verb(date)}"
        verbs = self.term_sheet.choices
        verb = verbs[place] if len(verbs) == count else self.verb(date)
        return f"choice {place + 1} of {count}" + (f", to {verb}" if verb else "")

    def verb(self, date: int) -> str | None:
        """What a date's party does by stopping, such as "call", if the term sheet says."""
        verbs, place = self.term_sheet.verbs, date - self.dates[0]
        return verbs[place] if place < len(verbs) else None

    @property
    def has_a_problem(self) -> bool:
        """Whether its `problem` can be built anywhere, as one from data or from an opaque model
        cannot."""
        return self.model is not None and is_transparent(self.model)

    @cached_property
    def standing_rules(self) -> Sequence[str]:
        resolved = self.has_a_problem and self.problem.resolved
        return resolved.standing_rules() if isinstance(resolved, HasStandingRules) else ()

    def rules_before_trees(self, date: int) -> list[str]:
        """Sentences on all that comes before a date's trees."""
        resolved, step = self.has_a_problem and self.problem.resolved, self.step(date)
        if date not in self.rules or not isinstance(resolved, HasRulesByChoice):
            return list(self.standing_rules)
        allowed, sure = resolved.rules_of_a_choice(step, self.problem.dates_at[step].index(date))
        own = [allowed] if method_of(self.settings).plain else [allowed, sure]
        if own[1:] and sure:
            own.append("The trees decide in the other states.")
        return [*self.standing_rules, *filter(None, own)]

    @property
    def trees(self) -> int:
        return sum(rule.forest.roots.size for rule in self.rules.values())

    @property
    def leaves(self) -> int:
        return sum(rule.forest.leaves for rule in self.rules.values())

    @property
    def named_features(self) -> int:
        """How many features there are, not counting a learned one."""
        return len(self.feature_names) - (self.feature_names[-1] == continuation.NAME)

    def stops(self, turn: Turn, alive: Flags | None = None) -> Flags:
        """The paths, of those `alive`, that take a turn's choice. This is the walk's `Decider`."""
        rule, reward = self.rules[turn.date], turn.observation.reward
        if turn.date in self._idle_dates:
            stops = np.zeros(reward.size, bool)
        else:
            stops = rule.stops(self.features_of(turn), reward, self.choosing(turn, alive))
        if (sure := self.sure(turn)) is None:
            return stops
        return stops | (sure if alive is None else sure & alive)

    @cached_property
    def _idle_dates(self) -> set[int]:
        """The dates whose rule never stops, and so needs no features."""
        return {
            date
            for date, rule in self.rules.items()
            if not (rule.continuation or rule.forest.nodes.stop.any())
        }

    def sure(self, turn: Turn) -> Flags | None:
        """The paths that take a turn's choice because theory says so, if there are any such."""
        return None if turn.sure is None else self.features.sure(turn)

    def choosing(self, turn: Turn, alive: Flags | None = None) -> Flags:
        """The paths, of those `alive`, whose choice is left to the trees."""
        return self.features.choosing(turn, alive) if self.model else turn.free

    def features_of(self, turn: Turn) -> Floats:
        """The (features, paths) of a turn, which keeps them. A rule fills in the learned one."""
        if turn.features is None and self.model:
            turn.features = self.features.of(turn.observation)
        elif turn.features is None:  # It was fitted to data, whose features are its state.
            turn.features = empty(len(self.feature_names), turn.observation.reward.size)
            turn.features[: self.named_features] = turn.observation.state.market
        return turn.features

    def turn_in(self, date: int, states: Floats) -> Turn:
        """A date's turn on a user's (state_names, paths) states."""
        step = self.step(date)
        if self.model is None:
            reward = states[self.state_names.index("reward")]
            return Turn(date, 1, Observation(step, State(states, None), reward))
        seen = self.problem.observe(step, self.problem.state_from(states))
        turns = (turn for turn in self.problem.turns(seen) if turn.date == date)
        return next(turns, Turn(date, 1, seen))

    def answers(self, turn: Turn) -> Flags:
        """Whether each path stops, as a user is told. All do on the last date, and a contract
        whose terms exercise for the holder answers by its `stops_by_terms`."""
        if turn.date not in self.rules:
            return np.ones(turn.observation.reward.size, bool)
        by_trees = self.stops(turn)
        by_terms = self.model and getattr(self.problem.resolved, "stops_by_terms", None)
        return by_terms(turn.observation) if by_terms else by_trees

    @property
    def problem(self) -> Problem:
        return self.resolved[0]

    @property
    def features(self) -> Features:
        return self.resolved[1]

    @cached_property
    def resolved(self) -> tuple[Problem, Features]:
        """The policy's problem, and the features that it names there."""
        if self.model is None or self.contract is None:
            raise QlstopError(
                "Pricing needs a policy with a model and a contract; this one was fitted to data. "
                "Load it with DeltaTreeStopper.load and give it paths."
            )
        problem = stored_problem(self.model, self.contract, self.times, self.steps)
        features = Features(problem, method := method_of(self.settings), self.feature_names)
        has_its_terms = not self.hedge_terms or self.hedge_terms.is_within(features.basis.terms)
        if features.names != self.feature_names or not has_its_terms:
            features = Features(problem, method, self.feature_names, retired=True)
        # Kernels trust these shapes, so a policy from a file must prove that it has them.
        own, known, shapes = self.hedge_terms, features.hedge_terms, []
        if own and known and own.is_within(known):
            shapes = [(2, len(own.increments), 1 + len(own.sensitivities))] * problem.timeline.last
        is_whole = features.names == self.feature_names and bool(own) == bool(known)
        if not is_whole or shapes != [hedge.shape for hedge in self.hedges]:
            raise QlstopError(ALTERED)
        return problem, features

    @cached_property
    def hedges_on_basis(self) -> tuple[Floats, ...]:
        """The hedges on all the terms that the basis has now. A term that they do not name
        gets 0."""
        own, known = self.hedge_terms, self.features.hedge_terms
        if not (own and known) or own[:2] == known[:2]:
            return self.hedges
        rows = [[known.increments.index(name)] for name in own.increments]
        columns = [0, *(1 + known.sensitivities.index(name) for name in own.sensitivities)]
        shape = len(self.hedges), 2, len(known.increments), 1 + len(known.sensitivities)
        hedges = np.zeros(shape, np.float32)
        for full, hedge in zip(hedges, self.hedges, strict=True):
            full[:, rows, columns] = hedge
        return tuple(hedges)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}


ALTERED = (
    "A policy's dates, features and hedge must be those of its own model and contract; this one's "
    "differ, so its file was altered. Fit it again."
)


def stored_problem(
    model: Model, contract: BaseContract, times: Sequence[float], steps: tuple[int, ...]
) -> Problem:
    """The problem on a policy's own times. It is refused unless its dates are at those steps."""
    timeline = stored_timeline(model, contract, np.array(times))
    if timeline and (problem := Problem(model, contract, timeline)).steps == steps:
        return problem
    raise QlstopError(ALTERED)
