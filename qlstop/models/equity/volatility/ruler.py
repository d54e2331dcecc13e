"""Distances between prices, counted in the deviations of one step of a local volatility."""

from typing import Any, NamedTuple

import numpy as np

from qlstop.numerics.arrays import Floats, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import interpolate, larger, log, smaller
from qlstop.numerics.lanes import LANES, load, store


class Ruler(NamedTuple):
    """Lamperti's transform, the integral of 1 / (the local deviation) over the log price."""

    marks: Floats  # that integral, at evenly spaced log prices
    lowest: float  # the first of those log prices
    density: float  # how many of them fall in a unit
    unit: float = 1.0  # the difference of two marks that are one deviation apart

    def deviation(self, prices: Floats, levels: Any) -> Floats:
        """The harmonic mean of the local deviation between each price and its level."""
        deviations = empty(prices.size)
        _secant(prices, floats(np.broadcast_to(levels, prices.size)), *self, deviations)
        return deviations


@kernel
def _secant(
    prices: Floats,
    levels: Floats,
    marks: Floats,
    lowest: float,
    density: float,
    unit: float,
    deviations: Floats,
) -> None:
    """deviation = (the distance in log prices) / (the distance in deviations). Both are taken
    over half a cell at least, and within the table."""
    last = marks.size - 1.0
    for p in range(0, prices.size, LANES):
        here = (log(larger(load(prices, p), 1e-15)) - lowest) * density
        there = (log(larger(load(levels, p), 1e-15)) - lowest) * density
        low = smaller(larger(smaller(here, there) - 0.25, 0.0), last - 0.5)
        high = larger(smaller(larger(here, there) + 0.25, last), 0.5)
        apart = larger(interpolate(marks, high) - interpolate(marks, low), 1e-6)
        store(deviations, p, (high - low) * (unit / density) / apart)
