"""The learned feature: a regression estimate of what waiting gains over stopping."""

from functools import cache
from typing import NamedTuple

import numpy as np

from qlstop._arrays import Doubles, Flags, Floats, Integers, floats
from qlstop._jit import kernel
from qlstop._lanemath import larger, smaller
from qlstop._lanes import LANES, fill, load, store
from qlstop._workers import Workers, spans
from qlstop.pricing.least_squares import normal_equations, solve

NAME = "value_of_waiting"
CLIP = 8.0  # Standard scores are held within this, so that outliers do not bend the fit.
_MOST_CURVED = 10
_SKETCH_PATHS = 16_384


class Waiting(NamedTuple):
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


def learn_waiting(features: Floats, deltas: Doubles, free: Flags, workers: Workers) -> Waiting:
    """Fit on the free paths, and fill the last row of `features` with the result.

    A first fit on a part of the paths finds the exercise boundary. The second weights paths by
    their nearness to it, since only there does an error change a decision.
    """
    count, paths = features.shape[0] - 1, deltas.size
    pairs, parts = _pairs(count), spans(paths, workers.threads)
    chosen = np.flatnonzero(free)[: max(_SKETCH_PATHS, 200 * len(pairs))]
    sample = features[:-1].take(chosen[:2048], axis=1).astype(float)
    centre, spread = sample.mean(axis=1), sample.std(axis=1)
    varies = spread > 1e-6 * np.abs(centre) + 1e-12
    standard = floats(centre), floats(np.divide(1, spread, out=np.zeros(count), where=varies))

    def fit(weights: Floats) -> Waiting:
        solved = solve(
            *normal_equations(features, pairs, deltas[None], weights, workers, *standard, CLIP)
        )
        coefficients = np.zeros((min(count, _MOST_CURVED) + 1, count + 1), np.float32)
        coefficients[pairs[:, 0], pairs[:, 1]] = solved[0]
        waiting = Waiting(*standard, coefficients)
        workers.map(lambda span: waiting.write(features, *span), parts)
        return waiting

    waiting = fit(floats(free[: chosen[-1] + 1]))
    width = np.sort(np.abs(features[-1, chosen[:2048]]))[min(chosen.size, 2048) // 5]
    return fit(floats(free * (width / np.hypot(width, features[-1])))) if width > 0 else waiting


@kernel
def _evaluate(
    features: Floats, centre: Floats, scale: Floats, coefficients: Floats, start: int, out: Floats
) -> None:
    curved, count = coefficients.shape
    scores = np.ones((count, LANES), np.float32)
    for p in range(0, out.size, LANES):
        result = fill(coefficients[0, 0])
        for row in range(1, count):
            score = (load(features, (row - 1, start + p)) - centre[row - 1]) * scale[row - 1]
            score = smaller(larger(score, -CLIP), CLIP)
            store(scores, (row, 0), score)
            factor = fill(coefficients[0, row])
            for other in range(1, row + 1 if row < curved else 0):
                factor += load(scores, (other, 0)) * coefficients[other, row]
            result += factor * score
        store(out, p, result)
