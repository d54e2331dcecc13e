"""The basis that serves any model and contract, and the register of better ones."""

from functools import cached_property, singledispatch

import numpy as np

from qlstop._errors import QlstopError
from qlstop.core.basis import Basis, FeatureGroup, HedgeRows, HedgeTerms, names_of, written
from qlstop.core.contract import ResolvedContract
from qlstop.core.model import Move
from qlstop.core.observation import Observation
from qlstop.core.problem import Problem
from qlstop.features.ramps import LEADING_KNOTS, OTHER_KNOTS, ramp_names, sampled_knots, write_ramps
from qlstop.features.state import REWARD, memory_features, state_features, state_set
from qlstop.numerics.arrays import Floats

_MOST_OTHERS = 4  # quantities of the state that get ramps, beside the first


def basis_of(problem: Problem) -> Basis:
    """The basis that is registered for the problem's kind of contract, or else the generic one."""
    return basis_for(problem.resolved, problem)


@singledispatch
def basis_for(resolved: ResolvedContract, problem: Problem) -> Basis:
    """A kind of resolved contract that has closed forms adds its own by `basis_for.register`."""
    return GenericBasis(problem)


class GenericBasis(Basis):
    """A basis whose features are the state, the memory and the reward. Its hedge is the model's own
    increments, each times ramps in those quantities."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._memory_names = problem, problem.contract.memory_names
        self._groups = self.plain_features()
        self._names = names = names_of(self._groups)
        others = [row for row, name in enumerate(names) if row and name != "reward"]
        self._ramped = [0, *others[-_MOST_OTHERS:], names.index("reward")]
        leading, *rest = (names[row] for row in self._ramped)
        self._leading_ramps = ramp_names(leading, LEADING_KNOTS)
        ramps = [ramp for name in rest for ramp in ramp_names(name, OTHER_KNOTS)]
        increments = (f"increment_{row + 1}" for row in range(problem.dynamics.increments))
        self.terms = HedgeTerms((*self._leading_ramps, *ramps, "is_paying"), tuple(increments))

    def plain_features(self) -> list[FeatureGroup]:
        return [state_features(self._problem.model), memory_features(self._memory_names), REWARD]

    def paper_features(self, paper_set: str) -> list[FeatureGroup]:
        return state_set(paper_set, self._problem.model, self._memory_names)

    def named_features(self, learned: bool) -> list[FeatureGroup]:
        named = FeatureGroup(self._names, self._write_named)
        ramps = FeatureGroup(self._leading_ramps, self._write_leading_ramps, self._leading_ramps)
        return [named, ramps] if learned else [named]

    def _named(self, observation: Observation) -> Floats:
        if observation.cache is None:
            observation.cache = written(self._groups, len(self._names), observation)
        named: Floats = observation.cache
        return named

    def _write_named(self, observation: Observation, out: Floats) -> None:
        out[:] = self._named(observation)

    def _write_leading_ramps(self, observation: Observation, out: Floats) -> None:
        write_ramps(self._named(observation)[0], self._knots[observation.step][0], out)

    def _quantities(self, observation: Observation) -> list[Floats]:
        named = self._named(observation)
        return [named[row] for row in self._ramped]

    @cached_property
    def _knots(self) -> list[list[Floats]]:
        return sampled_knots(self._problem, self._quantities)

    def hedge_rows(self, observation: Observation, move: Move) -> HedgeRows:
        hedge, row = HedgeRows.blank(self.terms.shape, observation.reward.size), 0
        hedge.estimates[0], hedge.estimates[1] = observation.reward, 1
        hedge.estimates[:] *= observation.discount
        knots = self._knots[observation.step]
        for values, own in zip(self._quantities(observation), knots, strict=True):
            write_ramps(values, own, hedge.sensitivities[row : (row := row + own.size - 1)])
        hedge.sensitivities[row] = observation.reward > 0
        increments = self._increments(observation.step, move)
        if np.shape(increments) != hedge.increments.shape:
            raise QlstopError(
                f"{type(self._problem.dynamics).__name__}.advance must give increments of shape "
                f"{hedge.increments.shape}, as its `increments` says; got {np.shape(increments)}."
            )
        np.multiply(increments, observation.discount, out=hedge.increments)
        return hedge

    def _increments(self, step: int, move: Move) -> Floats:
        return move.increments
