"""The quantities that trees split on. All are in undiscounted price units."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlstop._arrays import Doubles, Floats
from qlstop._errors import QlstopError
from qlstop._jit import kernel
from qlstop._lanemath import larger, smaller
from qlstop._lanes import LANES, fill, load, store
from qlstop._records import Record
from qlstop._vectorised import call_vectorised
from qlstop.contracts.underlyings import Underlying
from qlstop.models.base import Model
from qlstop.pricing.scene import Scene


class FeatureGroup(ABC):
    """Features that are computed together."""

    names: Sequence[str]
    redundant: Collection[str] = ()  # help the regression, but offer a tree no new split

    @abstractmethod
    def write(self, scene: Scene, out: Floats) -> None:
        """Fill `out`, which is (names, paths)."""


class MarketState(FeatureGroup):
    def __init__(self, model: Model, prices: bool = True) -> None:
        assets = model.spots.size
        spots = ["spot"] if assets == 1 else [f"spot_{asset + 1}" for asset in range(assets)]
        self._rows = slice(0 if prices else assets, assets + len(model.factors))
        self.names = (*spots, *model.factors)[self._rows]

    def write(self, scene: Scene, out: Floats) -> None:
        out[:] = scene.state.market[self._rows]


class Reward(FeatureGroup):
    names = ("reward",)

    def write(self, scene: Scene, out: Floats) -> None:
        out[0] = scene.reward


class TopTwo(FeatureGroup):
    names = ("max", "second", "gap")

    def __init__(self, model: Model) -> None:
        if model.spots.size < 2:
            raise QlstopError("features 'four' need two assets or more; got 1. Use 'state'.")

    def write(self, scene: Scene, out: Floats) -> None:
        _top_two(scene.prices, out)


@kernel
def _top_two(prices: Floats, out: Floats) -> None:
    assets, paths = prices.shape
    for p in range(0, paths, LANES):
        first = second = fill(-np.inf)
        for asset in range(assets):
            price = load(prices, (asset, p))
            first, second = larger(first, price), larger(second, smaller(first, price))
        store(out, (0, p), first)
        store(out, (1, p), second)
        store(out, (2, p), first - second)


PAPER_SETS: dict[str, Callable[[Model], list[FeatureGroup]]] = {
    "state": lambda model: [MarketState(model)],
    "state+reward": lambda model: [MarketState(model), Reward()],
    "four": lambda model: [Reward(), TopTwo(model)],
}


class Premiums(FeatureGroup):
    """The underlying, and by how much a European option to each horizon beats exercise now."""

    def __init__(self, model: Model, underlying: Underlying, learned: bool) -> None:
        self.names = (underlying.name, "premium_near", "premium_far", *underlying.features)
        if not model.factors and not underlying.features:
            self.redundant = self.names[1:]
        elif learned:
            self.redundant = underlying.features

    def write(self, scene: Scene, out: Floats) -> None:
        assert scene.prospect is not None
        _premiums(
            scene.level, scene.reward, scene.prospect.values, scene.prospect.outlook.features, out
        )


@kernel
def _premiums(level: Floats, reward: Floats, values: Floats, own: Floats, out: Floats) -> None:
    for p in range(0, level.size, LANES):
        store(out, (0, p), load(level, p))
        for horizon in range(2):
            store(out, (1 + horizon, p), load(values, (horizon, p)) - load(reward, p))
        for row in range(own.shape[0]):
            store(out, (3 + row, p), load(own, (row, p)))


class BarrierRisk(FeatureGroup):
    """The chance of being beyond the barrier at each horizon."""

    names = ("barrier_chance_near", "barrier_chance_far")

    def write(self, scene: Scene, out: Floats) -> None:
        assert scene.prospect is not None
        out[:] = scene.prospect.barrier_chances


def named_set(
    model: Model, underlying: Underlying, barrier: bool, learned: bool
) -> list[FeatureGroup]:
    """The features that the payoff brings."""
    groups = [Premiums(model, underlying, learned), MarketState(model, prices=underlying.opaque)]
    return [group for group in (*groups, *[BarrierRisk()] * barrier) if group.names]


@dataclass(frozen=True)
class Feature(Record, FeatureGroup):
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
        self._set(names=(self.name,))

    def write(self, scene: Scene, out: Floats) -> None:
        out[0] = call_vectorised(f"The feature {self.name!r}", self.function, scene.prices)
