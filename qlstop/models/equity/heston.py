"""Heston's stochastic variance, and Bates's jumps on top of it.

The scheme is Andersen's (2008) quadratic-exponential one with its martingale correction. It
keeps the variance's first two moments at every step, and holds where Feller's condition fails.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from qlstop._errors import QlstopWarning, number
from qlstop._words import When
from qlstop.models.curves import Term, levels
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.dividends import Dividends
from qlstop.models.equity.dynamics import EquityDynamics, EquityMove
from qlstop.models.equity.jumps import JUMP_EXTRAS, JUMP_NORMALS, JUMP_RANGES, Jumps, JumpSteps
from qlstop.numerics.arrays import Doubles, Floats, Integers, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import exp, larger, log, normal_cdf, smaller
from qlstop.numerics.lanes import LANES, load, sqrt, store, where

_EXTRAS = "variance_surprise", "price_square", "variance_square", "price_by_variance"
RANGES = {"v0": (0, 25), "kappa": (0, 100), "theta": (0, 25), "sigma": (0, 10), "rho": (-1, 1)}
_STILL_VARIANCE = 1e-5  # With a sigma below this, the variance passes none of the price's risk on.
_SUSPECT_VARIANCE = 3.0  # From here up, a percentage was more likely meant.


@dataclass(frozen=True)
class Heston(EquityModel):
    """One asset whose variance starts at `v0` and reverts to `theta` at speed `kappa`.

    `sigma` is the variance's volatility and `rho` its correlation with the price. `dividends`
    are (time, amount) pairs or `ProportionalDividend`s.
    """

    spot: float
    _: KW_ONLY
    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float
    rate: Term = 0.0
    dividend_yield: Term = 0.0
    dividends: Dividends = ()

    factors = ("variance",)
    extras: ClassVar[tuple[str, ...]] = _EXTRAS

    def __post_init__(self) -> None:
        self._check_assets(1)
        self._set(spot=self.spots.item(), dividend_yield=self.yields[0])
        self._check_numbers(**RANGES)

    def _check_numbers(self, **ranges: tuple[float, float]) -> None:
        for name, limits in ranges.items():
            self._set(**{name: number(name, getattr(self, name), *limits)})

    def in_words(self, when: When) -> Mapping[str, str]:
        variance = (
            f"{self.v0:g} today, reverting to {self.theta:g} at a speed of {self.kappa:g}, with a "
            f"volatility of {self.sigma:g} and a correlation of {self.rho:g} with the price"
        )
        return {**super().in_words(when), "Variance": variance}

    def warn_of_limits(self, maturity: float) -> None:
        super().warn_of_limits(maturity)
        self.warn_of_a_percentage()

    def warn_of_a_percentage(self) -> None:
        """Warn of variances so large that percentages were more likely meant."""
        # A calibration may give a vast theta that a slow reversion never reaches.
        variance = float(Heston.variance(self, np.ones(1))[0, 0])
        if max(self.v0, variance) >= _SUSPECT_VARIANCE:
            warnings.warn(
                f"v0 is {self.v0:g} and theta is {self.theta:g}, which are read as variances: a "
                f"volatility of {max(self.v0, variance) ** 0.5:.0%}. For 20%, write 0.04.",
                QlstopWarning,
                stacklevel=5,
            )

    def expected_variance(self, time: float) -> float:
        return self.theta + (self.v0 - self.theta) * math.exp(-self.kappa * time)

    def variance(self, times: Doubles) -> Doubles:
        excess = (self.v0 - self.theta) * _persistence(self.kappa, times)
        return (self.theta * times + excess)[:, None]

    def deviation_scale(self, now: float, years: Floats, factors: Floats) -> Floats | None:
        expected, lasting = (
            self.expected_variance(now),
            _persistence(self.kappa, years.astype(float)),
        )
        totals = self.variance(np.append(now, now + years.astype(float)))[:, 0]
        loading = floats(lasting / (totals[1:] - totals[0] + 1e-14))
        _write_scales(
            floats(factors[0]), expected, loading, scales := empty(len(years), factors.size)
        )
        return scales

    def longest_step(self, maturity: float) -> float:
        return min(1 / 48, maturity / 24, 0.1 / max(self.kappa, 1), 0.02 / max(self.sigma, 0.5))

    @property
    def effective_rho(self) -> float:
        return self.rho if self.sigma > _STILL_VARIANCE else 0.0

    def own_normals(self) -> tuple[slice, float]:
        return slice(1, 2), 1 - self.effective_rho**2

    def variance_lifetime(self, maturity: float) -> float:
        """The years in which the variance may change by its own size.

        In a time t the variance v moves by about sigma sqrt(v t). Barriers are met early or
        late, so v is the lower of its means over a tenth of the life and over all of it.
        """
        times = max(maturity, 1e-6) * np.array([0.1, 1])
        variance = float((Heston.variance(self, times)[:, 0] / times).min())
        return variance / self.sigma**2 if self.sigma and variance else math.inf

    def with_volatility_shift(self, asset: int, size: float, unit: Term = 1.0) -> Self:
        size *= float(levels(unit, np.ones(1), power=2)[0])
        return self._unchecked(
            v0=(math.sqrt(self.v0) + size) ** 2, theta=(math.sqrt(self.theta) + size) ** 2
        )

    def lowest_volatility(self, asset: int) -> float:
        return math.sqrt(min(self.v0, self.theta))

    def dynamics(self, times: Doubles) -> EquityDynamics:
        return QuadraticExponential(self, times, self.v0, [self] * (times.size - 1))


@dataclass(frozen=True, kw_only=True)
class Bates(Heston):
    """`Heston` with `jump_rate` jumps a year, each normal in the log price."""

    jump_rate: float
    jump_mean: float
    jump_volatility: float

    jumps = len(JUMP_EXTRAS)
    extras = _EXTRAS + JUMP_EXTRAS

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_numbers(**JUMP_RANGES)

    @property
    def jump_law(self) -> Jumps:
        return Jumps(self.jump_rate, self.jump_mean, self.jump_volatility)

    def in_words(self, when: When) -> Mapping[str, str]:
        return {**super().in_words(when), "Jumps": self.jump_law.in_words()}

    def variance(self, times: Doubles) -> Doubles:
        return super().variance(times) + self.jump_law.variance(times)

    def longest_step(self, maturity: float) -> float:
        return min(super().longest_step(maturity), self.jump_law.longest_step)

    def dynamics(self, times: Doubles) -> EquityDynamics:
        return _Jumping(self, times)


class QuadraticExponential(EquityDynamics):
    """The scheme for a variance that starts at `v0`, and has the parameters of one of the `pieces`
    in each step."""

    has_skew = True

    def __init__(
        self, model: EquityModel, times: Doubles, v0: float, pieces: Sequence[Heston]
    ) -> None:
        super().__init__(model, times)
        self.initial, self.normals = np.append(model.spots, v0), 2
        self._pieces, self._years, self._extras = pieces, np.diff(times), len(model.extras)
        table = [(each.kappa, each.theta, each.sigma, each.effective_rho) for each in pieces]
        kappa, theta, sigma, rho = np.reshape(table, (-1, 4)).T
        sigma, persistence = np.maximum(sigma, _STILL_VARIANCE), _persistence(kappa, self._years)
        own = self._years * (1 - rho**2) / 2
        loading = rho / sigma * (1 + kappa * self._years / 2) + own / 2 - self._years / 4
        spread = sigma**2 * persistence
        reversion = kappa * persistence
        terms = reversion, spread * (1 - reversion), spread * theta * reversion / 2, loading, own
        self._terms = floats(np.stack(terms, axis=1))

    def diffuse(self, step: int, state: Floats, normals: Floats) -> EquityMove:
        paths, piece = state.shape[1], self._pieces[step]
        move = EquityMove(
            empty(2, paths), empty(1, paths), empty(1, paths), empty(self._extras, paths)
        )
        terms = self._terms[step], piece.theta, piece.effective_rho, self.carry[step, 0]
        _diffuse(state, normals, *terms, *move[:4])
        return move

    def bridge_variance(self, step: int, start: Floats, end: Floats, levels: Any) -> Any:
        levels, variances = floats(np.broadcast_to(levels, end.shape[1])), empty(end.shape[1])
        skew = self._pieces[step].effective_rho * self._pieces[step].sigma
        _bridge_variance(start, end, levels, skew, self._years[step], variances)
        return variances


class _Jumping(QuadraticExponential):
    def __init__(self, model: Bates, times: Doubles) -> None:
        super().__init__(model, times, model.v0, [model] * (times.size - 1))
        self.normals += JUMP_NORMALS
        self._jumps = JumpSteps(model.jump_law, times)

    def diffuse(self, step: int, state: Floats, normals: Floats) -> EquityMove:
        move = super().diffuse(step, state, normals)
        self._jumps.add_to(move, step, normals[: self.normals])
        return move

    def jumps(self, step: int, end: Floats, normals: Floats) -> tuple[Integers, Floats]:
        return self._jumps.found(step, normals[: self.normals])


def _persistence(kappa: Any, years: Doubles) -> Doubles:
    """The integral of exp(-kappa t): for how long today's variance counts."""
    kappa = np.maximum(kappa, 1e-30)
    return np.asarray(-np.expm1(-kappa * years) / kappa)


