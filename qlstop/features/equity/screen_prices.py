"""Features that a screen shows of the shares' prices: a level, and the prices by rank."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qlstop._errors import QlstopError
from qlstop.contracts.on_shares import LevelObservation
from qlstop.contracts.underlyings import Underlying
from qlstop.core.basis import FeatureGroup
from qlstop.core.observation import Observation
from qlstop.features.state import memory_features, state_features
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import LANES, Doubles, Floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import larger, smaller
from qlstop.numerics.lanes import fill, load, store

_RANKS = {"max": ("second", "third"), "min": ("second_lowest", "third_lowest")}
_MOST_NAMED = 5  # assets whose own prices are features, beside their ranks


def level_feature(name: str) -> FeatureGroup:
    """The one number that the contract reads of the prices."""

    def write(observation: LevelObservation, out: Floats) -> None:
        out[0] = observation.level

    return FeatureGroup((name,), write)


def runners_up(
    underlying: Underlying, names: Sequence[str], prices_of: Callable[[Any], Floats]
) -> FeatureGroup:
    """The prices that come next after the highest or the lowest, if the level is one of those."""
    side = np.float32(-1 if underlying.name == "min" else 1)

    def write(observation: Observation, out: Floats) -> None:
        ranked = np.full((1 + len(out), out.shape[1]), -np.inf, np.float32)
        for price in prices_of(observation):
            value = price * side
            for rank in ranked:
                value, rank[:] = np.minimum(rank, value), np.maximum(rank, value)
        np.multiply(ranked[1:], side, out=out)

    return FeatureGroup(names[: underlying.assets - 1] if underlying.name in _RANKS else (), write)


def screen_prices(
    shares: EquityModel, underlying: Underlying, times: Doubles, memory_names: Sequence[str]
) -> list[FeatureGroup]:
    """What an option's plain rule reads: the level, the memory, the runners-up and the model's
    factors. A few assets are also read by name, unless they are alike."""
    name, assets = underlying.name, underlying.assets
    curves = shares.variance(times), shares.log_growth(times)
    are_alike = name in _RANKS and not any(np.ptp(curve, axis=1).any() for curve in curves)
    by_name = assets <= _MOST_NAMED and not (are_alike or name in ("spot", "geometric_mean"))
    return [
        level_feature(name),
        memory_features(memory_names),
        runners_up(underlying, _RANKS.get(name, ()), lambda seen: seen.state.market[:assets]),
        state_features(shares, first=0 if by_name else assets),
    ]


def top_two(assets: int) -> FeatureGroup:
    """The highest price, the second highest and their gap, as in the paper's set "four"."""
    if assets < 2:
        raise QlstopError("features 'four' need two assets or more; got 1. Use 'state'.")
    return FeatureGroup(
        ("max", "second", "gap"), lambda seen, out: _top_two(seen.state.market[:assets], out)
    )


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
