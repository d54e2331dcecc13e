"""Jumps that come at a constant rate and are normal in the log price, as Merton (1976) has them."""

import math
from typing import NamedTuple

import numpy as np

from qlstop.models.equity.dynamics import EquityMove
from qlstop.numerics.arrays import Doubles, Floats, Integers, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import exp, normal_cdf
from qlstop.numerics.lanes import LANES, fill, load, sqrt, store, where

JUMP_EXTRAS = "jump_return", "jump_count", "jump_square"
JUMP_RANGES = {"jump_rate": (0, 100), "jump_mean": (-5, 2), "jump_volatility": (0, 2)}
JUMP_NORMALS = 2  # for the number of a step's jumps, and for their size


class Jumps(NamedTuple):
    """So many jumps a year, each with this mean and this deviation in the log price."""

    rate: float
    mean: float
    volatility: float

    def in_words(self) -> str:
        return (
            f"{self.rate:g} a year, each with a mean of {self.mean:g} and a deviation of "
            f"{self.volatility:g} in the log price"
        )

    def variance(self, times: Doubles) -> Doubles:
        """What they add to the variance of the log price, as a (times, 1) array."""
        return self.rate * (self.mean**2 + self.volatility**2) * times[:, None]

    @property
    def longest_step(self) -> float:
        """In such a step, more than six jumps are too rare to count."""
        return 0.1 / max(self.rate, 1)


class JumpSteps:
    """Jumps on a grid of times. They use a step's last normals and fill its last extras."""

    def __init__(self, jumps: Jumps, times: Doubles) -> None:
        self._jumps, self._expected = jumps, jumps.rate * np.diff(times)
        chances = [self._expected**n / math.factorial(n) for n in range(6)]
        self._more_than = floats(1 - np.exp(-self._expected) * np.cumsum(chances, axis=0)).T.copy()

    def add_to(self, move: EquityMove, step: int, normals: Floats) -> None:
        """Make the paths of a move jump."""
        _, mean, volatility = self._jumps
        terms = self._more_than[step], self._expected[step], mean, volatility
        rows = move.state, move.returns, move.extras[-len(JUMP_EXTRAS) :]
        _jump(normals[-JUMP_NORMALS:], *terms, *rows)

    def found(self, step: int, normals: Floats) -> tuple[Integers, Floats]:
        """The paths that jumped and their log sizes, as the kernel `_jump` counts them."""
        from scipy.special import ndtri

        thresholds = floats(-ndtri(np.maximum(self._more_than[step], 0), dtype=float))
        for_count, for_size = normals[-JUMP_NORMALS:]
        paths = np.flatnonzero(for_count > thresholds[0])
        counts = (for_count[paths] > thresholds[:, None]).sum(axis=0)
        spread = np.sqrt(counts) * for_size[paths] * self._jumps.volatility
        return paths, floats(counts * self._jumps.mean + spread)


@kernel
def _jump(
    normals: Floats,
    more_than: Floats,
    expected: float,
    mean: float,
    volatility: float,
    moved: Floats,
    returns: Floats,
    extras: Floats,
) -> None:
    """After a Poisson count n, the factor is exp(n mean + sqrt(n) volatility z - compensator)."""
    compensator = expected * np.expm1(mean + volatility**2 / 2)
    for p in range(0, moved.shape[1], LANES):
        z, size, count = load(normals, (0, p)), load(normals, (1, p)), fill(0.0)
        tail = normal_cdf(0.0 - z)
        for chance in more_than:
            count += where(tail < chance, 1.0, 0.0)
        factor = exp(count * mean + sqrt(count) * size * volatility - compensator)
        store(moved, (0, p), load(moved, (0, p)) * factor)
        store(returns, (0, p), load(returns, (0, p)) * factor + (factor - 1.0))
        store(extras, (0, p), factor - 1.0)
        store(extras, (1, p), count - expected)
        store(extras, (2, p), count * (size * size - 1.0))
