"""The quantities that trees split on: the pair's, then the user's, then the learned one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qlstop._errors import QlstopError
from qlstop._records import Record
from qlstop._vectorised import call_vectorised
from qlstop.contracts.observation import Observation
from qlstop.contracts.regressors import FeatureGroup, HedgeBasis, HedgeShape
from qlstop.learning import continuation
from qlstop.models.base import Model, Move
from qlstop.numerics.arrays import Doubles, Floats, empty
from qlstop.simulation.problem import Problem

PAPER_SETS = "state", "state+reward", "four"


@dataclass(frozen=True)
class Feature(Record):
    """A quantity of your own for the trees to split on.

    `function` takes the assets' prices as a (paths, assets) array and returns one finite number
    for each path. Several threads may call it at once.
    """

    name: str
    function: Callable[[Doubles], Any]

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or not callable(self.function):
            raise QlstopError(
                f"A Feature needs a name and a function; got {self.name!r} and {self.function!r}."
            )


class _OwnFeature(FeatureGroup):
    def __init__(self, feature: Feature, model: Model) -> None:
        self.names, self._function, self._model = (feature.name,), feature.function, model

    def write(self, observation: Observation, out: Floats) -> None:
        quoted = self._model.observed(observation.state.market)[: self._model.dimension]
        out[0] = call_vectorised(f"The feature {self.names[0]!r}", self._function, quoted)


class Method(NamedTuple):
    """What the settings come to."""

    improved: bool  # named features, hedged deltas and the guards against losing rules
    learned: bool  # the value of waiting as a feature
    hedged: bool  # the price has its control variate
    paper_set: str | None
    own_features: list[Feature]


class Features:
    """All that a policy computes from a problem's paths: its features, and its hedge's basis."""

    def __init__(self, problem: Problem, method: Method, version: int) -> None:
        self._regressors = regressors = problem.contract.regressors(version, problem.dynamics)
        self.paper_set = method.paper_set or regressors.usual_set(method.improved)
        groups = [
            *regressors.feature_groups(self.paper_set, method.learned),
            *(_OwnFeature(each, problem.model) for each in method.own_features),
        ]
        self._groups = [group for group in groups if group.names]
        names = [name for group in groups for name in group.names]
        self.names = (*names, *[continuation.NAME] * method.learned)
        if len(set(self.names)) < len(self.names):
            raise QlstopError(
                f"Features need different names; got {', '.join(self.names)}. Rename yours."
            )
        redundant = {name for group in groups for name in group.redundant}
        self.splittable = np.flatnonzero([name not in redundant for name in self.names])
        wanted = method.improved or method.hedged or problem.contract.net_of_holding
        fits_hedge = problem.model.transparent and wanted
        self.hedge_shape: HedgeShape | None = regressors.hedge_shape if fits_hedge else None

    def of(self, observation: Observation) -> Floats:
        """(features, paths). The row of a learned feature is left for the rule to fill."""
        out, row = empty(len(self.names), observation.reward.size), 0
        for group in self._groups:
            group.write(observation, out[row : row + len(group.names)])
            row += len(group.names)
        return out

    def hedge_basis(self, observation: Observation, move: Move) -> HedgeBasis:
        return self._regressors.hedge_basis(observation, move)
