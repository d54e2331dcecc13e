"""Shares under Hull-White rates: the model, its checks and its bumps."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from qlstop._descriptions import differences
from qlstop._errors import QlstopError, QlstopWarning, is_list, number
from qlstop._words import When, one_or_each
from qlstop.core.model import Bump, Dynamics, Model, Shifts
from qlstop.core.observables import Observable
from qlstop.core.opaque import Opaque
from qlstop.core.variables import Variable
from qlstop.models.curves import Term
from qlstop.models.equity.adjusted import Adjusted
from qlstop.models.equity.base import PRICES, DayCounts, EquityModel
from qlstop.models.joined.joiner import Joiner, ShortRateBonds
from qlstop.models.rates.base import BONDS
from qlstop.models.rates.gaussian import HullWhite
from qlstop.numerics.arrays import Doubles

_SKEWED_STEP = 1 / 50  # years, so that a local volatility sees the price with its interest
_HEAVY_TAILS = 1.5  # standard deviations of the logarithm of the bank account
_SLACK = 1e-9


@dataclass(frozen=True)
class Hybrid(Model):
    """A market of `shares`, such as `BlackScholes` or `Heston`, under `HullWhite` `rates`.

    Both need the same `rate`. `correlation` is that of the short rate with the log price: one
    number, or one for each asset. The rate is independent of Heston's variance and of jumps.
    The shares keep their own volatilities, and the volatility of rates comes on top of those.
    """

    shares: EquityModel
    rates: HullWhite
    correlation: float | Sequence[float] = 0.0

    greek_units: ClassVar[Mapping[str, str]] = EquityModel.greek_units

    def __post_init__(self) -> None:
        shares, rates = self.shares, self.rates
        if not isinstance(shares, EquityModel) or isinstance(shares, Adjusted | Opaque):
            raise QlstopError(
                "Random rates need shares under Black-Scholes, Heston or Bates, with no quanto and "
                f"no escrowed dividends; got {type(shares).__name__}. Give such shares first, and "
                "the rates second, or keep the rates fixed."
            )
        if not isinstance(rates, HullWhite):
            raise QlstopError(
                f"The short rate beside shares must be a HullWhite; got {type(rates).__name__} "
                f"from {type(rates).__module__.split('.')[0]}. Pass a qlstop.HullWhite."
            )
        if difference := next(differences(shares.rate, rates.rate, "rate"), None):
            raise QlstopError(
                "The shares and the short rate must have one yield curve; the shares' "
                f"{difference}. Give both the same rate."
            )
        self._set(correlation=_checked_correlation(self.correlation, shares))

    @property
    def variables(self) -> Sequence[Variable]:
        short_rate = Variable("short_rate", -1, 1, meaning="the continuously compounded short rate")
        return [*self.shares.variables, short_rate]

    @property
    def dimension(self) -> int:
        return self.shares.dimension

    @property
    def readers(self) -> Mapping[Observable[Any], Any]:
        return {PRICES: self.shares, BONDS: ShortRateBonds(self.rates)}

    def dynamics(self, times: Doubles) -> Dynamics:
        correlations = np.resize(self.correlation, self.dimension)
        return Joiner(self.shares, self.rates, correlations, times)

    def knots(self) -> Sequence[float]:
        return [*self.shares.knots(), *self.rates.knots()]

    def longest_step(self, maturity: float) -> float:
        own = self.shares.longest_step(maturity)
        return own if self.shares.is_lognormal else min(own, _SKEWED_STEP)

    def bumps(self, times: Doubles, shifts: Shifts | None = None) -> list[Bump]:
        """The shares' own bumps. One that moves the yield curve moves it for the short rate too."""
        return list(map(self._joined, self.shares.bumps(times, shifts)))

    def _joined(self, bump: Bump) -> Bump:
        shares = PRICES.of(bump.model)
        model = self._unchecked(shares=shares, rates=self.rates.with_curve(shares.rate))
        scaled = bump.scaled and partial(self._rescaled, bump.scaled)
        return bump._replace(model=model, scaled=scaled)

    def _rescaled(self, scaled: Callable[[float], Bump], scale: float) -> Bump:
        return self._joined(scaled(scale))

    def warn_of_limits(self, maturity: float) -> None:
        self.shares.warn_of_limits(maturity)
        self.rates.warn_of_limits(maturity)
        edges = np.linspace(0, maturity, 201)
        middles = (edges[1:] + edges[:-1]) / 2
        pieces = np.searchsorted(self.rates.step_times, middles)
        durations = [self.rates.durations(time, edges[-1:]).item() for time in middles]
        loadings = self.rates.by_piece(self.rates.volatilities)[pieces, 0] * durations
        if (deviation := math.sqrt(loadings**2 @ np.diff(edges))) > _HEAVY_TAILS:
            warnings.warn(
                f"The logarithm of the bank account has a standard deviation of {deviation:.1f} at "
                f"maturity. Above {_HEAVY_TAILS}, rare paths carry much of the value, and the "
                "price may be off by more than its standard error. Check the short rate's "
                "reversion, and its volatility, where 0.01 is 100 bp a year.",
                QlstopWarning,
                stacklevel=4,
            )

    def in_words(self, when: When) -> Mapping[str, str]:
        shares, rates = self.shares.in_words(when), self.rates.in_words(when)
        correlation = one_or_each(self.correlation, "{:g}".format)
        market = {**shares, "Model": f"{shares['Model']}, with Hull-White rates"}
        market["Short rate"] = f"{rates['Factor x']}; correlation {correlation} with the price"
        return market | {key: rates[key] for key in rates.keys() & {"Those step"}}

    @property
    def day_counts(self) -> DayCounts | None:
        return self.shares.day_counts

    def with_yield_shift(self, size: float, unit: Term = 1.0) -> Self:
        """The same market, with `size` x `unit` added to every dividend yield."""
        return self._unchecked(shares=self.shares.with_yield_shift(size, unit))

    def with_day_counts(self, day_counts: DayCounts | None) -> Self:
        """The same market, with its Greeks in the units of these day counts."""
        return self._unchecked(shares=self.shares.with_day_counts(day_counts))


def _checked_correlation(given: Any, shares: EquityModel) -> float | tuple[float, ...]:
    """The correlations of the short rate with the prices, if any market can have them."""
    name, assets = "The short rate's correlation", shares.dimension
    if is_list(given) and len(given) != assets:
        raise QlstopError(
            f"{name} must be one number, or one for each of the {assets} assets; got {len(given)}."
        )
    values = tuple(number(name, each, -1, 1) for each in (given if is_list(given) else [given]))
    wanted, (_, own_share) = np.resize(values, assets), shares.own_normals()
    # The rate's shock is weights . (the prices' own shocks), plus one that is independent of them.
    among_prices = np.where(np.eye(assets), 1.0, shares.correlation)
    weights = np.linalg.lstsq(among_prices, wanted, rcond=_SLACK)[0]
    if not np.allclose(among_prices @ weights, wanted) or wanted @ weights > own_share + _SLACK:
        others = "their variance" if shares.factors else "each other"
        most = math.sqrt(own_share / max(np.linalg.pinv(among_prices).sum(), _SLACK))
        raise QlstopError(
            f"{name} must fit the prices' correlation with {others}; got "
            f"{one_or_each(values, '{:g}'.format)}. One value from -{most:.3g} to {most:.3g} would."
        )
    return values if len(set(values)) > 1 else values[0]
