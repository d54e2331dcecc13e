"""A policy at work on some paths, one exercise date at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from qlstop.core.observation import Observation
from qlstop.learning.features import written
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.scouts import Scouts
from qlstop.learning.settings import changed
from qlstop.numerics.arrays import Flags, Floats, Integers, Reals
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.valuation.price import advantage
from qlstop.valuation.rollout import Rollout


class Visit(NamedTuple):
    """Some paths on one exercise date."""

    step: int
    states: Floats  # (state, paths)
    reward: Floats
    free: Flags  # have not stopped, and may now
    features: Floats
    stops: Flags
    margins: Callable[[Integers], Reals]  # by stopping rather than waiting, in today's money
    quantities: Floats | None = None  # one or two, from the term sheet or the screen
    alive: Flags | None = None  # where there are quantities
    weights: Floats | float = 1.0  # in fitting a summary
    escaped: float = 0.0  # the share of all paths that exercised at a touch since the last date
    # Two sets of paths that take no account of earlier stops. None stands for every path.
    entitled: Flags | None = None  # the terms give them a choice
    choosing: Flags | None = None  # and the trees make it


class Paths(Protocol):
    """Two independent samples of paths: 0 to fit the summary trees, and 1 to judge them."""

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of those that visits have."""

    def visits(self, sample: int) -> Iterator[Visit]: ...

    def advantage(self, other: FittedPolicy, workers: Workers) -> Estimate:
        """What the policy earns over another on sample 1."""


class SimulatedPaths:
    """Fresh paths from a policy's own model. By default, their `count` suits the model's size."""

    def __init__(self, policy: FittedPolicy, count: int | None = None) -> None:
        self._rollout = Rollout.of(policy)
        problem = self._rollout.problem
        work = problem.model.dimension * (problem.timeline.last + 1)
        self._count = count or int(np.clip(5_000_000 // work, 10_000, 50_000))
        contract, self._groups = problem.contract.contract, problem.contract.plain_features()
        self._names = [name for group in self._groups for name in group.names]
        flags = contract.memory_names[contract.drawn_memory :]
        self.quantities = tuple(name for name in self._names if name not in flags)[:2]

    def visits(self, sample: int) -> Iterator[Visit]:
        problem, policy = self._rollout.problem, self._rollout.policy
        draws = Draws(policy.settings.seed, Stream.STUDY, sample, self._count)
        state, alive = problem.start(draws), np.ones(self._count, bool)
        weights: Floats | float = 1.0
        # A summary should hold wherever the policy was trained, but most of all on today's paths.
        if (
            sample == 0
            and policy.ranges
            and (scouts := Scouts.of(problem, policy.settings, self._count))
        ):
            state = scouts.start(draws, slice(None))
            weights = np.where(scouts.others, 1, scouts.weights / 2)
        drawn, escaped = problem.contract.contract.drawn_memory, 0.0
        for step, rule in enumerate(policy.rules):
            seen = problem.observe(step, state)
            if seen.ended is not None:
                escaped += np.mean(alive & seen.ended) * seen.ending_is_exercise
                alive &= ~seen.ended
            choosing = policy.choosing(seen)
            free = choosing & alive

            def margins(paths: Integers, seen: Observation = seen) -> Reals:
                inner = Draws(draws.seed, Stream.STUDY, 2, paths.size)
                later = self._rollout.after({seen.step: seen.state.take(paths)}, inner)
                return problem.side(seen.step) * ((seen.reward * seen.discount)[paths] - later)

            if problem.timeline.exercisable[step]:
                features = policy.features.of(seen) if rule else seen.reward[None]
                stops = rule.stops(features, seen.reward, free) if rule else alive.copy()
                plain = written(self._groups, len(self._names), seen)
                quantities = plain[list(map(self._names.index, self.quantities))]
                states = problem.model.observed(seen.state.market)
                if seen.state.memory is not None and len(states) == 1:
                    states = np.vstack([states, seen.state.memory[:drawn]])
                entitled = seen.entitled & alive
                decided = features, stops, margins, quantities, entitled, weights, escaped
                escaped = 0.0
                yield Visit(step, states, seen.reward, free, *decided, seen.entitled, choosing)
                alive &= ~stops | np.less(weights, 1)  # Scouts go on, to be seen on every date.
            if step < problem.timeline.last:
                state = problem.move(seen, draws)[0]

    def advantage(self, other: FittedPolicy, workers: Workers) -> Estimate:
        settings = changed(other.settings, paths=2 * self._count)
        return advantage(
            self._rollout, self._rollout._replace(policy=other), settings, Stream.CHECK, workers
        )
