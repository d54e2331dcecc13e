"""The Black-Scholes family. Without local volatility, a step of any length is exact."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self, cast

import numpy as np

from qlstop._errors import QlstopError, number
from qlstop._words import When, one_or_each
from qlstop.core.model import Stride
from qlstop.core.observables import Observable
from qlstop.models.correlation import checked_correlation, correlation_text
from qlstop.models.curves import Curve, Term, accrued, lowest_volatility, shifted, term, term_text
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.dividends import Dividends
from qlstop.models.equity.dynamics import EquityDynamics, EquityMove
from qlstop.models.equity.europeans import EUROPEANS, BlackFormula
from qlstop.models.equity.volatility.surfaces import Stepper, Surface
from qlstop.numerics.arrays import Doubles, Floats, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import exp, small_exp
from qlstop.numerics.lanes import LANES, fill, load, store, where
from qlstop.numerics.scratch import scratch

Volatility = Term | Surface

_TILE = 2_048
_SMALL = 0.04  # a deviation whose step `small_exp` can take


@dataclass(frozen=True)
class BlackScholes(EquityModel):
    """Assets driven by correlated Brownian motions. A per-asset value is one for all or a list.

    Rates and yields are continuously compounded, and may be `Curve`s. A volatility may also be a
    `Curve` or a `LocalVolatility`. `correlation` is one number for every pair, or a matrix.
    `assets` is needed only when no list tells it. `dividends` are (time, amount) pairs by which
    the price drops, with a list of amounts for several assets; or `ProportionalDividend`s.
    """

    spot: float | Sequence[float]
    volatility: Volatility | Sequence[Volatility]
    rate: Term = 0.0
    dividend_yield: Term | Sequence[Term] = 0.0
    correlation: Any = 0.0
    _: KW_ONLY
    assets: int | None = None
    dividends: Dividends = ()

    def __post_init__(self) -> None:
        assets = self._check_assets(self.assets, volatility=_check_volatility)
        self._set(assets=assets, correlation=checked_correlation(self.correlation, assets))

    @property
    def _volatilities(self) -> tuple[Volatility, ...]:
        return cast(tuple[Volatility, ...], self.volatility)

    @property
    def _surfaces(self) -> list[Surface]:
        return [each for each in self._volatilities if isinstance(each, Surface)]

    @property
    def is_lognormal(self) -> bool:
        return not self._surfaces

    @property
    def readers(self) -> Mapping[Observable[Any], Any]:
        if self.is_lognormal and self.dimension == 1 and not self.cash_dividends:
            return {**super().readers, EUROPEANS: BlackFormula(self)}
        return super().readers

    def in_words(self, when: When) -> Mapping[str, str]:
        def text(own: Volatility) -> str:
            return own.in_words(when) if isinstance(own, Surface) else term_text(own, when)

        market = {"Model": "Black-Scholes", "Volatility": one_or_each(self._volatilities, text)}
        if self.dimension > 1:
            market["Correlation"] = correlation_text(self.correlation)
        return {**super().in_words(when), **market}

    def variance(self, times: Doubles) -> Doubles:
        columns = [
            each.variance(times, spot) if isinstance(each, Surface) else accrued(each, times, 2)
            for each, spot in zip(self._volatilities, self.spots, strict=True)
        ]
        return np.stack(columns, axis=1)

    def knots(self) -> Sequence[float]:
        return [*super().knots(), *(time for each in self._surfaces for time in each.knots())]

    def longest_step(self, maturity: float) -> float:
        steps = [surface.longest_step(maturity) for surface in self._surfaces]
        if self.correlation and not all(isinstance(each, float) for each in self._volatilities):
            # Over a long step, volatilities that peak at different times weaken the correlation.
            steps.append(min(1 / 24, maturity / 12))
        return min(steps, default=math.inf)

    def with_volatility_shift(self, asset: int, size: float, unit: Term = 1.0) -> Self:
        bumped, own = list(self._volatilities), self._volatilities[asset]
        bumped[asset] = (
            own.shifted(size, unit)
            if isinstance(own, Surface)
            else shifted(own, size, unit, power=2)
        )
        return self._unchecked(volatility=tuple(bumped))

    def with_rate_shift(self, size: float, unit: Term = 1.0) -> Self:
        volatilities = [
            each.with_rate_shift(size, unit) if isinstance(each, Surface) else each
            for each in self._volatilities
        ]
        return self._unchecked(rate=shifted(self.rate, size, unit), volatility=tuple(volatilities))

    def lowest_volatility(self, asset: int) -> float:
        own = self._volatilities[asset]
        return own.lowest() if isinstance(own, Surface) else lowest_volatility(own)

    def dynamics(self, times: Doubles) -> EquityDynamics:
        if self._surfaces:
            return _AssetByAsset(self, times, self._volatilities)
        return _Lognormal(self, times)


def _check_volatility(name: str, value: Any) -> Volatility:
    return value if isinstance(value, Surface) else checked_volatility_term(name, value)


def checked_volatility_term(name: str, value: Any) -> Term:
    """`value` as a volatility, or as a curve of them whose total variance never falls."""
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


class _Lognormal(EquityDynamics):
    def __init__(self, model: BlackScholes, times: Doubles) -> None:
        super().__init__(model, times)
        self._deviation = floats(np.sqrt(self._variances))

    def diffuse(self, step: int, state: Floats, normals: Floats) -> EquityMove:
        move = EquityMove(empty(*state.shape), empty(*state.shape), self.mixer(normals))
        _advance(state, self._deviation[step], self.carry[step], *move[:3])
        return move

    def stride(self, steps: range, state: Floats) -> Stride:
        if len(steps) == 1:
            return Stride(self)
        return _LognormalStride(self, self._deviation, steps, state)


class _LognormalStride(Stride):
    """The same move as any model's stride, with less to write in each step."""

    def __init__(
        self, dynamics: EquityDynamics, deviation: Floats, steps: range, state: Floats
    ) -> None:
        self._mixer, self._carry, self._deviation = dynamics.mixer, dynamics.carry, deviation
        self._steps, self._start, self._state = steps, state, state
        spans = np.diff(dynamics.times[steps.start : steps.stop + 1])
        self._weights, self._shocks = np.sqrt(spans / spans.sum()).tolist(), empty(*state.shape)

    def advance(self, step: int, state: Floats, normals: Floats) -> Floats:
        mixer, done = self._mixer, step - self._steps.start
        self._state = mixer(normals) if mixer.matrix.size else normals
        terms = self._deviation[step], self._carry[step], self._weights[done], done > 0
        _pass(state, *terms, mixer.own, mixer.shared, self._state, self._shocks)
        return self._state

    def move(self) -> EquityMove:
        carry = self._carry[self._steps.start : self._steps.stop].astype(float)
        returns = empty(*self._start.shape)
        _returns(self._start, self._state, floats((1 + carry).prod(axis=0)), returns)
        return EquityMove(self._state, returns, self._shocks, mixer=self._mixer)


