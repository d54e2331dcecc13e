"""Check each simulated market against QuantLib's own answers, and say when they differ.

The given market is asked here afresh, by date, so that a fault in reading it shows too.
"""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from qlstop import Contract, QlstopError, QlstopWarning, Settings
from qlstop.contracts.options.payoffs import Striked
from qlstop.core.contract import BaseContract
from qlstop.core.opaque import is_transparent
from qlstop.core.timeline import Timeline, new_timeline
from qlstop.models.curves import accrued
from qlstop.models.equity.adjusted import Escrowed, Quanto
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.misfit import Vanillas, forward_errors, volatility_errors
from qlstop.models.equity.volatility.smile import Smile
from qlstop.numerics.arrays import Doubles
from qlstop.numerics.black import black_call
from qlstop.valuation.result import Misfit
from qlstop_quantlib._calendar import DAYS_A_YEAR, Calendar
from qlstop_quantlib._generator import curve_holder
from qlstop_quantlib._processes import Market
from qlstop_quantlib._smile import variance_or_nan
from qlstop_quantlib._volatility import has_no_strikes

_MOST_FORWARDS = 8
_NOISE = 3.5  # standard errors
_FORWARD_MATTERS = 2e-4
_VOLATILITY_MATTERS = 1e-3
_CHANCE_MATTERS = 5e-3
_SURFACES_DISAGREE = 5e-3
_NOT_A_LITTLE = 0.05  # of volatility: quotes that must move further are refused


def check(
    market: Market,
    calendar: Calendar,
    model: EquityModel,
    contract: BaseContract,
    settings: Settings,
) -> Misfit:
    """A quanto's drift is no quote of the market's, so the market is checked without it."""
    model = model.base if isinstance(model, Quanto) else model
    grid = new_timeline(model, contract, settings.steps_per_year)
    if grid.times[-1] < 0.5 / DAYS_A_YEAR or not all(map(curve_holder, market.assets)):
        return Misfit()
    misfit = _Check(market, calendar, model, grid, settings.seed).forwards()
    if not is_transparent(model) or not model.spots.all():
        return misfit
    if model.dividends and not isinstance(model, Escrowed):  # The quotes know of no drops.
        model = replace(model, dividends=())  # type: ignore[type-var]
    return _Check(market, calendar, model, grid, settings.seed).vanillas(contract, misfit)


def _warn(message: str) -> None:
    warnings.warn(message, QlstopWarning, stacklevel=2)


