"""The exact step of Gaussian short rates, and the kernel that values bonds in their state."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qlstop._errors import QlstopError
from qlstop.core.model import PlainMove
from qlstop.models.curves import accrued
from qlstop.models.rates.base import RateDynamics, Valuer
from qlstop.models.rates.portfolios import Portfolios
from qlstop.numerics.arrays import LANES, Doubles, Floats, empty, floats
from qlstop.numerics.draws import Draws
from qlstop.numerics.jit import inline, kernel
from qlstop.numerics.lanemath import Sums, exp2, larger, smaller, weighted_sums
from qlstop.numerics.lanes import Lanes, fill, load, store

if TYPE_CHECKING:
    from qlstop.models.rates.gaussian import GaussianRates

_WILDEST_BOND = 4.0  # standard deviations of a bond's logarithm


def decayed(speeds: Doubles, spans: Doubles) -> Doubles:
    """The integral of exp(-speed u) for u from 0 to the span."""
    speeds = np.where(np.abs(speeds) < 1e-30, 1e-30, speeds)
    return np.asarray(-np.expm1(-speeds * spans) / speeds)


class GaussianDynamics(RateDynamics):
    """Each step is exact, under the measure of the bond that matures at its end:

        x' = M (x + y B) + R z,   y' = M y M + R R,   log discount' = log discount + log P(t, t'),

    where M = exp(-a dt), and R is the symmetric root of the covariance that the step adds.
    """

    def __init__(self, model: "GaussianRates", times: Doubles) -> None:
        self._model, self._times = model, times
        self.normals = self.increments = factors = model.dimension
        self.initial = np.zeros(factors + 1)
        spans, pieces = np.diff(times), np.searchsorted(model.step_times, times[:-1], "right")
        speeds, sizes = (model.by_piece(x)[pieces] for x in (model.reversions, model.volatilities))
        added = decayed(speeds[:, None] + speeds[..., None], spans[:, None, None])
        added *= model.correlations * sizes[:, None] * sizes[..., None]
        values, vectors = np.linalg.eigh(added)
        self._roots = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)
        self._covariances = np.zeros((times.size, factors, factors))
        self._moves = np.zeros((spans.size, factors + 1, 2 * factors + 2), np.float32)
        for step, decay in enumerate(np.exp(-speeds * spans[:, None])):
            covariance = self._covariances[step]
            self._covariances[step + 1] = np.outer(decay, decay) * covariance + added[step]
            (level,), (duration,) = self._bonds(step, times[step + 1 : step + 2])
            constant, on_state, on_normals = np.split(self._moves[step], [1, factors + 2], axis=1)
            constant[:, 0] = *(decay * (covariance @ duration)), level
            on_state[:] = np.diag([*decay, 1])
            on_state[-1, :-1] = -duration
            on_normals[:-1] = self._roots[step]

    def _bonds(self, step: int, maturities: Doubles) -> tuple[Doubles, Doubles]:
        """For the bond of each maturity, the level and the B of log P = level - B x."""
        time, rate = self._times[step : step + 1], self._model.rate
        durations = self._model.durations(time[0], maturities)
        variances = (durations @ self._covariances[step] * durations).sum(axis=1)
        if (wildest := np.sqrt(variances.max(initial=0))) > _WILDEST_BOND:
            raise QlstopError(
                f"The logarithm of a bond's price may have a standard deviation of "
                f"{_WILDEST_BOND:g} at most, for paths to find its mean; got {wildest:.3g}. Check "
                "the reversion, and the volatility, where 0.01 is 100 bp a year."
            )
        return accrued(rate, time) - accrued(rate, maturities) - variances / 2, durations

    def scattered(self, draws: Draws, far: bool) -> tuple[Floats, Floats]:
        """States for scouts, in which each factor has 1.5 times its largest deviation."""
        deviations = 1.5 * np.sqrt(self._covariances.max(axis=0).diagonal())
        normals = draws.normals(0, self.normals, draws.paths).clip(-3, 3)
        weights = 1 / (1 + (normals**2).mean(axis=0))
        return self.undiscounted(floats(deviations[:, None] * normals)), floats(weights)

    def advance(self, step: int, state: Floats, normals: Floats) -> PlainMove:
        moved = empty(*state.shape)
        _move(self._moves[step], state, normals, moved)
        return PlainMove(moved, normals)

    def valuer(self, step: int, portfolios: Portfolios) -> Valuer:
        levels, durations = self._bonds(step, portfolios.times)
        bonds = np.zeros((levels.size, 3))
        bonds[:, 0], bonds[:, 1 : 1 + self.normals] = levels, -durations
        return partial(_values, floats(bonds / np.log(2)), portfolios.sums())

    def loadings(self, step: int, times: Doubles) -> Doubles:
        end = self._times[step + 1]
        return np.asarray(-self._model.durations(end, np.maximum(times, end)) @ self._roots[step])


def _values(bonds: Floats, sums: Sums, state: Floats) -> Floats:
    values = empty(sums[-1].size, state.shape[1])
    _value(bonds, sums, state, empty(len(bonds) + len(sums[0]), 2 * LANES), values)
    return values


@kernel
def _move(matrix: Floats, state: Floats, normals: Floats, moved: Floats) -> None:
    """moved = matrix @ (1, state, normals)"""
    rows = len(state)
    for p in range(0, state.shape[1], LANES):
        for row in range(rows):
            change = fill(matrix[row, 0])
            for normal in range(len(normals)):
                change += load(normals, (normal, p)) * matrix[row, 1 + rows + normal]
            for other in range(rows):
                change += load(state, (other, p)) * matrix[row, 1 + other]
            store(moved, (row, p), change)


@kernel
def _value(bonds: Floats, sums: Sums, state: Floats, tile: Floats, values: Floats) -> None:
    """A bond is 2 ^ (bonds[0] + bonds[1] x + bonds[2] y). With one factor, bonds[2] is 0."""
    second, reach = len(state) - 2, 50 / (np.abs(bonds[:, 1:]).max() + 1e-9)
    for p in range(0, state.shape[1], 2 * LANES):
        x, next_x = _within(state, 0, p, reach), _within(state, 0, p + LANES, reach)
        y, next_y = _within(state, second, p, reach), _within(state, second, p + LANES, reach)
        for bond in range(len(bonds)):
            level, on_x, on_y = bonds[bond, 0], bonds[bond, 1], bonds[bond, 2]
            store(tile, (bond, 0), exp2(x * on_x + (y * on_y + level)))
            store(tile, (bond, LANES), exp2(next_x * on_x + (next_y * on_y + level)))
        weighted_sums(tile, sums, values, p)


@inline
def _within(state: Floats, row: int, p: int, reach: float) -> Lanes:
    """A factor, held within `reach`. No path goes so far, but a user's state may."""
    return smaller(larger(load(state, (row, p)), -reach), reach)
