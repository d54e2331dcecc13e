"""Scouts: training paths that start away from today's market.

Paths from today's market say nothing of a state that they never reach, and a rule that is fitted to
them alone may answer anything there. So one training path in five is a scout. This is the paper's
training from a mixture of starting spots, except that scouts count for less the further they start.
"""

from typing import Protocol, cast, runtime_checkable

import numpy as np

from qlstop._records import functions_in
from qlstop.core.observation import State
from qlstop.core.opaque import is_transparent
from qlstop.core.problem import Problem
from qlstop.learning.hedge import RUN
from qlstop.learning.settings import Settings, method_of
from qlstop.numerics.arrays import Flags, Floats
from qlstop.numerics.draws import Draws, Stream

_EVERY = 5
_FEWEST_PATHS = 2_000  # With fewer, none can be spared.


@runtime_checkable
class Scatters(Protocol):
    """Dynamics that can start paths away from today's market. Others get no scouts."""

    def scattered(self, draws: Draws, far: bool) -> tuple[Floats, Floats]:
        """States around today's for training to start from, and a weight of up to 1 for each.

        They spread about as paths do by the last time or, if they may go `far`, to any state that
        a user might ask about.
        """


class Scouts:
    """Which of a fit's paths are scouts, where they start, and what they weigh."""

    def __init__(self, problem: Problem, paths: int, far: bool) -> None:
        self._problem, self._far = problem, far
        self.weights: Floats = np.ones(paths, np.float32)  # final once every block has started
        # Scouts come in whole runs, so that a kernel can choose a hedge for each run.
        self.runs: Flags = np.arange(-(-paths // RUN)) % _EVERY == _EVERY - 1
        self.others: Flags = np.repeat(~self.runs, RUN)[:paths]

    @staticmethod
    def of(problem: Problem, settings: Settings, paths: int) -> "Scouts | None":
        """The scouts among so many paths, or None if this fit can have none."""
        scatters = isinstance(problem.dynamics, Scatters) and is_transparent(problem.model)
        if not (scatters and method_of(settings).improved) or paths < _FEWEST_PATHS:
            return None
        # A user's function may not be defined far from where the prices go.
        has_functions = any(functions_in((problem.contract, settings)))
        return Scouts(problem, paths, far=not has_functions)

    def start(self, draws: Draws, span: slice) -> State:
        """The first state of a block of training paths, which is this `span` of them all."""
        state, chosen = self._problem.start(draws), np.flatnonzero(~self.others[span])
        own = Draws(draws.seed, Stream.SCOUT, draws.block, chosen.size)
        dynamics = cast(Scatters, self._problem.dynamics)
        state.market[:, chosen], self.weights[span][chosen] = dynamics.scattered(own, self._far)
        return state
