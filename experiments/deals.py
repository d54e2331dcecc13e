"""Swaptions and callable bonds as QuantLib objects. On a notional of 10,000, a price is in bp."""

from typing import Any

import numpy as np
import QuantLib as ql

import qlstop_quantlib
from qlstop_quantlib import LiborMarketModel

TODAY = ql.Date(15, 1, 2026)
DAYS = ql.Actual365Fixed()
NOTIONAL = 10_000.0
NO_HOLIDAYS = ql.NullCalendar()


def begin() -> None:
    qlstop_quantlib.register()
    ql.Settings.instance().evaluationDate = TODAY


def year(years: float) -> Any:
    return TODAY + ql.Period(round(12 * years), ql.Months)


def flat(rate: float = 0.03, days: Any = DAYS) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, days))


def sloping(short: float, long: float, days: Any = DAYS, kind: Any = ql.ZeroCurve) -> Any:
    years = np.array([0, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 61])
    rates = long + (short - long) * np.exp(-years / 5)
    return ql.YieldTermStructureHandle(kind([year(each) for each in years], rates.tolist(), days))


def cash_dividends(dates: list[Any], amounts: list[float]) -> Any:
    """``ql.DividendVector``, which QuantLib 1.36 lacks."""
    return ql.DividendSchedule(list(map(ql.FixedDividend, amounts, dates)))


def vanilla_swap(*terms: Any, indexed: bool | None) -> Any:
    """With or without indexed coupons. QuantLib 1.36 takes no payment convention before that."""
    try:
        return ql.VanillaSwap(*terms, ql.ModifiedFollowing, indexed)
    except TypeError:
        return ql.VanillaSwap(*terms, indexed)


def hull_white(curve: Any) -> Any:
    return ql.HullWhite(curve, 0.03, 0.01)


def g2(curve: Any) -> Any:
    return ql.G2(curve, 0.5, 0.01, 0.03, 0.01, -0.7)


def gsr(curve: Any, steps: Any = (), volatilities: Any = (0.01,), reversions: Any = (0.03,)) -> Any:
    quotes = (
        [ql.QuoteHandle(ql.SimpleQuote(v)) for v in each] for each in (volatilities, reversions)
    )
    return ql.Gsr(curve, list(steps), *quotes)


def piecewise_heston(
    rates: Any, yields: Any, spot: float, v0: float, times: list[float], *values: Any
) -> Any:
    """`values` lists those of theta, kappa, sigma and rho, which change at the `times`."""
    parameters = [ql.PiecewiseConstantParameter(times, ql.NoConstraint()) for _ in values]
    for parameter, row in zip(parameters, values, strict=True):
        for place, value in enumerate(row):
            parameter.setParam(place, value)
    market = rates, yields, ql.QuoteHandle(ql.SimpleQuote(spot)), v0
    return ql.PiecewiseTimeDependentHestonModel(*market, *parameters, ql.TimeGrid([*times, 30.0]))


def schedule(
    start: float, end: float, months: int, calendar: Any = NO_HOLIDAYS, rule: int = ql.Unadjusted
) -> Any:
    tenor, forward = ql.Period(months, ql.Months), ql.DateGeneration.Forward
    return ql.Schedule(year(start), year(end), tenor, calendar, rule, rule, forward, False)


def ibor(curve: Any, months: int = 12, days: Any = DAYS) -> Any:
    """With no holidays and no fixing lag."""
    terms = ql.Period(months, ql.Months), 0, ql.EURCurrency(), NO_HOLIDAYS, ql.Unadjusted, False
    return ql.IborIndex("Plain", *terms, days, curve)


def starts(dates: Any, notice: int = 0) -> Any:
    """Exercise at the start of each period, or so many days before."""
    return ql.BermudanExercise([date - notice for date in list(dates)[:-1]])


def swap(curve: Any, end: int = 10, months: int = 12, spread: float = 0.0) -> Any:
    """It pays 3% from year 1."""
    dates, index = schedule(1, end, months), ibor(curve, months)
    return ql.VanillaSwap(ql.Swap.Payer, NOTIONAL, dates, 0.03, DAYS, dates, index, spread, DAYS)


def swaption(curve: Any, end: int = 10, months: int = 12, spread: float = 0.0) -> Any:
    return ql.Swaption(swap(curve, end, months, spread), starts(schedule(1, end, months)))


