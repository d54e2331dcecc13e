"""A share whose issuer may default, as in Ayache, Forsyth and Vetzal (2003).

Default comes at a known hazard rate h, and the share then falls by the fraction `drop`. To make up
for that, it drifts at r - q + h x drop until then. No path is simulated to default. Each is one
that survives, so its discount includes the chance of that, exp(-the integral of h). A contract adds
what default pays by the weights of `Surviving`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np

from qlstop._errors import QlstopError, number
from qlstop._words import When, percent
from qlstop.core.model import Bump, Discount, Dynamics, Model, Move, Shifts, Stride, scalable
from qlstop.core.observables import Observable
from qlstop.core.opaque import Opaque
from qlstop.core.variables import Variable
from qlstop.models.curves import Term, accrued, shifted, term, term_text, warn_of_a_percentage
from qlstop.models.equity.base import PRICES, DayCounts, EquityModel
from qlstop.numerics.arrays import Doubles, Floats
from qlstop.numerics.draws import Draws

if TYPE_CHECKING:
    from qlstop.models.joined.hybrid import Hybrid

_HAZARD_BUMP = 0.002
_HIGHEST_HAZARD = 5.0
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Defaultable(Model):
    """A `market` of one share, and its issuer's `hazard` rate.

    At default a bond pays the fraction `recovery` of its face, and the share loses the fraction
    `drop`. The market's volatilities are those of the share before default. `hazard_unit` is what
    a shift of 1.0 comes to in our years, if the hazard is quoted under another day counter.
    """

    market: "EquityModel | Hybrid"
    hazard: Term
    recovery: float = 0.4
    drop: float = 1.0
    hazard_unit: Term = 1.0

    greek_units: ClassVar[Mapping[str, str]] = {
        **EquityModel.greek_units,
        "credit": "for 1.0 of the hazard rate; divide by 10,000 for a basis point",
    }

    def __post_init__(self) -> None:
        market = self.market
        has_a_yield = isinstance(market, Model) and hasattr(market, "with_yield_shift")
        if not has_a_yield or isinstance(market, Opaque) or market.dimension != 1:
            raise QlstopError(
                "Default needs a Black-Scholes, Merton, Heston or Bates model of one share; got "
                f"{type(market).__name__} of {getattr(market, 'dimension', 0)}. Use one of those."
            )
        self._set(
            hazard=term("The hazard rate (0.02 is 2%)", self.hazard, -_ROUNDING, _HIGHEST_HAZARD),
            recovery=number("recovery (0.4 is 40%)", self.recovery, 0, 1),
            drop=number("The share's drop at default (1 is all of it)", self.drop, 0, 1),
            hazard_unit=term("hazard_unit", self.hazard_unit, 0, 1e4),
        )
        times = np.array([0, *getattr(self.hazard, "times", ())])
        if (rises := np.flatnonzero(np.diff(self.survival(times)) > _ROUNDING)).size:
            raise QlstopError(
                "The chance of survival must never rise; it does after "
                f"{times[rises[0]]:.4g} years. Remove the negative hazard rate there."
            )

    @property
    def _before_default(self) -> "EquityModel | Hybrid":
        return self.market.with_yield_shift(-self.drop, self.hazard)

    def survival(self, times: Doubles) -> Doubles:
        """The chance of no default by each time."""
        return np.exp(-accrued(self.hazard, times))

    @property
    def variables(self) -> Sequence[Variable]:
        return self.market.variables

    @property
    def dimension(self) -> int:
        return 1

    @property
    def readers(self) -> Mapping[Observable[Any], Any]:
        return {**self._before_default.readers, CREDIT: self}

    def dynamics(self, times: Doubles) -> Dynamics:
        discounts = PRICES.of(self.market).discounts(times)
        return Surviving(self._before_default.dynamics(times), self.survival(times), discounts)

    def knots(self) -> Sequence[float]:
        return self.market.knots()

    def longest_step(self, maturity: float) -> float:
        return self.market.longest_step(maturity)

    def warn_of_limits(self, maturity: float) -> None:
        self.market.warn_of_limits(maturity)
        warn_of_a_percentage("The hazard rate", self.hazard)

    def bumps(self, times: Doubles, shifts: Shifts | None = None) -> list[Bump]:
        """The market's own bumps, and those of the hazard rate."""
        credit = (scalable(partial(self._hazard_bump, side)) for side in (1, -1))
        return [*map(self._wrapped, self.market.bumps(times, shifts)), *credit]

    def _hazard_bump(self, side: int, scale: float) -> Bump:
        size = side * scale * _HAZARD_BUMP
        bumped = self._unchecked(hazard=shifted(self.hazard, size, self.hazard_unit))
        return Bump(bumped, {("credit", 0): 0.5 / size})

    def _wrapped(self, bump: Bump) -> Bump:
        scaled = bump.scaled and partial(self._rescaled, bump.scaled)
        return bump._replace(model=self._unchecked(market=bump.model), scaled=scaled)

    def _rescaled(self, scaled: Callable[[float], Bump], scale: float) -> Bump:
        return self._wrapped(scaled(scale))

    def in_words(self, when: When) -> Mapping[str, str]:
        default = f"a bond recovers {percent(self.recovery)} of its face, and the share loses "
        return {
            **self.market.in_words(when),
            "Hazard rate": term_text(self.hazard, when),
            "At default": default + percent(self.drop),
        }

    @property
    def day_counts(self) -> DayCounts | None:
        return self.market.day_counts

    def with_day_counts(self, day_counts: DayCounts | None) -> Self:
        """The same market, with its Greeks in the units of these day counts."""
        return replace(self, market=self.market.with_day_counts(day_counts))


CREDIT: Observable[Defaultable] = Observable("a model of default")
"""An issuer's chance of survival, and what its default leaves. Its reader is the model itself."""


class Surviving(Dynamics):
    """The market's own dynamics before default, with the chance of survival in the discount.

    For each step, `odds` is the chance of default in it over the chance of surviving it, and
    `interest` is what 1 grows to on today's yield curve.
    """

    def __init__(self, market: Dynamics, survival: Doubles, discounts: Doubles) -> None:
        self._market, self._survival = market, (survival / survival[0]).tolist()
        self.initial, self.normals = market.initial, market.normals
        self.increments = market.increments
        self.odds: list[float] = (survival[:-1] / survival[1:] - 1).tolist()
        self.interest: list[float] = (discounts[:-1] / discounts[1:]).tolist()

    def advance(self, step: int, state: Floats, normals: Floats) -> Move:
        return self._market.advance(step, state, normals)

    def stride(self, steps: range, state: Floats) -> Stride:
        return self._market.stride(steps, state)

    def discount(self, step: int, state: Floats) -> Discount:
        return cast(Discount, self._market.discount(step, state) * self._survival[step])

    def scattered(self, draws: Draws, far: bool) -> tuple[Floats, Floats]:
        """States for scouts, which are the market's own."""
        return cast(tuple[Floats, Floats], cast(Any, self._market).scattered(draws, far))
