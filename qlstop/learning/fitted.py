"""A policy as the core holds it. Users see it through `Policy`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, whole
from qlstop.contracts.base import BaseContract
from qlstop.contracts.observation import Observation, State
from qlstop.learning import continuation
from qlstop.learning.features import Features
from qlstop.learning.rule import Rule
from qlstop.learning.settings import Settings, method_of
from qlstop.models.base import Model
from qlstop.numerics.arrays import Flags, Floats, empty
from qlstop.simulation.problem import Problem
from qlstop.simulation.timeline import stored_timeline

VERSION = 1  # of the policy file, and so of the features, that a new fit gets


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

    @property
    def dates(self) -> range:
        first = int(self.steps[0] > 0)
        return range(first, first + len(self.steps))

    def step(self, date: int) -> int:
        return self.steps[whole("date", date, self.dates[0], self.dates[-1]) - self.dates[0]]

    @property
    def state_names(self) -> tuple[str, ...]:
        if self.model is None or self.contract is None:
            return tuple(name for name in self.feature_names if name != continuation.NAME)
        return (*self.model.state_names, *self.contract.memory_names)

    def stops(self, observation: Observation, alive: Flags | None = None) -> Flags:
        """On a date that has a rule."""
        rule, free = self.rules[observation.step], observation.free
        assert rule is not None
        features = self.features.of(observation)
        return rule.stops(features, observation.reward, free if alive is None else free & alive)

    def stops_in(self, step: int, states: Floats) -> Flags:
        """For (state_names, paths) states on an exercise date."""
        rule, everyone = self.rules[step], np.ones(states.shape[1], bool)
        if rule is None:
            return everyone
        if self.model is None:
            features = empty(len(self.feature_names), everyone.size)
            features[: len(states)] = states
            return rule.stops(features, states[self.state_names.index("reward")], everyone)
        market, memory = np.split(states, [len(self.model.state_names)])
        contract = self.problem.contract
        state = State(self.problem.dynamics.recalled(market), contract.recalled(memory))
        observation = self.problem.observe(step, state)
        return contract.decisions(observation, self.stops(observation))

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
