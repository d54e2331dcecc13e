"""A fitted stopping policy."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlstop._arrays import Flags, Floats, empty, floats
from qlstop._errors import QlstopError, whole
from qlstop._files import StrPath
from qlstop.contracts.contract import Contract
from qlstop.models.base import Model
from qlstop.pricing import waiting
from qlstop.pricing.features import MarketState
from qlstop.pricing.hedge import ESTIMATES
from qlstop.pricing.problem import Problem
from qlstop.pricing.scene import State
from qlstop.pricing.settings import Settings
from qlstop.pricing.waiting import Waiting
from qlstop.trees.forest import Forest


class Rule(NamedTuple):
    """The decision on one date."""

    forest: Forest
    waiting: Waiting | None = None
    above_zero: bool = False  # it stops only for a reward above zero

    def stops(self, features: Floats, reward: Floats, free: Flags) -> Flags:
        """If there is a learned feature, the last row of `features` is filled with it first."""
        if self.waiting:
            self.waiting.write(features, 0, free.size)
        return self.forest.vote(features, self.eligible(reward, free))

    def eligible(self, reward: Floats, free: Flags) -> Flags:
        return free & (reward > 0) if self.above_zero else free


@dataclass(frozen=True, eq=False)
class Policy:
    """When to exercise one contract under one model. Both are None if it was fitted to data.

    Dates are numbered as in the paper: 0 is today, and n is the n-th exercise date after it.
    """

    model: Model | None
    contract: Contract | None
    settings: Settings
    feature_names: tuple[str, ...]
    train_price: float
    _times: tuple[float, ...] = field(repr=False)  # every simulated time
    _steps: tuple[int, ...] = field(repr=False)  # where in those the exercise dates are
    _rules: tuple[Rule | None, ...] = field(repr=False)  # one for each time
    _hedges: tuple[Floats, ...] = field(repr=False)  # one for each step, or none
    _fit_seconds: float = field(repr=False)
    _lags: int = field(default=0, repr=False)  # of a policy fitted to data

    @property
    def exercise_times(self) -> tuple[float, ...]:
        return tuple(self._times[step] for step in self._steps)

    @property
    def dates(self) -> range:
        first = int(self._steps[0] > 0)
        return range(first, first + len(self._steps))

    @property
    def state_names(self) -> tuple[str, ...]:
        """The columns that `stops` takes. `touched` is 1 once a barrier has been."""
        if self.model is None or self.contract is None:
            return tuple(name for name in self.feature_names if name != waiting.NAME)
        return (*MarketState(self.model).names, *["touched"] * bool(self.contract.barrier))

    def stops(self, date: int, states: ArrayLike) -> Flags:
        """Whether to stop in each of (paths, `state_names`) states. On the last date, all do."""
        step, rows = self._step(date), self._checked(states)
        rule, everyone = self._rules[step], np.ones(rows.shape[1], bool)
        if rule is None:
            return everyone
        if self.contract is None:
            features = empty(len(self.feature_names), everyone.size)
            features[: len(rows)] = rows
            return rule.stops(features, rows[self.state_names.index("reward")], everyone)
        problem = self._problem
        touched = ~everyone if problem.monitor else None
        state = State(rows[:-1], rows[-1] != 0) if self.contract.barrier else State(rows, touched)
        scene = problem.observe(step, state)
        if problem.monitor and problem.monitor.stands_in:
            return scene.reward > 0
        return rule.stops(problem.features(scene), scene.reward, problem.free(scene))

    def save(self, path: StrPath) -> None:
        """Write the policy as JSON, which `load_policy` reads."""
        from qlstop.pricing.storage import save_policy

        save_policy(self, path)

    def _step(self, date: int) -> int:
        return self._steps[whole("date", date, self.dates[0], self.dates[-1]) - self.dates[0]]

    def _checked(self, states: Any) -> Floats:
        names = self.state_names
        rule = f"states must be finite numbers, in rows of ({', '.join(names[:12])})"
        try:
            array = np.asarray(states, float)
        except (TypeError, ValueError) as error:
            raise QlstopError(f"{rule}; {error}.") from None
        if array.ndim < 2:
            array = array.reshape(-1, 1) if len(names) == 1 else array.reshape(1, -1)
        if array.ndim > 2 or array.shape[1] != len(names):
            raise QlstopError(f"{rule}; got shape {np.shape(states)}.")
        if not (usable := np.abs(array) < 1e30).all():
            raise QlstopError(f"{rule}; got {array[~usable][0]}.")
        return floats(array.T)

    @cached_property
    def _problem(self) -> Problem:
        """Kernels trust these shapes, so a policy from a file must prove that it has them."""
        if self.model is None or self.contract is None:
            raise QlstopError(
                "Pricing needs a policy with a model and a contract; this one was fitted to data. "
                "Load it with DeltaTreeStopper.load and give it paths."
            )
        problem = Problem(self.model, self.contract, self.settings)
        times, basis = problem.timeline.times, problem.blank_basis(0)
        shapes = []
        if basis:
            increments = len(basis.rows) - ESTIMATES - basis.gates
            shapes = [(2, increments, 1 + basis.gates)] * problem.timeline.last
        if (
            problem.feature_names != self.feature_names
            or self._steps != tuple(np.flatnonzero(problem.timeline.exercisable))
            or len(self._times) != times.size
            or not np.allclose(self._times, times, rtol=0, atol=1e-9)
            or [hedge.shape for hedge in self._hedges] != shapes
        ):
            raise QlstopError(
                "A policy's dates, features and hedge must be those of its own model and contract; "
                "this one's differ, so its file was altered. Fit it again."
            )
        return problem

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_problem"}