@kernel
def _write_scales(variances: Floats, expected: float, loadings: Floats, scales: Floats) -> None:
    """scale = sqrt(1 + loading x (variance - expected)), and at least 0.01"""
    for row in range(loadings.size):
        for p in range(0, variances.size, LANES):
            square = (load(variances, p) - expected) * loadings[row] + 1.0
            store(scales, (row, p), sqrt(larger(square, 1e-4)))


@kernel
def _diffuse(
    state: Floats,
    normals: Floats,
    terms: Floats,
    theta: float,
    rho: float,
    carry: float,
    moved: Floats,
    returns: Floats,
    shocks: Floats,
    extras: Floats,
) -> None:
    """The next variance has mean m = v + (theta - v) x reversion and variance psi x m^2.

    Up to psi = 1.5 it is a (b + z)^2; above, it is 0 or else exponential. With its surprise
    u and rest = own x (v + the next variance), the price's factor is
    exp(loading x u + sqrt(rest) x w - rest / 2) / E exp(loading x u).
    """
    reversion, slope, floor, loading, own = terms[0], terms[1], terms[2], terms[3], terms[4]
    for p in range(0, state.shape[1], LANES):
        variance, z, w = load(state, (1, p)), load(normals, (0, p)), load(normals, (1, p))
        mean = larger(variance + (theta - variance) * reversion, 1e-12)
        psi = larger((variance * slope + floor) / (mean * mean), 1e-20)
        # Each branch gives the variance's surprise, and the log of E exp(loading * surprise).
        twice = 2.0 / smaller(psi, 1.5)
        b2 = twice - 1.0 + sqrt(twice) * sqrt(twice - 1.0)
        a = mean / (1.0 + b2)
        u = smaller(a * loading, 0.45)
        surprise = a * (2.0 * sqrt(b2) * z + z * z - 1.0)
        correction = 2.0 * (u * b2) * u / (1.0 - 2.0 * u) - 0.5 * log(1.0 - 2.0 * u) - u

        positive = 2.0 / (larger(psi, 1.5) + 1.0)
        scale, tail = mean / positive, normal_cdf(0.0 - z)
        drawn = larger(scale * log(positive / tail), 0.0)
        u = smaller(scale * loading, 0.9)
        surprise = where(psi > 1.5, drawn - mean, surprise)
        correction = where(
            psi > 1.5, log(1.0 + positive * u / (1.0 - u)) - mean * loading, correction
        )

        following = larger(mean + surprise, 0.0)
        rest = (variance + following) * own
        factor = exp(surprise * loading - correction + sqrt(rest) * w - 0.5 * rest)
        price, shock = load(state, (0, p)) * factor, z * rho + w * np.sqrt(1 - rho * rho)
        store(moved, (0, p), price + price * carry)
        store(moved, (1, p), following)
        store(returns, (0, p), factor - 1.0)
        store(shocks, (0, p), shock)
        store(extras, (0, p), surprise)
        store(extras, (1, p), variance * (shock * shock - 1.0))
        store(extras, (2, p), variance * (z * z - 1.0))
        store(extras, (3, p), surprise * sqrt(variance) * w)


@kernel
def _bridge_variance(
    start: Floats, end: Floats, levels: Floats, skew: float, years: float, variances: Floats
) -> None:
    """Within a step, the variance is taken to be a line in the log price with the slope `skew` =
    rho x sigma, through the middle of both ends. Between two prices, the harmonic mean of its root
    is then the plain mean of the roots at those two."""
    for p in range(0, variances.size, LANES):
        first = larger(load(start, (0, p)), 1e-15)
        middle = (load(start, (1, p)) + load(end, (1, p))) * 0.5
        half_rise = log(larger(load(end, (0, p)), 1e-15) / first) * (0.5 * skew)
        to_level = log(larger(load(levels, p), 1e-15) / first) * skew
        there = sqrt(larger(middle - half_rise + to_level, 0.0))
        leaving = sqrt(larger(middle - half_rise, 0.0)) + there
        arriving = sqrt(larger(middle + half_rise, 0.0)) + there
        store(variances, p, leaving * arriving * (0.25 * years))
