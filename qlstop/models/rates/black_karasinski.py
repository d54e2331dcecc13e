"""Black and Karasinski's (1991) short rate, whose logarithm is normal and reverts.

The short rate is exp(x) times a function of time that fits today's curve, where

    dx = -reversion x dt + volatility dW.

Its bonds have no formula. They come from a table in x, which `lognormal_lattice.py` fills.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from qlstop._errors import number
from qlstop._words import When, percent
from qlstop.core.model import PlainMove
from qlstop.core.variables import Variable
from qlstop.models.curves import Term, accrued, term_text
from qlstop.models.rates.base import RateDynamics, RateModel, Valuer, checked_rate
from qlstop.models.rates.lognormal_lattice import Factor, Lattice
from qlstop.models.rates.portfolios import Portfolios
from qlstop.numerics.arrays import LANES, Doubles, Floats, empty, floats
from qlstop.numerics.draws import Draws
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import exp, interpolate, log
from qlstop.numerics.lanes import fill, load, store, where


@dataclass(frozen=True)
class BlackKarasinski(RateModel):
    """A lognormal short rate. A `volatility` of 0.2 is 20% of the rate a year.

    `rate` is the continuously compounded zero rate, or a `Curve` of them with no negative forward.
    """

    rate: Term
    reversion: float
    volatility: float

    def __post_init__(self) -> None:
        self._set(
            rate=checked_rate(self.rate),
            reversion=number("reversion", self.reversion, 0, 10),
            volatility=number("volatility (0.2 is 20% of the rate)", self.volatility, 0, 1.5),
        )

    @property
    def variables(self) -> Sequence[Variable]:
        return [Variable("x", meaning="the logarithm of the short rate over its median")]

    def in_words(self, when: When) -> Mapping[str, str]:
        return {
            "Model": "Black-Karasinski (lognormal, one factor)",
            "Zero rate": term_text(self.rate, when),
            "Factor x": f"reversion {self.reversion:g}; volatility {percent(self.volatility)}",
        }

    def longest_step(self, maturity: float) -> float:
        """The discount over a step is taken from the two ends, which holds while x bends little."""
        return min(1.1, 0.15 / max(self.volatility**2, 1e-9), 0.6 / max(self.reversion, 1e-9))

    def resolved(self, times: Doubles) -> RateDynamics:
        return _Dynamics(self, times)

    def chance_of_a_negative_rate(self, until: float) -> float:
        return 0.0

    def skew(self, rate: float) -> float:
        return 1 / max(rate, 0.002)

    @property
    def usual_volatility(self) -> float:
        return self.volatility

    def with_volatility_shift(self, size: float) -> Self:
        return self._unchecked(volatility=self.volatility + size)


class _Dynamics(RateDynamics):
    """The factor takes its exact step, under the bank account. The step's discount is the one to
    expect, given both ends."""

    def __init__(self, model: BlackKarasinski, times: Doubles) -> None:
        self._rate, self._times = model.rate, times
        self._factor = Factor(model.reversion, model.volatility)
        self._lattice = Lattice(self._factor, model.rate, times)
        self.initial, self.normals, self.increments = np.zeros(2), 1, 1
        self._steps = [self._step(step) for step in range(times.size - 1)]

    def _step(self, step: int) -> tuple[Floats, Floats]:
        """The arguments of `_move`. Within the step, x is an Ornstein-Uhlenbeck bridge."""
        factor, (start, end) = self._factor, self._times[step : step + 2]
        middles, weights = self._lattice.periods(step)
        added, so_far = max(factor.variance(end - start), 1e-30), factor.variance(middles - start)
        on_normal = so_far * factor.decay(end - middles) / added**0.5
        left_over = so_far - on_normal**2 - factor.variance(middles)
        parts = weights * np.exp(left_over / 2), factor.decay(middles - start), on_normal
        bend = factor.volatility**2 * (end - start) / 12
        return floats([factor.decay(end - start), added**0.5, bend]), floats(np.stack(parts, 1))

    def advance(self, step: int, state: Floats, normals: Floats) -> PlainMove:
        _move(*self._steps[step], state, normals, moved := empty(*state.shape))
        return PlainMove(moved, normals)

    def scattered(self, draws: Draws, far: bool) -> tuple[Floats, Floats]:
        """States for scouts, in which x has its deviation at maturity."""
        normals = draws.normals(0, 1, draws.paths).clip(-3, 3)
        deviation = self._factor.variance(self._times[-1]) ** 0.5
        return self.undiscounted(floats(deviation * normals)), floats(1 / (1 + normals[0] ** 2))

    def valuer(self, step: int, portfolios: Portfolios) -> Valuer:
        return partial(_values, self._lattice.tables(step, portfolios), self._lattice.reach)

    def loadings(self, step: int, times: Doubles) -> Doubles:
        """A forward rate that is t ahead moves by itself x exp(-reversion t) x the move in x."""
        start, end = self._times[step : step + 2]
        edges = np.union1d(np.linspace(end, times.max(initial=end), 33), np.maximum(times, end))
        decays = self._factor.decay((edges[1:] + edges[:-1]) / 2 - end)
        durations = np.append(0, np.cumsum(decays * np.diff(accrued(self._rate, edges))))
        deviation = self._factor.variance(end - start) ** 0.5
        return np.asarray(-deviation * np.interp(times, edges, durations)[:, None])


def _values(tables: Floats, reach: float, state: Floats) -> Floats:
    _look_up(tables, reach, state[0], values := empty(len(tables), state.shape[1]))
    return values


@kernel
def _move(terms: Floats, periods: Floats, state: Floats, normals: Floats, moved: Floats) -> None:
    """x' = decay x + deviation z. Given both, the step's interest has the mean

        m = the sum over its periods of weight x exp(a x + b z),

    and about the variance bend x m^2. Taken as a gamma variable, it discounts by
    (1 + bend x m) ^ (-1 / bend).
    """
    decay, deviation, bend = terms[0], terms[1], terms[2]
    for p in range(0, state.shape[1], LANES):
        x, z, mean = load(state, (0, p)), load(normals, (0, p)), fill(0.0)
        for period in range(len(periods)):
            mean += exp(x * periods[period, 1] + z * periods[period, 2]) * periods[period, 0]
        u = mean * bend
        shrinking = where(u < 0.01, 1.0 - u * (0.5 - u * (1 / 3)), log(u + 1.0) / u)
        store(moved, (0, p), x * decay + z * deviation)
        store(moved, (1, p), load(state, (1, p)) - mean * shrinking)


@kernel
def _look_up(tables: Floats, reach: float, factors: Floats, values: Floats) -> None:
    """Each table has a portfolio's values at even steps of x, from -reach to reach."""
    middle = (tables.shape[1] - 1) / 2
    for row in range(len(tables)):
        table = tables[row]
        for p in range(0, factors.size, LANES):
            place = load(factors, p) * (middle / reach) + middle
            store(values, (row, p), interpolate(table, place))
