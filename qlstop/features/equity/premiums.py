"""The named features of an equity option. docs/method.md defines them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qlstop._errors import QlstopError
from qlstop.core.basis import FeatureGroup, HedgeBasis
from qlstop.core.observation import Observation
from qlstop.features.equity.forecasts import Forecast, Forecaster
from qlstop.numerics.arrays import Floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import larger, smaller
from qlstop.numerics.lanes import LANES, fill, load, store

GLOSSARY = {
    "spot": "the asset's price",
    "max": "the highest price",
    "min": "the lowest price",
    "second": "the second highest price",
    "gap": "the highest price less the second highest",
    "mean": "the mean price",
    "average": "the weighted average of the prices",
    "geometric_mean": "the geometric mean of the prices",
    "spread": "the first price less the second",
    "variance": "the asset's instantaneous variance",
    "premium_near": "a closed-form value of holding to the next date, less the reward",
    "premium_far": "a closed-form value of holding to maturity (for a max or a min, half way "
    "there), less the reward",
    "overtake_near": "Margrabe's options to swap the leading asset for each rival at the next "
    "date, summed, over the leader's forward",
    "overtake_far": "the value of the rivals' options to overtake the leader by the far horizon, "
    "summed, over the leader's forward",
    "contenders": "the expected number of rivals ahead of the leader at the far horizon",
    "leader_volatility": "the leading asset's volatility",
    "volatility": "the underlying's volatility, in price units a year",
    "drift": "the underlying's drift, in price units a year",
    "barrier_chance_near": "the chance of being beyond the barrier at the next date",
    "barrier_chance_far": "the chance of being beyond the barrier at the far horizon",
}


class Europeans(NamedTuple):
    """What closed forms say of the European options that end at the two horizons."""

    level: Floats  # the underlying now
    forecast: Forecast
    barrier_chances: Floats  # (horizons, paths) of being beyond the barrier, if there is one
    basis: HedgeBasis  # its estimates are their values; its increments come with the step


class TopTwo(FeatureGroup):
    names = ("max", "second", "gap")

    def __init__(self, assets: int) -> None:
        if assets < 2:
            raise QlstopError("features 'four' need two assets or more; got 1. Use 'state'.")
        self._assets = assets

    def write(self, observation: Observation, out: Floats) -> None:
        _top_two(observation.state.market[: self._assets], out)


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


class Premiums(FeatureGroup):
    """The underlying, and by how much a European option to each horizon beats exercise now."""

    def __init__(
        self,
        europeans: Callable[[Observation], Europeans],
        forecaster: Forecaster,
        has_factors: bool,
        learned: bool,
    ) -> None:
        self._europeans, own = europeans, forecaster.features
        self.names = (forecaster.underlying.name, "premium_near", "premium_far", *own)
        if not has_factors and not own:
            self.redundant = self.names[1:]
        elif learned:
            self.redundant = own

    def write(self, observation: Observation, out: Floats) -> None:
        level, forecast, _, basis = self._europeans(observation)
        _premiums(level, observation.reward, basis.estimates, forecast.features, out)


@kernel
def _premiums(level: Floats, reward: Floats, values: Floats, own: Floats, out: Floats) -> None:
    for p in range(0, level.size, LANES):
        store(out, (0, p), load(level, p))
        for horizon in range(2):
            store(out, (1 + horizon, p), load(values, (horizon, p)) - load(reward, p))
        for row in range(own.shape[0]):
            store(out, (3 + row, p), load(own, (row, p)))


class BarrierChances(FeatureGroup):
    names = ("barrier_chance_near", "barrier_chance_far")

    def __init__(self, europeans: Callable[[Observation], Europeans]) -> None:
        self._europeans = europeans

    def write(self, observation: Observation, out: Floats) -> None:
        out[:] = self._europeans(observation).barrier_chances
