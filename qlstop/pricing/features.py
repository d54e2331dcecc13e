"""The quantities that trees split on. All are in undiscounted price units."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from qlstop._arrays import Floats, Reals, empty
from qlstop._errors import QlstopError
from qlstop._jit import kernel
from qlstop._lanemath import larger, smaller
from qlstop._lanes import LANES, fill, load, store
from qlstop.models.base import Model
from qlstop.pricing.scene import Scene


class FeatureGroup(ABC):
    """Features that are computed together."""

    names: Sequence[str]

    @abstractmethod
    def values(self, scene: Scene) -> Reals:
        """(names, paths)."""


class MarketState(FeatureGroup):
    def __init__(self, model: Model) -> None:
        assets = model.spots.size
        spots = ["spot"] if assets == 1 else [f"spot_{asset + 1}" for asset in range(assets)]
        self.names = (*spots, *model.factors)

    def values(self, scene: Scene) -> Reals:
        return scene.state.market


class Reward(FeatureGroup):
    names = ("reward",)

    def values(self, scene: Scene) -> Reals:
        return scene.reward[None]


class TopTwo(FeatureGroup):
    names = ("max", "second", "gap")

    def __init__(self, model: Model) -> None:
        if model.spots.size < 2:
            raise QlstopError("features 'four' need two assets or more; got 1. Use 'state'.")

    def values(self, scene: Scene) -> Reals:
        values = empty(3, scene.reward.size)
        _top_two(scene.prices, values)
        return values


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
