"""Read a Black volatility surface wherever paths can go."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qlstop import Curve, QlstopError
from qlstop.models.equity.volatility.smile import Smile
from qlstop.numerics.arrays import Doubles
from qlstop.numerics.black import black_call
from qlstop_quantlib._calendar import DAYS_A_YEAR, Calendar

_EXPIRIES = 32
_FIRST_HOURS = 2 / 24 / 365
# Strikes on one side, in deviations of the log price: close together near the money.
_WING = 1.13 * np.sinh(3.55 * (np.arange(200) + 0.5) / 200)
_UNREACHED = 5.7  # deviations, at the strike's own volatility
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-10, 100.0
_FURTHEST = 25.0  # log strike over forward


def variance_or_nan(surface: Any, when: Any, strike: float) -> float:
    try:
        variance = float(surface.blackVariance(when, strike, True))
    except RuntimeError:
        return math.nan
    return variance if 0 <= variance < _MOST_VARIANCE else math.nan


def read_smile(
    surface: Any,
    calendar: Calendar,
    exercise_times: Doubles,
    strike: float,
    forwards: Callable[[Doubles], Doubles],
) -> Smile | None:
    """None if, at every expiry, all the strikes have one volatility."""
    times = expiries(exercise_times)
    days = np.array(calendar.days) / DAYS_A_YEAR
    at_the_money = _at_the_money(surface, calendar, days, forwards(days))
    usual = np.maximum(
        np.interp(times, np.append(0, days), np.append(0, at_the_money)), _LEAST_VARIANCE
    )
    asked = zip(calendar.own_times(surface, times), forwards(times), usual, strict=True)
    strikes, variances = zip(*(_expiry(surface, *each, strike) for each in asked), strict=True)
    if all(np.ptp(row) <= 1e-11 * row.max() for row in variances):
        return None
    values = [np.sqrt(row / time) for row, time in zip(variances, times, strict=True)]
    clock = Curve(tuple(days.tolist()), tuple(np.sqrt(at_the_money / days).tolist()))
    return Smile(times.tolist(), forwards(times).tolist(), strikes, values, clock)


def expiries(exercise_times: Doubles) -> Doubles:
    """Closer together at first, when a smile changes fastest, and on exercise dates if near."""
    maturity = round(exercise_times[-1] * DAYS_A_YEAR) / DAYS_A_YEAR
    dates = np.append(exercise_times[exercise_times < maturity], maturity)
    times = maturity * (np.arange(1, _EXPIRIES + 1) / _EXPIRIES) ** 1.5
    nearest = dates[np.abs(dates - times[:, None]).argmin(axis=1)]
    is_near = np.abs(nearest - times) <= np.diff(times, prepend=0) / 2
    times = np.unique(np.where(is_near, nearest, times))
    # Delta and gamma rest on the local volatility of the first hours.
    early = np.append(times[0] / np.array([8, 4, 2]), np.sqrt(times[0] * times[1:2]))
    return np.union1d(times, early[early > _FIRST_HOURS])


def _at_the_money(surface: Any, calendar: Calendar, days: Doubles, forwards: Doubles) -> Doubles:
    """The total variance at each day's forward."""
    when = map(calendar.when(surface), calendar.days)
    asked = zip(when, forwards.tolist(), strict=True)
    totals = np.array([variance_or_nan(surface, *each) for each in asked])
    known = ~np.isnan(totals)
    if not known[-1]:
        raise QlstopError(
            f"The volatility surface must have a variance from 0 up at the forward, "
            f"{forwards[-1]:g}; it has none. Quote that strike, or use constant extrapolation."
        )
    return np.interp(days, np.append(0, days[known]), np.append(0, totals[known]))


def _expiry(
    surface: Any, own_time: float, forward: float, usual: float, strike: float
) -> tuple[Doubles, Doubles]:
    """Strikes and total variances. Where the surface has no value, the nearest one stands in."""
    own_log = math.log(strike / forward)
    wings = []
    for side in (-1, 1):
        logs = side * math.sqrt(usual) * _WING
        if 0 <= side * own_log < abs(logs[-1]):  # The contract's own strike may be at a kink.
            logs[np.abs(logs - own_log).argmin()] = own_log or 1e-3 * logs[0]
        wings.append(_wing(surface, float(own_time), float(forward), logs, usual))
    logs, variances = np.concatenate([wings[0][:, ::-1], wings[1]], axis=1)
    known = ~np.isnan(variances)
    variances = np.interp(logs, logs[known], variances[known]) if known.any() else 0 * logs + usual
    return forward * np.exp(logs), np.maximum(variances, _LEAST_VARIANCE)


def _wing(surface: Any, own_time: float, forward: float, logs: Doubles, usual: float) -> Doubles:
    """The log strikes and their variances outwards from the forward, as far as paths go."""
    variances, latest = [], usual
    for log in logs.tolist():
        variances.append(variance := variance_or_nan(surface, own_time, forward * math.exp(log)))
        latest = latest if math.isnan(variance) else max(variance, _LEAST_VARIANCE)
        reach = min(_UNREACHED * math.sqrt(latest) + latest / 2, _FURTHEST)
        if abs(log) > reach and len(variances) > 1:
            break
    wing = np.array([logs[: len(variances)], variances])
    # Extrapolated prices may rise again far out. Twice as far as their lowest, we end them.
    strikes = np.exp(wing[0])
    time_values = (black_call(strikes, wing[1]) - np.maximum(1 - strikes, 0)) / np.minimum(
        strikes, 1
    )
    lowest = np.where(np.isnan(time_values), np.inf, time_values).argmin()
    end = max(2 * abs(logs[lowest]), _UNREACHED * math.sqrt(usual))
    # A call so far out that no path gets there, yet still worth something, would lose that worth.
    unreached = (time_values > 1e-4) & (time_values < 1e-4 * strikes) & (strikes > 10)
    end = min(end, wing[0][unreached].min(initial=end))
    return wing[:, np.abs(wing[0]) <= end]
