"""A Black-Scholes process's volatility: by date alone, as a smile, or as its own local surface."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from qlstop import QlstopError
from qlstop._errors import number
from qlstop.models.curves import Term, nearest_total_variance
from qlstop.models.equity.black_scholes import Volatility
from qlstop.numerics.arrays import Doubles
from qlstop_quantlib._calendar import Calendar
from qlstop_quantlib._local import read_local_surface
from qlstop_quantlib._smile import read_smile, variance_or_nan

_HIGHEST_VOLATILITY = 5


class Needs(NamedTuple):
    """What one contract needs of one asset's volatility."""

    exercise_times: Doubles
    strike: float
    forwards: Callable[[Doubles], Doubles]


def read_volatility(process: Any, local: Any, calendar: Calendar, needs: Needs) -> Volatility:
    """A process's volatility with its smile, or its `local` surface if that is not None."""
    if process.x0() == 0 or needs.exercise_times[-1] == 0:
        return 0.0
    if local is not None:
        return read_local_surface(local, calendar, needs.exercise_times, needs.forwards)
    surface = process.blackVolatility()
    if not has_no_strikes(surface):
        require_a_quote(surface, calendar, needs.strike)
        if smile := read_smile(surface, calendar, *needs):
            return smile
    return strike_volatility(surface, calendar, needs.strike)


def strike_volatility(surface: Any, calendar: Calendar, strike: float) -> Term:
    """One strike's implied volatility through time, as near as it can be without arbitrage."""
    require_a_quote(surface, calendar, strike)
    when = calendar.when(surface)
    if has_no_strikes(surface) and surface.maxDate() == ql.Date.maxDate():  # BlackConstantVol
        return calendar.term(lambda day: surface.blackVariance(when(day), strike), power=2)
    days = np.array(calendar.days)
    totals = np.array([variance_or_nan(surface, when(day), strike) for day in calendar.days])
    known = ~np.isnan(totals)
    totals = np.interp(days, np.append(0, days[known]), np.append(0, totals[known]))
    return calendar.daily(nearest_total_variance(totals), power=2)


def require_a_quote(surface: Any, calendar: Calendar, strike: float) -> None:
    """Refuse a surface with no quote for the contract's own vanilla. QuantLib raises if the surface
    ends before maturity."""
    maturity = max(calendar.today + calendar.last_day, surface.referenceDate())
    covered = min(max(strike, surface.minStrike()), surface.maxStrike())
    surface.blackVariance(maturity, covered)
    if (volatility := surface.blackVol(maturity, covered)) > _HIGHEST_VOLATILITY:
        raise QlstopError(
            f"volatility (0.2 is 20%) must be at most {_HIGHEST_VOLATILITY}; got {volatility:g}. "
            f"For {volatility:g}%, write {volatility / 100:g}."
        )
    if np.isnan(variance_or_nan(surface, maturity, strike)):
        raise QlstopError(
            f"The volatility surface must have a variance from 0 up at the strike {strike:g} on "
            f"{maturity}; it has none. Quote that strike, or use constant extrapolation."
        )
    number("volatility", surface.blackVol(maturity, strike, True), 0)


def has_no_strikes(surface: Any) -> bool:
    """Whether it is a BlackConstantVol or a BlackVarianceCurve, which a handle does not reveal.

    QuantLib knows, and for those two alone gives a local volatility with no yield curves.
    """
    spot, no_curve = ql.QuoteHandle(ql.SimpleQuote(1.0)), ql.YieldTermStructureHandle()
    process = ql.GeneralizedBlackScholesProcess(spot, no_curve, no_curve, surface)
    try:
        process.localVolatility().localVol(0.0, 1.0, True)
    except RuntimeError:
        return False
    return True
