"""The nearest option prices that hold no arbitrage.

Strikes and undiscounted prices are in units of the forward. Calls hold no arbitrage when each
expiry's are convex in the strike, and none is worth more than a later call of the same strike.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from qlstop.numerics.arrays import Doubles, Flags

_OUTLIER = 0.1  # A price counts as at most this share of its time value above the convex hull.


class Calls(NamedTuple):
    """The calls of one expiry. They are linear between strikes, and intrinsic beyond them."""

    strikes: Doubles
    prices: Doubles

    @property
    def intrinsic(self) -> Doubles:
        return np.maximum(1 - self.strikes, 0)

    @property
    def slopes(self) -> Doubles:
        return np.diff(self.prices) / np.diff(self.strikes)

    def at(self, strikes: Any) -> Any:
        return np.maximum(np.interp(strikes, *self, left=0, right=0), 1 - strikes)


def nearest_calls(expiries: Sequence[Calls]) -> list[Calls]:
    """The nearest call prices that hold no arbitrage.

    Each expiry made convex; then half way between raising later calls and lowering earlier.
    """
    convex = list(accumulate(map(_nearest_convex, expiries), _widened))
    raised, lowered = _envelope(convex, np.maximum), _envelope(convex[::-1], np.minimum)[::-1]
    return [
        high._replace(prices=(high.prices + low.prices) / 2)
        for high, low in zip(raised, lowered, strict=True)
    ]


def _widened(earlier: Calls, calls: Calls) -> Calls:
    """The calls with strikes as far out as the earlier expiry's, so that they can be raised
    there."""
    low, high = (np.geomspace(calls.strikes[end], earlier.strikes[end], 25) for end in (0, -1))
    below, above = low[low < 0.9999 * low[0]], high[high > 1.0001 * high[0]]
    strikes = np.concatenate([below[::-1], calls.strikes, above])
    return Calls(strikes, calls.at(strikes))


def _envelope(expiries: list[Calls], pick: np.ufunc) -> list[Calls]:
    running = expiries[:1]
    for calls in expiries[1:]:
        picked = pick(calls.prices, running[-1].at(calls.strikes))
        running.append(_hull(calls._replace(prices=picked))[0])
    return running


def _hull(calls: Calls) -> tuple[Calls, Flags]:
    """The highest convex prices that are nowhere above these, and the strikes where they touch."""
    from scipy.optimize import isotonic_regression

    prices = np.maximum(calls.prices, calls.intrinsic)
    prices[[0, -1]] = calls.intrinsic[[0, -1]]
    fit = isotonic_regression(Calls(calls.strikes, prices).slopes, weights=np.diff(calls.strikes))
    corners = np.zeros(prices.size, bool)
    corners[fit.blocks] = True
    return _through(calls.strikes, corners, prices[corners]), corners


def _through(strikes: Doubles, corners: Flags, prices: Doubles) -> Calls:
    return Calls(strikes, np.interp(strikes, strikes[corners], prices))


def _nearest_convex(calls: Calls) -> Calls:
    """The nearest convex calls, by least squares on relative errors that are weighted by time
    value.

    The hull alone would follow the lowest quotes. So a line through its corners is fitted to all
    the quotes, and corners that then bend the wrong way are dropped, until none does.
    """
    fitted, corners = _hull(calls)
    time_values = fitted.prices - fitted.intrinsic
    quotes = np.minimum(calls.prices, fitted.prices + _OUTLIER * time_values)
    weights = np.gradient(calls.strikes) / (time_values + 1e-12)
    for _ in range(corners.size):
        at_corners = _fit_corners(calls.strikes, quotes, weights, corners)
        concave = np.diff(Calls(calls.strikes[corners], at_corners).slopes) < -1e-7
        fitted = _through(calls.strikes, corners, at_corners)
        if not concave.any():
            break
        corners[np.flatnonzero(corners)[1:-1][concave]] = False
    return _hull(fitted)[0]


def _fit_corners(strikes: Doubles, quotes: Doubles, weights: Doubles, corners: Flags) -> Doubles:
    """Weighted least squares on a broken line, whose normal equations are tridiagonal."""
    from scipy.linalg import solveh_banded

    count = int(corners.sum())
    place = np.interp(strikes, strikes[corners], np.arange(count))
    left = np.minimum(place.astype(int), count - 2)
    past = place - left

    def summed(on_left: Any, on_right: Any) -> Doubles:
        sums: Any = np.bincount(left, weights * on_left, count)
        return sums + np.bincount(left + 1, weights * on_right, count)

    bands = summed((1 - past) ** 2, past**2), summed(past * (1 - past), 0)
    return solveh_banded(bands, summed((1 - past) * quotes, past * quotes), lower=True)
