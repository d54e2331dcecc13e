"""Volatility that depends on the time and on the price."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from qlstop._errors import QlstopError, increasing, is_list, number
from qlstop._words import When, percent
from qlstop.models.curves import Term, accrued
from qlstop.models.equity.volatility.ruler import Ruler
from qlstop.models.equity.volatility.surfaces import Stepper, Surface
from qlstop.numerics.arrays import Doubles, Floats, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import exp, interpolate, log
from qlstop.numerics.lanes import LANES, load, sqrt, store

_NODES = 512


@dataclass(frozen=True)
class LocalVolatility(Surface):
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

    def accrued(self, times: Doubles, log_levels: Doubles) -> Doubles:
        """The (times, levels) variance that a price accrues from today if it stays at a level."""
        knots, nodes = np.array((0.0, *self.times)), np.log(self.levels)
        rates = np.array([np.interp(log_levels, nodes, row) for row in self.values]) ** 2
        totals = np.cumsum(rates * np.diff(knots)[:, None], axis=0)
        row = np.minimum(np.searchsorted(self.times, times), len(rates) - 1)
        accrued: Doubles = totals[row] + rates[row] * (times - knots[1:][row])[:, None]
        return accrued

    def variance(self, times: Doubles, spot: float) -> Doubles:
        return self.accrued(times, np.log([max(spot, self.levels[0])]))[:, 0]

    def longest_step(self, maturity: float) -> float:
        return min(1 / 50, maturity / 32)

    def in_words(self, when: When) -> str:
        span = f"from {percent(np.min(self.values))} to {percent(np.max(self.values))}"
        return f"local, {span}, at {len(self.times)} times and {len(self.levels)} levels"

    def lowest(self) -> float:
        return min(filter(None, map(min, self.values)), default=0.0)

    def shifted(self, size: float, unit: Term) -> Self:
        knots = np.array((0.0, *self.times))
        shifts = size * np.sqrt(np.maximum(np.diff(accrued(unit, knots, 2)), 0) / np.diff(knots))
        return self._unchecked(values=tuple(map(tuple, (self.values + shifts[:, None]).tolist())))

    def stepper(self, times: Doubles, carry: Floats) -> Stepper:
        return _SecondOrder(self, times, carry)


class _SecondOrder(Stepper):
    """A step's log return is a z + b z^2, less what makes it a martingale.

    a and b are tabulated over the log price for each step. They match the variance and the skew
    of the true step to second order in its length, where Euler's scheme has only the first.
    """

    def __init__(self, surface: LocalVolatility, times: Doubles, carry: Floats) -> None:
        logs = np.log(surface.levels)
        self._logs = np.linspace(logs[0] - 0.05, logs[-1] + 0.05, _NODES)
        self._grid = floats([self._logs[0], 1 / (self._logs[1] - self._logs[0])])
        variances = np.maximum(np.diff(surface.accrued(times, self._logs), axis=0), 0)
        steps = zip(variances, np.log1p(carry), strict=True)
        self._tables = floats([_coefficients(self._logs, *step) for step in steps])
        self._carry, self._variances = carry, variances

    def advance(
        self, step: int, prices: Floats, shocks: Floats, moved: Floats, returns: Floats
    ) -> None:
        _advance(prices, shocks, self._tables[step], self._grid, self._carry[step], moved, returns)

    def rulers(self, step: int) -> tuple[Ruler, Ruler]:
        return self._rulers[step], self._rulers[step]

    @cached_property
    def _rulers(self) -> list[Ruler]:
        """A deviation below 2% of the usual counts as that, for the marks are float32."""
        rulers, spacing = [], self._logs[1] - self._logs[0]
        for row in np.sqrt((self._variances[:, 1:] + self._variances[:, :-1]) / 2):
            usual = float(np.median(row[row > 0])) if row.any() else 1e-12
            marks = np.append(0, np.cumsum(usual / np.maximum(row, 0.02 * usual)))
            rulers.append(Ruler(floats(marks), self._logs[0], 1 / spacing, usual / spacing))
        return rulers


def _coefficients(grid: Doubles, variance: Doubles, drift: float) -> tuple[Doubles, Doubles]:
    """A step's a and b, by quadrature of the volatility that the price meets half way
    through it."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    weights, deviation = weights / weights.sum(), np.sqrt(variance)
    halfway = grid + (drift - variance / 2) / 2 + nodes[:, None] * deviation / np.sqrt(2)
    met = np.interp(halfway, grid, deviation)
    b = np.clip((weights * nodes) @ met / np.sqrt(2), -0.2, 0.2)
    return np.sqrt(np.maximum(weights @ met**2 - 2 * b**2, 0)) * (1 - b), b


@kernel
def _advance(
    prices: Floats,
    shocks: Floats,
    table: Floats,
    grid: Floats,
    carry: float,
    moved: Floats,
    returns: Floats,
) -> None:
    """The factor is exp(a z + b z^2) over its mean, exp(a^2 / (2 - 4 b)) / sqrt(1 - 2 b)."""
    for p in range(0, prices.size, LANES):
        price, z = load(prices, p), load(shocks, p)
        place = (log(price) - grid[0]) * grid[1]
        a, b = interpolate(table[0], place), interpolate(table[1], place)
        slack = 1.0 - 2.0 * b
        factor = exp(z * (a + b * z) - 0.5 * a * a / slack) * sqrt(slack)
        store(moved, p, price * factor + price * factor * carry)
        store(returns, p, factor - 1.0)
