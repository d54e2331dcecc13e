"""Scouts: training paths that start away from today's market.

Paths from today's market say nothing of a state that they never reach, and a rule that is fitted to
them alone may answer anything there. So one training path in five is a scout. This is the paper's
training from a mixture of starting spots, except that scouts count for less the further they start.
"""

import numpy as np

from qlstop._records import functions_in
from qlstop.core.observation import State
from qlstop.core.problem import Problem
from qlstop.learning.settings import Settings, method_of
from qlstop.numerics.arrays import Flags, Floats
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.lanes import LANES

_EVERY = 5
_FEWEST_PATHS = 2_000  # With fewer, none can be spared.


class Scouts:
    def __init__(self, problem: Problem, paths: int, far: bool) -> None:
        """Unless they may go `far`, they start within the reach of today's paths at maturity."""
        self._problem, self._far = problem, far
        self.weights: Floats = np.ones(paths, np.float32)  # final once every block has started
        # Scouts fill whole vectors, so that a kernel can choose a hedge for each vector.
        self.vectors: Flags = np.arange(-(-paths // LANES)) % _EVERY == _EVERY - 1
        self.others: Flags = np.repeat(~self.vectors, LANES)[:paths]

    @staticmethod
    def of(problem: Problem, settings: Settings, paths: int) -> "Scouts | None":
        if (
            not (method_of(settings).improved and problem.dynamics.scatters)
            or paths < _FEWEST_PATHS
        ):
            return None
        # A user's function may not be defined far from where the prices go.
        has_functions = any(functions_in((problem.contract.contract, settings)))
        return Scouts(problem, paths, far=not has_functions)

    def start(self, draws: Draws, span: slice) -> State:
        """Of a block of training paths."""
        state, chosen = self._problem.start(draws), np.flatnonzero(~self.others[span])
        own = Draws(draws.seed, Stream.SCOUT, draws.block, chosen.size)
        state.market[:, chosen], self.weights[span][chosen] = self._problem.dynamics.scattered(
            own, self._far
        )
        return state