def bond(
    calls: Any,
    puts: Any = (),
    coupon: float = 0.04,
    lag: int = 0,
    ex_days: int = 0,
    face: float = 100.0,
) -> Any:
    """Ten years, annual. `calls` and `puts` are (date, clean price) pairs."""
    offers = [
        ql.Callability(ql.BondPrice(price, ql.BondPrice.Clean), kind, date)
        for kind, pairs in ((ql.Callability.Call, calls), (ql.Callability.Put, puts))
        for date, price in pairs
    ]
    ex_coupon = (ql.Period(ex_days, ql.Days), NO_HOLIDAYS) if ex_days else ()
    terms = schedule(0, 10, 12), [coupon], DAYS, ql.Unadjusted, 100.0, TODAY, offers
    return ql.CallableFixedRateBond(lag, face, *terms, *ex_coupon)


def decaying_correlation(times: Any, floor: float = 0.11, speed: float = 0.2) -> Any:
    return floor + (1 - floor) * np.exp(-speed * np.abs(np.subtract.outer(times, times)))


def half_yearly(forward: float, first: float, last: float, discount: float) -> tuple[Any, Any]:
    """A curve of equal simple forwards on 30/360, from the first date's discount; its dates."""
    dates = schedule(first, last, 6)
    bonds = [discount / (1 + forward / 2) ** number for number in range(len(dates))]
    curve = ql.DiscountCurve([TODAY, *dates], [1.0, *bonds], ql.Thirty360(ql.Thirty360.BondBasis))
    return ql.YieldTermStructureHandle(curve), dates


def cancellable(name: str) -> tuple[Any, Any]:
    """The two deals of QuantLib's MarketModels example: the right to enter the opposite swap, and
    the model."""
    curve, dates = half_yearly(0.05, 0.5, 10.5, 0.95)
    days, notionals = curve.dayCounter(), [NOTIONAL] * 20
    model = LiborMarketModel(curve, dates, 0.11, decaying_correlation(np.arange(20) / 2), 5, 0.02)
    leg = dates, ibor(curve, 6, days), days
    if name == "cancellable receiver swap":
        payer = ql.VanillaSwap(ql.Swap.Payer, NOTIONAL, dates, 0.05, days, *leg[:2], 0.0, days)
        return ql.Swaption(payer, starts(dates)), model
    inverse: Any = [-2.0] * 20, [0.15] * 20, [], [0.0] * 20  # gearing, spread, cap, floor
    terms = notionals, notionals, *leg, *leg, False, False, *inverse
    return ql.FloatFloatSwaption(ql.FloatFloatSwap(ql.Swap.Receiver, *terms), starts(dates)), model


def andersen(first_exercise: float, swap_end: float, volatility: float) -> tuple[Any, Any]:
    """A payer at 6% on half-yearly lognormal forwards of 6%, with one factor; and the model."""
    curve, tenor = half_yearly(0.06, 0.5, swap_end, 1 / 1.03)
    dates, days = schedule(first_exercise, swap_end, 6), curve.dayCounter()
    index = ibor(curve, 6, days)
    payer = ql.VanillaSwap(ql.Swap.Payer, NOTIONAL, dates, 0.06, days, dates, index, 0.0, days)
    return ql.Swaption(payer, starts(dates)), LiborMarketModel(curve, tenor, volatility, 1.0, 1)


def long_market_model(curve: Any) -> Any:
    """Three factors on quarterly forwards to year 30."""
    correlation = decaying_correlation(np.arange(120) / 4, 0.4, 0.1)
    return LiborMarketModel(curve, schedule(0, 30, 3), 0.18, correlation, 3, 0.02)


def bucketed(count: int) -> tuple[list[Any], Any]:
    """A sloping curve with a quoted spread on each of `count` dates over ten years."""
    quotes = [ql.SimpleQuote(0.0) for _ in range(count)]
    dates = [TODAY + round(days) for days in np.linspace(0, 3_660, count)]
    spreads = [ql.QuoteHandle(quote) for quote in quotes]
    curve = ql.SpreadedLinearZeroInterpolatedTermStructure(sloping(0.025, 0.035), spreads, dates)
    curve.enableExtrapolation()
    return quotes, ql.YieldTermStructureHandle(curve)


def bumped_finite_differences(swaption: Any, model: Any, quotes: list[Any]) -> list[float]:
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, 200, 400))
    slopes = []
    for quote in quotes:
        prices = []
        for spread in (1e-4, -1e-4, 0.0):
            quote.setValue(spread)
            prices += [swaption.NPV()] if spread else []
        slopes.append((prices[0] - prices[1]) / 2e-4)
    return slopes
