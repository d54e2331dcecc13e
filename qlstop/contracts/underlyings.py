"""The one number that a striked payoff reads from the assets' prices."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from qlstop._errors import QlstopError
from qlstop._words import counted
from qlstop.numerics.arrays import LANES, Doubles, Floats, Reals, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import larger
from qlstop.numerics.lanes import load, store, where


class Underlying(ABC):
    name: ClassVar[str]  # as a feature
    exactly: ClassVar[int | None] = None  # assets

    def __init__(self, assets: int, weights: tuple[float, ...] | None) -> None:
        if self.exactly not in (None, assets):
            raise QlstopError(
                f"A payoff on the {self.name} needs {self.exactly} asset(s); the model has "
                f"{assets}. Set `on` to max, min, average or geometric."
            )
        if weights is not None and len(weights) != assets:
            raise QlstopError(
                f"weights must have one number for each of the {assets} assets; got {len(weights)}."
            )
        self.assets = assets
        self.weights: Doubles = (
            np.full(assets, 1 / assets) if weights is None else np.array(weights)
        )

    @abstractmethod
    def level(self, prices: Reals) -> Reals:
        """Each path's level from the (assets, paths) prices, in the precision given."""

    def exposures(self, prices: Floats, level: Floats) -> Floats:
        """The level's (assets, paths) derivative by each log price. This one is for a max
        or a min."""
        return prices * (prices == level)


class Average(Underlying):
    name = "average"

    def level(self, prices: Reals) -> Reals:
        level: Reals = np.einsum("a,ap->p", self.weights.astype(prices.dtype), prices)
        return level

    def exposures(self, prices: Floats, level: Floats) -> Floats:
        return prices * floats(self.weights[:, None])


class Single(Average):
    name = "spot"
    exactly = 1

    def level(self, prices: Reals) -> Reals:
        level: Reals = prices[0]
        return level


class Spread(Average):
    name = "spread"
    exactly = 2

    def __init__(self, assets: int, weights: tuple[float, ...] | None) -> None:
        super().__init__(assets, (1.0, -1.0))


class Geometric(Underlying):
    name = "geometric_mean"

    def level(self, prices: Reals) -> Reals:
        level: Reals = np.exp(np.log(np.maximum(prices, 1e-30)).mean(axis=0))
        return level

    def exposures(self, prices: Floats, level: Floats) -> Floats:
        return floats(np.tile(level / self.assets, (self.assets, 1)))


class Highest(Underlying):
    name = "max"

    def level(self, prices: Reals) -> Reals:
        return _extreme(prices, 1.0)


class Lowest(Underlying):
    name = "min"

    def level(self, prices: Reals) -> Reals:
        return _extreme(prices, -1.0)


def _extreme(prices: Reals, rank: float) -> Reals:
    """Each path's highest price for a `rank` of 1, and its lowest for -1."""
    if prices.dtype != np.float32 or prices.ndim != 2:
        return np.asarray(prices.max(axis=0) if rank > 0 else prices.min(axis=0))
    _write_extreme(floats(prices), rank, level := empty(prices.shape[1]))
    return level


@kernel
def _write_extreme(prices: Floats, rank: float, out: Floats) -> None:
    """A price that is not a number makes the level none, as in NumPy."""
    for p in range(0, out.size, LANES):
        level = load(prices, (0, p)) * rank
        for asset in range(1, len(prices)):
            price = load(prices, (asset, p)) * rank
            level = where(price == price, larger(price, level), price)
        store(out, p, level * rank)


UNDERLYINGS: dict[str, type[Underlying]] = {
    "max": Highest,
    "min": Lowest,
    "average": Average,
    "geometric": Geometric,
    "spread": Spread,
}


def underlying(on: str | None, assets: int, weights: tuple[float, ...] | None) -> Underlying:
    """Any basket of one unweighted asset is that asset."""
    if on is None or (assets == 1 and on != "spread" and weights is None):
        return Single(assets, None)
    return UNDERLYINGS[on](assets, weights)


_OF = {"max": "the best of ", "min": "the worst of ", "spread": "the spread of "}


def assets_text(on: str | None, assets: int) -> str:
    """What a contract is on, as in "the best of 5 assets"."""
    if assets == 1:
        return "one asset"
    return f"{_OF.get(on or '', 'a basket of ')}{counted(assets, 'asset')}"
