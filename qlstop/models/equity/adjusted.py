"""A model of one asset, adjusted for escrowed dividends or for payment in another currency."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from qlstop._errors import QlstopError, number
from qlstop._words import When
from qlstop.core.opaque import is_transparent
from qlstop.models.curves import Term, accrued, shifted, term, term_text
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.checks import check_rate
from qlstop.models.equity.dynamics import EquityDynamics, EquityMove, dynamics_of
from qlstop.numerics.arrays import Doubles, Floats, Integers

_SHARED = "spot", "rate", "dividend_yield", "dividends", "factors", "extras", "jumps"


@dataclass(frozen=True)
class Adjusted(EquityModel):
    """A model that is its `base` in all that a subclass does not change."""

    base: EquityModel

    def __post_init__(self) -> None:
        if not (
            isinstance(self.base, EquityModel)
            and is_transparent(self.base)
            and self.base.spots.size < 2
        ):
            raise QlstopError(
                f"{type(self).__name__} pricing needs a Black-Scholes, Heston or Bates model of "
                "one asset; got another."
            )
        self._set(**{name: getattr(self.base, name) for name in _SHARED})

    def variance(self, times: Doubles) -> Doubles:
        return self.base.variance(times)

    def knots(self) -> Sequence[float]:
        return self.base.knots()

    def longest_step(self, maturity: float) -> float:
        return self.base.longest_step(maturity)

    def variance_lifetime(self, maturity: float) -> float:
        return self.base.variance_lifetime(maturity)

    def deviation_scale(self, now: float, years: Floats, factors: Floats) -> Floats | None:
        return self.base.deviation_scale(now, years, factors)

    def lowest_volatility(self, asset: int) -> float:
        return self.base.lowest_volatility(asset)

    def with_volatility_shift(self, asset: int, size: float, unit: Term = 1.0) -> Self:
        return replace(self, base=self.base.with_volatility_shift(asset, size, unit))

    def with_spot(self, asset: int, spot: float) -> Self:
        return replace(self, base=self.base.with_spot(asset, spot))

    def with_rate_shift(self, size: float, unit: Term = 1.0) -> Self:
        return replace(self, base=self.base.with_rate_shift(size, unit))

    def with_yield_shift(self, size: float, unit: Term = 1.0) -> Self:
        base = self.base.with_yield_shift(size, unit)
        return self._unchecked(base=base, dividend_yield=base.dividend_yield)


class _AdjustedDynamics(EquityDynamics):
    def __init__(self, model: Adjusted, times: Doubles) -> None:
        super().__init__(model, times)
        self._base = dynamics_of(model.base, times)
        self.initial, self.normals = self._base.initial, self._base.normals
        self.has_skew = self._base.has_skew

    def bridge_variance(self, step: int, start: Floats, end: Floats, levels: Any) -> Any:
        return self._base.bridge_variance(step, start, end, levels)

    def jumps(self, step: int, end: Floats, normals: Floats) -> tuple[Integers, Floats]:
        return self._base.jumps(step, end, normals)


@dataclass(frozen=True)
class Escrowed(Adjusted):
    """The price less the present value of the dividends until maturity follows `base`."""

    def in_words(self, when: When) -> Mapping[str, str]:
        return {**self.base.in_words(when), "Cash dividends are": "escrowed"}

    def escrow(self, times: Doubles) -> Doubles:
        """At each time, the value of the dividends that go ex from then until the last time."""
        ex_dates, amounts = np.array(self.cash_dividends, float).reshape(-1, 2).T
        today = amounts * np.exp(-self.log_growth(ex_dates)[:, 0])
        ahead = (ex_dates >= times[:, None]) & (ex_dates < times[-1])
        return (ahead @ today) * np.exp(self.log_growth(times)[:, 0])

    def dynamics(self, times: Doubles) -> EquityDynamics:
        return _EscrowedDynamics(self, times)


class _EscrowedDynamics(_AdjustedDynamics):
    def __init__(self, model: Escrowed, times: Doubles) -> None:
        super().__init__(model, times)
        self._escrow, self.has_skew = model.escrow(times).tolist(), True
        if self._escrow[0] > model.spots[0]:
            raise QlstopError(
                f"Escrowed dividends must be worth less than the spot of {model.spots[0]:g}; got "
                f"{self._escrow[0]:g}. Check their amounts."
            )

    def _risky(self, state: Floats, escrow: float) -> Floats:
        risky = state.copy()
        risky[0] = np.maximum(state[0] - escrow, 0)
        return risky

    def diffuse(self, step: int, state: Floats, normals: Floats) -> EquityMove:
        risky = self._risky(state, escrow := self._escrow[step])
        move = self._base.diffuse(step, risky, normals)
        move.state[0] += escrow * (1 + float(self.carry[step, 0]))
        move.returns[0] *= risky[0] / np.maximum(state[0], 1e-30)
        return move

    def bridge_variance(self, step: int, start: Floats, end: Floats, levels: Any) -> Any:
        """The variance of a bridge in which only the risky part moves. That part's share of the
        price is taken half way to the level."""
        first, last = self._escrow[step : step + 2]
        risky = self._risky(start, first), self._risky(end, last)
        risky_levels = np.maximum(levels - (first + last) / 2, 0)
        at_ends = np.sqrt(risky[0][0] * risky[1][0] / np.maximum(start[0] * end[0], 1e-30))
        share = at_ends * risky_levels / np.maximum(levels, 1e-30)
        return self._base.bridge_variance(step, *risky, risky_levels) * share

    def jumps(self, step: int, end: Floats, normals: Floats) -> tuple[Integers, Floats]:
        paths, sizes = self._base.jumps(step, end, normals)
        escrow, prices = self._escrow[step + 1], np.maximum(end[0, paths], 1e-30)
        unjumped = np.maximum((prices - escrow) * np.exp(-sizes) + escrow, 1e-30)
        return paths, np.log(prices / unjumped)


@dataclass(frozen=True)
class Quanto(Adjusted):
    """A foreign asset whose payoff is paid, one for one, in the currency of the model's rate.

    Its drift falls by rate_gap + fx_correlation * fx_volatility * (its own volatility), where
    `rate_gap` is the domestic rate less the foreign one.
    """

    rate_gap: Term
    fx_volatility: Term
    fx_correlation: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            rate_gap=check_rate("The gap between two currencies' rates", self.rate_gap),
            fx_volatility=term("An exchange rate's volatility", self.fx_volatility, 0, 5),
            fx_correlation=number("equityFxCorrelation", self.fx_correlation, -1, 1),
        )

    def in_words(self, when: When) -> Mapping[str, str]:
        quanto = (
            f"the domestic rate less the foreign one is {term_text(self.rate_gap, when)}; the "
            f"exchange rate's volatility is {term_text(self.fx_volatility, when)}, and its "
            f"correlation {self.fx_correlation:g}"
        )
        return {**self.base.in_words(when), "Quanto": quanto}

    def covariance(self, times: Doubles) -> Doubles:
        """The covariance of the log price and the log exchange rate, at the usual volatility, by
        day."""
        days = np.arange(math.ceil(times.max(initial=0) * 365) + 1) / 365
        own, fx = np.diff(self.variance(days)[:, 0]), np.diff(accrued(self.fx_volatility, days, 2))
        totals = np.append(0, np.cumsum(np.sqrt(np.maximum(own * fx, 0))))
        return self.fx_correlation * np.interp(times, days, totals)

    def log_growth(self, times: Doubles) -> Doubles:
        adjustment = accrued(self.rate_gap, times) + self.covariance(times)
        return self.base.log_growth(times) - adjustment[:, None]

    def with_rate_shift(self, size: float, unit: Term = 1.0) -> Self:
        """The domestic rate only discounts: the foreign one sets the forward."""
        return self._unchecked(rate=shifted(self.rate, size, unit))

    def dynamics(self, times: Doubles) -> EquityDynamics:
        return _QuantoDynamics(self, times)


class _QuantoDynamics(_AdjustedDynamics):
    def __init__(self, model: Quanto, times: Doubles) -> None:
        super().__init__(model, times)
        self._gaps = np.diff(accrued(model.rate_gap, times))
        usual = np.sqrt(np.maximum(self._variances[:, 0], 1e-30))
        self._per_deviation = np.diff(model.covariance(times)) / usual

    def diffuse(self, step: int, state: Floats, normals: Floats) -> EquityMove:
        """Half of the drift comes before the step and half after, which is second order."""
        start = state.copy()
        start[0] *= self._half_drift(step, state)
        move = self._base.diffuse(step, start, normals)
        move.state[0] *= self._half_drift(step, move.state)
        return move

    def _half_drift(self, step: int, state: Floats) -> Any:
        deviation = np.sqrt(self.bridge_variance(step, state, state, state[0]))
        return np.exp((self._gaps[step] + self._per_deviation[step] * deviation) / -2)
