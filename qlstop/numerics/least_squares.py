"""Weighted least squares on products of pairs of rows, the same on any number of threads.

With LAPACK in place of `_solve`, a price takes 1.05 to 1.3 times as long (docs/benchmarks.md).
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qlstop.numerics.arrays import Doubles, Floats, Integers, empty
from qlstop.numerics.blas import one_blas_thread
from qlstop.numerics.jit import inline, kernel, shared_kernel
from qlstop.numerics.lanemath import larger, smaller
from qlstop.numerics.lanes import LANES, Lanes, fill, load, store, total
from qlstop.numerics.scratch import scratch
from qlstop.numerics.workers import Workers, spans

_TILE = 512
_RIDGE = 3e-7  # About the rounding in float32 products, so it costs no accuracy.
# A nuisance term has no penalty, so where it is nearly a sum of others its pivot is all rounding.
_LEAST_NUISANCE = 50 * _RIDGE
_CANCELLED = 0.1  # the penalty on the square of what nuisance terms could cancel
_CHUNK_WORK = 3 * 10**7  # paths x terms^2 that are worth a task of their own
# Below so many terms, BLAS would make a price 1.1 to 1.4 times as slow as `_gram` does. From there
# on it is as fast with 512-bit vectors, and twice as fast with narrower ones.
_WIDE = 160
_WIDE_TILE = 1_024
_WIDE_CHUNK = 4_096  # paths


class Design(NamedTuple):
    """The terms of a regression.

    Each term is the product of a pair of scores.

    Score 0 is the constant 1, and score i is ``(rows[i - 1] - centre) * scale``, within `clip`.
    """

    rows: Floats
    pairs: Integers
    centre: Floats
    scale: Floats
    clip: float


def normal_equations(
    design: Design, targets: Doubles, weights: Floats, workers: Workers
) -> Doubles:
    """The (terms, terms + targets) Gram matrix, followed by the moments with each target.

    Only the first `weights.size` paths count; a weight multiplies a residual.
    """
    terms = len(design.pairs)
    if terms >= _WIDE:
        with one_blas_thread():
            chunks = spans(weights.size, 2 * -(-weights.size // (2 * _WIDE_CHUNK)))
            first, *others = workers.map(partial(_by_blas, design, targets, weights), chunks)
    else:
        work = weights.size * (terms**2 + 200)
        count = 1 if work < _CHUNK_WORK // 4 else 2 * (1 + work // _CHUNK_WORK)
        task = partial(_by_kernel, design, targets, weights)
        first, *others = workers.map(task, spans(weights.size, count))
    return sum(others, first)


def _by_kernel(design: Design, targets: Doubles, weights: Floats, span: tuple[int, int]) -> Doubles:
    equations = np.empty((len(design.pairs), len(design.pairs) + len(targets)))
    _gram(*design, targets, weights, *span, equations)
    return equations


def _by_blas(design: Design, targets: Doubles, weights: Floats, span: tuple[int, int]) -> Doubles:
    (start, stop), terms = span, len(design.pairs)
    tile = empty(terms + len(targets), _WIDE_TILE + LANES)
    equations = np.zeros((terms, len(tile)))
    while start < stop:
        start, count = _write_tile(*design, targets, weights, start, stop, tile)
        equations += (tile[:, :count] @ tile[:, :count].T)[:terms]
    return equations


def solve(equations: Doubles, penalties: Doubles | None = None, nuisance: int = 0) -> Doubles:
    """Solve for the (targets, terms) coefficients, with a ridge penalty on each term.

    The caller may mean to discard the first few terms, which are then a `nuisance`. What they could
    cancel of the others' fit is penalised too. Without that, both may grow huge on a few paths.
    """
    terms, columns = equations.shape
    solved = np.empty((columns - terms, terms))
    _solve(equations, np.zeros(terms) if penalties is None else penalties, nuisance, solved)
    return solved


@shared_kernel("f8[:, ::1], f8[::1], i8, f8[:, ::1]")
def _solve(equations: Doubles, penalties: Doubles, nuisance: int, solved: Doubles) -> None:
    """Gaussian elimination, on terms scaled to a norm of 1. A term that has no norm, or of which
    the earlier ones leave only rounding, gets no coefficient."""
    terms, columns = equations.shape
    scales, system, largest = (
        scratch(columns, np.float64),
        scratch((terms, columns), np.float64),
        0.0,
    )
    for i in range(terms):
        scales[i] = np.sqrt(equations[i, i] + penalties[i])
        largest = max(largest, scales[i])
    for i in range(terms, columns):
        scales[i] = 1
    for i in range(terms):
        scales[i] = 1 / scales[i] if scales[i] > 1e-14 * largest else 0
    for i in range(terms):
        for j in range(i, columns):
            system[i, j] = equations[i, j] * scales[i] * scales[j]
        system[i, i] = 1 + _RIDGE
    for i in range(terms):
        least = _LEAST_NUISANCE if i < nuisance else _RIDGE / 2
        system[i, i] = 1 / system[i, i] if system[i, i] > least else 0
        for below in range(i + 1, terms):
            factor, pivot, row = system[i, below] * system[i, i], system[i], system[below]
            for j in range(np.uint64(below), np.uint64(columns)):
                row[j] -= factor * pivot[j]
            for j in range(np.uint64(below), np.uint64(terms if i < nuisance <= below else 0)):
                row[j] += _CANCELLED * factor * pivot[j]
    for target in range(columns - terms):
        for i in range(terms - 1, -1, -1):
            rest = system[i, terms + target]
            for j in range(i + 1, terms):
                rest -= system[i, j] * solved[target, j]
            solved[target, i] = rest * system[i, i]
        for i in range(terms):
            solved[target, i] *= scales[i]


@inline
def _added(sums: tuple[Lanes, ...], own: Lanes, others: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    return sums[0] + own * others[0], sums[1] + own * others[1], sums[2] + own * others[2]


@inline
def _keep(sums: tuple[Lanes, ...], row: int, column: int, equations: Doubles) -> None:
    for offset in range(3):
        if row < equations.shape[0] and column + offset < equations.shape[1]:
            equations[row, column + offset] += total(sums[offset])


@inline
def _accumulate(tile: Floats, count: int, equations: Doubles) -> None:
    """Add the upper triangle of tile @ tile.T, in blocks that fit the registers."""
    for i in range(0, equations.shape[0], 2):
        for j in range(i, equations.shape[1], 3):
            first = second = fill(0.0), fill(0.0), fill(0.0)
            for p in range(0, count, LANES):
                others = load(tile, (j, p)), load(tile, (j + 1, p)), load(tile, (j + 2, p))
                first = _added(first, load(tile, (i, p)), others)
                second = _added(second, load(tile, (i + 1, p)), others)
            _keep(first, i, j, equations)
            _keep(second, i + 1, j, equations)


@inline
def _pick(source: Floats, chosen: Integers, count: int, out: Floats) -> None:
    """out = source[chosen], where runs of a whole vector are usual."""
    for p in range(np.uint64(0), np.uint64(count), np.uint64(LANES)):
        first, last = np.uint64(chosen[p]), np.uint64(chosen[p + np.uint64(LANES - 1)])
        if last - first == LANES - 1:
            for lane in range(np.uint64(LANES)):
                out[p + lane] = source[first + lane]
        else:
            for lane in range(np.uint64(LANES)):
                out[p + lane] = source[chosen[p + lane]]


@inline
def _choose(weights: Floats, start: int, stop: int, chosen: Integers) -> tuple[int, int]:
    """List the paths from `start` on that have a weight, as far as `chosen` has room for them and
    for one more vector. Returns the first path that was not looked at, and how many were listed."""
    found, most = np.uint64(0), chosen.size - LANES
    while found <= most - LANES and start < stop:
        run: Any = min(most - np.int64(found), stop - start)
        for path in range(np.uint64(start), np.uint64(start + run)):
            chosen[found] = path
            found += np.uint64(weights[path] > 0)
        start += run
    count: Any = np.int64(found)
    for spare in range(count, count + LANES):  # The last vector is filled up, with no weight.
        chosen[spare] = chosen[0]
    return start, count


@inline
def _write_terms(
    design: tuple[Floats, Integers, Floats, Floats, float],
    targets: Doubles,
    weights: Floats,
    chosen: Integers,
    count: int,
    scores: Floats,
    tile: Floats,
) -> None:
    """Fill the tile's rows with the weighted terms of the chosen paths, and then their weighted
    targets. `scores` is working space, with a row for each score and one for the weights."""
    rows, pairs, centre, scale, clip = design
    weight, vectors = scores[centre.size + 1], range(0, count, LANES)
    _pick(weights, chosen, count, weight)
    store(weight, count, fill(0.0))
    for p in vectors:
        store(scores, (0, p), fill(1.0))
    for row in range(centre.size):
        _pick(rows[row], chosen, count, scores[row + 1])
        for p in vectors:
            score = (load(scores, (row + 1, p)) - centre[row]) * scale[row]
            store(scores, (row + 1, p), smaller(larger(score, -clip), clip))
    for row in range(len(pairs), len(pairs) + len(targets)):
        _pick(targets[row - len(pairs)], chosen, count, tile[row])
        for p in vectors:
            store(tile, (row, p), load(tile, (row, p)) * load(weight, p))
    for term in range(len(pairs)):
        left, right = pairs[term, 0], pairs[term, 1]
        for p in vectors:
            product = load(scores, (left, p)) * load(scores, (right, p))
            store(tile, (term, p), product * load(weight, p))


@kernel
def _write_tile(
    rows: Floats,
    pairs: Integers,
    centre: Floats,
    scale: Floats,
    clip: float,
    targets: Doubles,
    weights: Floats,
    start: int,
    stop: int,
    tile: Floats,
) -> tuple[int, int]:
    """Fill a tile with the weighted terms and targets of the next paths that have a weight.
    Returns the path to go on from, and how many columns were filled."""
    room = tile.shape[1]
    scores, chosen = scratch((centre.size + 2, room), np.float32), scratch(room, np.uint32)
    start, count = _choose(weights, start, stop, chosen)
    _write_terms((rows, pairs, centre, scale, clip), targets, weights, chosen, count, scores, tile)
    return start, count


@shared_kernel(
    "f4[:, ::1], i8[:, ::1], f4[::1], f4[::1], f8, f8[:, ::1], f4[::1], i8, i8, f8[:, ::1]"
)
def _gram(
    rows: Floats,
    pairs: Integers,
    centre: Floats,
    scale: Floats,
    clip: float,
    targets: Doubles,
    weights: Floats,
    start: int,
    stop: int,
    equations: Doubles,
) -> None:
    """Add up the weighted products of the terms, with each other and with the targets."""
    (terms, columns), room = equations.shape, _TILE + LANES
    scores, chosen = scratch((centre.size + 2, room), np.float32), scratch(room, np.uint32)
    design, tile = (rows, pairs, centre, scale, clip), scratch((columns + 2, room), np.float32)
    for p in range(0, room, LANES):  # The last block of products reaches beyond the columns.
        store(tile, (columns, p), fill(0.0))
        store(tile, (columns + 1, p), fill(0.0))
    for i in range(terms):
        for j in range(columns):
            equations[i, j] = 0
    while start < stop:
        start, count = _choose(weights, start, stop, chosen)
        _write_terms(design, targets, weights, chosen, count, scores, tile)
        _accumulate(tile, count, equations)
    for i in range(terms):
        for j in range(i):
            equations[i, j] = equations[j, i]
