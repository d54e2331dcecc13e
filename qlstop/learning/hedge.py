"""The hedge: the part of each step's change in value that the step's random numbers explain.

Its gain is a sum of *increments*, which have mean zero whatever the past, each times a function
of *sensitivities*, which are known before the step. Once the coefficients are frozen, the gain has
mean zero on fresh paths, so subtracting it removes noise and adds no bias.
"""

from functools import cache

import numpy as np

from qlstop.contracts.regressors import ESTIMATES, HedgeBasis
from qlstop.numerics.arrays import Doubles, Floats, Integers, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanes import LANES, fill, load, prefetch, store
from qlstop.numerics.least_squares import normal_equations, solve
from qlstop.numerics.workers import Workers

_PRIOR_PATHS = 0.1
_SCORE = 5.0  # standard errors from zero, beyond which a term's mean shows that it was not sampled


@cache
def _pairs(sensitivities: int, increments: int) -> Integers:
    """Each increment by each sensitivity; then terms that only soak up the value's mean."""
    first = 1 + ESTIMATES + sensitivities
    left = [*range(first, first + increments), *range(1 + ESTIMATES)]
    return np.array([(i, j) for i in left for j in (0, *range(1 + ESTIMATES, first))])


def fit_hedge(basis: HedgeBasis, values: Doubles, weights: Floats, workers: Workers) -> Floats:
    """(values, increments, 1 + sensitivities) coefficients, for each row of the next `values`."""
    count, paths = basis.rows.shape
    increments, sensitivities = len(basis.increments), len(basis.sensitivities)
    as_given = np.zeros(count, np.float32), np.ones(count, np.float32), np.inf
    pairs = _pairs(sensitivities, increments)
    used = min(max(paths // 12, 300 * len(pairs)), paths)  # Their noise then adds about 1%.
    weights = weights[:used]
    gram, moments = normal_equations(basis.rows, pairs, values, weights, workers, *as_given)
    # A sensitivity that was nearly zero on every training path must not get a huge coefficient,
    # for it will be large on some fresh path. The penalty is as if that had happened, to no gain.
    sizes = gram.diagonal()[:: 1 + sensitivities] / weights.size
    # The same goes for a rare increment. Its event is taken to be as large as the first estimate,
    # within 1 to 100 times the first increment, for the two may not share a unit.
    rare = slice(increments - basis.rare, increments)
    sizes[rare] = np.maximum(sizes[rare], np.clip(sizes[increments + 1], sizes[0], 1e4 * sizes[0]))
    penalty = np.repeat(sizes, 1 + sensitivities)
    _drop_unsampled(gram, moments, constant=increments * (1 + sensitivities))
    solved = solve(gram, moments, _PRIOR_PATHS * penalty)
    return floats(solved.reshape(len(values), -1, 1 + sensitivities)[:, :increments])


def _drop_unsampled(gram: Doubles, moments: Doubles, constant: int) -> None:
    """An increment may balance a rare gain against a small, steady loss. If no training path had
    the gain, the loss would be fitted to the value's mean, and few fresh paths would undo that."""
    sums, squares = gram[constant, :constant], gram.diagonal()[:constant]
    unsampled = np.flatnonzero(sums**2 > _SCORE**2 * squares)
    gram[unsampled], gram[:, unsampled], moments[unsampled] = 0, 0, 0


@kernel
def write_gains(rows: Floats, coefficients: Floats, start: int, gains: Floats) -> None:
    """The gains of one or two hedges on the paths from `start` on, by `HedgeBasis`'s formula."""
    hedges, increments, columns = coefficients.shape
    first, last = ESTIMATES + columns - 1, hedges - 1
    for p in range(start, start + gains.shape[1], LANES):
        gain = other_gain = fill(0.0)
        for increment in range(increments):
            holding, other = (
                fill(coefficients[0, increment, 0]),
                fill(coefficients[last, increment, 0]),
            )
            for sensitivity in range(np.uint64(1), np.uint64(columns)):
                known = load(rows, (np.int64(sensitivity) + (ESTIMATES - 1), p))
                holding += known * coefficients[0, increment, sensitivity]
                other += known * coefficients[last, increment, sensitivity]
            change = load(rows, (first + increment, p))
            prefetch(rows, (first + increment, p + 4 * LANES))
            gain, other_gain = gain + holding * change, other_gain + other * change
        store(gains, (0, p - start), gain)
        store(gains, (last, p - start), other_gain)
