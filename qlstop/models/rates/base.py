"""What every model of interest rates has."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from qlstop.core.model import Bump, Dynamics, Model, Shifts, scalable
from qlstop.core.observables import Observable
from qlstop.models.curves import Term, accrued, shifted, term, warn_of_a_percentage
from qlstop.models.rates.portfolios import Portfolios
from qlstop.numerics.arrays import Doubles, Floats, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import exp, larger
from qlstop.numerics.lanes import LANES, load, store

Valuer: TypeAlias = Callable[[Floats], Floats]
"""From a state to (portfolios, paths) values, in that time's money."""

Valuers: TypeAlias = Callable[[int, Portfolios], Valuer]
"""From a step and some portfolios to their valuer."""

LEAST_LOG_DISCOUNT = -50.0  # Where lognormal rates explode, this keeps the discount above zero.
LOSS_MATTERS = 0.02  # of `lost_volatility`
_RATE_BUMP = 2e-4
_VOLATILITY_BUMP = 0.01  # of the model's usual volatility


class RateDynamics(Dynamics):
    """The numeraire is reinvested at each time in the bond that matures at the next, so a step's
    discount is known when it starts. The state's last row is the logarithm of the discount."""

    def discount(self, step: int, state: Floats) -> Floats:
        _discount(floats(state[-1]), discounts := empty(state.shape[1]))
        return discounts

    def undiscounted(self, variables: Floats) -> Floats:
        """A whole state from the model's variables, for paths that start there."""
        return np.vstack([variables, np.zeros_like(variables[:1])])

    @abstractmethod
    def valuer(self, step: int, portfolios: Portfolios) -> Valuer:
        """A function that values these portfolios in any state at a step. It can be pickled."""

    @abstractmethod
    def loadings(self, step: int, times: Doubles) -> Doubles:
        """The (times, normals) loadings of the bonds' logarithms on the step's normals, where rates
        are today's forward rates. Only features and the hedge rest on them."""


@kernel
def _discount(logs: Floats, discounts: Floats) -> None:
    """exp(max(log, the least)). NumPy takes several times as long."""
    for p in range(0, logs.size, LANES):
        store(discounts, p, exp(larger(load(logs, p), LEAST_LOG_DISCOUNT)))


class RateModel(Model):
    """A model of the yield curve. It fits `rate`, today's continuously compounded zero rates."""

    rate: Term
    greek_units: ClassVar[Mapping[str, str]] = {
        "delta": "for 1.0 of all zero rates; divide by 10,000 for a basis point",
        "vega": "for 1.0 of all the model's volatilities",
    }

    @property
    def readers(self) -> Mapping[Observable[Any], Any]:
        return {BONDS: Bonds(self)}

    @property
    def block_paths(self) -> int:
        return 65_536 if self.dimension <= 2 else 16_384 if self.dimension < 10 else 8_192

    def discounts(self, times: Doubles) -> Doubles:
        return np.exp(-accrued(self.rate, times))

    def dynamics(self, times: Doubles) -> RateDynamics:
        return _dynamics(self, times.tobytes())

    @abstractmethod
    def resolved(self, times: Doubles) -> RateDynamics:
        """Build the dynamics. `dynamics` keeps the result, as a problem asks for it twice."""

    def warn_of_limits(self, maturity: float) -> None:
        warn_of_a_percentage("rate", self.rate)

    def has_its_paths(self, other: Model) -> bool:
        """Whether each discounted bond, over its price today, is the same under both models."""
        return False

    def require_bonds(self, until: float) -> None:
        """Refuse if the model has no bond that long."""

    def lost_volatility(self, expiries: Doubles, starts: Doubles, ends: Doubles) -> Doubles:
        """For options on swaps: the share of each one's volatility that the model's own dates
        are too far apart to give it."""
        return np.zeros(expiries.size)

    def mean_lost_volatility(self, expiries: Doubles, starts: Doubles, ends: Doubles) -> float:
        """That share for a contract with all of these options. Each counts as its vega does, by its
        swap's length and the root of its time."""
        vegas = (ends - starts) * np.sqrt(expiries)
        return float(self.lost_volatility(expiries, starts, ends) @ vegas / (vegas.sum() or 1))

    def chance_of_a_negative_rate(self, until: float) -> float:
        """Roughly the highest chance, on any day until then, that the week's rate is below zero.

        The rate is taken as normal, with today's forward as its mean.
        """
        times, week = np.linspace(0, until, 17), 1 / 52
        dynamics, chances = self.dynamics(times), [0.0]
        for count, time in enumerate(times[1:], 1):
            ends = np.array([time, time + week])
            moves = [np.diff(dynamics.loadings(step, ends), axis=0) for step in range(count)]
            if deviation := np.linalg.norm(moves):
                interest = np.diff(accrued(self.rate, ends)).item()
                chances.append(math.erfc(interest / deviation / math.sqrt(2)) / 2)
        return max(chances)

    def skew(self, rate: float) -> float:
        """Near this rate, the relative change of its normal volatility for a change of 1.0."""
        return 0.0

    @property
    @abstractmethod
    def usual_volatility(self) -> float:
        """The typical size of the model's volatilities, in their own unit."""

    @abstractmethod
    def with_volatility_shift(self, size: float) -> Self:
        """The same model with `size` added to every volatility."""

    def with_curve(self, rate: Term) -> Self:
        """The same model, fitted to other zero rates."""
        return self._unchecked(rate=rate)

    def bumps(self, times: Doubles, shifts: Shifts | None = None) -> list[Bump]:
        """Delta is for a parallel shift of the zero rates, and vega for one of the volatilities."""
        sides = (1, -1) if self.usual_volatility else (1,)

        def of_rates(side: int, scale: float) -> Bump:
            size = side * scale * _RATE_BUMP
            return Bump(self.with_curve(shifted(self.rate, size)), {("delta", 0): 1 / (2 * size)})

        def of_volatilities(side: int, scale: float) -> Bump:
            size = side * scale * _VOLATILITY_BUMP * (self.usual_volatility or 0.01)
            return Bump(self.with_volatility_shift(size), {("vega", 0): 1 / (len(sides) * size)})

        bumps = [partial(of_rates, side) for side in (1, -1)]
        return list(map(scalable, bumps + [partial(of_volatilities, side) for side in sides]))


class Bonds:
    """The reader of `BONDS` for a model of rates. A joined model has a subclass.

    The last increments of a move are the normals that moved the rates.
    """

    def __init__(self, rates: RateModel) -> None:
        self.rates = rates

    def valuers(self, times: Doubles) -> Valuers:
        """What values portfolios of bonds on this grid, in the state of the whole model."""
        return self.rates.dynamics(times).valuer


BONDS: Observable[Bonds] = Observable("a model of rates, such as Hull-White")
"""Discount bonds of any maturity, and so every rate and swap that is made of them."""


def checked_rate(value: Any) -> Term:
    return term("rate (0.05 is 5%)", value, -0.2, 1)


@lru_cache(maxsize=2)
def _dynamics(model: RateModel, times: bytes) -> RateDynamics:
    return model.resolved(np.frombuffer(times))