class _Check:
    def __init__(
        self, market: Market, calendar: Calendar, model: EquityModel, grid: Timeline, seed: int
    ) -> None:
        self._market, self._calendar, self._model = market, calendar, model
        self._grid, self._seed = grid, seed
        self._maturity = calendar.today + calendar.last_day

    def _named(self, asset: int) -> str:
        return f" of asset {asset + 1}" if len(self._market.assets) > 1 else ""

    def _forward(self, asset: int, time: float) -> float:
        """spot x growth, less each dividend grown from its ex-date."""
        holder, calendar = curve_holder(self._market.assets[asset]), self._calendar
        curves = self._market.dividend_curve(asset), holder.riskFreeRate()

        def growth(date: Any) -> float:
            paid, interest = (each.discount(max(date, each.referenceDate())) for each in curves)
            return float(paid / interest)

        dividends = self._market.dividends(calendar, asset) if self._model.dividends else ()
        paid = [each for each in dividends if calendar.time(each.date()) < time]
        today = holder.initialValues()[0] - sum(d.amount() / growth(d.date()) for d in paid)
        return float(today * growth(calendar.today + round(time * DAYS_A_YEAR)))

    def forwards(self) -> Misfit:
        days = self._grid.times * DAYS_A_YEAR
        steps = np.flatnonzero(self._grid.exercisable & (np.abs(days - days.round()) < 1e-3))
        steps = steps[days[steps] > 0.5]
        steps = steps[:: -math.ceil(steps.size / _MOST_FORWARDS)][::-1]
        assets = range(len(self._market.assets))
        given = np.array([[self._forward(a, t) for a in assets] for t in self._grid.times[steps]])
        errors, noise = forward_errors(self._model, self._grid.times, steps, given, self._seed)
        worst = np.unravel_index((np.abs(errors) - _NOISE * noise).argmax(), errors.shape)
        day = round(float(days[steps[worst[0]]]))
        if abs(errors[worst]) > _FORWARD_MATTERS + _NOISE * noise[worst]:
            _warn(
                f"The simulated forward{self._named(int(worst[1]))} on "
                f"{self._calendar.today + day} is {errors[worst]:+.2%} "
                f"from the market's, {given[worst]:.6g}, and the price has that error too. Check "
                "the curves' dates and day counters, and that no dividend can exceed the price."
            )
        return Misfit(float(errors[worst]), float(noise[worst]))

    def vanillas(self, contract: BaseContract, misfit: Misfit) -> Misfit:
        """The misfit with the error of a European option added, and a warning if that error
        matters."""
        years, assets = float(self._grid.times[-1]), range(len(self._market.assets))
        forwards = np.array([self._forward(asset, years) for asset in assets])
        strikes = np.array(self._market.strikes(contract))
        variances = np.array([self._variance(a, forwards[a], strikes[a]) for a in assets])
        if np.isnan(variances).any():
            return misfit
        given = Vanillas(forwards, strikes, variances)
        vegas = given.vegas(years)
        early = (
            bool(contract.memory_names) or self._grid.exercise_times[0] < years - 0.5 / DAYS_A_YEAR
        )
        repairs = np.array([self._repair(a, strikes[a], vegas[a], early) for a in assets])
        if (
            isinstance(contract, Contract)
            and isinstance(contract.payoff, Striked)
            and contract.payoff.leap
        ):
            for asset in assets:
                self._warn_of_a_moved_digital(asset, strikes[asset])
        errors, noise = volatility_errors(self._model, self._grid.times, given, self._seed)
        unexplained = np.abs(errors - repairs) - _NOISE * noise
        if unexplained.max() > _VOLATILITY_MATTERS:
            asset = int(unexplained.argmax())
            _warn(
                f"The simulated market prices the European option{self._named(asset)} struck at "
                f"{strikes[asset]:g} on {self._maturity} {100 * errors[asset]:+.2f} volatility "
                f"points ({errors[asset] * vegas[asset]:+.3g}) from the given market, and the "
                "price has that error too. Try more timeStepsPerYear, or a smoother surface."
            )
        worst = (np.abs(errors) - _NOISE * noise).argmax()
        figures = (float(each[worst]) for each in (errors, noise, repairs))
        return Misfit(misfit.forward, misfit.forward_std_error, *figures)

    def _volatility(self, asset: int) -> Any:
        model = self._model.base if isinstance(self._model, Escrowed) else self._model
        return model.volatility[asset]  # type: ignore[attr-defined]

    def _variance(self, asset: int, forward: float, strike: float) -> float:
        """The vanilla's implied total variance in the given market."""
        process, calendar = self._market.assets[asset], self._calendar
        if self._market.parametric:
            return self._market.parametric.implied_variance(calendar, strike / forward)
        surface, ours = process.blackVolatility(), self._volatility(asset)
        quoted = variance_or_nan(surface, max(self._maturity, surface.referenceDate()), strike)
        if self._market.local_surface(process, calendar) is None:
            return quoted
        years = self._grid.times[-1]
        if isinstance(ours, Smile):
            local = float(np.interp(strike, ours.strikes[-1], ours.values[-1]) ** 2 * years)
        else:
            local = float(accrued(ours, self._grid.times[-1:], power=2)[0])
        # A flat Black volatility beside a local surface is only a placeholder.
        gap = math.sqrt(local / years) - math.sqrt(quoted / years)
        if abs(gap) > _SURFACES_DISAGREE and not has_no_strikes(surface):
            _warn(
                f"The local surface{self._named(asset)}, which is simulated, prices the European "
                f"option struck at {strike:g} {100 * gap:+.2f} volatility points from the "
                "process's Black surface. To reprice that one, leave the local surface out."
            )
        return local

    def _repair(self, asset: int, strike: float, vega: float, early: bool) -> float:
        """How far removing arbitrage moved the vanilla, over its vega. If the contract can end
        `early`, earlier options of the same strike count towards the warning."""
        process = self._market.assets[asset]
        if self._market.parametric or self._market.local_surface(process, self._calendar):
            return 0.0
        moves, times = self._moves(asset, process.blackVolatility(), strike)
        moves = np.nan_to_num(moves) / vega
        largest = np.abs(moves).argmax() if early else -1
        date = self._calendar.today + round(times[largest] * DAYS_A_YEAR)
        size = (
            f"the European option struck at {strike:g} by {100 * moves[-1]:+.2f} volatility points"
        )
        if date != self._maturity:
            size += f", and that of {date} by as much as {100 * moves[largest]:+.2f} of them"
        if abs(moves[largest]) > _NOT_A_LITTLE:
            raise QlstopError(
                f"The volatility surface{self._named(asset)} may hold only a little arbitrage; the "
                f"nearest without any moves {size}. Remove its arbitrage, or pass localVol=False."
            )
        if abs(moves[largest]) > _VOLATILITY_MATTERS:
            _warn(
                f"The volatility surface{self._named(asset)} holds arbitrage, so the nearest "
                f"without any was simulated. That moved {size}."
            )
        return float(moves[-1])

    def _warn_of_a_moved_digital(self, asset: int, strike: float) -> None:
        """A digital is the slope of the calls, which removing arbitrage moves far more."""
        smile = None if self._market.parametric else self._volatility(asset)
        if isinstance(smile, Smile) and abs(move := smile.moved_chance(strike)) > _CHANCE_MATTERS:
            _warn(
                f"The volatility surface{self._named(asset)} holds arbitrage near the strike "
                f"{strike:g}, so the nearest without any was simulated. That moved the chance of "
                f"ending above the strike by {move:+.1%}, and this payoff leaps there."
            )

    def _moves(self, asset: int, surface: Any, strike: float) -> tuple[Doubles, Doubles]:
        """Our undiscounted calls less the quoted ones, and their expiries."""
        ours = self._volatility(asset)
        if isinstance(ours, Smile):
            times, forwards = np.array(ours.times), np.array(ours.forwards)
            prices = [c.at(strike / f) for c, f in zip(ours.calls, forwards, strict=True)]
        elif isinstance(ours, float):
            return np.zeros(1), self._grid.times[-1:]
        else:
            times = np.array(ours.times)
            forwards = np.full(times.size, self._forward(asset, self._grid.times[-1]))
            prices = black_call(strike / forwards, accrued(ours, times, power=2))
        own_times = self._calendar.own_times(surface, times).tolist()
        quoted = np.array([variance_or_nan(surface, time, strike) for time in own_times])
        return forwards * (prices - black_call(strike / forwards, quoted)), times
