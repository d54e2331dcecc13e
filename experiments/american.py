"""American options at the engine's defaults, beside QuantLib's best engine for each."""

from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

from experiments import deals
from experiments.deals import DAYS, NO_HOLIDAYS, TODAY, cash_dividends
from experiments.harness import Harness, Row

PUT, CALL = ql.Option.Put, ql.Option.Call


def _process(spot: float, rate: Any, dividend_yield: float, volatility: float) -> Any:
    surface = ql.BlackConstantVol(TODAY, NO_HOLIDAYS, volatility, DAYS)
    return ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(spot),
        deals.flat(dividend_yield),
        deals.flat(rate) if isinstance(rate, float) else rate,
        ql.BlackVolTermStructureHandle(surface),
    )


def _option(side: int, days: int, basket: Any = None) -> Any:
    payoff, exercise = ql.PlainVanillaPayoff(side, 100), ql.AmericanExercise(TODAY, TODAY + days)
    return (
        ql.BasketOption(basket(payoff), exercise) if basket else ql.VanillaOption(payoff, exercise)
    )


def _npv(option: Any, engine: Any) -> float:
    option.setPricingEngine(engine)
    return float(option.NPV())


def true_value(side: int, days: int, spot: float, *market: float) -> float:
    """`market` is the rate, the yield and the volatility. The strike is 100."""
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    return _npv(_option(side, days), ql.QdFpAmericanEngine(_process(spot, *market), scheme))


def random_case(seed: int) -> tuple[Any, ...]:
    """The arguments of `true_value`. Every third has its spot beside its boundary."""
    rng = np.random.default_rng([seed, 15])
    side, days = PUT if seed % 2 else CALL, round(np.exp(rng.uniform(np.log(7), np.log(3650))))
    market = rng.uniform(0, 0.12), rng.uniform(0, 0.12) * (seed % 4 != 1), rng.uniform(0.1, 0.6)
    deviation = market[2] * min(days / 365, 2) ** 0.5
    spot = 100 * np.exp(deviation * rng.uniform(-1.2, 1.2))

    def is_exercised(spot: float) -> bool:
        return true_value(side, days, spot, *market) < side * (spot - 100) + 1e-6

    if seed % 3 == 0 and is_exercised(far := 100 * np.exp(2.5 * side)):
        near = 100.0
        for _ in range(20):
            middle = (near * far) ** 0.5
            near, far = (near, middle) if is_exercised(middle) else (middle, far)
        spot = near * np.exp(-side * deviation * rng.uniform(0, 0.15))
    return side, days, spot, *market


_CORNERS = [  # where the carry is largest beside the volatility, and the grid loses most
    (PUT, 3650, 100.0, 0.12, 0.0, 0.1),
    (PUT, 3650, 96.3, 0.12, 0.0, 0.1),
    (PUT, 1095, 100.0, 0.12, 0.0, 0.15),
    (CALL, 3650, 100.0, 0.01, 0.12, 0.1),
    (PUT, 3650, 100.0, 0.12, 0.0, 0.6),
    (PUT, 7, 100.0, 0.12, 0.0, 0.1),
]


def _measured(option: Any, market: Any, truth: float, harness: Harness, **more: Any) -> Row:
    few = {"nCalibrationSamples": 4_000, "requiredSamples": 4_000} if harness.quick else {}
    result = ql.MCDeltaTreeEngine(market, seed=1, **few, **more).valuation(option, upper=True)
    percent, (low, high), seconds = max(truth, 1) / 100, result.interval, result.seconds
    return {
        "truth": truth,
        "dates": len(result.exercise_times),
        "error_percent": (result.price - truth) / percent,
        "std_error_percent": result.std_error / percent,
        "grid_loss_percent": result.grid.loss / percent,
        "is_held": float(low - 1e-9 <= truth <= high + 1e-9),
        "seconds": seconds.fit + seconds.price,
        "upper_seconds": seconds.upper,
    }


