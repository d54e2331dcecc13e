"""QuantLib processes as models."""

from typing import Any

import numpy as np
import QuantLib as ql

from qlstop import BlackScholes, QlstopError
from qlstop.models.base import Model
from qlstop.models.curves import Term
from qlstop_quantlib._calendar import Calendar
from qlstop_quantlib._memory import arguments


def components(process: Any) -> tuple[list[Any], Any]:
    """The process of each asset, and their correlation."""
    array = isinstance(process, ql.StochasticProcessArray)
    processes, correlation = arguments(process) if array else ([process], 0.0)
    for each in processes:
        if not isinstance(each, ql.GeneralizedBlackScholesProcess):
            raise QlstopError(
                "The process must be Black-Scholes, or an array of those; got "
                f"{type(each).__name__}."
            )
    return processes, correlation


def discount_curve(process: Any) -> Any:
    """The first asset's, as in QuantLib's basket engines."""
    return components(process)[0][0].riskFreeRate()


def read_model(process: Any, calendar: Calendar) -> Model:
    processes, correlation = components(process)
    discount = discount_curve(process)
    return BlackScholes(
        [each.x0() for each in processes],
        [_volatility(each, calendar) for each in processes],
        calendar.rate(discount),
        [_yield(each, discount, calendar) for each in processes],
        correlation,
    )


def _yield(process: Any, discount: Any, calendar: Calendar) -> Term:
    """The yield that gives the process its own forward when `discount` is the rate."""
    own, dividends = process.riskFreeRate(), process.dividendYield()
    return calendar.term(
        lambda date: np.log(own.discount(date) / discount.discount(date) / dividends.discount(date))
    )


def _volatility(process: Any, calendar: Calendar) -> Term:
    surface, spot = process.blackVolatility(), process.x0()
    for day in calendar.probe_days[:: max(len(calendar.probe_days) // 8, 1)]:
        smile = [surface.blackVol(calendar.today + day, spot * k, True) for k in (0.5, 0.9, 1.1, 2)]
        if np.ptp(smile) > 1e-11:
            raise QlstopError(
                f"The volatility must not depend on the strike; got {min(smile):g} to "
                f"{max(smile):g}. Use a flat volatility."
            )
    return calendar.term(lambda date: surface.blackVariance(date, spot), power=2)
