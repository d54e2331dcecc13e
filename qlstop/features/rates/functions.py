"""The basis of a user's function of the yield curve: the generic one, on rates from the screen."""

from functools import cached_property

import numpy as np

from qlstop.contracts.functions.market import FunctionMarket
from qlstop.contracts.functions.resolved import ResolvedCustom
from qlstop.core.basis import FeatureGroup
from qlstop.core.model import Move
from qlstop.core.observation import Observation
from qlstop.core.problem import Problem
from qlstop.features.generic import GenericBasis
from qlstop.features.state import REWARD, memory_features
from qlstop.models.rates.base import RateModel
from qlstop.numerics.arrays import Floats, floats

_SHORTEST, _NEAR = 1 / 52, 0.25  # years, of any rate and of the near one


class CurveFunctionBasis(GenericBasis):
    """A basis on zero rates in place of the model's own state, which no screen shows.

    The far rate reaches to the last maturity that the function ever reads.
    """

    def __init__(self, problem: Problem, resolved: ResolvedCustom, rates: RateModel) -> None:
        self._resolved, self._rates = resolved, rates
        self._market = FunctionMarket(problem.model, resolved.grid)
        super().__init__(problem)
        increments = *self.terms.increments, "far_rate_square", "far_rate_cube"
        self.terms = self.terms._replace(increments=increments)

    def plain_features(self) -> list[FeatureGroup]:
        """One rate for each factor, up to three; then the memory and the reward."""
        names = ("far_rate", "near_rate", "middle_rate")[: self._rates.dimension]
        return [FeatureGroup(names, self._write_rates), memory_features(self._memory_names), REWARD]

    @cached_property
    def _horizon(self) -> float:
        return float(self._resolved.periods_read.max(initial=self._resolved.times[-1]))

    def _write_rates(self, observation: Observation, out: Floats) -> None:
        time = float(self._resolved.times[observation.step])
        far = self._horizon - time
        tenors = np.maximum([far, min(_NEAR, far), far / 2][: len(out)], _SHORTEST)
        place, maturities = self._resolved.places[observation.step], tuple((time + tenors).tolist())
        bonds = self._market.at(place, maturities, observation.state.market)
        np.divide(np.log(bonds), floats(-tenors[:, None]), out=out)

    @cached_property
    def _directions(self) -> list[Floats]:
        """For each step, the unit vector of the normals that moves the far rate."""
        dynamics, directions = self._rates.dynamics(self._resolved.grid), []
        for place in self._resolved.places[:-1]:
            (loadings,) = dynamics.loadings(place, np.array([self._horizon]))
            size = np.linalg.norm(loadings)
            directions.append(floats(loadings / size if size else np.eye(loadings.size)[0]))
        return directions

    def _increments(self, step: int, move: Move) -> Floats:
        """The normals; then u^2 - 1 and u^3 - 3 u, for the standard normal u of the far rate."""
        steps = self._resolved.places[step + 1] - self._resolved.places[step]  # Their normals add.
        u = np.einsum("f,fp->p", self._directions[step] * np.float32(steps**-0.5), move.increments)
        return np.vstack([move.increments, u * u - 1, u * (u * u - 3)])
