"""The exercise boundary as one level of a rate or a price."""

from typing import NamedTuple

import numpy as np

from qlstop.numerics.arrays import Flags, Floats


class Boundary(NamedTuple):
    level: float
    above: bool  # whether exercise is above the level, or below it
    agreement: float  # with the policy, among the paths that have not stopped
    usual: tuple[float, float]  # the range of 98% of those paths


def boundary(quotes: Floats, exercised: Flags) -> Boundary | None:
    """The level that best parts the paths that exercise from the rest. A NaN quote is left out.

    None if they all do the same, or if no level does better than saying so.
    """
    order = np.argsort(quotes)[: np.count_nonzero(~np.isnan(quotes))]
    quotes, exercised = quotes[order].astype(float), exercised[order]
    count, stops = order.size, np.count_nonzero(exercised)
    if not 0 < stops < count:
        return None
    # With exercise above a cut, it errs on the stops below it and the other paths above it.
    below = np.cumsum(exercised)[:-1]
    errors = below + (count - stops) - (np.arange(1, count) - below)
    above = bool(errors.min() <= count - errors.max())
    errors = errors if above else count - errors
    if errors[cut := errors.argmin()] >= min(stops, count - stops):
        return None
    low, high = np.quantile(quotes, [0.01, 0.99]).tolist()
    return Boundary(quotes[cut : cut + 2].mean(), above, 1 - errors[cut] / count, (low, high))
