"""The hedge: the part of each step's change in value that the step's random numbers explain.

Its gain is a sum of *increments*, which have mean zero whatever the past, each times a function
of *gates*, which are known before the step. Once the coefficients are frozen, the gain has mean
zero on fresh paths, so subtracting it removes noise and adds no bias.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from qlstop._arrays import Doubles, Flags, Floats, Integers, floats
from qlstop._jit import kernel
from qlstop._lanemath import TINY, combined_variance, larger
from qlstop._lanes import LANES, fill, load, prefetch, sqrt, store
from qlstop._workers import Workers
from qlstop.pricing.least_squares import normal_equations, solve

ESTIMATES = 2
_PRIOR_PATHS = 0.1


class Basis(NamedTuple):
    """The regressors of one step, for a block of paths."""

    rows: Floats  # ESTIMATES rough values of the option, then the gates, then the increments
    gates: int


def increments_for_each_exposure(curved: bool) -> int:
    return 5 if curved else 3


@cache
def _pairs(gates: int, increments: int) -> Integers:
    """Each increment by each gate; then terms that soak up the value's mean, and are dropped."""
    first = 1 + ESTIMATES + gates
    left = [*range(first, first + increments), *range(1 + ESTIMATES)]
    return np.array([(i, j) for i in left for j in (0, *range(1 + ESTIMATES, first))])


def fit_hedge(basis: Basis, values: Doubles, live: Flags | None, workers: Workers) -> Floats:
    """(values, increments, 1 + gates) coefficients, for each row of next step's `values`."""
    count, paths = basis.rows.shape
    increments = count - ESTIMATES - basis.gates
    as_given = np.zeros(count, np.float32), np.ones(count, np.float32), np.inf
    pairs = _pairs(basis.gates, increments)
    used = min(max(paths // 12, 300 * len(pairs)), paths)  # Their noise then adds about 1%.
    weights = np.ones(used, np.float32) if live is None else floats(live[:used])
    gram, moments = normal_equations(basis.rows, pairs, values, weights, workers, *as_given)
    # A gate that was nearly shut on every training path must not get a huge coefficient, for it
    # will open on some fresh path. The penalty is as if it had opened on part of one, to no gain.
    penalty = np.repeat(gram.diagonal()[:: 1 + basis.gates], 1 + basis.gates) / weights.size
    solved = solve(gram, moments, _PRIOR_PATHS * penalty)
    return floats(solved.reshape(len(values), -1, 1 + basis.gates)[:, :increments])


@kernel
def write_gains(rows: Floats, coefficients: Floats, start: int, gains: Floats) -> None:
    """`gains` gets the gains of one or two hedges on the paths from `start` on."""
    hedges, increments, columns = coefficients.shape
    first, last = ESTIMATES + columns - 1, hedges - 1
    for p in range(start, start + gains.shape[1], LANES):
        gain = other_gain = fill(0.0)
        for increment in range(increments):
            holding, other = (
                fill(coefficients[0, increment, 0]),
                fill(coefficients[last, increment, 0]),
            )
            for gate in range(np.uint64(1), np.uint64(columns)):
                opening = load(rows, (np.int64(gate) + (ESTIMATES - 1), p))
                holding += opening * coefficients[0, increment, gate]
                other += opening * coefficients[last, increment, gate]
            change = load(rows, (first + increment, p))
            prefetch(rows, (first + increment, p + 4 * LANES))
            gain, other_gain = gain + holding * change, other_gain + other * change
        store(gains, (0, p - start), gain)
        store(gains, (last, p - start), other_gain)


@kernel
def write_increments(
    exposures: Floats,
    returns: Floats,
    shocks: Floats,
    deviations: Floats,
    common: float,
    matrix: Floats,
    curved: bool,
    out: Floats,
) -> None:
    """For each exposure: its return, and Hermite polynomials 2 and 3 of its normal shock.

    A curved level also gains when the assets move apart, so it gets the variance of their
    shocks across the exposure, less its mean, and their skew, which is odd in the shocks.
    """
    sets, assets, paths = exposures.shape
    tile, per_set = np.empty((assets, LANES), np.float32), 5 if curved else 3
    for p in range(0, paths, LANES):
        ahead = p + 4 * LANES
        for each in range(sets):
            earned = first = second = third = expected = fill(0.0)
            held = fill(TINY)
            for asset in range(assets):
                exposure, deviation = load(exposures, (each, asset, p)), deviations[asset]
                prefetch(exposures, (each, asset, ahead))
                prefetch(shocks, (asset, ahead))
                prefetch(returns, (asset, ahead))
                shock = load(shocks, (asset, p)) * deviation
                earned += exposure * load(returns, (asset, p))
                store(tile, (asset, 0), exposure * deviation)
                held += exposure
                expected += exposure * (deviation * deviation)
                first += exposure * shock
                second += exposure * shock * shock
                third += exposure * shock * shock * shock
            variance = combined_variance(tile, common, matrix)
            floored = larger(variance, 1e-24)
            per_spread = sqrt(floored) * (1.0 / floored)  # The root and the division overlap.
            normal = first * per_spread
            row = each * per_set
            for offset in range(per_set):
                prefetch(out, (row + offset, ahead))
            store(out, (row, p), earned)
            store(out, (row + 1, p), first * normal - variance * per_spread)
            store(out, (row + 2, p), first * (normal * normal - 3.0))
            if curved:
                per_held, precision = 1.0 / held, held / (expected + TINY)
                mean = first * per_held
                apart = second - first * mean - expected + variance * per_held
                store(out, (row + 3, p), apart * sqrt(precision))
                store(
                    out,
                    (row + 4, p),
                    (third - mean * (3.0 * second - 2.0 * first * mean)) * precision,
                )
