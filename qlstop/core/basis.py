"""What a policy learns from: named features for its trees, and named terms for its hedge.

A poor basis makes a worse policy and a noisier price, and never a biased one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from qlstop.numerics.arrays import Floats, empty

ESTIMATES = 2


class FeatureGroup(NamedTuple):
    """Features that are computed together, in each time's own money."""

    names: Sequence[str]
    write: Callable[[Any, Floats], None]  # fills a (names, paths) array from an observation
    redundant: Collection[str] = ()  # help the regression, but offer a tree no new split


class HedgeShape(NamedTuple):
    sensitivities: int
    increments: int
    rare: int = 0  # how many increments, at the end, may seldom move, but then move far

    @property
    def rows(self) -> int:
        return ESTIMATES + self.sensitivities + self.increments


class HedgeTerms(NamedTuple):
    """The names of the rows that a hedge is made of. A policy file holds them."""

    sensitivities: tuple[str, ...]
    increments: tuple[str, ...]
    rare: int = 0  # as in `HedgeShape`

    @property
    def shape(self) -> HedgeShape:
        return HedgeShape(len(self.sensitivities), len(self.increments), self.rare)

    def is_within(self, other: "HedgeTerms") -> bool:
        """Whether each of these terms is named once, and is one of the other's."""
        pairs = (self.sensitivities, other.sensitivities), (self.increments, other.increments)
        return all(len(set(ours) & set(theirs)) == len(ours) for ours, theirs in pairs)


class HedgeRows(NamedTuple):
    """The hedge's terms on the paths of one step. With the fitted coefficients c, it gains

        the sum over i of increments[i] x (c[i, 0] + the sum over j of c[i, j] x sensitivities[j]).

    The estimates only soak up the value's mean while the coefficients are fitted.
    """

    rows: Floats  # all three, in one array for the kernels
    estimates: Floats  # (ESTIMATES, paths): rough values of the contract
    sensitivities: Floats  # known before the step
    increments: Floats  # with mean zero, whatever came before
    rare: int

    @staticmethod
    def blank(shape: HedgeShape, paths: int) -> "HedgeRows":
        rows, known = empty(shape.rows, paths), ESTIMATES + shape.sensitivities
        return HedgeRows(rows, rows[:ESTIMATES], rows[ESTIMATES:known], rows[known:], shape.rare)

    @property
    def paths(self) -> int:
        return int(self.rows.shape[1])

    @property
    def shape(self) -> HedgeShape:
        return HedgeShape(len(self.sensitivities), len(self.increments), self.rare)


class Basis(ABC):
    """The features and the hedge's terms of one model and contract."""

    terms: HedgeTerms

    @abstractmethod
    def named_features(self, learned: bool) -> list[FeatureGroup]:
        """The pair's own features. If the value of waiting is `learned`, they feed it too."""

    @abstractmethod
    def plain_features(self) -> list[FeatureGroup]:
        """What a plain rule may read: quantities from the term sheet or the screen, the most
        telling first."""

    @abstractmethod
    def paper_features(self, paper_set: str) -> list[FeatureGroup]:
        """One of the sets in Assing and Zhi's paper: "state", "state+reward" or "four"."""

    def usual_set(self, improved: bool) -> str | None:
        """The paper's set that a preset uses, or None for the named features."""
        return None if improved else "state"

    @abstractmethod
    def hedge_rows(self, observation: Any, move: Any) -> HedgeRows:
        """The hedge's terms for the move that starts at this observation."""


@runtime_checkable
class HasRetiredTerms(Protocol):
    """A basis that leaves out some features or hedge terms that are not worth their time, though
    stored policies have them."""

    def with_retired_terms(self) -> Basis:
        """A basis that has those too."""


def with_retired_terms(basis: Basis) -> Basis:
    """A basis with every feature and hedge term that a stored policy of the pair may name."""
    return basis.with_retired_terms() if isinstance(basis, HasRetiredTerms) else basis


def written(groups: Sequence[FeatureGroup], rows: int, observation: Any) -> Floats:
    """A (rows, paths) array that has the groups' features from its first row on."""
    out, row = empty(rows, observation.reward.size), 0
    for group in groups:
        if group.names:
            group.write(observation, out[row : (row := row + len(group.names))])
    return out


def names_of(groups: Sequence[FeatureGroup]) -> list[str]:
    return [name for group in groups for name in group.names]
