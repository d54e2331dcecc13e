"""Correlated geometric Brownian motions, simulated exactly."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from qlstop._arrays import Doubles, Floats, floats
from qlstop._errors import QlstopError
from qlstop._jit import kernel
from qlstop._lanemath import exp
from qlstop._lanes import LANES, load, store
from qlstop.models.base import Dynamics, Model, Move
from qlstop.models.correlation import checked_correlation
from qlstop.models.curves import Curve, Term, accrued, shifted, term


@dataclass(frozen=True)
class BlackScholes(Model):
    """Lognormal assets. A per-asset value is one for all or a list.

    Rates and yields are continuously compounded; they and the volatilities may be `Curve`s.
    `correlation` is one number for every pair, or a matrix. `assets` is needed only when no
    list tells it.
    """

    spot: float | Sequence[float]
    volatility: Term | Sequence[Term]
    rate: Term = 0.0
    dividend_yield: Term | Sequence[Term] = 0.0
    correlation: Any = 0.0
    _: KW_ONLY
    assets: int | None = None

    def __post_init__(self) -> None:
        assets = self._check_assets(self.assets, volatility=_check_volatility)
        self._set(assets=assets, correlation=checked_correlation(self.correlation, assets))

    def variance(self, times: Doubles) -> Doubles:
        volatilities: Any = self.volatility
        return np.stack([accrued(each, times, power=2) for each in volatilities], axis=1)

    def with_volatility_shift(self, asset: int, size: float) -> Self:
        volatilities: Any = self.volatility
        bumped = (
            *volatilities[:asset],
            shifted(volatilities[asset], size),
            *volatilities[asset + 1 :],
        )
        return self._unchecked(volatility=bumped)

    def lowest_volatility(self, asset: int) -> float:
        volatility: Any = self.volatility
        return float(np.min(getattr(volatility[asset], "values", volatility[asset])))

    def dynamics(self, times: Doubles) -> Dynamics:
        return _Lognormal(self, times)


def _check_volatility(name: str, value: Any) -> Term:
    volatility = term(f"{name} (0.2 is 20%)", value, 0, 5)
    if isinstance(volatility, Curve):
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
        self._deviation = floats(np.sqrt(np.maximum(np.diff(model.variance(times), axis=0), 0)))

    def advance(self, step: int, state: Floats, normals: Floats) -> Move:
        move = Move(np.empty_like(state), np.empty_like(state), self.mixer(normals))
        _advance(state, self._deviation[step], self.carry[step], *move)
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
