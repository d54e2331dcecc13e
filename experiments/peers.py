"""The benchmark contracts as QuantLib objects."""

from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

import qlstop_quantlib

TODAY = ql.Date(2, 3, 2026)


def _process(dividend_yield: float, scale: float) -> Any:
    """Dates are whole days, so rates are scaled to make the days last as long as is wanted."""
    days = ql.Actual365Fixed()
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, dividend_yield * scale, days)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.05 * scale, days)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2 * scale**0.5, days)
        ),
    )


def _exercise(dates: int, days_apart: int) -> Any:
    qlstop_quantlib.register()
    ql.Settings.instance().evaluationDate = TODAY
    return ql.BermudanExercise([TODAY + days_apart * n for n in range(1, dates + 1)])


def put() -> tuple[Any, Any, Any]:
    """The option, process and native engine of `cases.put`."""
    exercise = _exercise(50, 7)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), exercise)
    return option, _process(0.0, 365 / 350), ql.MCAmericanEngine


def max_call(assets: int = 5) -> tuple[Any, Any, Any]:
    """The same of `cases.max_call`."""
    exercise = _exercise(9, 120)
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100))
    processes = [_process(0.1, 365 / 360) for _ in range(assets)]
    array = ql.StochasticProcessArray(processes, np.eye(assets).tolist())
    return ql.BasketOption(payoff, exercise), array, ql.MCAmericanBasketEngine


BY_NAME: dict[str, Callable[[], tuple[Any, Any, Any]]] = {"put": put, "max-call": max_call}
