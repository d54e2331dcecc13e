"""The quantities that trees split on: the pair's, then the user's, then the learned one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qlstop._errors import QlstopError
from qlstop._records import Record
from qlstop._vectorised import call_vectorised
from qlstop.core.basis import FeatureGroup, HedgeBasis, HedgeShape
from qlstop.core.model import Model, Move
from qlstop.core.observation import Observation
from qlstop.core.problem import Problem
from qlstop.learning import continuation
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers, empty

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
    plain: bool  # one small tree, on quantities from the term sheet or the screen
    grows: bool  # the engine grows trees, and is no regression
    hedged: bool  # the price has its control variate
    paper_set: str | None
    own_features: list[Feature]


class Layout(NamedTuple):
    """What the rows of the features are for, in training."""

    named: int  # how many, from the first, a policy can show: all of its own but a learned one
    splittable: Integers
    regressed: slice | None = None  # the regression's, which end in its estimate
    stopping_side: int = 0  # of the first splittable feature, as in `ResolvedContract`


class Features:
    """All that a policy computes from a problem's paths: its features, and its hedge's basis.

    A policy without the learned feature is still *taught* by it. In training it and its regressors
    follow the policy's own rows, and quieten the deltas.
    """

    def __init__(self, problem: Problem, method: Method, version: int) -> None:
        self._regressors = regressors = problem.contract.regressors(version, problem.dynamics)
        self._is_plain, usual_set = method.plain, regressors.usual_set(method.improved)
        if method.plain and not method.paper_set:
            self.paper_set, groups = None, problem.contract.plain_features()
        else:
            self.paper_set = method.paper_set or usual_set
            groups = regressors.feature_groups(self.paper_set, method.learned)
        own = [_OwnFeature(each, problem.model) for each in method.own_features]
        self._groups = groups = [group for group in (*groups, *own) if group.names]
        names = [name for group in groups for name in group.names]
        self.names = (*names, *[continuation.NAME] * method.learned)
        if len(set(self.names)) < len(self.names):
            raise QlstopError(
                f"Features need different names; got {', '.join(self.names)}. Rename yours."
            )
        redundant = {name for group in groups for name in group.redundant}
        splittable = np.flatnonzero([name not in redundant for name in self.names])
        self.layout = Layout(len(names), splittable, slice(None) if method.learned else None)
        self._teachers: list[FeatureGroup] = []
        self.training_rows = len(self.names)
        is_usual = method.improved and not (self.paper_set or usual_set)
        side = problem.contract.stopping_side() if is_usual and method.grows and not own else 0
        if side:
            state = np.array([names.index(name) for name in problem.model.state_names])
            self.layout = self.layout._replace(splittable=state, stopping_side=side)
        if side or (is_usual and not method.learned):
            shared = set() if method.plain else set(names)  # Rows that it has are not made twice.
            teachers = *regressors.teachers(), *own
            self._teachers = [each for each in teachers if not set(each.names) <= shared]
            self.training_rows = len(names) + sum(len(each.names) for each in self._teachers) + 1
            self.layout = self.layout._replace(regressed=slice(len(names) - len(shared), None))
        wanted = method.improved or method.hedged or problem.contract.net_of_holding
        fits_hedge = problem.model.transparent and wanted
        self.hedge_shape: HedgeShape | None = regressors.hedge_shape if fits_hedge else None

    def choosing(self, observation: Observation, alive: Flags | None = None) -> Flags:
        """The paths that a rule decides, of those `alive`. A plain rule is the whole policy, so
        nothing that the contract knows of a path's worth may overrule it."""
        if alive is not None and observation.is_open:
            return alive
        free = observation.entitled if self._is_plain else observation.free
        return free if alive is None else free & alive

    def of(self, observation: Observation) -> Floats:
        """(features, paths). The row of a learned feature is left for the rule to fill."""
        return written(self._groups, len(self.names), observation)

    def for_training(self, observation: Observation) -> Floats:
        return written([*self._groups, *self._teachers], self.training_rows, observation)

    def hedge_basis(self, observation: Observation, move: Move) -> HedgeBasis:
        return self._regressors.hedge_basis(observation, move)


def written(groups: list[FeatureGroup], rows: int, observation: Observation) -> Floats:
    """(rows, paths), with the groups' features from the first row on."""
    out, row = empty(rows, observation.reward.size), 0
    for group in groups:
        group.write(observation, out[row : row + len(group.names)])
        row += len(group.names)
    return out
