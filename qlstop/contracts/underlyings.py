"""The one number that a striked payoff reads from the assets' prices."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from qlstop._arrays import Doubles, Floats, Reals, empty, floats
from qlstop._errors import QlstopError
from qlstop.contracts.outlook import Outlook, sketch_ranked, sketch_sum
from qlstop.models.base import Forecast


class Underlying(ABC):
    name: ClassVar[str]  # as a feature
    exactly: ClassVar[int | None] = None  # assets
    features: tuple[str, ...] = ()  # the names of an outlook's own features
    exposures = 1  # how many an outlook has
    curved = False  # the level is not linear in the prices
    positive = True  # ... and so is better sketched as lognormal than as normal
    opaque = False  # its features do not tell enough, so the prices are features too
    reach = 1.0  # the far horizon, as a fraction of the time to maturity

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
        """(paths,) from (assets, paths), in the precision given."""

    @abstractmethod
    def outlook(self, prices: Floats, level: Floats, forecast: Forecast) -> Outlook: ...

    def _blank(self, prices: Floats) -> Outlook:
        paths = prices.shape[1]
        return Outlook(
            empty(2, paths),
            empty(2, paths),
            empty(len(self.features), paths),
            empty(self.exposures, self.assets, paths),
        )


class Average(Underlying):
    name = "average"
    features: tuple[str, ...] = ("volatility", "drift")

    def __init__(self, assets: int, weights: tuple[float, ...] | None) -> None:
        super().__init__(assets, weights)
        self.positive = bool((self.weights >= 0).all())

    def outlook(self, prices: Floats, level: Floats, forecast: Forecast) -> Outlook:
        outlook = self._blank(prices)
        sketch_sum(prices, floats(self.weights), *forecast.arrays, *outlook)
        return outlook

    def level(self, prices: Reals) -> Reals:
        level: Reals = np.einsum("a,ap->p", self.weights.astype(prices.dtype), prices)
        return level


class Single(Average):
    name = "spot"
    exactly = 1
    features = ()

    def level(self, prices: Reals) -> Reals:
        level: Reals = prices[0]
        return level

    def outlook(self, prices: Floats, level: Floats, forecast: Forecast) -> Outlook:
        forward = forecast.growth * prices
        return Outlook(forward, forecast.deviation * forward, prices[:0], prices[None])


class Spread(Average):
    name = "spread"
    exactly = 2

    def __init__(self, assets: int, weights: tuple[float, ...] | None) -> None:
        super().__init__(assets, (1.0, -1.0))


class Geometric(Underlying):
    name = "geometric_mean"
    curved = True

    def outlook(self, prices: Floats, level: Floats, forecast: Forecast) -> Outlook:
        own = forecast.deviation.astype(float)
        variance = forecast.mixer.variance(own / self.assets)
        drift = (np.log(forecast.growth.astype(float)) - own**2 / 2).mean(axis=1) + variance / 2
        forward = floats(np.exp(drift))[:, None] * level
        exposures = floats(np.repeat(level[None, None] / self.assets, self.assets, axis=1))
        deviation = floats(np.sqrt(variance))[:, None] * forward
        return Outlook(forward, deviation, empty(0, level.size), exposures)

    def level(self, prices: Reals) -> Reals:
        level: Reals = np.exp(np.log(np.maximum(prices, 1e-30)).mean(axis=0))
        return level


class _Ranked(Underlying):
    """The leader is the asset that is the max, or the min, now."""

    side: ClassVar[float]
    features = ("overtake_near", "overtake_far", "contenders", "leader_volatility")
    exposures = 2
    curved = True
    reach = 0.5  # Further out, a sum over pairs of assets counts too much twice.

    def outlook(self, prices: Floats, level: Floats, forecast: Forecast) -> Outlook:
        outlook = self._blank(prices)
        sketch_ranked(prices, level, self.side, *forecast.arrays, *outlook)
        return outlook


class Highest(_Ranked):
    name, side = "max", 1.0

    def level(self, prices: Reals) -> Reals:
        level: Reals = prices.max(axis=0)
        return level


class Lowest(_Ranked):
    name, side = "min", -1.0

    def level(self, prices: Reals) -> Reals:
        level: Reals = prices.min(axis=0)
        return level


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