class _AssetByAsset(_Lognormal):
    """Each asset that has a surface takes that surface's step."""

    def __init__(
        self, model: BlackScholes, times: Doubles, volatilities: Sequence[Volatility]
    ) -> None:
        super().__init__(model, times)
        self._steppers: dict[int, Stepper] = {
            asset: each.stepper(times, self.carry[:, asset])
            for asset, each in enumerate(volatilities)
            if isinstance(each, Surface)
        }
        self.has_skew = 0 in self._steppers

    def diffuse(self, step: int, state: Floats, normals: Floats) -> EquityMove:
        if len(self._steppers) < self.assets:
            move = super().diffuse(step, state, normals)
        else:
            move = EquityMove(empty(*state.shape), empty(*state.shape), self.mixer(normals))
        for asset, stepper in self._steppers.items():
            rows = state, move.shocks, move.state, move.returns
            stepper.advance(step, *(each[asset] for each in rows))
        return move

    def stride(self, steps: range, state: Floats) -> Stride:
        return EquityDynamics.stride(self, steps, state)

    def bridge_variance(self, step: int, start: Floats, end: Floats, levels: Any) -> Any:
        if 0 not in self._steppers:
            return super().bridge_variance(step, start, end, levels)
        first, last = self._steppers[0].rulers(step)
        return first.deviation(start[0], levels) * last.deviation(end[0], levels)


@kernel
def _advance(
    prices: Floats, deviation: Floats, carry: Floats, moved: Floats, returns: Floats, shocks: Floats
) -> None:
    """moved = price x (1 + carry) x exp(deviation x shock - deviation^2 / 2)"""
    assets, paths = prices.shape
    for asset in range(assets):
        scale, growth = deviation[asset], carry[asset]
        for p in range(0, paths, LANES):
            factor = exp(load(shocks, (asset, p)) * scale - 0.5 * scale * scale)
            price = load(prices, (asset, p)) * factor
            store(moved, (asset, p), price + price * growth)
            store(returns, (asset, p), factor - 1.0)


@kernel
def _pass(
    prices: Floats,
    deviation: Floats,
    carry: Floats,
    weight: float,
    adds: bool,
    own: float,
    shared: float,
    normals: Floats,
    sums: Floats,
) -> None:
    """As `_advance`, for shock = own x normal + shared x the sum of the normals. The moved prices
    replace the normals, and sums += weight x shock."""
    assets, paths = prices.shape
    common = scratch(_TILE, np.float32)
    for p in range(0, _TILE, LANES):
        store(common, p, fill(0.0))
    for at in range(0, paths, _TILE):
        tile = range(0, min(_TILE, paths - at), LANES)
        for asset in range(assets if shared else 0):
            for p in tile:
                part = load(normals, (asset, at + p)) * shared
                store(common, p, load(common, p) + part if asset else part)
        for asset in range(assets):
            scale, growth = deviation[asset], carry[asset]
            old, new, summed = prices[asset, at:], normals[asset, at:], sums[asset, at:]
            for p in tile:
                shock = load(new, p) * own + load(common, p)
                change = shock * scale - 0.5 * scale * scale
                price = load(old, p) * (small_exp(change) if scale < _SMALL else exp(change))
                store(new, p, price + price * growth)
                store(summed, p, load(summed, p) + shock * weight if adds else shock * weight)


@kernel
def _returns(start: Floats, end: Floats, growth: Floats, returns: Floats) -> None:
    for asset in range(len(start)):
        for p in range(0, start.shape[1], LANES):
            forward = load(start, (asset, p)) * growth[asset]
            change = load(end, (asset, p)) / forward - 1.0
            store(returns, (asset, p), where(forward > 0.0, change, 0.0))
