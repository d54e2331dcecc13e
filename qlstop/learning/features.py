"""The quantities that trees split on: the pair's, then the user's, then the learned one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from qlstop._errors import QlstopError
from qlstop._records import Record
from qlstop._vectorised import call_vectorised
from qlstop.core.basis import Basis, FeatureGroup, names_of, with_retired_terms, written
from qlstop.core.model import Model
from qlstop.core.observation import Observation, Turn
from qlstop.core.problem import Problem
from qlstop.features.generic import basis_of
from qlstop.learning import continuation
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers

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


def _own_feature(feature: Feature, model: Model) -> FeatureGroup:
    def write(observation: Observation, out: Floats) -> None:
        quoted = model.observed(observation.state.market)[: model.dimension]
        out[0] = call_vectorised(f"The feature {feature.name!r}", feature.function, quoted)

    return FeatureGroup((feature.name,), write)


@runtime_checkable
class KnowsTheory(Protocol):
    """A basis that has hints from theory about the best policy."""

    # -1 if it stops below one boundary in the first state variable, whatever the others are; 1 if
    # it stops above one; and 0 if theory does not say.
    stopping_side: int

    def teachers(self) -> list[FeatureGroup]:
        """More quantities for the regression in training. No policy reads them."""


class Method(NamedTuple):
    """What the settings come to."""

    improved: bool  # named features, hedged regrets and the guards against losing rules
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
    stopping_side: int = 0  # of the first splittable feature, as in `KnowsTheory`


class Features:
    """All that a policy computes from a problem's paths: its features, and its hedge's terms.

    A policy without the learned feature is still *taught* by it. In training it and its regressors
    follow the policy's own rows, and quieten the regrets.
    """

    def __init__(
        self, problem: Problem, method: Method, stored: Sequence[str] = (), retired: bool = False
    ) -> None:
        """The `method` chooses the features, unless a `stored` policy names others. If it names
        features or hedge terms that are `retired`, the basis has those too."""
        basis = basis_of(problem)
        self.basis = basis = with_retired_terms(basis) if retired else basis
        self._is_plain, usual_set = method.plain, basis.usual_set(method.improved)
        self.paper_set = method.paper_set or (None if method.plain else usual_set)
        if self.paper_set:
            groups = basis.paper_features(self.paper_set)
        else:
            groups = (
                basis.plain_features() if method.plain else basis.named_features(method.learned)
            )
        own = [_own_feature(each, problem.model) for each in method.own_features]
        groups, learned = [*groups, *own], [continuation.NAME] if method.learned else []
        if stored and list(stored) != names_of(groups) + learned:
            groups = [_picked(stored, [*groups, *_every_group(basis)])]
        self._groups, names = groups, names_of(groups)
        self.names = (*names, *learned)
        if len(set(self.names)) < len(self.names):
            raise QlstopError(
                f"Features need different names; got {', '.join(self.names)}. Rename yours."
            )
        redundant = {name for group in groups for name in group.redundant}
        splittable = np.flatnonzero([name not in redundant for name in self.names])
        self.layout = Layout(len(names), splittable, slice(None) if method.learned else None)
        self._teachers: list[FeatureGroup] = []
        self.training_rows = len(self.names)
        if method.improved and not (self.paper_set or usual_set):
            self._teach(problem, method, own)
        is_wanted = method.improved or method.hedged or problem.resolved.net_of_holding
        self.hedge_terms = basis.terms if is_wanted and problem.dynamics.increments else None

    def _teach(self, problem: Problem, method: Method, own: list[FeatureGroup]) -> None:
        """Use what theory says of the boundary. If the trees then do not read the learned feature,
        add the rows that it needs in training."""
        basis, names, state = self.basis, names_of(self._groups), problem.model.state_names
        side, more = (
            (basis.stopping_side, basis.teachers()) if isinstance(basis, KnowsTheory) else (0, [])
        )
        if side and method.grows and not own and set(state) <= set(names):
            columns = np.array(list(map(names.index, state)))
            self.layout = self.layout._replace(splittable=columns, stopping_side=side)
        elif method.learned:
            return
        shared = set() if method.plain else set(names)  # Rows that it has are not made twice.
        teachers = *basis.named_features(learned=True), *more, *own
        self._teachers = [each for each in teachers if not set(each.names) <= shared]
        self.training_rows = len(names) + len(names_of(self._teachers)) + 1
        self.layout = self.layout._replace(regressed=slice(len(names) - len(shared), None))

    def choosing(self, turn: Turn, alive: Flags | None = None) -> Flags:
        """The paths that a rule decides, of those `alive`. A plain rule is the whole policy, so
        nothing that the contract knows of a path's worth may overrule it."""
        if alive is not None and turn.is_open:
            return alive
        free = turn.entitled if self._is_plain else turn.free
        return free if alive is None else free & alive

    def sure(self, turn: Turn) -> Flags | None:
        """The paths that take a turn's choice with no rule asked. A plain policy has none."""
        return None if self._is_plain or turn.sure is None else turn.sure & turn.entitled

    def of(self, observation: Observation) -> Floats:
        """The (features, paths) of an observation. A learned one is left for the rule to fill."""
        return written(self._groups, len(self.names), observation)

    def for_training(self, observation: Observation) -> Floats:
        """The features of an observation, and then the rows of any teachers."""
        return written([*self._groups, *self._teachers], self.training_rows, observation)


def _every_group(basis: Basis) -> Iterator[FeatureGroup]:
    yield from (*basis.named_features(learned=True), *basis.plain_features())
    for paper_set in PAPER_SETS:
        with suppress(QlstopError):  # The pair has no such set.
            yield from basis.paper_features(paper_set)


def _picked(names: Sequence[str], groups: list[FeatureGroup]) -> FeatureGroup:
    """The features of these names, each from the first group that has it. Others are left out."""
    sources = [group for group in groups if set(group.names) & set(names)]
    known = names_of(sources)
    found = [name for name in names if name in known]
    rows = list(map(known.index, found))

    def write(observation: Observation, out: Floats) -> None:
        np.take(written(sources, len(known), observation), rows, axis=0, out=out)

    return FeatureGroup(found, write, {name for group in sources for name in group.redundant})
