"""Gaussian short rates with one or two factors: Hull-White, G2 and QuantLib's Gsr.

The short rate is today's forward rate plus the factors x. Each reverts at its speed a(t), and

    P(t, T) = P(0, T) / P(0, t) exp(-B x - B y B / 2),   B = the integral of exp(-integral of a),

where y(t) is the covariance of x(t). See Andersen and Piterbarg (2010), "Interest Rate Modeling",
sections 10.1 and 12.1.
"""

import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qlstop._errors import QlstopError, QlstopWarning, increasing, is_list, number
from qlstop._words import When, on_dates, one_or_each, percent
from qlstop.core.model import Model
from qlstop.core.variables import Variable
from qlstop.models.curves import Term, term_text
from qlstop.models.rates.base import RateDynamics, RateModel, checked_rate
from qlstop.models.rates.gaussian_dynamics import GaussianDynamics, decayed
from qlstop.numerics.arrays import Doubles

Steps = float | tuple[float, ...]  # one value, or one for each piece of time
Stepwise = tuple[tuple[float, ...], ...]  # the same by factor, always as tuples
_REVERSION, _VOLATILITY = ("reversion", -1, 1e3), ("volatility (0.01 is 100 bp)", 0, 0.5)
_MOST_NORMAL_VOLATILITY = 0.04  # Above this, a Black volatility was more likely given.


class GaussianRates(RateModel):
    """What Hull-White and G2 share. Policy files hold both under this name."""

    step_times: Sequence[float]

    @property
    @abstractmethod
    def reversions(self) -> Stepwise: ...

    @property
    @abstractmethod
    def volatilities(self) -> Stepwise: ...

    @property
    def correlations(self) -> Doubles:
        """The (factors, factors) correlation of the factors' shocks."""
        return np.ones((1, 1))

    def _check_curve_and_steps(self) -> None:
        steps = self.step_times
        self._set(
            rate=checked_rate(self.rate),
            step_times=() if is_list(steps) and not len(steps) else increasing("step_times", steps),
        )

    def _stepwise(self, given: Any, name: str, low: float, high: float) -> Steps:
        """One factor's reversion or volatility, as a number or as one for each piece of time."""
        row, steps = given if is_list(given) else [given], len(self.step_times)
        if len(row) not in (1, steps + 1):
            raise QlstopError(
                f"{name} must be one number, or one more than the {steps} step_times; got "
                f"{len(row)}."
            )
        values = tuple(number(name, value, low, high) for value in row)
        return values if len(values) > 1 else values[0]

    def _stored(self) -> tuple[str, dict[str, Any]]:
        return "GaussianRates", {
            "rate": self.rate,
            "reversions": self.reversions,
            "volatilities": self.volatilities,
            "step_times": self.step_times,
            "correlation": getattr(self, "correlation", 0.0),
        }

    @classmethod
    def _restored(  # type: ignore[override]
        cls, /, rate: Term, reversions: Any, volatilities: Any, step_times: Any, correlation: float
    ) -> "GaussianRates":
        if len(reversions) == len(volatilities) == 1:
            return HullWhite(rate, reversions[0], volatilities[0], step_times)
        return G2(rate, reversions, volatilities, correlation, step_times)

    @property
    def variables(self) -> Sequence[Variable]:
        meanings = {
            "x": "the first factor's part of the short rate's excess over today's forward rate",
            "y": "the second factor's part of it",
        }
        return [Variable(name, meaning=meanings[name]) for name in "xy"[: len(self.reversions)]]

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
        if self.dimension > 1:
            market["Correlation"] = f"{self.correlations[0, 1]:g}"
        return market

    def warn_of_limits(self, maturity: float) -> None:
        super().warn_of_limits(maturity)
        speeds, sizes = self.by_piece(self.reversions), self.by_piece(self.volatilities)
        # For each piece: the deviation of the one-year rate after a year, if that piece lasted.
        loadings, year = sizes * decayed(speeds, np.ones(1)), np.ones(1)
        lasting = decayed(speeds[:, :, None] + speeds[:, None, :], year) * self.correlations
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
        return GaussianDynamics(self, times)

    @property
    def usual_volatility(self) -> float:
        return float(self.by_piece(self.volatilities).mean())

    def has_its_paths(self, other: Model) -> bool:
        return isinstance(other, GaussianRates) and self._unchecked(rate=other.rate) == other

    def by_piece(self, stepwise: Stepwise) -> Doubles:
        """Reversions or volatilities as a (pieces of time, factors) array."""
        return np.stack([np.resize(row, len(self.step_times) + 1) for row in stepwise], axis=1)

    def durations(self, time: float, maturities: Doubles) -> Doubles:
        """B(t, T), as (maturities, factors). It is negative where T is before t."""
        speeds, edges = self.by_piece(self.reversions), np.array(self.step_times)
        if not np.ptp(speeds, axis=0).any():
            return decayed(speeds[0], maturities[:, None] - time)
        low, high = np.append(-np.inf, edges), np.append(edges, np.inf)
        entries = np.clip(time, low, high)  # where each piece is entered, on the way from t
        spans = np.clip(maturities[:, None], low, high) - entries
        reverted = (np.clip(entries[:, None], low, high) - entries) @ speeds
        reached = np.exp(np.minimum(-reverted, 300))
        return np.asarray((reached * decayed(speeds, spans[..., None])).sum(axis=1))


