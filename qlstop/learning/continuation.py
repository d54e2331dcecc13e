"""The learned feature: a regression estimate of the continuation value less the reward.

Policy files hold its coefficients, so `NAME`, `CLIP` and the way it is evaluated are part of
their format.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers, empty
from qlstop.numerics.jit import shared_kernel
from qlstop.numerics.lanemath import larger, smaller
from qlstop.numerics.lanes import LANES, fill, load, prefetch, store
from qlstop.numerics.least_squares import Design, normal_equations, solve
from qlstop.numerics.scratch import scratch
from qlstop.numerics.workers import Workers

NAME = "value_of_waiting"
CLIP = 8.0  # Standard scores are held within this, so that outliers do not bend the fit.
_MOST_CURVED = 10
_AHEAD = 16 * LANES
_SKETCH_PATHS = 4_096
_SAMPLE_PATHS = 2_048
_PATHS_A_TERM = 5_000  # With more, the regression's noise is far below the trees'.


class Continuation(NamedTuple):
    """The sum of ``coefficients[i, j] * z[i] * z[j]``.

    z[0] is 1 and the others are the features' standard scores. It is quadratic in the first few
    features and linear in the rest.
    """

    centre: Floats
    scale: Floats
    coefficients: Floats

    def fits(self, features: int) -> bool:
        shapes = (features,), (features,), (min(features, _MOST_CURVED) + 1, features + 1)
        return tuple(array.shape for array in self) == shapes

    def write(self, features: Floats, start: int, stop: int) -> None:
        """Fill the last row of `features` from the others, for a span of the paths."""
        _evaluate(features, *self, start, features[-1, start:stop])


@cache
def _pairs(count: int) -> Integers:
    curved = min(count, _MOST_CURVED)
    products = [(i, j) for i in range(1, curved + 1) for j in range(i, curved + 1)]
    return np.array([(0, j) for j in range(count + 1)] + products)


def learn_continuation(
    features: Floats, regrets: Doubles, free: Flags, trust: Floats, workers: Workers, *, rough: bool
) -> Continuation:
    """Fit on the free paths, and fill the last row of `features` with the result.

    `trust` is each path's own weight, which multiplies its residual.

    A first fit on a part of the paths finds the exercise boundary. The second weights paths by
    their nearness to it, since only there does an error change a decision. If a `rough`
    estimate will do, the second too reads only a part of the paths.
    """
    count, paths = features.shape[0] - 1, regrets.size
    pairs, weights = _pairs(count), empty(paths)
    centre, scale = np.empty(count, np.float32), np.empty(count, np.float32)
    sample = empty(count + 1, _SAMPLE_PATHS)
    wanted = max(_SKETCH_PATHS, 200 * len(pairs))
    sketched, sampled = _sketch(features, free, trust, wanted, sample, centre, scale, weights)

    def fit(weights: Floats) -> Continuation:
        design = Design(features, pairs, centre, scale, CLIP)
        solved = solve(normal_equations(design, regrets[None], weights, workers))
        coefficients = np.zeros((min(count, _MOST_CURVED) + 1, count + 1), np.float32)
        coefficients[pairs[:, 0], pairs[:, 1]] = solved[0]
        return Continuation(centre, scale, coefficients)

    def refine(span: tuple[int, int]) -> None:
        fitted.write(features, *span)
        _weigh(features[-1], free, trust, width, *span, weights)

    fitted = fit(weights[:sketched])
    fitted.write(sample, 0, sampled)
    distances = np.abs(sample[-1, :sampled])
    distances.partition(sampled // 5)
    if (width := float(distances[sampled // 5])) > 0:
        used = min(max(paths // 4, _PATHS_A_TERM * len(pairs)), paths) if rough else paths
        workers.map(refine, workers.parts(used))
        fitted = fit(weights[:used])
    workers.map(lambda span: fitted.write(features, *span), workers.parts(paths))
    return fitted


@shared_kernel("f4[:, ::1], b1[::1], f4[::1], i8, f4[:, ::1], f4[::1], f4[::1], f4[::1]")
def _sketch(
    features: Floats,
    free: Flags,
    trust: Floats,
    wanted: int,
    sample: Floats,
    centre: Floats,
    scale: Floats,
    weights: Floats,
) -> tuple[int, int]:
    """Weights for the first paths, until `wanted` are free; a `sample` of those; and its standard
    scores' centre and scale. Returns how many paths were passed, and how many were sampled."""
    chosen, found, passed = scratch(wanted, np.uint32), np.uint64(0), np.uint64(0)
    while found < wanted and passed < free.size:
        chosen[found], weights[passed] = passed, trust[passed] * free[passed]
        found, passed = found + np.uint64(free[passed]), passed + np.uint64(1)
    count = min(np.int64(found), sample.shape[1])
    for row in range(centre.size):
        first, mean, square = np.float64(features[row, chosen[0]]), 0.0, 0.0
        for at in range(count):
            sample[row, at] = features[row, chosen[at]]
            excess = sample[row, at] - first
            mean, square = mean + excess, square + excess * excess
        spread = np.sqrt(max(square / count - (mean / count) ** 2, 0.0))
        centre[row] = first + mean / count
        scale[row] = 1 / spread if spread > 1e-6 * abs(centre[row]) + 1e-12 else 0
    return np.int64(passed), count  # type: ignore[return-value]


@shared_kernel("f4[::1], b1[::1], f4[::1], f8, i8, i8, f4[::1]")
def _weigh(
    estimates: Floats,
    free: Flags,
    trust: Floats,
    width: float,
    start: int,
    stop: int,
    weights: Floats,
) -> None:
    """Far from the boundary, one path in four stands for the rest: they count for little."""
    for path in range(np.uint64(start), np.uint64(stop)):
        distance = estimates[path] * np.float32(1 / width)
        thinned = np.float32(2 if path & np.uint64(3) == 0 else 0)
        share = np.float32(free[path]) * (thinned if abs(distance) > 2 else np.float32(1))
        weights[path] = share * trust[path] / np.sqrt(np.float32(1) + distance * distance)


@shared_kernel("f4[:, ::1], f4[::1], f4[::1], f4[:, ::1], i8, f4[::1]")
def _evaluate(
    features: Floats, centre: Floats, scale: Floats, coefficients: Floats, start: int, out: Floats
) -> None:
    """The sum of coefficients[i, j] x z[i] x z[j], for the paths from `start` on."""
    curved, count = coefficients.shape
    scores = scratch((count, 2 * LANES), np.float32)
    for p in range(0, out.size, 2 * LANES):  # Two vectors share each load of a coefficient.
        left = right = fill(coefficients[0, 0])
        for row in range(np.uint64(1), np.uint64(count)):
            feature = np.int64(row) - 1
            for half in (0, LANES):
                prefetch(features, (feature, start + p + half + _AHEAD))
                score = (load(features, (feature, start + p + half)) - centre[feature]) * scale[
                    feature
                ]
                store(scores, (row, half), smaller(larger(score, -CLIP), CLIP))
            of_left = of_right = fill(coefficients[0, row])
            for other in range(np.uint64(1), row + np.uint64(1) if row < curved else np.uint64(0)):
                of_left += load(scores, (other, 0)) * coefficients[other, row]
                of_right += load(scores, (other, LANES)) * coefficients[other, row]
            left += of_left * load(scores, (row, 0))
            right += of_right * load(scores, (row, LANES))
        prefetch(out, p + _AHEAD)
        prefetch(out, p + _AHEAD + LANES)
        store(out, p, left)
        store(out, p + LANES, right)
