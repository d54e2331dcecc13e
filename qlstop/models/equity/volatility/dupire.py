"""The European calls that a local volatility gives."""

from collections.abc import Iterable, Iterator

import numpy as np

from qlstop.numerics.arrays import Doubles

_LONGEST = 0.1  # of the variance so far: a step that adds more is taken in parts


def local_calls(strikes: Doubles, variances: Iterable[Doubles]) -> Iterator[Doubles]:
    """The calls after each step, given the local variance that the step adds at each strike.

    Dupire's forward equation is dc = variance x k^2 / 2 x c''(k), for strikes k and prices c in
    units of the forward. Implicit steps keep it stable on any surface, and Richardson's rule,
    twice two half steps less a whole one, makes them second order.
    """
    from scipy.linalg.lapack import dgtsv

    gaps, centre = np.diff(strikes), np.searchsorted(strikes, 1.0)
    spans = strikes[1:-1] ** 2 / (gaps[1:] + gaps[:-1])
    towards_lower, towards_higher = np.pad(spans / gaps[:-1], 1), np.pad(spans / gaps[1:], 1)

    def implicit(prices: Doubles, variance: Doubles) -> Doubles:
        down, up = variance * towards_lower, variance * towards_higher
        return np.asarray(dgtsv(-down[1:], 1 + down + up, -up[:-1], prices)[3])

    calls, total = np.maximum(1 - strikes, 0), 1e-30
    for variance in variances:
        total += variance[centre]
        parts = 1 + int(variance[centre] / total / _LONGEST)
        half = variance / (2 * parts)
        for _ in range(parts):
            calls = 2 * implicit(implicit(calls, half), half) - implicit(calls, 2 * half)
        yield calls
