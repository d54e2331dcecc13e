"""A policy at work on some paths, one exercise date at a time."""

from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import NamedTuple, Protocol

import numpy as np

from qlstop.core.basis import names_of, written
from qlstop.core.contract import BaseContract
from qlstop.core.observation import Turn
from qlstop.core.walk import Decided, ForcedEnd, Maturity, Walk
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.scouts import Scouts
from qlstop.learning.settings import changed
from qlstop.numerics.arrays import Flags, Floats, Integers, Reals
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.valuation.revaluation import advantage
from qlstop.valuation.rollout import Rollout


class Visit(NamedTuple):
    """Some paths on one exercise date."""

    date: int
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
    sure: Flags | None = None  # the paths that stop with no tree asked, if any do


class Paths(Protocol):
    """Two independent samples of paths: 0 to fit the summary trees, and 1 to judge them."""

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of those that visits have."""

    def visits(self, sample: int) -> Iterator[Visit]: ...

    def advantage(self, other: FittedPolicy, workers: Workers) -> Estimate:
        """What the policy earns over another on sample 1."""


def drawn_memory(contract: BaseContract) -> int:
    """How many variables of the memory, from the first, are axes of the exercise region."""
    return len(list(takewhile(lambda variable: variable.usual is None, contract.remembered)))


class SimulatedPaths:
    """Fresh paths from a policy's own model. By default, their `count` suits the model's size."""

    def __init__(self, policy: FittedPolicy, count: int | None = None) -> None:
        self._rollout = Rollout.of(policy)
        problem = self._rollout.problem
        work = problem.model.dimension * (problem.timeline.last + 1)
        self._count = count or int(np.clip(5_000_000 // work, 10_000, 50_000))
        self._groups = policy.features.basis.plain_features()
        self._names, self._drawn = names_of(self._groups), drawn_memory(problem.contract)
        held = problem.contract.memory_names[self._drawn :]
        self.quantities = tuple(name for name in self._names if name not in held)[:2]

    def visits(self, sample: int) -> Iterator[Visit]:
        problem, policy = self._rollout.problem, self._rollout.policy
        draws = Draws(policy.settings.seed, Stream.STUDY, sample, self._count)
        # A summary should hold wherever the policy was trained, but most of all on today's paths.
        has_scouts = sample == 0 and policy.ranges is not None
        scouts = Scouts.of(problem, policy.settings, self._count) if has_scouts else None
        start = scouts.start(draws, slice(None)) if scouts else None
        weights: Floats | float = np.where(scouts.others, 1, scouts.weights / 2) if scouts else 1.0
        walk, escaped = Walk(problem, draws, policy.stops, start), 0.0
        for event in walk:
            match event:
                case ForcedEnd(seen, paths) if seen.if_held and seen.if_held.counts_as_exercise:
                    escaped += float(np.mean(paths))
                case Decided(turn, stops):
                    visit = self._visit(turn, stops, walk.alive | stops, draws.seed)
                    yield visit._replace(weights=weights, escaped=escaped)
                    escaped = 0.0
                    walk.alive |= stops & np.less(weights, 1)  # Scouts go on, to be seen again.
                case Maturity(seen, alive):
                    last = Turn(policy.dates[-1], 1, seen, features=seen.reward[None])
                    yield self._visit(last, alive, alive, draws.seed)._replace(escaped=escaped)

    def _visit(self, turn: Turn, stops: Flags, alive: Flags, seed: int) -> Visit:
        """What the report keeps of a turn. `alive` are the paths that had not stopped before it."""
        policy, seen = self._rollout.policy, turn.observation

        def margins(paths: Integers) -> Reals:
            inner = Draws(seed, Stream.STUDY, 2, paths.size)
            later = self._rollout.after({turn.date: seen.state.take(paths)}, inner)
            return turn.side * ((seen.reward * seen.discount)[paths] - later)

        states, choosing = (
            self._rollout.problem.model.observed(seen.state.market),
            policy.choosing(turn),
        )
        if seen.state.memory is not None and len(states) == 1:
            states = np.vstack([states, seen.state.memory[: self._drawn]])
        plain = written(self._groups, len(self._names), seen)
        return Visit(
            turn.date,
            states,
            seen.reward,
            choosing & alive,
            policy.features_of(turn),
            stops,
            margins,
            quantities=plain[list(map(self._names.index, self.quantities))],
            alive=alive if seen.ended is None else alive & ~seen.ended,
            entitled=turn.entitled,
            choosing=choosing,
            sure=policy.sure(turn),
        )

    def advantage(self, other: FittedPolicy, workers: Workers) -> Estimate:
        settings = changed(other.settings, paths=2 * self._count)
        return advantage(
            self._rollout, self._rollout._replace(policy=other), settings, Stream.CHECK, workers
        )
