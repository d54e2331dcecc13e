"""Gaussian short rates with one or two factors: Hull-White, G2 and QuantLib's Gsr.

The short rate is today's forward rate plus the factors x. Each reverts at its speed a(t), and

    P(t, T) = P(0, T) / P(0, t) exp(-B x - B y B / 2),   B = the integral of exp(-integral of a),

where y(t) is the covariance of x(t). See Andersen and Piterbarg (2010), "Interest Rate Modeling",
sections 10.1 and 12.1.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from qlstop._errors import QlstopError, QlstopWarning, increasing, is_list, number
from qlstop._words import When, on_dates, one_or_each, percent
from qlstop.core.model import Model, PlainMove
from qlstop.models.curves import Term, accrued, term_text
from qlstop.models.rates.base import RateDynamics, RateModel, Valuer, checked_rate
from qlstop.models.rates.portfolios import Portfolios
from qlstop.numerics.arrays import Doubles, Floats, empty, floats
from qlstop.numerics.draws import Draws
from qlstop.numerics.jit import inline, kernel
from qlstop.numerics.lanemath import Sums, exp2, larger, smaller, weighted_sums
from qlstop.numerics.lanes import LANES, Lanes, fill, load, store

Stepwise = tuple[tuple[float, ...], ...]  # by factor: one value, or one for each piece of time
_MOST_NORMAL_VOLATILITY = 0.04  # Above this, a Black volatility was more likely given.
_WILDEST_BOND = 4.0  # standard deviations of a bond's logarithm


@dataclass(frozen=True)
class GaussianRates(RateModel):
    """A factor's reversion and volatility are constant between the `step_times`."""

    rate: Term
    reversions: Stepwise
    volatilities: Stepwise
    step_times: tuple[float, ...] = ()
    correlation: float = 0.0

    def __post_init__(self) -> None:
        steps = self.step_times
        self._set(
            rate=checked_rate(self.rate),
            step_times=() if is_list(steps) and not len(steps) else increasing("step_times", steps),
            correlation=number("correlation", self.correlation, -1, 1),
        )
        self._set(
            reversions=self._stepwise("reversion", self.reversions, -1, 1e3),
            volatilities=self._stepwise("volatility (0.01 is 100 bp)", self.volatilities, 0, 0.5),
        )
        if not len(self.reversions) == len(self.volatilities) in (1, 2):
            raise QlstopError(
                "Each of one or two factors needs a reversion and a volatility; got "
                f"{len(self.reversions)} and {len(self.volatilities)}."
            )

    def _stepwise(self, name: str, factors: Any, low: float, high: float) -> Stepwise:
        rows = [row if is_list(row) else [row] for row in factors]
        pieces = len(self.step_times) + 1
        for row in rows:
            if len(row) not in (1, pieces):
                raise QlstopError(
                    f"{name} must be one number, or one more than the {pieces - 1} step_times; "
                    f"got {len(row)}."
                )
        return tuple(tuple(number(name, value, low, high) for value in row) for row in rows)

    @property
    def state_names(self) -> tuple[str, ...]:
        return ("x", "y")[: len(self.reversions)]

    def in_words(self, when: When) -> Mapping[str, str]:
        name = "Hull-White (Gaussian, one factor)" if self.dimension == 1 else "G2 (two factors)"
        market = {"Model": name, "Zero rate": term_text(self.rate, when)}
        for factor, *rows in zip(self.state_names, self.reversions, self.volatilities, strict=True):
            reversion, volatility = (
                one_or_each(rows[0], "{:g}".format),
                one_or_each(rows[1], percent),
            )
            market[f"Factor {factor}"] = f"reversion {reversion}; volatility {volatility}"
        if self.step_times:
            market["Those step"] = on_dates(self.step_times, when)
        return market | ({"Correlation": f"{self.correlation:g}"} if self.dimension > 1 else {})

    def warn_of_limits(self, maturity: float) -> None:
        super().warn_of_limits(maturity)
        speeds, sizes = self.by_piece(self.reversions), self.by_piece(self.volatilities)
        # For each piece: the deviation of the one-year rate after a year, if that piece lasted.
        loadings, year = sizes * _decayed(speeds, np.ones(1)), np.ones(1)
        correlations = np.where(np.eye(self.dimension), 1, self.correlation)
        lasting = _decayed(speeds[:, :, None] + speeds[:, None, :], year) * correlations
        variance = np.einsum("pi,pij,pj->p", loadings, lasting, loadings).max()
        if variance > _MOST_NORMAL_VOLATILITY**2:
            warnings.warn(
                f"A volatility of {sizes.max():.3g} is read as a normal volatility, so rates move "
                f"by {1e4 * variance**0.5:,.0f} bp a year. Check its units: multiply a Black "
                "volatility by the rate. At this size rare paths carry the value, and the price "
                "may be off by more than its standard error.",
                QlstopWarning,
                stacklevel=4,
            )

    def knots(self) -> Sequence[float]:
        return self.step_times

    def resolved(self, times: Doubles) -> RateDynamics:
        return _Dynamics(self, times)

    @property
    def usual_volatility(self) -> float:
        return float(self.by_piece(self.volatilities).mean())

    def with_volatility_shift(self, size: float) -> Self:
        moved = tuple(tuple(value + size for value in row) for row in self.volatilities)
        return self._unchecked(volatilities=moved)

    def has_its_paths(self, other: Model) -> bool:
        return isinstance(other, GaussianRates) and self._unchecked(rate=other.rate) == other

    def by_piece(self, stepwise: Stepwise) -> Doubles:
        """(pieces, factors)"""
        return np.stack([np.resize(row, len(self.step_times) + 1) for row in stepwise], axis=1)

    def durations(self, time: float, maturities: Doubles) -> Doubles:
        """B(t, T), as (maturities, factors). It is negative where T is before t."""
        speeds, edges = self.by_piece(self.reversions), np.array(self.step_times)
        if not np.ptp(speeds, axis=0).any():
            return _decayed(speeds[0], maturities[:, None] - time)
        low, high = np.append(-np.inf, edges), np.append(edges, np.inf)
        entries = np.clip(time, low, high)  # where each piece is entered, on the way from t
        spans = np.clip(maturities[:, None], low, high) - entries
        reverted = (np.clip(entries[:, None], low, high) - entries) @ speeds
        reached = np.exp(np.minimum(-reverted, 300))
        return np.asarray((reached * _decayed(speeds, spans[..., None])).sum(axis=1))


