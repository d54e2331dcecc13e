"""The walk: the one loop that takes paths forward through time.

At each time, things happen to the paths that are still alive in this order:

1. They arrive, and the contract brings its memory up to date.
2. The contract pays any cash.
3. Paths that its terms force to end take their reward.
4. Each choice of the date is offered in turn. A path that takes one ends, with its reward.
5. At maturity the rest take their reward. Before it, all move on to the next time.

Training, the price, the dual bound, the Greeks and the report all consume these events.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from qlstop.core.model import Move
from qlstop.core.observation import Observation, State, Turn
from qlstop.core.problem import Problem
from qlstop.numerics.arrays import Flags
from qlstop.numerics.draws import Draws
from qlstop.numerics.jit import brief_kernel


class Arrival(NamedTuple):
    observation: Observation


class Cash(NamedTuple):
    observation: Observation


class ForcedEnd(NamedTuple):
    observation: Observation
    paths: Flags  # that were alive, and end now


class Decided(NamedTuple):
    turn: Turn
    paths: Flags  # that take the choice


class Maturity(NamedTuple):
    observation: Observation
    paths: Flags  # that were still alive


class Moved(NamedTuple):
    observation: Observation  # where the move began
    move: Move


Event: TypeAlias = Arrival | Cash | ForcedEnd | Decided | Maturity | Moved

Decider: TypeAlias = Callable[[Turn, Flags], Flags]
"""From a turn and the paths that are alive, to those of them that take the choice."""


class Walk:
    """One block of paths on its way to maturity. Iterating over it yields the events.

    An event comes once `alive` is up to date. Paths that have ended are simulated on, which keeps
    each path's random numbers its own. A consumer may set flags in `alive` to let paths go on, and
    after a move it may replace `state` and `alive` to add or drop paths.
    """

    def __init__(
        self,
        problem: Problem,
        draws: Draws,
        decider: Decider | None = None,
        state: State | None = None,
        first_step: int = 0,
    ) -> None:
        """By default, the paths start from today's market and take no choice."""
        self._problem, self._draws, self._decider = problem, draws, decider
        self._first_step, self._observes = first_step, True
        self.state = problem.start(draws) if state is None else state
        self.alive: Flags = np.ones(self.state.market.shape[1], bool)

    def __iter__(self) -> Iterator[Event]:
        nobody = np.zeros(self.alive.size, bool)
        for step in range(self._first_step, self._problem.timeline.last + 1):
            yield from self._events_at(step, nobody)

    def _events_at(self, step: int, nobody: Flags) -> Iterator[Event]:
        """One time's events. Their arrays are freed as it ends, for the next time to reuse."""
        problem, decide = self._problem, self._decider
        if self._observes:
            seen = problem.observe(step, self.state)
            yield Arrival(seen)
            if seen.cash is not None:
                yield Cash(seen)
            if seen.ended is not None:
                yield ForcedEnd(seen, self._end(seen.ended & self.alive))
            for turn in problem.turns(seen):
                yield Decided(turn, self._end(decide(turn, self.alive)) if decide else nobody)
                turn.features = None
        else:
            seen = Observation(step, self.state, self.state.market[0])
        if step == problem.timeline.last:
            yield Maturity(seen, self._end(self.alive.copy()))
        else:
            self.state, move = problem.move(seen, self._draws)
            yield Moved(seen, move)

    def _end(self, paths: Flags) -> Flags:
        _end(paths, self.alive)
        return paths

    def states(self) -> Iterator[State]:
        """The state after each move, for a consumer that wants nothing else. A contract with no
        memory is then not asked to observe."""
        self._observes = self.state.memory is not None
        return (self.state for event in self if isinstance(event, Moved))


@brief_kernel
def _end(paths: Flags, alive: Flags) -> None:
    """alive ^= paths. NumPy's own would sleep on the GIL, which costs two threads about 5%."""
    for path in range(paths.size):
        alive[path] ^= paths[path]
