"""The Black-Scholes family. Without local volatility, a step of any length is exact."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self, cast

import numpy as np

from qlstop._arrays import Doubles, Floats, empty, floats
from qlstop._errors import QlstopError, number
from qlstop._jit import kernel
from qlstop._lanemath import exp
from qlstop._lanes import LANES, load, store
from qlstop.models.base import Dynamics, Model, Move
from qlstop.models.correlation import checked_correlation
from qlstop.models.curves import Curve, Term, accrued, shifted, term
from qlstop.models.local_volatility import LocalDynamics, LocalVolatility

Volatility = Term | LocalVolatility


@dataclass(frozen=True)
class BlackScholes(Model):
    """Assets driven by correlated Brownian motions. A per-asset value is one for all or a list.

    Rates and yields are continuously compounded, and may be `Curve`s. A volatility may also be a
    `Curve` or a `LocalVolatility`. `correlation` is one number for every pair, or a matrix.
    `assets` is needed only when no list tells it. `dividends` are (time, amount) pairs by which
    a single asset drops.
    """

    spot: float | Sequence[float]
    volatility: Volatility | Sequence[Volatility]
    rate: Term = 0.0
    dividend_yield: Term | Sequence[Term] = 0.0
    correlation: Any = 0.0
    _: KW_ONLY
    assets: int | None = None
    dividends: Sequence[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        assets = self._check_assets(self.assets, volatility=_check_volatility)
        self._set(assets=assets, correlation=checked_correlation(self.correlation, assets))

    @property
    def _volatilities(self) -> tuple[Volatility, ...]:
        return cast(tuple[Volatility, ...], self.volatility)

    def _has(self, kind: type) -> bool:
        return any(isinstance(each, kind) for each in self._volatilities)

    def variance(self, times: Doubles) -> Doubles:
        columns = [
            each._accrued(times, np.log([spot]))[:, 0]
            if isinstance(each, LocalVolatility)
            else accrued(each, times, power=2)
            for each, spot in zip(self._volatilities, self.spots, strict=True)
        ]
        return np.stack(columns, axis=1)

    def longest_step(self, maturity: float) -> float:
        if self._has(LocalVolatility):
            return min(1 / 50, maturity / 32)
        # Over a long step, volatilities that peak at different times weaken the correlation.
        return min(1 / 24, maturity / 12) if self._has(Curve) and self.correlation else math.inf

    def with_volatility_shift(self, asset: int, size: float) -> Self:
        bumped, own = list(self._volatilities), self._volatilities[asset]
        bumped[asset] = (
            own._shifted(size) if isinstance(own, LocalVolatility) else shifted(own, size)
        )
        return self._unchecked(volatility=tuple(bumped))

    def lowest_volatility(self, asset: int) -> float:
        own: Any = self._volatilities[asset]
        return float(np.min(getattr(own, "values", own)))

    def dynamics(self, times: Doubles) -> Dynamics:
        if self._has(LocalVolatility):
            return LocalDynamics(self, times, self._volatilities)
        return _Lognormal(self, times)


def _check_volatility(name: str, value: Any) -> Volatility:
    if isinstance(value, LocalVolatility):
        return value
    volatility = term(f"{name} (0.2 is 20%)", value, 0, 5)
    if isinstance(volatility, Curve):
        number(name, min(volatility.values), 0)
        totals = accrued(volatility, np.array(volatility.times), power=2)
        falls = np.flatnonzero(np.diff(totals) < -1e-12)
        if falls.size:
            raise QlstopError(
                f"{name} must give a total variance that never falls; it falls from "
                f"{totals[falls[0]]:g} to {totals[falls[0] + 1]:g} after "
                f"{volatility.times[falls[0]]:g} years. Remove that calendar arbitrage."
            )
    return volatility


class _Lognormal(Dynamics):
    def __init__(self, model: BlackScholes, times: Doubles) -> None:
        super().__init__(model, times)
        self._deviation = floats(np.sqrt(self._variances))

    def advance(self, step: int, state: Floats, normals: Floats) -> Move:
        move = Move(empty(*state.shape), empty(*state.shape), self.mixer(normals), empty(0, 0))
        _advance(state, self._deviation[step], self.carry[step], *move[:3])
        return move


@kernel
def _advance(
    prices: Floats, deviation: Floats, carry: Floats, moved: Floats, returns: Floats, shocks: Floats
) -> None:
    assets, paths = prices.shape
    for asset in range(assets):
        scale, growth = deviation[asset], carry[asset]
        for p in range(0, paths, LANES):
            factor = exp(load(shocks, (asset, p)) * scale - 0.5 * scale * scale)
            price = load(prices, (asset, p)) * factor
            store(moved, (asset, p), price + price * growth)
            store(returns, (asset, p), factor - 1.0)