def _decayed(speeds: Doubles, spans: Doubles) -> Doubles:
    """The integral of exp(-speed u) for u from 0 to the span."""
    speeds = np.where(np.abs(speeds) < 1e-30, 1e-30, speeds)
    return np.asarray(-np.expm1(-speeds * spans) / speeds)


class _Dynamics(RateDynamics):
    """Each step is exact, under the measure of the bond that matures at its end:

        x' = M (x + y B) + R z,   y' = M y M + R R,   log discount' = log discount + log P(t, t'),

    where M = exp(-a dt), and R is the symmetric root of the covariance that the step adds.
    """

    scatters = True

    def __init__(self, model: GaussianRates, times: Doubles) -> None:
        self._model, self._times = model, times
        self.normals = self.increments = factors = model.dimension
        self.initial = np.zeros(factors + 1)
        spans, pieces = np.diff(times), np.searchsorted(model.step_times, times[:-1], "right")
        speeds, sizes = (model.by_piece(x)[pieces] for x in (model.reversions, model.volatilities))
        correlation = np.where(np.eye(factors), 1, model.correlation)
        added = _decayed(speeds[:, None] + speeds[..., None], spans[:, None, None])
        added *= correlation * sizes[:, None] * sizes[..., None]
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
        """The level and B of each, where log P = level - B x."""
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
        """Each factor is normal, with 1.5 times the largest deviation that it ever has."""
        deviations = 1.5 * np.sqrt(self._covariances.max(axis=0).diagonal())
        normals = draws.normals(0, self.normals, draws.paths).clip(-3, 3)
        weights = 1 / (1 + (normals**2).mean(axis=0))
        return self.recalled(floats(deviations[:, None] * normals)), floats(weights)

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
    """No path goes so far, but a state that a user asks about may."""
    return smaller(larger(load(state, (row, p)), -reach), reach)
