"""A local volatility surface that the user gave to a process."""

import math
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

from qlstop import Curve, QlstopError
from qlstop.models.curves import Term
from qlstop.models.equity.volatility.dupire import local_calls
from qlstop.models.equity.volatility.smile import Smile
from qlstop.numerics.arrays import Doubles
from qlstop.numerics.black import implied_variances
from qlstop_quantlib._calendar import DAYS_A_YEAR, Calendar
from qlstop_quantlib._recorded import arguments, is_remembered
from qlstop_quantlib._smile import expiries

# In deviations of the log price, and close together near the forward:
_LEVELS = 0.9 * np.sinh(np.linspace(-3.2, 3.2, 101))  # where the surface is asked
_STRIKES = 0.2 * np.sinh(np.linspace(-5, 5, 701))  # where its calls are solved for
_MUST_BE_VALID = 3.0
_TAKE_NONE = (
    ql.BlackScholesProcess,
    ql.BlackScholesMertonProcess,
    ql.BlackProcess,
    ql.GarmanKohlagenProcess,
)


def given_local_surface(process: Any, calendar: Calendar) -> Any:
    """The surface that the process was built with, or None."""
    if isinstance(process, _TAKE_NONE):
        return None
    if is_remembered(process):
        return process.localVolatility() if len(arguments(process)) > 4 else None
    # Built before register(): does it answer as it would without one, on every day and level?
    market = process.stateVariable(), process.dividendYield(), process.riskFreeRate()
    without = ql.GeneralizedBlackScholesProcess(*market, process.blackVolatility())
    local, dupire = process.localVolatility(), without.localVolatility()
    levels = (process.x0() * np.exp(0.2 * _LEVELS)).tolist()
    for time in calendar.own_times(local, (np.array(calendar.days) - 0.5) / DAYS_A_YEAR).tolist():
        rows = [[_ask(surface, time, level) for level in levels] for surface in (local, dupire)]
        if not np.array_equal(rows[0], rows[1], equal_nan=True):
            return local
    return None


def _ask(surface: Any, time: float, level: float) -> float:
    try:
        volatility = float(surface.localVol(time, level, True))
    except RuntimeError:
        return math.nan
    return volatility if 0 <= volatility < 10 else math.nan


def read_local_surface(
    surface: Any,
    calendar: Calendar,
    exercise_times: Doubles,
    forwards: Callable[[Doubles], Doubles],
) -> Term | Smile:
    """A local surface as the smile that it implies. It is asked on every day, and more often at
    first."""
    days, ends = np.array(calendar.days) / DAYS_A_YEAR, expiries(exercise_times)
    times = np.unique(np.concatenate([days, ends, days[-1] * np.linspace(0, 1, 48)[:-1] ** 3]))
    own = calendar.own_times(surface, times)
    midway, centres = (own[1:] + own[:-1]) / 2, forwards((times[1:] + times[:-1]) / 2)
    rows, deviations, totals = [], [], [0.0]
    for time, years, end, centre in zip(midway, np.diff(own), times[1:], centres, strict=True):
        usual = _usual_volatility(surface, time, centre, math.sqrt(totals[-1]))
        totals.append(totals[-1] + usual**2 * years)
        deviations.append(min(math.sqrt(max(totals[-1], 1e-4 * end)), 1))
        rows.append(_row(surface, time, centre, deviations[-1]))
    on_days = np.searchsorted(times[1:], days)
    if np.ptp(rows, axis=1).max() < 1e-12:
        return calendar.daily(np.array(totals[1:])[on_days], power=2)

    strikes = np.exp(_STRIKES * deviations[-1])
    # Paths spend a time of 1 / variance at a level, so a narrow spike counts for little.
    variances = (
        years / np.interp(np.log(strikes), _LEVELS * deviation, 1 / (row**2 + 1e-8))
        for row, deviation, years in zip(rows, deviations, np.diff(own), strict=True)
    )
    calls = np.array(list(local_calls(strikes, variances)))
    at_the_money = implied_variances(np.ones(1), calls[on_days, strikes.size // 2])
    clock = Curve(tuple(days.tolist()), tuple(np.sqrt(at_the_money / days).tolist()))
    quoted, values = [], []
    for time, forward in zip(ends, forwards(ends), strict=True):
        prices = calls[np.searchsorted(times[1:], time)]
        reached = prices - np.maximum(1 - strikes, 0) > 1e-9 * np.minimum(strikes, 1)
        reached |= np.abs(np.arange(strikes.size) - strikes.size // 2) <= 1
        quoted.append(forward * strikes[reached])
        values.append(np.sqrt(implied_variances(strikes[reached], prices[reached]) / time))
    return Smile(ends.tolist(), forwards(ends).tolist(), quoted, values, clock, from_local=True)


def _usual_volatility(surface: Any, time: float, centre: float, deviation: float) -> float:
    """The median around the forward, which a spike or a failure does not sway."""
    levels = centre * np.exp(max(deviation, 0.005) * np.linspace(-1, 1, 7))
    asked = [_ask(surface, float(time), level) for level in levels.tolist()]
    return statistics.median([each for each in asked if not math.isnan(each)] or [0.0])


def _row(surface: Any, time: float, centre: float, deviation: float) -> Doubles:
    """Far from the paths, a level where the surface fails takes the nearest good value."""
    levels = (centre * np.exp(_LEVELS * deviation)).tolist()
    row = np.array([_ask(surface, float(time), level) for level in levels])
    failed = np.isnan(row)
    if (bad := failed & (np.abs(_LEVELS) <= _MUST_BE_VALID)).any():
        raise QlstopError(
            "A local surface must give a volatility from 0 to 10 wherever paths go; it gives "
            f"none at time {time:.3g} and level {levels[bad.argmax()]:.4g}. Remove its "
            "arbitrage, or build the process from the Black surface alone."
        )
    return np.interp(_LEVELS, _LEVELS[~failed], row[~failed])
