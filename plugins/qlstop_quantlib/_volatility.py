"""A Black-Scholes process's volatility: by date alone, or as local volatility on a grid."""

import math
from typing import Any

import numpy as np
import QuantLib as ql

from qlstop import LocalVolatility, QlstopError
from qlstop._arrays import Doubles
from qlstop._errors import number
from qlstop.models.curves import Term
from qlstop_quantlib._calendar import DAYS_A_YEAR, Calendar

_LEVELS = 241
_DEVIATIONS = 5.5  # how far the grid reaches
_MUST_BE_VALID = 3.0  # deviations; beyond, a surface's failures take the nearest good value


def read_volatility(process: Any, calendar: Calendar) -> Term | LocalVolatility:
    surface, spot = process.blackVolatility(), process.x0()
    strike = min(max(spot, surface.minStrike()), surface.maxStrike())
    variance = calendar.asker(surface, lambda date: surface.blackVariance(date, strike))
    variance(calendar.last_day)  # QuantLib refuses a date that the surface does not cover
    if _depends_on_the_level(process, calendar):
        return _local_volatility(process, calendar, math.sqrt(variance(calendar.last_day)))
    return calendar.term(variance, power=2)


def _depends_on_the_level(process: Any, calendar: Calendar) -> bool:
    surface, levels = process.blackVolatility(), (process.x0() * np.geomspace(0.2, 5, 21)).tolist()
    maturity = surface.timeFromReference(calendar.today + calendar.last_day)
    for time in np.linspace(0, max(maturity, 1e-3), 7)[1:].tolist():
        smile = [surface.blackVol(time, level, True) for level in levels]
        number("volatility", min(smile), 0)
        if max(smile) - min(smile) > 1e-11:
            return True
        if type(process) is ql.GeneralizedBlackScholesProcess:  # It may be given a local surface.
            forward = surface.blackForwardVol(time, time + 1 / 365, process.x0(), True)
            local = [_ask(process.localVolatility(), time, level) for level in levels]
            if not np.allclose(local, forward, rtol=0, atol=1e-6):
                return True
    return False


def _ask(surface: Any, time: float, level: float) -> float:
    try:
        return float(surface.localVol(time, level, True))
    except RuntimeError:
        return math.nan


def _local_volatility(process: Any, calendar: Calendar, deviation: float) -> LocalVolatility:
    maturity, spot = calendar.last_day / DAYS_A_YEAR, process.x0()
    knots = np.linspace(0, maturity, int(np.clip(100 * maturity, 64, 400)) + 1)
    clock, local = _clock(process, calendar, knots), process.localVolatility()
    growth = [
        math.log(process.dividendYield().discount(t) / process.riskFreeRate().discount(t))
        for t in clock.tolist()
    ]
    central = _ask(local, clock[-1] / 2, spot) * math.sqrt(clock[-1])
    deviation = float(np.nanmax([deviation, central, 0.01]))
    reach = _DEVIATIONS * deviation
    logs = np.linspace(min(growth) - reach, max(growth) + reach, _LEVELS)
    levels, rows = (spot * np.exp(logs)).tolist(), []
    for start, end, centre in zip(clock[:-1], clock[1:], growth[1:], strict=True):
        row = np.array([_ask(local, (start + end) / 2, level) for level in levels])
        valid = (row >= 0) & (row < 10)
        likely = np.abs(logs - centre) <= _MUST_BE_VALID * deviation * math.sqrt(end / clock[-1])
        if (likely & ~valid).any():
            raise QlstopError(
                "A smile must give a local volatility from 0 to 10 wherever paths go; it gives "
                f"none at time {end:.3g} and level {levels[(likely & ~valid).argmax()]:.4g}. "
                "Remove its arbitrage, or give the process a NoExceptLocalVolSurface."
            )
        rows.append(np.interp(logs, logs[valid], row[valid]) * math.sqrt((end - start) / knots[1]))
    return LocalVolatility(knots[1:].tolist(), levels, np.array(rows).tolist())


def _clock(process: Any, calendar: Calendar, times: Doubles) -> Doubles:
    """The surface's own time at each of ours. Dupire's formula needs the curves to share it."""
    days = np.unique(np.ceil(times * DAYS_A_YEAR - 1e-9).astype(int))
    structures = process.blackVolatility(), process.riskFreeRate(), process.dividendYield()
    own, *others = (
        np.array([each.timeFromReference(calendar.today + int(day)) for day in days])
        for each in structures
    )
    for curve, other in zip(structures[1:], others, strict=True):
        if not np.allclose(own, other) and curve.discount(calendar.today + int(days[-1])) != 1:
            raise QlstopError(
                "A smile needs curves with its own day counter and reference date; got "
                f"{curve.dayCounter()} from {curve.referenceDate()} beside "
                f"{structures[0].dayCounter()} from {structures[0].referenceDate()}. Align them."
            )
    return np.interp(times * DAYS_A_YEAR, days, np.maximum(own, 0))
