"""The quantities that a later value is regressed on. They come from any contract's own basis."""

from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np

from qlstop.core.basis import ESTIMATES, names_of, with_retired_terms, written
from qlstop.core.observation import Observation
from qlstop.core.problem import Problem
from qlstop.features.generic import basis_of
from qlstop.features.ramps import LEADING_KNOTS, write_ramps
from qlstop.numerics.arrays import Floats, Integers, floats

_MOST_VARIABLES = 40  # of the model's, evenly chosen
_MOST_CURVED = 8
_MOST_CROSSED = 3  # rows of the memory
_RAMPS = len(LEADING_KNOTS) - 1


class Regressors:
    """The rows of a regression, in order:

    - the basis's named features, of which the first leads;
    - its rough estimates of the value, and the sensitivities of its hedge;
    - ramps in the leading feature;
    - the model's variables, and the contract's memory.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.basis = problem, with_retired_terms(basis_of(problem))
        self._groups = self.basis.named_features(learned=True)
        self._named = len(names_of(self._groups))
        self._known = self._named + ESTIMATES + len(self.basis.terms.sensitivities)
        self._every = -(-len(problem.model.variables) // _MOST_VARIABLES)
        memory = problem.first_memory(1)
        self._remembered = 0 if memory is None else len(memory)
        self._variables = len(problem.model.variables[:: self._every])

    def state(self, seen: Observation) -> list[Floats]:
        """All that decides a path's future, after the observation's own events."""
        memory = () if seen.memory is None else floats(seen.memory)
        return [*self._problem.model.observed(seen.state.market), *memory]

    def rows(self, seen: Observation) -> Floats:
        """The (regressors, paths) of an observation. The ramps are left for `add_ramps`."""
        problem, market, known = self._problem, seen.state.market, self._known
        rows = written(self._groups, known + _RAMPS + self._variables + self._remembered, seen)
        still = np.zeros((problem.dynamics.normals, market.shape[1]), np.float32)
        move = problem.dynamics.advance(problem.resolved.places[seen.step], market, still)
        hedge = self.basis.hedge_rows(seen, move)  # What is known of it does not need the move.
        rows[self._named : known] = hedge.rows[: known - self._named]
        rows[self._named : self._named + ESTIMATES] /= np.abs(seen.discount, dtype=np.float32)
        rows[known + _RAMPS :][: self._variables] = problem.model.observed(market)[:: self._every]
        if seen.memory is not None:
            rows[-self._remembered :] = seen.memory
        return rows

    def add_ramps(self, rows: Floats, knots: Floats) -> None:
        write_ramps(rows[0], knots, rows[self._known :][:_RAMPS])

    @cached_property
    def pairs(self) -> Integers:
        """The terms, as pairs of scores. Score 0 is the constant, and score i is row i - 1.

        Each row stands alone. The first few features, the estimates and a small state are
        multiplied together. The leading feature multiplies the sensitivities, and the first rows of
        the memory, which often switch between two contracts, multiply those and the ramps.
        """
        named, known = self._named + 1, self._known + 1
        variables = range(known + _RAMPS, known + _RAMPS + self._variables)
        memory = range(variables.stop, variables.stop + self._remembered)
        curved = [*range(1, named)[:_MOST_CURVED], *range(named, named + ESTIMATES)]
        curved += variables if len(variables) <= 2 else ()
        pairs = {(0, score) for score in range(memory.stop)}
        pairs.update(combinations_with_replacement(curved, 2))
        pairs.update(product([1], range(named, known)))
        pairs.update(product([1, *range(named, variables.start)], memory[:_MOST_CROSSED]))
        return np.array(sorted(pairs))
