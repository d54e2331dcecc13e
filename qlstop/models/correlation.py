"""Correlation between assets: checking it, and imposing it on independent normals."""

from functools import lru_cache
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, is_list, number
from qlstop.numerics.arrays import Doubles, Floats, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanes import LANES, fill, load, store
from qlstop.numerics.scratch import scratch

Correlations = float | tuple[tuple[float, ...], ...]

_SLACK = 1e-9


def checked_correlation(value: Any, assets: int) -> Correlations:
    """One number for every pair where that describes `value`, and otherwise its matrix."""
    if is_list(value):
        matrix = _checked_matrix(value, assets)
        pairs = matrix[np.triu_indices(assets, 1)]
        if pairs.size and np.ptp(pairs) > 0:
            _require_definite(float(np.linalg.eigvalsh(matrix)[0]))
            return tuple(map(tuple, matrix.tolist()))
        value = pairs[0] if pairs.size else 0.0
    common = number("correlation", value, -1, 1)
    _require_definite(1 + (assets - 1) * common)
    return common if assets > 1 else 0.0


def _checked_matrix(value: Any, assets: int) -> Any:
    rule = f"correlation must be a number or a {assets} by {assets} matrix of numbers"
    try:
        matrix = np.array(value, float)
    except (TypeError, ValueError):
        raise QlstopError(f"{rule}; got uneven rows or other values.") from None
    if matrix.shape != (assets, assets):
        raise QlstopError(f"{rule}; got shape {matrix.shape}.")
    for broken, what in (
        (~(np.abs(matrix) <= 1 + _SLACK), "be from -1 to 1"),
        (np.abs(matrix - matrix.T) > _SLACK, "be symmetric"),
        (np.diag(np.abs(np.diag(matrix) - 1) > _SLACK), "have ones on its diagonal"),
    ):
        if broken.any():
            row, column = np.argwhere(broken)[0]
            raise QlstopError(
                f"correlation must {what}; got {matrix[row, column]:g} in row {row + 1}, "
                f"column {column + 1}."
            )
    return np.clip(matrix, -1, 1)


def _require_definite(lowest: float) -> None:
    if lowest < -_SLACK:
        raise QlstopError(
            f"correlation must be positive semi-definite; its lowest eigenvalue is {lowest:.3g}. "
            "No assets can move that way: correct the entries, or pass the nearest valid matrix."
        )


class Mixer:
    """Turns independent normals into correlated ones.

    One correlation for all pairs costs a pass over the assets; a matrix costs a product.
    """

    def __init__(self, correlation: Correlations, assets: int) -> None:
        self.common = correlation if isinstance(correlation, float) else 0.0
        self.matrix = self._root = empty(0, 0)
        if not isinstance(correlation, float):
            self.matrix = floats(correlation)
            # Both cases use the symmetric root: it exists at correlation 1, where Cholesky's
            # does not, and moves smoothly with the matrix, so that random numbers stay common.
            values, vectors = np.linalg.eigh(np.array(correlation))
            self._root = floats(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)
        self.own = np.sqrt(1 - self.common)
        self.shared = (np.sqrt(max(1 + (assets - 1) * self.common, 0)) - self.own) / assets

    def variance(self, deviations: Doubles) -> Doubles:
        """The variance of a sum of correlated terms, for each row of their deviations."""
        squares = (deviations**2).sum(axis=1)
        variance = squares + self.common * (deviations.sum(axis=1) ** 2 - squares)
        if self.matrix.size:
            variance = np.einsum("hi,ij,hj->h", deviations, self.matrix, deviations)
        return np.maximum(variance, 1e-14)

    def __call__(self, normals: Floats) -> Floats:
        if not self.common and not self.matrix.size:
            return normals
        shocks = empty(*normals.shape)
        if self.matrix.size:
            _multiply(self._root, normals, shocks)
        else:
            _share(self.own, self.shared, normals, shocks)
        return shocks


mixer = lru_cache(maxsize=2)(Mixer)  # A large matrix takes seconds to decompose.


@kernel
def _share(own: float, shared: float, normals: Floats, shocks: Floats) -> None:
    assets, paths = normals.shape
    for p in range(0, paths, LANES):
        common = fill(0.0)
        for asset in range(assets):
            common += load(normals, (asset, p))
        for asset in range(assets):
            store(shocks, (asset, p), load(normals, (asset, p)) * own + common * shared)


@kernel
def _multiply(root: Floats, normals: Floats, shocks: Floats) -> None:
    assets, paths = normals.shape
    tile = scratch((assets, LANES), np.float32)
    for p in range(0, paths, LANES):
        for asset in range(assets):
            store(tile, (asset, 0), load(normals, (asset, p)))
        for row in range(0, assets, 2):
            other = min(row + 1, assets - 1)
            first = second = fill(0.0)
            for asset in range(assets):
                normal = load(tile, (asset, 0))
                first += normal * root[row, asset]
                second += normal * root[other, asset]
            store(shocks, (row, p), first)
            store(shocks, (other, p), second)


def correlation_text(correlation: Correlations) -> str:
    matrix = np.array(correlation)
    if not matrix.ndim:
        return f"{correlation:.4g} for every pair"
    pairs = list(zip(*np.triu_indices(len(matrix), 1), strict=True))
    if len(pairs) > 6:
        others = matrix[np.triu_indices(len(matrix), 1)]
        return f"a matrix, with pairs from {others.min():.3g} to {others.max():.3g}"
    return ", ".join(f"{matrix[i, j]:.4g} for {i + 1} and {j + 1}" for i, j in pairs)
