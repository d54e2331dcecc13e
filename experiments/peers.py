"""The benchmark contracts as QuantLib objects."""

from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

import qlstop_quantlib

TODAY = ql.Date(2, 3, 2026)


def _process(dividend_yield: float, scale: float, sloping: bool) -> Any:
    """Dates are whole days, so rates are scaled to make the days last as long as is wanted.

    A `sloping` market has Actual/360 zero curves, from four fifths of those rates to six fifths.
    """
    days = ql.Actual365Fixed()

    def curve(rate: float) -> Any:
        if not sloping:
            return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate * scale, days))
        dates = [TODAY + day for day in (0, 90, 365, 730, 1_500)]
        rates = [rate * share for share in (0.8, 0.9, 1.0, 1.1, 1.2)]
        return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, rates, ql.Actual360()))

    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        curve(dividend_yield),
        curve(0.05),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2 * scale**0.5, days)
        ),
    )


def _exercise(dates: int, days_apart: int) -> Any:
    qlstop_quantlib.register()
    ql.Settings.instance().evaluationDate = TODAY
    return ql.BermudanExercise([TODAY + days_apart * n for n in range(1, dates + 1)])


def put(sloping: bool = False) -> tuple[Any, Any, Any]:
    """The option, process and native engine of `cases.put`."""
    exercise = _exercise(50, 7)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), exercise)
    return option, _process(0.0, 365 / 350, sloping), ql.MCAmericanEngine


def max_call(assets: int = 5, sloping: bool = False) -> tuple[Any, Any, Any]:
    """The same of `cases.max_call`."""
    exercise = _exercise(9, 120)
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100))
    processes = [_process(0.1, 365 / 360, sloping) for _ in range(assets)]
    array = ql.StochasticProcessArray(processes, np.eye(assets).tolist())
    return ql.BasketOption(payoff, exercise), array, ql.MCAmericanBasketEngine


BY_NAME: dict[str, Callable[..., tuple[Any, Any, Any]]] = {"put": put, "max-call": max_call}
