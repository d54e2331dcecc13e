"""A contract's value as a function of a path's state, fitted on training paths.

The value is a broken line in one *index*. Where one variable is the whole state, that is the index,
and the line can follow any value closely. Elsewhere the index is a first regression, which the line
then corrects: paths that get a value are then worth that on average, in the tails too.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from qlstop.numerics.arrays import Doubles, Floats, Integers, empty, floats
from qlstop.numerics.blas import one_blas_thread
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import larger, smaller
from qlstop.numerics.lanes import LANES, fill, load, store
from qlstop.numerics.least_squares import Design, normal_equations, solve
from qlstop.numerics.scratch import scratch
from qlstop.numerics.workers import Workers

FOLDS = 4
_SAMPLE_PATHS = 8_192
_MOST_KNOTS = 33
_BEYOND = 20  # paths of the sample that lie beyond each outer knot
_STIFFNESS = 1e-3  # in paths: it keeps a line level where no path tells its slope
_CLIP = 12.0
_PATHS_A_TERM = 250
_LEAST_RIDGE = 2e-5


def sample_of(weights: Floats) -> Integers:
    """The first few paths that have a weight. They set the knots and the scales."""
    return np.flatnonzero(weights > 0)[:_SAMPLE_PATHS]


class BrokenLine(NamedTuple):
    """A continuous line that bends at its knots, and goes straight on beyond them.

    The first row of `heights` is the fit. The other `FOLDS` rows scatter about it as fits on fresh
    training paths would, by the jackknife.
    """

    knots: Floats
    heights: Floats

    @staticmethod
    def fit(index: Floats, values: Doubles, weights: Floats) -> "BrokenLine":
        knots = _knots(index[sample_of(weights)])
        sums = np.zeros((FOLDS, knots.size, 3))
        _add_moments(index, values, weights, knots, sums)
        whole, count = sums.sum(axis=0), np.arange(knots.size)
        sums = np.concatenate([whole[None], whole - sums])
        matrices = np.zeros((FOLDS + 1, knots.size, knots.size))
        matrices[:, count, count] = sums[..., 0] + _STIFFNESS * (
            1e-6 + 2 - (count % count[-1] == 0)
        )
        beside = sums[:, :-1, 1] - _STIFFNESS
        matrices[:, count[:-1], count[1:]] = matrices[:, count[1:], count[:-1]] = beside
        heights = np.linalg.solve(matrices, sums[..., 2:])[..., 0]
        heights[1:] = heights[0] + (heights[1:] - heights[0]) * ((FOLDS - 1) / math.sqrt(FOLDS))
        return BrokenLine(knots, floats(heights))

    def at(self, index: Floats, row: int) -> Floats:
        _follow(self.knots, self.heights[row], index, values := empty(index.size))
        return values


def _knots(sample: Floats) -> Floats:
    """Quantiles at even steps of the normal score, with more of them for more paths."""
    if sample.size < 4 * _BEYOND:
        return floats([0.0, np.inf]).clip(max=1e30)
    count = min(math.isqrt(sample.size) // 3 + 3, _MOST_KNOTS)
    normal = NormalDist()
    reach = normal.inv_cdf(_BEYOND / sample.size)
    levels = np.array([normal.cdf(reach * (1 - 2 * k / (count - 1))) for k in range(count)])
    knots = np.sort(sample)[(levels * sample.size).astype(int)]
    least = 1e-4 * (knots[-1] - knots[0]) + 1e-5 * np.abs(knots).max()
    knots = knots[np.diff(knots, prepend=-np.inf) > least]
    return floats(knots if knots.size > 1 else [0.0, 1e30])


@kernel
def _add_moments(
    index: Floats, values: Doubles, weights: Floats, knots: Floats, sums: Doubles
) -> None:
    """For each fold and each knot's hat function h: the weighted sums of h x h, of h x the next
    knot's, and of h x the value."""
    for path in range(index.size):
        weight = weights[path]
        if weight > 0:
            x, cell, fold = index[path], np.int32(0), path % FOLDS
            for knot in range(np.uint64(1), np.uint64(knots.size - 1)):
                cell += np.int32(knots[knot] <= x)
            upper = (np.float64(x) - knots[cell]) / (knots[cell + 1] - knots[cell])
            lower = 1 - upper
            sums[fold, cell, 0] += weight * lower * lower
            sums[fold, cell, 1] += weight * lower * upper
            sums[fold, cell, 2] += weight * lower * values[path]
            sums[fold, cell + 1, 0] += weight * upper * upper
            sums[fold, cell + 1, 2] += weight * upper * values[path]


