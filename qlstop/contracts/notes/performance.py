"""Prices as fractions of their initial levels, and the one level that a term sheet reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, is_list, number
from qlstop._limits import MAX_AMOUNT
from qlstop.contracts.fixing_times import require_unit
from qlstop.contracts.underlyings import underlying
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import Floats, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import larger, smaller
from qlstop.numerics.lanes import LANES, load, store, where


def checked_initial(given: Any) -> float | tuple[float, ...] | None:
    if given is None:
        return None
    levels = given if is_list(given) else [given]
    checked = tuple(number("initial", each, 0, MAX_AMOUNT, above=True) for each in levels)
    return checked if is_list(given) else checked[0]


class Performance:
    """How a note reads the prices. With no `initial` levels, it takes today's spots."""

    def __init__(
        self, model: EquityModel, on: str | None, weights: Sequence[float] | None, initial: Any
    ) -> None:
        spots = model.spots
        if on is None and spots.size > 1:
            raise QlstopError(
                f"With {spots.size} assets, `on` must be min, max or average; got none."
            )
        if is_list(initial) and len(initial) != spots.size:
            raise QlstopError(
                f"initial must be one number, or one for each of the {spots.size} assets; got "
                f"{len(initial)}."
            )
        self.initial = spots if initial is None else np.resize(np.array(initial), spots.size)
        if not self.initial.all():
            raise QlstopError("A spot of 0 cannot be its own initial level. Give `initial`.")
        require_unit("initial", self.initial, spots)
        self.underlying = underlying(on, spots.size, None if weights is None else tuple(weights))
        self._scales = floats(1 / self.initial)
        self._side = {"min": -1, "max": 1}.get(self.underlying.name, 0)
        self._weights = (
            self._scales if self._side else floats(self.underlying.weights / self.initial)
        )

    def each(self, market: Floats) -> Floats:
        """Each price over its initial level, as (assets, paths)."""
        return market[: self._scales.size] * self._scales[:, None]

    def touched(self, market: Floats, barrier: float, memory: Floats) -> Floats:
        """A copy of the memory, whose first row is 1 where the level is at or below the barrier."""
        touched = empty(*memory.shape)
        _touch(market, self._weights, self._side, barrier, memory, touched)
        return touched


@kernel
def _touch(
    prices: Floats, weights: Floats, side: int, barrier: float, old: Floats, new: Floats
) -> None:
    """The level is the min (side -1), the max (1) or the sum (0) of weight x price."""
    for p in range(0, prices.shape[1], LANES):
        level = load(prices, (0, p)) * weights[0]
        for asset in range(1, weights.size):
            part = load(prices, (asset, p)) * weights[asset]
            if side < 0:
                level = smaller(level, part)
            else:
                level = larger(level, part) if side else level + part
        store(new, (0, p), where(level <= barrier, 1.0, load(old, (0, p))))
        for row in range(1, len(old)):
            store(new, (row, p), load(old, (row, p)))
