"""Convertible bonds as QuantLib objects: the published cases, and the benchmark of a soft call."""

from typing import Any

import QuantLib as ql

from experiments import deals
from experiments.deals import NO_HOLIDAYS, TODAY

_CALL, _PUT = ql.Callability.Call, ql.Callability.Put


def clean(price: float) -> Any:
    return ql.BondPrice(price, ql.BondPrice.Clean)


def share(
    spot: float, curve: Any, volatility: float, days: Any, dividend_yield: float = 0.0
) -> Any:
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, NO_HOLIDAYS, volatility, days)
    )
    quote = ql.QuoteHandle(ql.SimpleQuote(spot))
    return ql.BlackScholesMertonProcess(quote, deals.flat(dividend_yield, days), curve, surface)


def hazard(rate: float, days: Any = deals.DAYS) -> Any:
    curve = ql.FlatHazardRate(TODAY, ql.QuoteHandle(ql.SimpleQuote(rate)), days)
    return ql.DefaultProbabilityTermStructureHandle(curve)


def convertible(dates: list[Any], rate: float, days: Any, offers: list[Any], lag: int = 0) -> Any:
    """Into one share at any time, with coupons on all the `dates` but the first."""
    exercise, schedule = ql.AmericanExercise(dates[0], dates[-1]), ql.Schedule(dates)
    return ql.ConvertibleFixedCouponBond(
        exercise, 1.0, offers, dates[0], lag, [rate], days, schedule
    )


def ayache_forsyth_vetzal(hazard_rate: float, drop: float) -> tuple[Any, Any]:
    """The bond of their tables 2 to 4, with a call on every day, and its engine."""
    days, dates = ql.Thirty360(ql.Thirty360.BondBasis), [deals.year(n / 2) for n in range(11)]
    first, put = deals.year(2), ql.Callability(clean(105), _PUT, deals.year(3))
    calls = [ql.Callability(clean(110), _CALL, first + n) for n in range(dates[-1] - first + 1)]
    credit = {"defaultCurve": hazard(hazard_rate, days), "recovery": 0.0, "defaultDrop": drop}
    engine = ql.MCDeltaTreeEngine(share(100, deals.flat(0.05, days), 0.2, days), **credit)
    return convertible(dates, 0.08, days, [put, *calls]), engine


def soft_call(hazard_rate: float, trigger_days: tuple[int, int] | None) -> tuple[Any, Any]:
    """The bond of soft_calls.csv and its engine. Every day is a close, and 252 make a year."""
    days, dates = ql.Business252(NO_HOLIDAYS), [TODAY + 252 * year for year in range(6)]
    calls = [ql.SoftCallability(clean(100), TODAY + day, 1.3) for day in range(126, 1261)]
    credit = {"defaultCurve": hazard(hazard_rate, days), "recovery": 0.0, "defaultDrop": 1.0}
    market = share(100, deals.flat(0.03, days), 0.3, days)
    engine = ql.MCDeltaTreeEngine(market, **credit, triggerDays=trigger_days)
    return convertible(dates, 0.01, days, calls if trigger_days else []), engine


def on_a_real_market(dividend_yield: float) -> tuple[Any, Any]:
    """Such a bond on TARGET's business days, with a settlement lag and sloping curves."""
    calendar, dates = ql.TARGET(), [deals.year(year) for year in range(6)]
    closes = calendar.businessDayList(deals.year(0.5), dates[-1])
    calls = [ql.SoftCallability(clean(100), day, 1.3) for day in closes]
    market = share(100, deals.sloping(0.02, 0.04, ql.Actual360()), 0.3, deals.DAYS, dividend_yield)
    curve = ql.HazardRateCurve([TODAY, dates[2], deals.year(6)], [0.01, 0.01, 0.03], ql.Actual360())
    engine = ql.MCDeltaTreeEngine(market, defaultCurve=curve, triggerDays=(20, 30))
    return convertible(dates, 0.01, ql.Thirty360(ql.Thirty360.BondBasis), calls, lag=2), engine
