"""What a model and a contract together offer to learn from: features, and the hedge's basis."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from qlstop._errors import QlstopError
from qlstop.core.model import Model, Move
from qlstop.core.observation import Observation
from qlstop.numerics.arrays import Floats, empty

ESTIMATES = 2
_MOST_SENSITIVITIES = 12


class FeatureGroup(ABC):
    """Features that are computed together, in each time's own money."""

    names: Sequence[str]
    redundant: Collection[str] = ()  # help the regression, but offer a tree no new split

    @abstractmethod
    def write(self, observation: Observation, out: Floats) -> None:
        """Fill `out`, which is (names, paths)."""


class MarketState(FeatureGroup):
    def __init__(self, model: Model, first: int = 0) -> None:
        self._model, self._first, self.names = model, first, model.state_names[first:]

    def write(self, observation: Observation, out: Floats) -> None:
        out[:] = self._model.observed(observation.state.market)[self._first :]


class Remembered(FeatureGroup):
    def __init__(self, names: Sequence[str]) -> None:
        self.names = names

    def write(self, observation: Observation, out: Floats) -> None:
        if self.names:
            out[:] = observation.memory


class Reward(FeatureGroup):
    names = ("reward",)

    def write(self, observation: Observation, out: Floats) -> None:
        out[0] = observation.reward


class HedgeShape(NamedTuple):
    sensitivities: int
    increments: int
    rare: int = 0  # how many, at the end, may seldom move, but then move far

    @property
    def rows(self) -> int:
        return ESTIMATES + self.sensitivities + self.increments


class HedgeBasis(NamedTuple):
    """The regressors of one step. The hedge gains

        the sum over i of increments[i] x (c[i, 0] + the sum over j of c[i, j] x sensitivities[j]).

    The estimates only soak up the value's mean while the coefficients c are fitted.
    """

    rows: Floats  # all three, in one array for the kernels
    estimates: Floats  # (ESTIMATES, paths): rough values of the contract
    sensitivities: Floats  # known before the step
    increments: Floats  # with mean zero, whatever came before
    rare: int

    @staticmethod
    def blank(shape: HedgeShape, paths: int) -> "HedgeBasis":
        rows, known = empty(shape.rows, paths), ESTIMATES + shape.sensitivities
        return HedgeBasis(rows, rows[:ESTIMATES], rows[ESTIMATES:known], rows[known:], shape.rare)

    @property
    def paths(self) -> int:
        return int(self.rows.shape[1])

    @property
    def shape(self) -> HedgeShape:
        return HedgeShape(len(self.sensitivities), len(self.increments), self.rare)


class Regressors:
    """These serve any pair: the state, the memory and the reward. A pair with closed forms does
    better. A poor choice makes a worse policy and a noisier price, never a biased one."""

    def __init__(self, model: Model, memory_names: Sequence[str], increments: int) -> None:
        self._groups = [MarketState(model), Remembered(memory_names), Reward()]
        count = len(model.state_names) + len(memory_names) + 1
        self.hedge_shape = HedgeShape(min(count, _MOST_SENSITIVITIES), increments)

    def usual_set(self, improved: bool) -> str | None:
        """One of the paper's sets of features, or None for the pair's own."""
        return None if improved else "state"

    def feature_groups(self, paper_set: str | None, learned: bool) -> list[FeatureGroup]:
        if paper_set == "four":
            raise QlstopError("features 'four' need an option on several assets. Use 'state'.")
        return self._groups[:2] if paper_set == "state" else self._groups

    def teachers(self) -> list[FeatureGroup]:
        """What the regression reads, where the policy itself will not. They are in no file."""
        return self.feature_groups(None, learned=True)

    def hedge_basis(self, observation: Observation, move: Move) -> HedgeBasis:
        memory = () if observation.memory is None else observation.memory
        known = [*observation.state.market, *memory, observation.reward]
        basis = HedgeBasis.blank(self.hedge_shape, observation.reward.size)
        basis.estimates[0], basis.estimates[1] = observation.reward, 1
        basis.estimates[:] *= observation.discount
        basis.sensitivities[:] = known[-self.hedge_shape.sensitivities :]
        np.multiply(move.increments, observation.discount, out=basis.increments)
        return basis