@dataclass(frozen=True)
class HullWhite(GaussianRates):
    """A normal short rate that reverts to today's forward rates.

    `rate` is the continuously compounded zero rate, or a `Curve` of them. A `volatility` of 0.01 is
    100 basis points a year. It and the `reversion` may each be a list with one more item than the
    `step_times`, at which they change.
    """

    rate: Term
    reversion: Any
    volatility: Any
    step_times: Sequence[float] = ()

    def __post_init__(self) -> None:
        self._check_curve_and_steps()
        self._set(
            reversion=self._stepwise(self.reversion, *_REVERSION),
            volatility=self._stepwise(self.volatility, *_VOLATILITY),
        )

    @property
    def reversions(self) -> Stepwise:
        return (_as_tuple(self.reversion),)

    @property
    def volatilities(self) -> Stepwise:
        return (_as_tuple(self.volatility),)

    def with_volatility_shift(self, size: float) -> Self:
        return self._unchecked(volatility=_plus(self.volatility, size))


@dataclass(frozen=True)
class G2(GaussianRates):
    """A short rate that is the sum of two correlated Hull-White factors.

    `reversion` and `volatility` have an item for each factor, which is as for `HullWhite`.
    """

    rate: Term
    reversion: Sequence[Any]
    volatility: Sequence[Any]
    correlation: float
    step_times: Sequence[float] = ()

    def __post_init__(self) -> None:
        self._check_curve_and_steps()
        for name, rule in ("reversion", _REVERSION), ("volatility", _VOLATILITY):
            if not is_list(given := getattr(self, name)) or len(given) != 2:
                raise QlstopError(f"{name} must list one for each of two factors; got {given!r}.")
            self._set(**{name: tuple(self._stepwise(each, *rule) for each in given)})
        self._set(correlation=number("correlation", self.correlation, -1, 1))

    @property
    def reversions(self) -> Stepwise:
        return tuple(map(_as_tuple, self.reversion))

    @property
    def volatilities(self) -> Stepwise:
        return tuple(map(_as_tuple, self.volatility))

    @property
    def correlations(self) -> Doubles:
        return np.where(np.eye(2), 1, self.correlation)

    def with_volatility_shift(self, size: float) -> Self:
        return self._unchecked(volatility=tuple(_plus(each, size) for each in self.volatility))


def _as_tuple(steps: Steps) -> tuple[float, ...]:
    return steps if isinstance(steps, tuple) else (steps,)


def _plus(steps: Steps, size: float) -> Steps:
    return tuple(value + size for value in steps) if isinstance(steps, tuple) else steps + size
