"""Weighted least squares on products of pairs of rows, the same on any number of threads."""

import numpy as np

from qlstop.numerics.arrays import Doubles, Floats, Integers
from qlstop.numerics.jit import inline, kernel
from qlstop.numerics.lanemath import larger, smaller
from qlstop.numerics.lanes import LANES, fill, gather, load, store, total
from qlstop.numerics.workers import Workers, spans

_TILE = 512
_RIDGE = 3e-7  # About the rounding in float32 products, so it costs no accuracy.


def normal_equations(
    rows: Floats,
    pairs: Integers,
    targets: Doubles,
    weights: Floats,
    workers: Workers,
    centre: Floats,
    scale: Floats,
    clip: float,
) -> tuple[Doubles, Doubles]:
    """The products' Gram matrix and their moments with each target.

    Row 0 of a pair is the constant 1, and row i is ``(rows[i - 1] - centre) * scale``, held
    within `clip`. Only the first `weights.size` paths count; a weight multiplies a residual.
    """
    terms, arguments = len(pairs), (rows, centre, scale, clip, pairs, targets, weights)
    chunks = spans(weights.size, 2 * (1 + weights.size * terms**2 // 10**8))
    size = (terms + len(targets) + 5) // 6 * 6
    parts = np.zeros((len(chunks), size, size))
    workers.map(lambda n: _gram(*arguments, *chunks[n], parts[n]), range(len(chunks)))
    gram = parts.sum(axis=0)
    return gram[:terms, :terms], gram[:terms, terms : terms + len(targets)]


def solve(gram: Doubles, moments: Doubles, penalty: Doubles | float = 0.0) -> Doubles:
    """(targets, pairs) coefficients, with a ridge `penalty` on each."""
    norms = np.sqrt(gram.diagonal() + penalty)
    per_norm = np.divide(1, norms, out=np.zeros(norms.size), where=norms > 1e-14 * norms.max())
    system = gram * per_norm * per_norm[:, None]
    np.fill_diagonal(system, 1 + _RIDGE)
    return np.linalg.solve(system, moments * per_norm[:, None]).T * per_norm


@inline
def _accumulate(design: Floats, gram: Doubles) -> None:
    """Add the upper triangle of design @ design.T, in blocks that fit the registers."""
    for i in range(0, design.shape[0], 2):
        for j in range(i // 3 * 3, design.shape[0], 3):
            a0 = a1 = a2 = b0 = b1 = b2 = fill(0.0)
            for p in range(0, _TILE, LANES):
                a, b = load(design, (i, p)), load(design, (i + 1, p))
                other = load(design, (j, p))
                a0, b0 = a0 + a * other, b0 + b * other
                other = load(design, (j + 1, p))
                a1, b1 = a1 + a * other, b1 + b * other
                other = load(design, (j + 2, p))
                a2, b2 = a2 + a * other, b2 + b * other
            gram[i, j] += total(a0)
            gram[i, j + 1] += total(a1)
            gram[i, j + 2] += total(a2)
            gram[i + 1, j] += total(b0)
            gram[i + 1, j + 1] += total(b1)
            gram[i + 1, j + 2] += total(b2)


@kernel
def _gram(
    rows: Floats,
    centre: Floats,
    scale: Floats,
    clip: float,
    pairs: Integers,
    targets: Doubles,
    weights: Floats,
    start: int,
    stop: int,
    gram: Doubles,
) -> None:
    terms, size = len(pairs), len(gram)
    design = np.zeros((size, _TILE), np.float32)
    tile, weight = np.ones((centre.size + 1, _TILE), np.float32), np.zeros(_TILE, np.float32)
    chosen = np.zeros(_TILE, np.uint32)
    while start < stop:
        count = 0
        while count < _TILE and start < stop:
            chosen[count] = start
            count += weights[start] > 0
            start += 1
        for at in range(_TILE):
            weight[at] = weights[chosen[at]] if at < count else 0
        unbroken = count == _TILE and chosen[-1] - chosen[0] == _TILE - 1
        for row in range(centre.size):
            for p in range(0, count, LANES):
                values = (
                    load(rows, (row, chosen[p]))
                    if unbroken
                    else gather(rows, (row, 0), load(chosen, p))
                )
                score = (values - centre[row]) * scale[row]
                store(tile, (row + 1, p), smaller(larger(score, -clip), clip))
        for row in range(len(targets)):
            for at in range(_TILE):
                design[terms + row, at] = targets[row, chosen[at]] * weight[at] if at < count else 0
        for term in range(terms):
            for p in range(0, _TILE, LANES):
                product = load(tile, (pairs[term, 0], p)) * load(tile, (pairs[term, 1], p))
                store(design, (term, p), product * load(weight, p))
        _accumulate(design, gram)
    for i in range(size):
        for j in range(i):
            gram[i, j] = gram[j, i]