@kernel
def _follow(knots: Floats, heights: Floats, index: Floats, values: Floats) -> None:
    """heights[0] + the sum over the cells of each one's slope x the index's way through it."""
    cells = scratch((knots.size - 1, 3), np.float32)
    for cell in range(len(cells)):
        width = knots[cell + 1] - knots[cell]
        cells[cell, 0] = (heights[cell + 1] - heights[cell]) / width
        cells[cell, 1] = 0 if cell else -np.inf
        cells[cell, 2] = width if cell < len(cells) - 1 else np.inf
    for p in range(0, index.size, LANES):
        x, value = load(index, p), fill(heights[0])
        for cell in range(len(cells)):
            way = smaller(larger(x - knots[cell], cells[cell, 1]), cells[cell, 2])
            value += way * cells[cell, 0]
        store(values, p, value)


class Polynomial(NamedTuple):
    """The sum of each coefficient times its pair of standard scores, of which the first is 1."""

    pairs: Integers
    centre: Floats
    scale: Floats
    coefficients: Floats

    @staticmethod
    def fit(
        rows: Floats, pairs: Integers, values: Doubles, weights: Floats, workers: Workers
    ) -> "Polynomial":
        """A row that does not vary on the paths with a weight gets no term."""
        sample = rows[:, sample_of(weights)].astype(float)
        centre, spread = sample.mean(axis=1), sample.std(axis=1)
        varies = spread > 1e-5 * np.abs(centre) + 1e-12
        pairs = np.ascontiguousarray(pairs[np.append(True, varies)[pairs].all(axis=1)])
        scores = floats(centre), floats(varies / np.where(varies, spread, 1))
        used = weights[: max(_PATHS_A_TERM * len(pairs), _SAMPLE_PATHS)]
        # An index needs no level, and float32 products round less without it.
        changes = values[: used.size] - np.average(values[: used.size], weights=used + 1e-9)
        design = Design(rows, pairs, *scores, _CLIP)
        equations = normal_equations(design, changes[None], used, workers)
        # Many terms are sums of others, and some are nearly zero on all but a few paths.
        penalties = 1 + _ridge(equations[:, :-1]) * equations.diagonal()
        return Polynomial(pairs, *scores, floats(solve(equations, penalties)[0]))

    def at(self, rows: Floats) -> Floats:
        _sum_terms(rows, *self, values := empty(rows.shape[1]))
        return values


def _ridge(gram: Doubles) -> float:
    """A share of the diagonal that outweighs the rounding in a Gram matrix of float32 products.
    That rounding shows in any eigenvalue below zero."""
    scales = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-30))
    with one_blas_thread():
        least = np.linalg.eigvalsh(gram * scales * scales[:, None])[0]
    return max(_LEAST_RIDGE, -5 * float(least))


@kernel
def _sum_terms(
    rows: Floats, pairs: Integers, centre: Floats, scale: Floats, coefficients: Floats, out: Floats
) -> None:
    """The sum of coefficients[t] x z[pairs[t, 0]] x z[pairs[t, 1]], for scores z within a limit."""
    scores = scratch((centre.size + 1, 2 * LANES), np.float32)
    for p in range(0, out.size, 2 * LANES):
        for half in (0, LANES):
            store(scores, (0, half), fill(1.0))
            for row in range(centre.size):
                score = (load(rows, (row, p + half)) - centre[row]) * scale[row]
                store(scores, (row + 1, half), smaller(larger(score, -_CLIP), _CLIP))
        left = right = fill(0.0)
        for term in range(len(pairs)):
            i, j, coefficient = pairs[term, 0], pairs[term, 1], coefficients[term]
            left += load(scores, (i, 0)) * load(scores, (j, 0)) * coefficient
            right += load(scores, (i, LANES)) * load(scores, (j, LANES)) * coefficient
        store(out, p, left)
        store(out, p + LANES, right)
