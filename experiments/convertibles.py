"""Convertible bonds as QuantLib objects: the published cases, and the benchmark of a soft call."""

from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd
import QuantLib as ql

from experiments import deals
from experiments.deals import NO_HOLIDAYS, TODAY
from experiments.harness import Harness, Row
from experiments.isolation import in_new_process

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


def on_a_real_market(dividend_yield: float) -> tuple[Any, Any, Row]:
    """Such a bond on TARGET's business days, with a settlement lag; its process, on sloping
    curves; and its engine's keywords."""
    calendar, dates = ql.TARGET(), [deals.year(year) for year in range(6)]
    closes = calendar.businessDayList(deals.year(0.5), dates[-1])
    calls = [ql.SoftCallability(clean(100), day, 1.3) for day in closes]
    market = share(100, deals.sloping(0.02, 0.04, ql.Actual360()), 0.3, deals.DAYS, dividend_yield)
    curve = ql.HazardRateCurve([TODAY, dates[2], deals.year(6)], [0.01, 0.01, 0.03], ql.Actual360())
    bond = convertible(dates, 0.01, ql.Thirty360(ql.Thirty360.BondBasis), calls, lag=2)
    return bond, market, {"defaultCurve": curve, "triggerDays": (20, 30)}


def _published(name: str) -> list[Row]:
    table = pd.read_csv(Path(__file__).with_name("published") / f"{name}.csv").fillna(0)
    return list(table.to_dict("records"))


def convertibles(harness: Harness) -> None:
    """The three rows of Ayache, Forsyth and Vetzal, with their intervals."""

    def measure(row: Row) -> Row:
        deals.begin()
        bond, engine = ayache_forsyth_vetzal(row["hazard"], row["default_drop"])
        found = engine.valuation(bond, upper=not harness.quick)
        low, high = found.interval or (found.price, found.price)
        return {
            "price": found.price,
            "std_error": found.std_error,
            "low": low,
            "high": high,
            **{f"{stage}_seconds": spent for stage, spent in vars(found.seconds).items()},
        }

    rows = _published("ayache_forsyth_vetzal_convertible")
    harness.table("convertibles", rows, ["hazard", "default_drop"], measure)


def soft_calls(harness: Harness) -> None:
    def measure(row: Row) -> Row:
        deals.begin()
        days = (int(row["days"]), int(row["window"])) if row["days"] else None
        bond, engine = soft_call(row["hazard"], days)
        found = engine.valuation(bond)
        return {"ours": found.price, "our_std_error": found.std_error}

    harness.table("soft_calls", _published("soft_calls"), ["hazard", "days", "window"], measure)


def _timed(dividend_yield: float, threads: int) -> Row:
    """The first price in this process, the best of three later ones, and QuantLib's tree."""
    deals.begin()
    seconds = []
    for _ in range(4):
        bond, process, keywords = on_a_real_market(dividend_yield)
        started = perf_counter()
        bond.setPricingEngine(ql.MCDeltaTreeEngine(process, **keywords, threads=threads))
        found = {"price": bond.NPV(), "std_error": bond.errorEstimate()}
        seconds.append(perf_counter() - started)
    spread, started = ql.QuoteHandle(ql.SimpleQuote(0.012)), perf_counter()
    bond.setPricingEngine(ql.BinomialCRRConvertibleEngine(process, 2_520, spread))
    bond.NPV()
    return found | {"first": seconds[0], "warm": min(seconds[1:]), "tree": perf_counter() - started}


def convertible_speed(harness: Harness) -> None:
    rows = [{"yield": paid, "threads": threads} for paid, threads in ((0, 2), (0, 1), (0.02, 2))]
    harness.table(
        "convertible_speed",
        rows,
        ["yield", "threads"],
        lambda row: in_new_process(_timed, row["yield"], row["threads"]),
    )