def american(harness: Harness) -> None:
    """Forty seeded options and six corners. Percentages are of the value, or of 1 at least."""
    deals.begin()

    def measure(row: Row) -> Row:
        case = random_case(row["case"]) if row["case"] < 40 else _CORNERS[row["case"] - 40]
        terms = dict(
            zip(("side", "days", "spot", "rate", "yield", "volatility"), case, strict=True)
        )
        return terms | _measured(
            _option(*case[:2]), _process(*case[2:]), true_value(*case), harness
        )

    harness.table("american", [{"case": case} for case in range(46)], ["case"], measure)


def _converged(option: Any, engine: Callable[[int], Any]) -> float:
    """Finite differences lose in proportion to their step of time, so two grids extrapolate."""
    return 2 * _npv(option, engine(2)) - _npv(option, engine(1))


def _dividends(side: int, days: int, rate: float, harness: Harness) -> Row:
    process = _process(100, deals.sloping(rate, rate + 0.02), 0.0, 0.25)
    dates = [TODAY + day for day in range(70, days, 182)]
    paid, option = cash_dividends(dates, [2.0] * len(dates)), _option(side, days)
    truth = _converged(
        option, lambda n: ql.FdBlackScholesVanillaEngine(process, paid, 3000 * n, 1500)
    )
    return _measured(option, process, truth, harness, dividends=paid)


def _heston(spot: float, days: int, rate: float, terms: tuple[float, ...], harness: Harness) -> Row:
    curves = deals.flat(rate), deals.flat(0.0), ql.makeQuoteHandle(spot)
    model, option = ql.HestonModel(ql.HestonProcess(*curves, *terms)), _option(PUT, days)
    truth = _converged(option, lambda n: ql.FdHestonVanillaEngine(model, 200 * n, 400, 100))
    return _measured(option, model, truth, harness)


def _two_assets(side: int, days: int, basket: Any, harness: Harness) -> Row:
    yields = 0.1 if side == CALL else 0.0
    pair = _process(100, 0.05, yields, 0.2), _process(95, 0.05, yields, 0.3)
    option = _option(side, days, basket)
    truth = _converged(
        option, lambda n: ql.Fd2dBlackScholesVanillaEngine(*pair, 0.3, 300, 300, 150 * n)
    )
    return _measured(option, ql.StochasticProcessArray(pair, [[1, 0.3], [0.3, 1]]), truth, harness)


_MARKETS: dict[str, Callable[[Harness], Row]] = {
    "put, dividends, 1 year": lambda h: _dividends(PUT, 365, 0.05, h),
    "put, dividends, 4 years": lambda h: _dividends(PUT, 1460, 0.08, h),
    "call, dividends, 2 years": lambda h: _dividends(CALL, 730, 0.01, h),
    "Heston, 3 months": lambda h: _heston(90, 91, 0.1, (0.0625, 5, 0.16, 0.9, 0.1), h),
    "Heston, 1 year": lambda h: _heston(100, 365, 0.05, (0.04, 1.5, 0.06, 0.7, -0.6), h),
    "Heston, 3 years": lambda h: _heston(100, 1095, 0.08, (0.04, 2, 0.04, 0.4, -0.7), h),
    "max-call, 3 years": lambda h: _two_assets(CALL, 1095, ql.MaxBasketPayoff, h),
    "min-put, 1 year": lambda h: _two_assets(PUT, 365, ql.MinBasketPayoff, h),
    "max-put, 1 year": lambda h: _two_assets(PUT, 365, ql.MaxBasketPayoff, h),
    "average put, 2 years": lambda h: _two_assets(
        PUT, 730, lambda p: ql.AverageBasketPayoff(p, 2), h
    ),
}


def american_markets(harness: Harness) -> None:
    """With cash dividends, under Heston and on two assets, beside finite differences."""
    deals.begin()
    rows = [{"contract": name} for name in _MARKETS]
    harness.table(
        "american_markets", rows, ["contract"], lambda r: _MARKETS[r["contract"]](harness)
    )
