"""Portfolios of discount bonds. Every linear cash flow and every market rate is made of them."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from qlstop.numerics.arrays import Doubles, Integers, floats
from qlstop.numerics.lanemath import Sums

Asset: TypeAlias = float | tuple[float, float, float]
"""The bond that pays 1 at a time; or, for three times (a, b, c), the ratio P(a) P(b) / P(c). That
is the growth from a to c, paid at b, as a forward rate with no timing adjustment values it."""

Holdings: TypeAlias = Sequence[tuple[Asset, float]]

_ROUNDING = 1e-13


class Portfolios(NamedTuple):
    times: Doubles  # of the bonds, in increasing order
    ratios: Integers  # (ratios, 3) places in `times`. They follow the bonds in `weights`.
    weights: Doubles  # (portfolios, bonds + ratios)

    @staticmethod
    def of(portfolios: Sequence[Holdings]) -> "Portfolios":
        held = [(row, *each) for row, part in enumerate(portfolios) for each in part]
        ratios = sorted({asset for _, asset, _ in held if isinstance(asset, tuple)})
        bonds = {asset for _, asset, _ in held if not isinstance(asset, tuple)}
        times = sorted(bonds.union(*ratios))
        place = {asset: column for column, asset in enumerate([*times, *ratios])}
        weights = np.zeros((len(portfolios), len(place)))
        for row, asset, weight in held:
            weights[row, place[asset]] += weight
        parts = np.array([[place[time] for time in ratio] for ratio in ratios], np.intp)
        return Portfolios(np.array(times), parts.reshape(-1, 3), weights)

    @property
    def assets(self) -> list[Asset]:
        """What each column of the weights holds."""
        return [*self.times.tolist(), *map(tuple, self.times[self.ratios].tolist())]

    def holding(self, weights: Doubles) -> "Portfolios":
        """Other portfolios of the same assets, without those that none of them holds."""
        bonds, used = self.times.size, np.asarray(weights.any(axis=0))
        ratios = self.ratios[used[bonds:]]
        used[ratios] = True
        renumbered = np.cumsum(used[:bonds]) - 1
        return Portfolios(self.times[used[:bonds]], renumbered[ratios], weights[:, used])

    def prices(self, bonds: Doubles) -> Doubles:
        """The price of every asset, from those of the bonds."""
        a, b, c = bonds[self.ratios.T]
        return np.concatenate([bonds, a * b / c])

    def exposures(self, bonds: Doubles) -> Doubles:
        """The (portfolios, bonds) derivative of each value by the logarithm of each bond."""
        values = self.weights * self.prices(bonds)
        exposures = values[:, : bonds.size].copy()
        for places, power in zip(self.ratios.T, (1, 1, -1), strict=True):
            np.add.at(exposures.T, places, power * values[:, bonds.size :].T)
        return exposures

    def sums(self) -> Sums:
        """The weights as the kernels take them. A portfolio that is nearly the one before it adds
        only the difference, so nested swaps cost no more than the longest, and equal ones are
        exactly equal."""
        noise = _ROUNDING * np.abs(self.weights).max(axis=1, keepdims=True, initial=0)
        changes = np.diff(self.weights, axis=0, prepend=0)
        whole, changed = np.abs(self.weights) > noise, np.abs(changes) > noise
        chained = changed.sum(axis=1) < whole.sum(axis=1)
        kept = np.where(chained[:, None], changed, whole)
        weights = np.where(chained[:, None], changes, self.weights)[kept]
        ends = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
        ratios, ends, rows = (
            np.array(places, np.uint32, order="C")
            for places in (self.ratios, ends, kept.nonzero()[1])
        )
        return ratios, ends, rows, floats(weights), chained
