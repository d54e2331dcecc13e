"""What is measured of a netting set's value on one block of paths, date by date."""

from enum import IntEnum
from typing import Any

import numpy as np

from qlstop.numerics.arrays import Doubles, Flags, Floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import larger
from qlstop.numerics.lanes import LANES, fill, load, total, where
from qlstop.numerics.scratch import scratch


class Figure(IntEnum):
    """What is measured on each date. The last three test the fitted values.

    A path's *worth* is the cash that its followed trades have paid, plus their fitted value, in
    today's money. Its *surprise* is all that they ever pay, less that worth.
    """

    POSITIVE = 0  # the mean of the discounted value, where that is above zero
    NEGATIVE = 1
    QUANTILE = 2
    WORTH = 3  # its mean, which must be today's price
    POSITIVE_SURPRISE = 4  # its mean where the set's value is above zero, which must be zero
    TAIL_SURPRISE = 5  # the same beyond the quantile, for each such path and in that date's money


class Tally:
    """The figures of one block, on each of its `batches` of paths. Those are equal parts of it."""

    def __init__(self, dates: int, batches: int, quantile: float) -> None:
        self._figures, self._quantiles = np.zeros((dates, len(Figure), batches)), list[float]()
        self._level, self._tail_discounts = quantile, np.zeros(dates)
        self._regions: list[Any] = []  # for each date, two bits a path, as `_add_date` has them

    def add(self, value: Floats, worth: Floats, discount: Floats) -> None:
        """Enter the next date: each path's value in that date's money, worth and discount."""
        figures, level = self._figures[date := len(self._quantiles)], self._level
        figures[Figure.QUANTILE] = sample_quantile(value.reshape(figures.shape[1], -1), level)
        self._quantiles.append(edge := float(sample_quantile(value, level)))
        regions, side = np.empty((2, value.size), bool), 1.0 if level >= 0.5 else -1.0
        self._tail_discounts[date] = _add_date(value, worth, discount, edge, side, figures, regions)
        self._regions.append(np.packbits(regions, axis=1))

    def closed(self, paid: Floats) -> tuple[Doubles, Doubles]:
        """The (figures, dates, batches), and each date's quantile on the whole block. `paid` is all
        that the followed trades ever pay."""
        for figures, packed in zip(self._figures, self._regions, strict=True):
            regions = np.unpackbits(packed, axis=1, count=paid.size).view(bool)
            _add_means(regions, paid, figures[Figure.POSITIVE_SURPRISE :])
        discounts = np.where(self._tail_discounts, self._tail_discounts, 1)
        self._figures[:, Figure.TAIL_SURPRISE] /= discounts[:, None]
        return self._figures.swapaxes(0, 1), np.array(self._quantiles)


def sample_quantile(values: Floats, level: float) -> Doubles:
    """The quantile along the last axis, where value k of n stands at the level (k + 1/2) / n."""
    count = values.shape[-1]
    position = min(max(level * count - 0.5, 0), count - 1)
    below = min(int(position), count - 2)
    ordered = np.partition(values, below, axis=-1)
    lower, upper = ordered[..., below].astype(float), ordered[..., below + 1 :].min(axis=-1)
    return np.asarray(lower + (upper - lower) * (position - below))


_POSITIVE, _NEGATIVE, _, _WORTH, _POSITIVE_SURPRISE, _TAIL_SURPRISE = range(len(Figure))


@kernel
def _add_date(
    value: Floats,
    worth: Floats,
    discount: Floats,
    edge: float,
    side: float,
    figures: Doubles,
    regions: Flags,
) -> float:
    """Write each batch's means of max(value x discount, 0), of max(-value x discount, 0), of the
    worth, and of minus the worth in each of two regions. The regions are where value > 0, and where
    side x (value - edge) > 0. Returns the mean of the discount in the second, as 0 elsewhere."""
    size, tail = value.size // figures.shape[1], 0.0
    for batch in range(figures.shape[1]):
        positive = negative = whole = above = beyond = discounts = fill(0.0)
        for p in range(batch * size, (batch + 1) * size, LANES):
            own, factor, each = load(value, p), load(discount, p), load(worth, p)
            is_beyond = (own - edge) * side > 0.0
            positive += larger(own * factor, 0.0)
            negative += larger(0.0 - own * factor, 0.0)
            whole += each
            above += where(own > 0.0, each, 0.0)
            beyond += where(is_beyond, each, 0.0)
            discounts += where(is_beyond, factor, 0.0)
        figures[_POSITIVE, batch] = total(positive) / size
        figures[_NEGATIVE, batch] = total(negative) / size
        figures[_WORTH, batch] = total(whole) / size
        figures[_POSITIVE_SURPRISE, batch] = -total(above) / size
        figures[_TAIL_SURPRISE, batch] = -total(beyond) / size
        tail += total(discounts)
    for path in range(value.size):
        regions[0, path] = value[path] > 0
        regions[1, path] = (value[path] - np.float32(edge)) * np.float32(side) > 0
    return tail / value.size


@kernel
def _add_means(regions: Flags, values: Floats, figures: Doubles) -> None:
    """figures[region, batch] += the batch's mean of the values, as 0 outside the region."""
    size = values.size // figures.shape[1]
    kept = scratch(size, np.float32)
    for region in range(len(regions)):
        for batch in range(figures.shape[1]):
            flags, own, sums = regions[region, batch * size :], values[batch * size :], fill(0.0)
            for path in range(size):
                kept[path] = own[path] * np.float32(flags[path])
            for p in range(0, size, LANES):
                sums += load(kept, p)
            figures[region, batch] += total(sums) / size
