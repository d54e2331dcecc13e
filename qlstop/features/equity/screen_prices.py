"""What a plain rule reads of the assets' prices. Policy files refer to these by position."""

from collections.abc import Sequence

import numpy as np

from qlstop.contracts.on_shares import EquityObservation, PerformanceObservation
from qlstop.contracts.underlyings import Underlying
from qlstop.core.basis import FeatureGroup, MarketState, Remembered
from qlstop.core.observation import Observation
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import Doubles, Floats

GLOSSARY = {
    "third": "the third highest price",
    "second_lowest": "the second lowest price",
    "third_lowest": "the third lowest price",
    "second_level": "the level of the asset that ranks second, as a fraction of its initial level",
    "third_level": "the level of the asset that ranks third, as a fraction of its initial level",
}
_RANKS = {"max": ("second", "third"), "min": ("second_lowest", "third_lowest")}
_MOST_NAMED = 5  # assets whose own prices are features, beside their ranks


class _Level(FeatureGroup):
    def __init__(self, name: str) -> None:
        self.names = (name,)

    def write(self, observation: Observation, out: Floats) -> None:
        assert isinstance(observation, EquityObservation)
        out[0] = observation.level


class _RunnersUp(FeatureGroup):
    """The prices, or a note's performances, that come next after the highest or the lowest."""

    def __init__(self, names: Sequence[str], underlying: Underlying) -> None:
        self.names, self._assets = names[: underlying.assets - 1], underlying.assets
        self._side = np.float32(-1 if underlying.name == "min" else 1)

    def write(self, observation: Observation, out: Floats) -> None:
        prices = observation.state.market[: self._assets]
        if isinstance(observation, PerformanceObservation):
            prices = observation.performances
        ranked = np.full((1 + len(out), prices.shape[1]), -np.inf, np.float32)
        for price in prices:
            value = price * self._side
            for rank in ranked:
                value, rank[:] = np.minimum(rank, value), np.maximum(rank, value)
        np.multiply(ranked[1:], self._side, out=out)


def plain_features(
    model: EquityModel,
    underlying: Underlying,
    times: Doubles,
    memory_names: Sequence[str] = (),
    *,
    of_a_note: bool = False,
) -> list[FeatureGroup]:
    """The level, the memory, the runners-up and the model's factors. A few assets are also read by
    name, unless they are alike, or a note's, whose levels have another unit."""
    name = underlying.name
    groups = [_Level("level" if of_a_note else name), Remembered(memory_names)]
    if name in _RANKS:
        names = ("second_level", "third_level") if of_a_note else _RANKS[name]
        groups.append(_RunnersUp(names, underlying))
    curves = model.variance(times), model.log_growth(times)
    are_alike = name in _RANKS and not any(np.ptp(curve, axis=1).any() for curve in curves)
    says_all = are_alike or of_a_note or name in ("spot", "geometric_mean")
    by_name = model.dimension <= _MOST_NAMED and not says_all
    return [*groups, MarketState(model, first=0 if by_name else model.dimension)]
