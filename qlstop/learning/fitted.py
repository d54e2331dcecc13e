"""A policy as the core holds it. Users see it through `Policy`."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, whole
from qlstop._words import listed
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.core.observation import Observation, State
from qlstop.core.problem import Problem
from qlstop.core.timeline import stored_timeline
from qlstop.learning import continuation
from qlstop.learning.features import Features
from qlstop.learning.rule import Rule
from qlstop.learning.settings import Settings, method_of
from qlstop.numerics.arrays import Flags, Floats, empty

VERSION = 2  # of the policy file, and so of the features, that a new fit gets


@dataclass(frozen=True, eq=False)
class FittedPolicy:
    model: Model | None  # None, like the contract, if it was fitted to data
    contract: BaseContract | None
    settings: Settings
    feature_names: tuple[str, ...]
    train_price: float
    times: tuple[float, ...]  # every simulated time
    steps: tuple[int, ...]  # where in those the exercise dates are
    rules: tuple[Rule | None, ...]  # one for each time
    hedges: tuple[Floats, ...]  # one for each step, or none
    fit_seconds: float
    lags: int = 0  # of a policy fitted to data
    version: int = VERSION
    # For each time that has a rule, (4, named features): their lowest and highest on all the
    # training paths, then on a sample of those that start from today's market. Format 1 has none.
    ranges: tuple[Floats | None, ...] = ()
    # Of an American: for each time, the rule of a holder who has only every second date.
    coarse_rules: tuple[Rule | None, ...] = ()

    @property
    def dates(self) -> range:
        first = int(self.steps[0] > 0)
        return range(first, first + len(self.steps))

    def step(self, date: int) -> int:
        return self.steps[whole("date", date, self.dates[0], self.dates[-1]) - self.dates[0]]

    def date_of(self, given: Any) -> int:
        """The number of a date that may be given by the calendar. A day may have several: the
        first stands for them."""
        if not isinstance(given, datetime.date | str):
            return self.dates[self.steps.index(self.step(given))]
        days = [day.isoformat() for day in self.calendar_dates or ()]
        if (text := str(given).strip()[:10]) not in days:
            known = f"one of {listed(days)}" if days else "as this policy has no calendar"
            raise QlstopError(
                f"date must be a number from {self.dates[0]} to {self.dates[-1]}, "
                f"{'or ' * bool(days)}{known}; got {str(given)!r}."
            )
        return self.dates[days.index(text)]

    @property
    def state_names(self) -> tuple[str, ...]:
        if self.model is None or self.contract is None:
            return tuple(name for name in self.feature_names if name != continuation.NAME)
        return (*self.model.state_names, *self.contract.memory_names)

    @property
    def title(self) -> str:
        """What it is for, such as "Bermudan put on one asset"."""
        if self.model is None or self.contract is None:
            return "Stopping on given paths"
        return self.contract.title(self.model)

    @property
    def standing_rules(self) -> Sequence[str]:
        is_resolved = self.model is not None and self.model.transparent
        return self.problem.contract.standing_rules() if is_resolved else ()

    @property
    def trees(self) -> int:
        return sum(rule.forest.roots.size for rule in self.rules if rule)

    @property
    def leaves(self) -> int:
        return sum(rule.forest.leaves for rule in self.rules if rule)

    @property
    def named_features(self) -> int:
        """How many there are, but for a learned one."""
        return len(self.feature_names) - (self.feature_names[-1] == continuation.NAME)

    @property
    def calendar_dates(self) -> tuple[datetime.date, ...] | None:
        """Of the exercise dates, if they are known."""
        if self.contract is None or self.contract.exercise_dates:
            return self.contract.exercise_dates if self.contract else None
        calendar = self.contract.calendar
        if not (calendar and calendar.day_count):
            return None
        return tuple(calendar.date(self.times[step]) for step in self.steps)

    def stops(self, observation: Observation, alive: Flags | None = None) -> Flags:
        """On a date that has a rule."""
        rule, free = self.rules[observation.step], self.features.choosing(observation, alive)
        assert rule is not None
        return rule.stops(self.features.of(observation), observation.reward, free)

    def stops_in(self, step: int, states: Floats) -> Flags:
        """For (state_names, paths) states on an exercise date."""
        if self.rules[step] is None:
            return np.ones(states.shape[1], bool)
        observation = self.observed(step, states)
        return self.decisions(observation, self.features_of(observation))

    # The four below also serve a policy that was fitted to data, whose state is its features.

    def observed(self, step: int, states: Floats) -> Observation:
        if self.model is None:
            return Observation(step, State(states, None), states[self.state_names.index("reward")])
        market, memory = np.split(states, [len(self.model.state_names)])
        state = State(
            self.problem.dynamics.recalled(market), self.problem.contract.recalled(memory)
        )
        return self.problem.observe(step, state)

    def features_of(self, observation: Observation) -> Floats:
        if self.model:
            return self.features.of(observation)
        features = empty(len(self.feature_names), observation.reward.size)
        features[: self.named_features] = observation.state.market
        return features

    def choosing(self, observation: Observation) -> Flags:
        return self.features.choosing(observation) if self.model else observation.free

    def decisions(self, observation: Observation, features: Floats) -> Flags:
        """As a user is told them, on a date that has a rule."""
        rule = self.rules[observation.step]
        assert rule is not None
        stops = rule.stops(features, observation.reward, self.choosing(observation))
        return self.problem.contract.decisions(observation, stops) if self.model else stops

    @property
    def problem(self) -> Problem:
        return self.resolved[0]

    @property
    def features(self) -> Features:
        return self.resolved[1]

    @cached_property
    def resolved(self) -> tuple[Problem, Features]:
        """Kernels trust these shapes, so a policy from a file must prove that it has them."""
        if self.model is None or self.contract is None:
            raise QlstopError(
                "Pricing needs a policy with a model and a contract; this one was fitted to data. "
                "Load it with DeltaTreeStopper.load and give it paths."
            )
        timeline = stored_timeline(self.model, self.contract, np.array(self.times))
        if timeline and self.steps == tuple(np.flatnonzero(timeline.exercisable)):
            problem = Problem(self.model, self.contract, timeline)
            features = Features(problem, method_of(self.settings), self.version)
            shape = features.hedge_shape
            shapes = (
                [(2, shape.increments, 1 + shape.sensitivities)] * timeline.last if shape else []
            )
            if (features.names, shapes) == (self.feature_names, [h.shape for h in self.hedges]):
                return problem, features
        raise QlstopError(
            "A policy's dates, features and hedge must be those of its own model and contract; "
            "this one's differ, so its file was altered. Fit it again."
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "resolved"}
