"""Weighted least squares on products of pairs of rows, the same on any number of threads."""

from typing import Any, NamedTuple

import numpy as np

from qlstop.numerics.arrays import Doubles, Floats, Integers
from qlstop.numerics.jit import inline, kernel
from qlstop.numerics.lanemath import larger, smaller
from qlstop.numerics.lanes import LANES, Lanes, fill, load, store, total
from qlstop.numerics.workers import Workers, spans

_TILE = 512
_RIDGE = 3e-7  # About the rounding in float32 products, so it costs no accuracy.
_CHUNK_WORK = 3 * 10**7  # paths x terms^2 that are worth a task of their own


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
    work = weights.size * (terms**2 + 200)
    chunks = spans(weights.size, 1 if work < _CHUNK_WORK // 4 else 2 * (1 + work // _CHUNK_WORK))

    def summed(chunk: tuple[int, int]) -> Doubles:
        equations = np.empty((terms, terms + len(targets)))
        _gram(*design, targets, weights, *chunk, equations)
        return equations

    first, *others = workers.map(summed, chunks)
    return sum(others, first)


def solve(equations: Doubles, penalties: Doubles | None = None) -> Doubles:
    """Solve for the (targets, terms) coefficients, with a ridge penalty on each term."""
    terms, columns = equations.shape
    solved = np.empty((columns - terms, terms))
    _solve(equations, np.zeros(terms) if penalties is None else penalties, solved)
    return solved


@kernel
def _solve(equations: Doubles, penalties: Doubles, solved: Doubles) -> None:
    """Gaussian elimination, on terms scaled to a norm of 1. A term that has no norm, or of which
    the earlier ones leave only rounding, gets no coefficient."""
    terms, columns = equations.shape
    scales, system, largest = np.ones(columns), np.empty((terms, columns)), 0.0
    for i in range(terms):
        scales[i] = np.sqrt(equations[i, i] + penalties[i])
        largest = max(largest, scales[i])
    for i in range(terms):
        scales[i] = 1 / scales[i] if scales[i] > 1e-14 * largest else 0
    for i in range(terms):
        for j in range(i, columns):
            system[i, j] = equations[i, j] * scales[i] * scales[j]
        system[i, i] = 1 + _RIDGE
    for i in range(terms):
        system[i, i] = 1 / system[i, i] if system[i, i] > _RIDGE / 2 else 0
        for below in range(i + 1, terms):
            factor, pivot, row = system[i, below] * system[i, i], system[i], system[below]
            for j in range(np.uint64(below), np.uint64(columns)):
                row[j] -= factor * pivot[j]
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


@kernel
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
    terms, room = len(pairs), _TILE + LANES
    scores, weight = np.ones((centre.size + 1, room), np.float32), np.empty(room, np.float32)
    chosen, tile = np.empty(room, np.uint32), np.empty((equations.shape[1] + 2, room), np.float32)
    equations[:], tile[equations.shape[1] :] = 0, 0
    while start < stop:
        found = np.uint64(0)
        while found <= _TILE - LANES and start < stop:
            run: Any = min(_TILE - np.int64(found), stop - start)
            for path in range(np.uint64(start), np.uint64(start + run)):
                chosen[found] = path
                found += np.uint64(weights[path] > 0)
            start += run
        count: Any = min(np.int64(found), _TILE)
        chosen[count : count + LANES] = chosen[0]  # The last vector is filled up, with no weight.
        _pick(weights, chosen, count, weight)
        weight[count : count + LANES] = 0
        vectors = range(0, count, LANES)
        for row in range(centre.size):
            _pick(rows[row], chosen, count, scores[row + 1])
            for p in vectors:
                score = (load(scores, (row + 1, p)) - centre[row]) * scale[row]
                store(scores, (row + 1, p), smaller(larger(score, -clip), clip))
        for row in range(len(targets)):
            _pick(targets[row], chosen, count, tile[terms + row])
            for p in vectors:
                store(tile, (terms + row, p), load(tile, (terms + row, p)) * load(weight, p))
        for term in range(terms):
            left, right = pairs[term, 0], pairs[term, 1]
            for p in vectors:
                product = load(scores, (left, p)) * load(scores, (right, p))
                store(tile, (term, p), product * load(weight, p))
        _accumulate(tile, count, equations)
    for i in range(terms):
        for j in range(i):
            equations[i, j] = equations[j, i]
