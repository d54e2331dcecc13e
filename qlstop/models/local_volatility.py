"""Volatility that depends on the time and on the price."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlstop._arrays import Doubles, Floats, empty
from qlstop._errors import QlstopError, increasing, is_list, number
from qlstop._jit import kernel
from qlstop._lanemath import exp, larger, log, smaller
from qlstop._lanes import LANES, floor, gather, load, sqrt, store, to_word
from qlstop._records import Record
from qlstop.models.base import Dynamics, Model, Move

_NODES = 512


@dataclass(frozen=True)
class LocalVolatility(Record):
    """Local, not implied, volatilities: a row of `values` for each time, a column for each level.

    A row holds from the time before it to its own, and the last row from then on. Between price
    levels the volatility is linear in the log price, and outside them it is flat.
    """

    times: Sequence[float]
    levels: Sequence[float]
    values: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        times, levels = increasing("times", self.times), increasing("levels", self.levels)
        number("The first time", times[0], 0, above=True)
        number("The first level", levels[0], 0, above=True)
        rows = self.values if is_list(self.values) else ()
        shape = [len(row) if is_list(row) else None for row in rows]
        if shape != [len(levels)] * len(times):
            raise QlstopError(
                f"A local volatility needs {len(times)} rows of {len(levels)} values; got rows "
                f"of {shape}."
            )
        values = tuple(tuple(number("A local volatility", v, 0, 20) for v in row) for row in rows)
        self._set(times=times, levels=levels, values=values)

    def _accrued(self, times: Doubles, log_levels: Doubles) -> Doubles:
        """(times, levels): the variance accrued from today by a price that stays at a level."""
        knots, nodes = np.array((0.0, *self.times)), np.log(self.levels)
        rates = np.array([np.interp(log_levels, nodes, row) for row in self.values]) ** 2
        totals = np.cumsum(rates * np.diff(knots)[:, None], axis=0)
        row = np.minimum(np.searchsorted(self.times, times), len(rates) - 1)
        accrued: Doubles = totals[row] + rates[row] * (times - knots[1:][row])[:, None]
        return accrued

    def _shifted(self, size: float) -> "LocalVolatility":
        return self._unchecked(values=tuple(map(tuple, (np.array(self.values) + size).tolist())))


class LocalDynamics(Dynamics):
    """A step's log return is a z + b z^2, less what makes it a martingale.

    a and b are tabulated over the log price for each step. They match the variance and the skew
    of the true step to second order in its length, where Euler's scheme has only the first.
    """

    def __init__(self, model: Model, times: Doubles, volatilities: Sequence[Any]) -> None:
        super().__init__(model, times)
        self._tables = np.zeros((times.size - 1, self.assets, 2, _NODES), np.float32)
        self._tables[:, :, 0] = np.sqrt(self._variances)[:, :, None]
        self._grids = np.tile(np.array([0, 1], np.float32), (self.assets, 1))
        for asset, surface in enumerate(volatilities):
            if isinstance(surface, LocalVolatility):
                logs = np.log(surface.levels)
                grid = np.linspace(logs[0] - 0.05, logs[-1] + 0.05, _NODES)
                self._grids[asset] = grid[0], 1 / (grid[1] - grid[0])
                for step, variance in enumerate(np.diff(surface._accrued(times, grid), axis=0)):
                    drift = np.log1p(self.carry[step, asset])
                    self._tables[step, asset] = _coefficients(grid, np.maximum(variance, 0), drift)

    def advance(self, step: int, state: Floats, normals: Floats) -> Move:
        move = Move(empty(*state.shape), empty(*state.shape), self.mixer(normals), empty(0, 0))
        _advance(state, self._tables[step], self._grids, self.carry[step], *move[:3])
        return move

    def step_variance(self, step: int, before: Floats, after: Floats) -> Any:
        (low, per_node), nodes = self._grids[0], np.arange(_NODES)
        midway = np.log(np.maximum(before[0] * after[0], 1e-30)) / 2
        return np.interp((midway - low) * per_node, nodes, self._tables[step, 0, 0] ** 2)


def _coefficients(grid: Doubles, variance: Doubles, drift: float) -> tuple[Doubles, Doubles]:
    """From the volatility that the price meets half way through the step, by quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    weights, deviation = weights / weights.sum(), np.sqrt(variance)
    halfway = grid + (drift - variance / 2) / 2 + nodes[:, None] * deviation / np.sqrt(2)
    met = np.interp(halfway, grid, deviation)
    b = np.clip((weights * nodes) @ met / np.sqrt(2), -0.2, 0.2)
    return np.sqrt(np.maximum(weights @ met**2 - 2 * b**2, 0)) * (1 - b), b


@kernel
def _advance(
    prices: Floats,
    tables: Floats,
    grids: Floats,
    carry: Floats,
    moved: Floats,
    returns: Floats,
    shocks: Floats,
) -> None:
    assets, paths = prices.shape
    for asset in range(assets):
        for p in range(0, paths, LANES):
            price, z = load(prices, (asset, p)), load(shocks, (asset, p))
            place = (log(price) - grids[asset, 0]) * grids[asset, 1]
            place = smaller(larger(place, 0.0), _NODES - 1.001)
            node, past = to_word(place), place - floor(place)
            a, b = gather(tables, (asset, 0, 0), node), gather(tables, (asset, 1, 0), node)
            a += (gather(tables, (asset, 0, 1), node) - a) * past
            b += (gather(tables, (asset, 1, 1), node) - b) * past
            slack = 1.0 - 2.0 * b
            factor = exp(z * (a + b * z) - 0.5 * a * a / slack) * sqrt(slack)
            store(moved, (asset, p), price * factor + price * factor * carry[asset])
            store(returns, (asset, p), factor - 1.0)
