"""Means and standard errors that are merged block by block."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qlstop.numerics.arrays import Doubles, Reals


class Estimate(NamedTuple):
    """A value and its standard error: floats, or for a basket's Greek, tuples by asset."""

    value: Any
    std_error: Any

    @staticmethod
    def of(samples: Reals) -> "Estimate":
        moments = Moments.of(samples[None].astype(float))
        return Estimate(float(moments.mean[0]), float(moments.std_error[0]))


@dataclass(frozen=True)
class Moments:
    """The means and variances of several quantities, by the update of Chan, Golub and LeVeque."""

    count: int
    mean: Doubles
    squares: Doubles  # summed squared deviations from the mean

    @staticmethod
    def of(samples: Doubles) -> "Moments":
        """The moments of (quantities, independent samples) values."""
        mean = samples.mean(axis=1)
        deviations = samples - mean[:, None]
        return Moments(samples.shape[1], mean, np.einsum("qs,qs->q", deviations, deviations))

    def __add__(self, other: "Moments") -> "Moments":
        count, shift = self.count + other.count, other.mean - self.mean
        between = shift**2 * (self.count * other.count / count)
        mean = self.mean + shift * (other.count / count)
        return Moments(count, mean, self.squares + other.squares + between)

    @property
    def std_error(self) -> Doubles:
        return np.sqrt(self.squares / (self.count * (self.count - 1)))
