"""Heston's model and its kin: their parameters, and what QuantLib says a vanilla is worth.

The parameters are per year of the risk-free curve's day counter. With k such years in one of ours,
all but the correlation and the jumps' sizes are k times as large on our axis.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import QuantLib as ql

import qlstop
from qlstop import QlstopError
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.black import implied_variances
from qlstop_quantlib._calendar import DAYS_A_YEAR, Calendar
from qlstop_quantlib._recorded import arguments, revealed

_DIFFUSION = "v0", "kappa", "theta", "sigma", "rho"
_JUMPS = {"lambda_parameter": "jump_rate", "nu": "jump_mean", "delta": "jump_volatility"}
_TIMELESS = "rho", "nu", "delta"
_ACCURACY = 1e-9, 100_000  # of a Fourier integral, and its most evaluations


class LiveHeston:
    """A Heston or Bates process or model. It meets `Parametric`.

    The `mixing_factor` multiplies the variance's volatility, as in QuantLib's grids.
    """

    def __init__(self, source: Any, mixing_factor: float = 1.0) -> None:
        self._source, self._mixing_factor = source, mixing_factor
        is_model = isinstance(source, ql.HestonModel)
        self.process = revealed(source, "process", 0) if is_model else source
        self.clock = self.process.riskFreeRate()

    def parameters(self, speed: float = 1.0) -> dict[str, float]:
        """A model's are those of its last calibration. A process reveals its own to a new model,
        which refuses a zero; the noted arguments have no such limit."""
        model, jumps = self._source, isinstance(self._source, ql.BatesProcess | ql.BatesModel)
        names = [*_DIFFUSION, *(_JUMPS if jumps else ())]
        try:
            if not isinstance(model, ql.HestonModel):
                model = (ql.BatesModel if jumps else ql.HestonModel)(model)
            known = {name: getattr(model, name)() for name in names}
        except RuntimeError:
            known = dict(zip(names, arguments(self._source)[3:], strict=False))
        known["sigma"] *= self._mixing_factor
        return {name: _on_axis(name, value, speed) for name, value in known.items()}

    def model(self, calendar: Calendar, strike: float, **market: Any) -> EquityModel:
        known = self.parameters(calendar.speed(self.clock))
        terms: dict[str, Any] = {_JUMPS.get(name, name): value for name, value in known.items()}
        kind = qlstop.Bates if "nu" in known else qlstop.Heston
        return kind(self.process.initialValues()[0], **terms, **market)

    def volatility_unit(self, calendar: Calendar) -> float:
        return float(calendar.speed(self.clock) ** 0.5)

    def implied_variance(self, calendar: Calendar, strike: float) -> float:
        scaled = self.parameters(_years(self.clock, calendar)).values()

        def engine(*market: Any) -> Any:
            if len(scaled) > len(_DIFFUSION):
                return ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*market, *scaled)), *_ACCURACY)
            model = ql.HestonModel(ql.HestonProcess(*market, *scaled))
            return ql.AnalyticHestonEngine(model, *_ACCURACY)

        return _implied_variance(engine, strike)

    def with_leverage(self, leverage: Any) -> Any:
        """QuantLib's process for it as it stands, with a local factor on its volatility."""
        own = self.process
        market = own.riskFreeRate(), own.dividendYield(), own.s0()
        return ql.HestonSLVProcess(ql.HestonProcess(*market, *self.parameters().values()), leverage)


class LivePiecewiseHeston:
    """A ``PiecewiseTimeDependentHestonModel``. It meets `Parametric`.

    As in QuantLib's formula, a parameter has its value at the middle of each step of the time grid.
    """

    def __init__(self, source: Any) -> None:
        self._source, self.clock = source, source.riskFreeRate()
        self.process = ql.HestonProcess(*arguments(source)[:3], 0.04, 1.0, 0.04, 0.1, 0.0)

    def _pieces(self, calendar: Calendar, speed: float) -> tuple[list[float], dict[str, Any]]:
        """The times before maturity at which a parameter changes, and each one's values."""
        source, years = self._source, _years(self.clock, calendar)
        grid = [source.timeGrid()[place] for place in range(len(source.timeGrid()))]
        if years > grid[-1] + 1e-9:
            raise QlstopError(
                f"The model's time grid must reach maturity, at {years:.6g} years; it ends at "
                f"{grid[-1]:.6g}. Extend it."
            )
        edges = [*(time for time in grid if time < years - 1e-9), years]
        middles = [(start + end) / 2 for start, end in pairwise(edges)]
        rows = [[getattr(source, name)(time) for name in _DIFFUSION[1:]] for time in middles]
        changes = [at for at in range(1, len(rows)) if rows[at] != rows[at - 1]]
        columns = zip(
            _DIFFUSION[1:], zip(*(rows[at] for at in (0, *changes)), strict=True), strict=True
        )
        terms = {name: [_on_axis(name, each, speed) for each in values] for name, values in columns}
        return [edges[at] / speed for at in changes], {"v0": source.v0() * speed, **terms}

    def model(self, calendar: Calendar, strike: float, **market: Any) -> EquityModel:
        from qlstop.models.equity.piecewise_heston import PiecewiseHeston

        step_times, terms = self._pieces(calendar, calendar.speed(self.clock))
        if step_times:
            return PiecewiseHeston(self._source.s0(), step_times=step_times, **terms, **market)
        constant: dict[str, Any] = {name: np.ravel(each).item() for name, each in terms.items()}
        return qlstop.Heston(self._source.s0(), **constant, **market)

    def volatility_unit(self, calendar: Calendar) -> float:
        return float(calendar.speed(self.clock) ** 0.5)

    def implied_variance(self, calendar: Calendar, strike: float) -> float:
        step_times, terms = self._pieces(calendar, _years(self.clock, calendar))

        def stepwise(values: list[float]) -> Any:
            parameter = ql.PiecewiseConstantParameter(step_times, ql.NoConstraint())
            for place, value in enumerate(values):
                parameter.setParam(place, value)
            return parameter

        def engine(*market: Any) -> Any:
            parameters = (stepwise(terms[name]) for name in ("theta", "kappa", "sigma", "rho"))
            grid = ql.TimeGrid([*step_times, 2.0])
            model = ql.PiecewiseTimeDependentHestonModel(*market, terms["v0"], *parameters, grid)
            return ql.AnalyticPTDHestonEngine(model, *_ACCURACY)

        return _implied_variance(engine, strike)


def _on_axis(name: str, value: float, speed: float) -> float:
    return value if name in _TIMELESS else value * speed


def _years(clock: Any, calendar: Calendar) -> float:
    """The time to maturity, by this term structure."""
    return calendar.speed(clock) * calendar.last_day / DAYS_A_YEAR


def _implied_variance(engine: Callable[..., Any], strike: float) -> float:
    """The implied total variance of a call, by the engine that this function builds from two yield
    curves and a spot. The forward is 1, and the call lasts one year."""
    today = ql.Settings.instance().evaluationDate
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
    try:
        option.setPricingEngine(engine(curve, curve, ql.QuoteHandle(ql.SimpleQuote(1.0))))
        return float(implied_variances(np.array(strike), np.array(option.NPV())))
    except RuntimeError:  # They take no parameter at its limit.
        return math.nan
