"""The hedge: the part of each step's change in value that the step's random numbers explain.

Its gain is a sum of *increments*, which have mean zero whatever the past, each times a function
of *sensitivities*, which are known before the step. Once the coefficients are frozen, the gain has
mean zero on fresh paths, so subtracting it removes noise and adds no bias.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import TypeAlias

import numpy as np

from qlstop.core.basis import ESTIMATES, HedgeRows, HedgeShape
from qlstop.learning.sizing import Spread
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers, empty, floats
from qlstop.numerics.jit import inline, shared_kernel
from qlstop.numerics.lanes import LANES, Lanes, fill, load, prefetch, store
from qlstop.numerics.least_squares import Design, normal_equations, solve
from qlstop.numerics.workers import Workers

RUN = 2 * LANES  # paths that share each load of a coefficient
_Run: TypeAlias = tuple[Lanes, Lanes]

_AHEAD = 4 * RUN
_ONE_KIND = np.empty(0, bool)
_FEWEST_PATHS = 4_096  # A fit on fewer is no quicker, for it is mostly Python.
_FEWEST_A_TERM = 50
_USUAL_KURTOSIS = 12.0  # An option at the money has about 6.
_KURTOSIS_PATHS = 32_768
_PRIOR_PATHS = 0.1
_LATER_TRUST = 10  # times that, for a coefficient that the later step has fitted
_MOST_KEPT = 100  # times the values' squares, for those of the later coefficients' gains
_SCORE = 5.0  # standard errors from zero, beyond which a term's mean shows that it was not sampled


@cache
def _pairs(sensitivities: int, increments: int) -> Integers:
    """First the terms that only soak up the value's mean: a constant and the second estimate, each
    alone and by each sensitivity, and the first estimate. Then each increment, likewise."""
    first = 1 + ESTIMATES + sensitivities
    known = 0, *range(1 + ESTIMATES, first)
    soaking = [*((i, j) for i in (0, ESTIMATES) for j in known), (1, 0)]
    return np.array(soaking + [(i, j) for i in range(first, first + increments) for j in known])


def hedge_paths(shape: HedgeShape, steps: int, paths: int, walked: float) -> int:
    """How many of the training `paths` a hedge is fitted on, for the least variance in a second.

    A step's fit on n paths adds terms / n of the variance that is still to come, so all the steps
    together add about steps x terms / (2 n) of the price's. A path in the fit takes about six times
    as long as one of those that are `walked`, in training and in pricing. The product of the
    variance and the time is then least at n^2 = steps x terms x walked / 12.
    """
    terms = len(_pairs(*shape[:2]))
    best = math.isqrt(int(steps * terms * walked / 12))
    if _has_rare_events(shape):
        best *= 2
    return min(max(best, _FEWEST_PATHS, _FEWEST_A_TERM * terms, paths // 25), paths)


def _has_rare_events(shape: HedgeShape) -> bool:
    """Whether its rare increments are events that few paths show, such as a model's jumps. Where
    most increments are rare, it is only because a leader may be far ahead."""
    return 0 < 2 * shape.rare <= shape.increments


def for_rare_payments(usual: int, last_values: Doubles) -> int:
    """The `usual` paths for a hedge, or more if the values at maturity rest on few of them.

    A fit's noise grows with their kurtosis, and the best sample with the root of that noise.
    """
    sample = last_values[:_KURTOSIS_PATHS]
    telling = Spread.of(sample).telling_paths
    kurtosis = sample.size / telling if telling else 0.0
    return int(usual * math.sqrt(max(kurtosis / _USUAL_KURTOSIS, 1)))


def fit_hedge(
    blocks: Sequence[HedgeRows],
    values: Doubles,
    weights: Floats,
    workers: Workers,
    later: Floats | None = None,
) -> Floats:
    """Fit (values, increments, 1 + sensitivities) coefficients, for each row of the next `values`.

    The `blocks` cover the paths in order. Only the first `weights.size` paths count. A rare
    event keeps the coefficients of the `later` step, but for what these paths show of it.
    """
    (sensitivities, increments, rare), start = blocks[0].shape, 0
    terms = _pairs(sensitivities, increments), *_as_given(len(blocks[0].rows))
    equations = np.zeros((len(terms[0]), len(terms[0]) + len(values)))
    for block in blocks:
        if (own := weights[start : start + block.paths]).size:
            targets = np.ascontiguousarray(values[:, start : start + own.size]) if start else values
            equations += normal_equations(Design(block.rows, *terms), targets, own, workers)
        start += block.paths
    penalties, columns = np.empty(len(equations)), 1 + sensitivities
    first_rare, nuisance = len(equations) - rare * columns, 2 * columns + 1
    kept = None
    if later is not None and _has_rare_events(blocks[0].shape):
        kept = later[:, -rare:].reshape(len(values), -1).astype(float)
        gains = np.einsum(
            "vi,ij,vj->", kept, equations[first_rare:, first_rare : len(equations)], kept
        )
        # Increments that were all but zero at the later step got coefficients that suit no other.
        if gains > _MOST_KEPT * np.einsum("vp,vp->", *[values[:, : weights.size]] * 2):
            kept = None
    if kept is None:
        _temper(equations, columns, rare, weights.size, penalties)
        solved = solve(equations, penalties, nuisance)
    else:  # The fit is then of the change from the later step.
        moments = equations[:, -len(values) :]
        moments -= np.einsum("it,vt->iv", equations[:, first_rare : len(equations)], kept)
        _temper(equations, columns, rare, weights.size, penalties)
        penalties[first_rare:] *= _LATER_TRUST
        solved = solve(equations, penalties, nuisance)
        solved[:, first_rare:] += kept
    return floats(solved[:, nuisance:].reshape(len(values), increments, columns))


@cache
def _as_given(rows: int) -> tuple[Floats, Floats, float]:
    return np.zeros(rows, np.float32), np.ones(rows, np.float32), np.inf


@shared_kernel("f8[:, ::1], i8, i8, i8, f8[::1]")
def _temper(equations: Doubles, columns: int, rare: int, paths: int, penalties: Doubles) -> None:
    """Guard the fit against what the training paths never showed. It has `columns` terms for each
    increment, of which the first is the increment alone."""
    terms, estimate, first = penalties.size, 2 * columns, 2 * columns + 1
    for term in range(first):
        penalties[term] = 0
    # A sensitivity that was nearly zero on every training path must not get a huge coefficient,
    # for it will be large on some fresh path. The penalty is as if that had happened, to no gain.
    # The same goes for a rare increment. Its event is taken to be as large as the first estimate,
    # within 1 to 100 times the first increment, for the two may not share a unit.
    usual = equations[first, first]
    event = min(max(equations[estimate, estimate], usual), 1e4 * usual)
    for term in range(first, terms):
        alone, is_rare = term - (term - first) % columns, term >= terms - rare * columns
        penalties[term] = _PRIOR_PATHS * max(equations[alone, alone], event * is_rare) / paths
    # An increment may balance a rare gain against a small, steady loss. If no training path had
    # the gain, the loss would be fitted to the value's mean, and few fresh paths would undo that.
    for term in range(first, terms):
        if equations[0, term] ** 2 > _SCORE**2 * equations[term, term]:
            for other in range(equations.shape[1]):
                equations[term, other] = equations[min(other, terms - 1), term] = 0


def hedge_gains(rows: HedgeRows, coefficients: Floats) -> Floats:
    """The (2, paths) gains of the policy's hedge and of the European's, over one step."""
    gains = empty(2, rows.paths)
    _write_gains(rows.rows, coefficients[None], _ONE_KIND, 0, gains)
    return gains


def hedge_in_training(
    rows: HedgeRows, coefficients: Floats, kinds: Flags, start: int, values: Doubles
) -> None:
    """Take the European's hedge from the last row of `values`, and the policy's from the others.

    The `rows` are those of the paths from `start` on. `kinds` says which set of `coefficients` each
    `RUN` of paths has.
    """
    gains = empty(2, rows.paths)
    _write_gains(rows.rows, coefficients, kinds, start, gains)
    _subtract(gains, start, values)


@inline
def _run(rows: Floats, row: int, path: int) -> _Run:
    return load(rows, (row, path)), load(rows, (row, path + LANES))


@inline
def _plus(sums: _Run, left: _Run, right: _Run) -> _Run:
    return sums[0] + left[0] * right[0], sums[1] + left[1] * right[1]


@inline
def _both(value: float) -> _Run:
    return fill(value), fill(value)


@shared_kernel("f4[:, ::1], f4[:, :, :, ::1], b1[::1], i8, f4[:, ::1]")
def _write_gains(
    rows: Floats, coefficients: Floats, kinds: Flags, start: int, gains: Floats
) -> None:
    """The gains of the policy's hedge and the European's, as `HedgeRows` has it. The coefficients
    are (kinds, 2, increments, 1 + sensitivities). With no `kinds`, all paths are of the first."""
    increments, columns = coefficients.shape[2:]
    for p in range(0, rows.shape[1], RUN):
        for ahead in range(ESTIMATES, len(rows)):
            prefetch(rows, (ahead, p + _AHEAD))
            prefetch(rows, (ahead, p + _AHEAD + LANES))
        kind = np.int64(kinds[(start + p) // RUN]) if kinds.size else 0
        gain = other_gain = _both(0.0)
        for row in range(np.uint64(increments)):
            holding = _both(coefficients[kind, 0, row, 0])
            other = _both(coefficients[kind, 1, row, 0])
            for column in range(np.uint64(1), np.uint64(columns)):
                known = _run(rows, np.int64(column) + (ESTIMATES - 1), p)
                holding = _plus(holding, known, _both(coefficients[kind, 0, row, column]))
                other = _plus(other, known, _both(coefficients[kind, 1, row, column]))
            change = _run(rows, np.int64(row) + (ESTIMATES + columns - 1), p)
            gain, other_gain = _plus(gain, holding, change), _plus(other_gain, other, change)
        for half in range(2):
            store(gains, (0, p + half * LANES), gain[half])
            store(gains, (1, p + half * LANES), other_gain[half])


@shared_kernel("f4[:, ::1], i8, f8[:, ::1]")
def _subtract(gains: Floats, start: int, values: Doubles) -> None:
    for row in range(len(values)):
        gain, value = gains[1 if row == len(values) - 1 else 0], values[row, start:]
        for path in range(gain.size):
            value[path] -= gain[path]
