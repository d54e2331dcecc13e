"""Heston's model with parameters that are constant between some times."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Self

import numpy as np

from qlstop._errors import QlstopError, increasing, is_list, number
from qlstop._words import When, on_dates, one_or_each
from qlstop.models.curves import Term
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.dividends import Dividends
from qlstop.models.equity.dynamics import EquityDynamics
from qlstop.models.equity.heston import RANGES, Heston, QuadraticExponential
from qlstop.numerics.arrays import Doubles, Floats

_STEPWISE = "kappa", "theta", "sigma", "rho"


@dataclass(frozen=True)
class PiecewiseHeston(EquityModel):
    """As `Heston`, but `kappa`, `theta`, `sigma` and `rho` change at the `step_times`. Each lists
    one more value than there are such times."""

    spot: float
    _: KW_ONLY
    v0: float
    kappa: Sequence[float]
    theta: Sequence[float]
    sigma: Sequence[float]
    rho: Sequence[float]
    step_times: Sequence[float]
    rate: Term = 0.0
    dividend_yield: Term = 0.0
    dividends: Dividends = ()

    factors = Heston.factors
    extras = Heston.extras

    def __post_init__(self) -> None:
        self._check_assets(1)
        self._set(spot=self.spots.item(), dividend_yield=self.yields[0])
        self._set(v0=number("v0", self.v0, *RANGES["v0"]))
        self._set(step_times=increasing("step_times", self.step_times))
        for name in _STEPWISE:
            if not is_list(values := getattr(self, name)) or len(values) != len(self._starts):
                raise QlstopError(
                    f"{name} must list one more value than the {len(self.step_times)} step_times; "
                    f"got {values!r}."
                )
            self._set(**{name: tuple(number(name, each, *RANGES[name]) for each in values)})

    @property
    def _starts(self) -> Doubles:
        return np.array([0.0, *self.step_times])

    @cached_property
    def _pieces(self) -> list[Heston]:
        """Each piece of time as a model of its own, whose v0 is the variance expected by then."""
        pieces, expected = [], self.v0
        for place, years in enumerate([*np.diff(self._starts).tolist(), 0.0]):
            terms = {name: getattr(self, name)[place] for name in _STEPWISE}
            pieces.append(Heston(self.spot, v0=expected, **terms))
            expected = pieces[-1].expected_variance(years)
        return pieces

    def _until(self, maturity: float) -> list[Heston]:
        return self._pieces[: max(int(np.searchsorted(self._starts, maturity)), 1)]

    def in_words(self, when: When) -> Mapping[str, str]:
        terms = (f"{name} {one_or_each(getattr(self, name), '{:g}'.format)}" for name in _STEPWISE)
        return {
            **super().in_words(when),
            "Model": "Heston, with parameters that step",
            "Variance": f"{self.v0:g} today; {'; '.join(terms)}",
            "Those step": on_dates(self.step_times, when),
        }

    def warn_of_limits(self, maturity: float) -> None:
        super().warn_of_limits(maturity)
        self._pieces[0].warn_of_a_percentage()

    def knots(self) -> Sequence[float]:
        return [*super().knots(), *self.step_times]

    def variance(self, times: Doubles) -> Doubles:
        lengths = np.diff(self._starts, append=np.inf)
        spent = np.clip(times - self._starts[:, None], 0, lengths[:, None])
        return np.asarray(sum(map(Heston.variance, self._pieces, spent)))

    def deviation_scale(self, now: float, years: Floats, factors: Floats) -> Floats | None:
        """As if the piece of time that is under way lasted."""
        place = int(np.searchsorted(self.step_times, now, "right"))
        return self._pieces[place].deviation_scale(now - self._starts[place], years, factors)

    def longest_step(self, maturity: float) -> float:
        return min(piece.longest_step(maturity) for piece in self._until(maturity))

    def variance_lifetime(self, maturity: float) -> float:
        return min(piece.variance_lifetime(maturity) for piece in self._until(maturity))

    def own_normals(self) -> tuple[slice, float]:
        if len(set(self.rho)) > 1:
            raise QlstopError(
                f"Random rates need one rho for all times; got {self.rho}. Keep the rates fixed."
            )
        return self._pieces[0].own_normals()

    def with_volatility_shift(self, asset: int, size: float, unit: Term = 1.0) -> Self:
        pieces = [piece.with_volatility_shift(asset, size, unit) for piece in self._pieces]
        return self._changed(v0=pieces[0].v0, theta=tuple(piece.theta for piece in pieces))

    def _changed(self, **fields: object) -> Self:
        changed = self._unchecked(**fields)
        vars(changed).pop("_pieces", None)
        return changed

    def lowest_volatility(self, asset: int) -> float:
        return float(min(self.v0, *self.theta) ** 0.5)

    def dynamics(self, times: Doubles) -> EquityDynamics:
        places = np.searchsorted(self.step_times, (times[1:] + times[:-1]) / 2)
        return QuadraticExponential(self, times, self.v0, [self._pieces[at] for at in places])
