"""The hedge: the part of each step's change in value that the step's random numbers explain.

Its gain is a sum of *increments*, which have mean zero whatever the past, each times a function
of *sensitivities*, which are known before the step. Once the coefficients are frozen, the gain has
mean zero on fresh paths, so subtracting it removes noise and adds no bias.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from qlstop.core.basis import ESTIMATES, HedgeRows, HedgeShape
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers, floats
from qlstop.numerics.jit import inline, kernel
from qlstop.numerics.lanes import LANES, fill, load, prefetch, store
from qlstop.numerics.least_squares import Design, normal_equations, solve
from qlstop.numerics.workers import Workers

_TILE = 512
_PRIOR_PATHS = 0.1
_SCORE = 5.0  # standard errors from zero, beyond which a term's mean shows that it was not sampled


@cache
def _pairs(sensitivities: int, increments: int) -> Integers:
    """Each increment by each sensitivity; then terms that only soak up the value's mean."""
    first = 1 + ESTIMATES + sensitivities
    left = [*range(first, first + increments), *range(1 + ESTIMATES)]
    return np.array([(i, j) for i in left for j in (0, *range(1 + ESTIMATES, first))])


def hedge_paths(shape: HedgeShape, paths: int) -> int:
    """How many of the paths a hedge is fitted on. Their noise adds about 1% to the price's."""
    return min(max(paths // 25, 300 * len(_pairs(*shape[:2]))), paths)


def fit_hedge(
    blocks: Sequence[HedgeRows], values: Doubles, weights: Floats, workers: Workers
) -> Floats:
    """Fit (values, increments, 1 + sensitivities) coefficients, for each row of the next `values`.

    The `blocks` cover the paths in order. Only the first `weights.size` paths count.
    """
    (sensitivities, increments, rare), start = blocks[0].shape, 0
    terms = _pairs(sensitivities, increments), *_as_given(len(blocks[0].rows))
    equations = np.zeros((len(terms[0]), len(terms[0]) + len(values)))
    for block in blocks:
        if (own := weights[start : start + block.paths]).size:
            targets = np.ascontiguousarray(values[:, start : start + own.size]) if start else values
            equations += normal_equations(Design(block.rows, *terms), targets, own, workers)
        start += block.paths
    penalties = np.empty(len(equations))
    _temper(equations, increments, 1 + sensitivities, rare, weights.size, penalties)
    solved = solve(equations, penalties)
    return floats(solved.reshape(len(values), -1, 1 + sensitivities)[:, :increments])


@cache
def _as_given(rows: int) -> tuple[Floats, Floats, float]:
    return np.zeros(rows, np.float32), np.ones(rows, np.float32), np.inf


@kernel
def _temper(
    equations: Doubles, increments: int, columns: int, rare: int, paths: int, penalties: Doubles
) -> None:
    """Guard the fit against what the training paths never showed. It has `columns` terms for each
    increment, of which the first is the increment alone."""
    # A sensitivity that was nearly zero on every training path must not get a huge coefficient,
    # for it will be large on some fresh path. The penalty is as if that had happened, to no gain.
    constant, estimate = increments * columns, (increments + 1) * columns
    # The same goes for a rare increment. Its event is taken to be as large as the first estimate,
    # within 1 to 100 times the first increment, for the two may not share a unit.
    event = min(max(equations[estimate, estimate], equations[0, 0]), 1e4 * equations[0, 0])
    for term in range(penalties.size):
        alone = term // columns * columns
        is_rare = (increments - rare) * columns <= term < constant
        penalties[term] = _PRIOR_PATHS * max(equations[alone, alone], event * is_rare) / paths
    # An increment may balance a rare gain against a small, steady loss. If no training path had
    # the gain, the loss would be fitted to the value's mean, and few fresh paths would undo that.
    for term in range(constant):
        if equations[constant, term] ** 2 > _SCORE**2 * equations[term, term]:
            equations[term], equations[:, term] = 0, 0


@inline
def _write_gains(
    rows: Floats, coefficients: Floats, kind: int, path: int, gains: Floats, place: int
) -> None:
    """Write the gains of the first and the last hedge on a vector of paths, as `HedgeRows`
    has it."""
    _, hedges, increments, columns = coefficients.shape
    first, last = ESTIMATES + columns - 1, hedges - 1
    gain = other_gain = fill(0.0)
    for increment in range(increments):
        holding = fill(coefficients[kind, 0, increment, 0])
        other = fill(coefficients[kind, last, increment, 0])
        for sensitivity in range(np.uint64(1), np.uint64(columns)):
            known = load(rows, (np.int64(sensitivity) + (ESTIMATES - 1), path))
            holding += known * coefficients[kind, 0, increment, sensitivity]
            other += known * coefficients[kind, last, increment, sensitivity]
        change = load(rows, (first + increment, path))
        prefetch(rows, (first + increment, path + 4 * LANES))
        gain, other_gain = gain + holding * change, other_gain + other * change
    store(gains, (0, place), gain)
    store(gains, (1, place), other_gain)


@kernel
def hedge_the_living(rows: Floats, coefficients: Floats, values: Floats, alive: Flags) -> None:
    """Take each hedge's gain from its own row of `values`, where that row is alive."""
    gains, paths = np.empty((2, _TILE), np.float32), values.shape[1]
    for at in range(0, paths, _TILE):
        count = min(_TILE, paths - at)
        for p in range(0, count, LANES):
            _write_gains(rows, coefficients, 0, at + p, gains, p)
        for row in range(len(values)):
            value, lives = values[row, at:], alive[row, at:]
            for path in range(count):
                gain = gains[row, path]
                value[path] -= gain if lives[path] else np.float32(0)


@kernel
def hedge_in_training(
    rows: Floats, coefficients: Floats, kinds: Flags, start: int, values: Doubles
) -> None:
    """Take the European's hedge from the last row of `values`, and the policy's from the others.

    The `rows` are those of the paths from `start` on. `kinds` says which set of `coefficients` each
    vector of paths has.
    """
    gains, paths = np.empty((2, _TILE), np.float32), rows.shape[1]
    for at in range(0, paths, _TILE):
        count = min(_TILE, paths - at)
        for p in range(0, count, LANES):
            kind = np.int64(kinds[(start + at + p) // LANES])
            _write_gains(rows, coefficients, kind, at + p, gains, p)
        for row in range(len(values)):
            gain, value = gains[1 if row == len(values) - 1 else 0], values[row, start + at :]
            for path in range(count):
                value[path] -= gain[path]
