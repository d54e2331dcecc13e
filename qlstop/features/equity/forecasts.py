"""Where an underlying is going, in closed form. It need not be exact."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from qlstop.contracts.underlyings import Underlying
from qlstop.features.equity.closed_forms import forecast_ranked, forecast_sum
from qlstop.features.equity.increments import CURVED, LINEAR, RANKED, RETURN
from qlstop.models.correlation import Mixer
from qlstop.numerics.arrays import Floats, empty, floats

HORIZONS = "near", "far"
_FEW = 10  # With more assets, probing each one would cost too many calls.


class Horizons(NamedTuple):
    """The assets, taken as lognormal, at each of a forecaster's horizons."""

    growth: Floats  # (horizons, assets): the forward over today's price
    deviation: Floats  # (horizons, assets): of the log price
    discount: Floats  # (horizons,)
    years: Floats  # (horizons,)
    mixer: Mixer

    @property
    def arrays(self) -> tuple[Any, ...]:
        return self.growth, self.deviation, self.years, self.mixer.common, self.mixer.matrix


class Forecast(NamedTuple):
    """The underlying at those horizons."""

    forward: Floats  # (horizons, paths): the expected level
    deviation: Floats  # (horizons, paths): its standard deviation, in price units
    features: Floats  # (features, paths)
    exposures: Floats  # (exposures, assets, paths): the level's change for a unit return


class Forecaster(ABC):
    horizons: tuple[str, ...] = HORIZONS  # those that it looks to, which end in the far one
    features: tuple[str, ...] = ()  # the names of a forecast's own features
    increments: tuple[int, ...] = (LINEAR,)  # how many the hedge has for each exposure
    positive = True  # the level is better taken as lognormal than as normal
    opaque = False  # its features do not tell enough, so the prices are features too
    reach = 1.0  # the far horizon, as a fraction of the time to maturity

    def __init__(self, underlying: Underlying) -> None:
        self.underlying, self.assets = underlying, underlying.assets

    @property
    def curved(self) -> bool:
        """Whether the level is hedged as one that is not linear in the prices."""
        return max(self.increments) >= CURVED

    @abstractmethod
    def forecast(self, prices: Floats, level: Floats, horizons: Horizons) -> Forecast: ...

    def _blank(self, prices: Floats) -> Forecast:
        paths = prices.shape[1]
        return Forecast(
            empty(len(self.horizons), paths),
            empty(len(self.horizons), paths),
            empty(len(self.features), paths),
            empty(len(self.increments), self.assets, paths),
        )


class _Single(Forecaster):
    def forecast(self, prices: Floats, level: Floats, horizons: Horizons) -> Forecast:
        forward = horizons.growth * prices
        return Forecast(forward, horizons.deviation * forward, prices[:0], prices[None])


class _Sum(Forecaster):
    features = ("volatility", "drift")

    def __init__(self, underlying: Underlying) -> None:
        super().__init__(underlying)
        self.positive = bool((underlying.weights >= 0).all())

    def forecast(self, prices: Floats, level: Floats, horizons: Horizons) -> Forecast:
        forecast = self._blank(prices)
        forecast_sum(prices, floats(self.underlying.weights), *horizons.arrays, *forecast)
        return forecast


class _Geometric(Forecaster):
    increments = (CURVED,)

    def forecast(self, prices: Floats, level: Floats, horizons: Horizons) -> Forecast:
        own = horizons.deviation.astype(float)
        variance = horizons.mixer.variance(own / self.assets)
        drift = (np.log(horizons.growth.astype(float)) - own**2 / 2).mean(axis=1) + variance / 2
        forward = floats(np.exp(drift))[:, None] * level
        exposures = floats(np.repeat(level[None, None] / self.assets, self.assets, axis=1))
        deviation = floats(np.sqrt(variance))[:, None] * forward
        return Forecast(forward, deviation, empty(0, level.size), exposures)


class Ranked(Forecaster):
    """The forecast of the max (`side` 1) or the min (-1). The asset that is it now leads."""

    reach = 0.5  # Further out, a sum over pairs of assets counts too much twice.

    def __init__(self, underlying: Underlying, horizons: tuple[str, ...] = HORIZONS) -> None:
        super().__init__(underlying)
        self.side = 1.0 if underlying.name == "max" else -1.0
        self.horizons, self.increments = horizons, (RETURN, RANKED)[-len(horizons) :]
        overtakes = (f"overtake_{horizon}" for horizon in horizons)
        self.features = *overtakes, "contenders", "leader_volatility"

    def forecast(self, prices: Floats, level: Floats, horizons: Horizons) -> Forecast:
        forecast = self._blank(prices)
        forecast_ranked(prices, level, self.side, *horizons.arrays, *forecast)
        return forecast


class _Probed(Forecaster):
    """The forecast of a Python payoff, which moves each asset in turn, by quadrature."""

    increments = LINEAR, LINEAR
    positive = False

    def __init__(self, underlying: Underlying) -> None:
        super().__init__(underlying)
        assets = underlying.assets
        self.features = ("mean", "max", "min") if assets > 1 else ()
        self.opaque = assets <= _FEW
        self._groups = [slice(a, a + 1) for a in range(assets)] if self.opaque else [slice(None)]
        nodes, weights = np.polynomial.hermite_e.hermegauss(9 if assets == 1 else 3)
        self._nodes = [(z, w / weights.sum()) for z, w in zip(nodes, weights, strict=True) if z]

    def forecast(self, prices: Floats, level: Floats, horizons: Horizons) -> Forecast:
        forecast = self._blank(prices)
        if self.features:
            forecast.features[:] = prices.mean(axis=0), prices.max(axis=0), prices.min(axis=0)
        for horizon, deviations in enumerate(horizons.deviation[:, :, None]):
            medians = prices * (horizons.growth[horizon, :, None] * np.exp(-(deviations**2) / 2))
            centre = self.underlying.level(medians)
            mean, variance = centre.copy(), np.zeros(level.size)
            for group in self._groups:
                moved, slope = medians.copy(), np.zeros(level.size)
                for node, weight in self._nodes:
                    moved[group] = medians[group] * np.exp(float(node) * deviations[group])
                    change = weight * (self.underlying.level(moved) - centre)
                    mean += change
                    slope += node * change
                variance += slope**2
                forecast.exposures[horizon, group] = slope / deviations[group].sum()
            forecast.forward[horizon], forecast.deviation[horizon] = mean, np.sqrt(variance)
        return forecast


_FORECASTERS: dict[str, type[Forecaster]] = {
    "spot": _Single,
    "average": _Sum,
    "spread": _Sum,
    "geometric_mean": _Geometric,
    "max": Ranked,
    "min": Ranked,
    "reward": _Probed,
}


def forecaster_of(underlying: Underlying) -> Forecaster:
    return _FORECASTERS[underlying.name](underlying)
