"""Shares under Hull-White beside QuantLib's engines, and swaptions written as functions."""

from itertools import product
from time import perf_counter
from typing import Any

import numpy as np
import QuantLib as ql

import qlstop
from experiments import deals
from experiments.harness import Harness, Row
from qlstop.contracts.rates.deals import Swaption
from qlstop.contracts.rates.flows import Coupon, Forward
from qlstop.contracts.rates.rights import Right

_VOLATILITY, _NOTIONAL = 0.2, 10_000.0


class Market:
    """A share at 100 on a sloping curve, under Black-Scholes or Heston, and Hull-White rates."""

    def __init__(self, days: Any, reversion: float = 0.05, volatility: float = 0.015) -> None:
        today = ql.Settings.instance().evaluationDate
        dates = [today + day for day in (0, 365, 1_825, 3_650, 7_300)]
        curve = ql.YieldTermStructureHandle(
            ql.ZeroCurve(dates, [0.02, 0.025, 0.035, 0.04, 0.042], days)
        )
        paid, spot = (
            ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, days)),
            ql.makeQuoteHandle(100.0),
        )
        surface = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), _VOLATILITY, days)
        )
        self.rates = ql.HullWhite(curve, reversion, volatility)
        self.black_scholes = ql.BlackScholesMertonProcess(spot, paid, curve, surface)
        self.heston = ql.HestonProcess(curve, paid, spot, 0.04, 1.5, 0.05, 0.4, -0.6)
        self._still = ql.HestonProcess(
            curve, paid, spot, _VOLATILITY**2, 1.5, _VOLATILITY**2, 1e-3, 0
        )
        self._short_rate = ql.HullWhiteProcess(curve, reversion, volatility)

    def on_a_grid(self, option: Any, name: str, correlation: float, fineness: int = 1) -> float:
        """The price by ``FdHestonHullWhiteVanillaEngine``, whose variance stands still for
        "black_scholes". Its error halves as the rate's points double, so two grids extrapolate."""
        is_heston, prices = name == "heston", []
        model = ql.HestonModel(self.heston if is_heston else self._still)
        points = 50 * fineness, 150 * fineness, 32 * fineness if is_heston else 5
        for rates in (17, 35):
            terms = model, self._short_rate, correlation, *points, rates, 0, False
            option.setPricingEngine(ql.FdHestonHullWhiteVanillaEngine(*terms))
            prices.append(option.NPV())
        return float(2 * prices[1] - prices[0])


def hybrids(harness: Harness) -> None:
    """A ten-year European put and a five-year Bermudan one, at 105, on an Actual/360 market."""

    def measure(row: Row) -> Row:
        deals.begin()
        market, name, correlation = Market(ql.Actual360()), row["model"], row["correlation"]
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, 105)
        if row["exercise"] == "European":
            option = ql.VanillaOption(payoff, ql.EuropeanExercise(deals.year(10)))
            analytic = ql.AnalyticBSMHullWhiteEngine(
                correlation, market.black_scholes, market.rates
            )
            option.setPricingEngine(analytic)
            truth = option.NPV()
        else:
            option = ql.VanillaOption(
                payoff, ql.BermudanExercise(list(map(deals.year, range(1, 6))))
            )
            truth = market.on_a_grid(option, name, correlation, fineness=2)
        keywords = {"shortRateModel": market.rates, "rateCorrelation": correlation, "seed": 1}
        engine = ql.MCDeltaTreeEngine(
            getattr(market, name), requiredSamples=harness.paths(400_000), **keywords
        )
        found = engine.valuation(option, upper=True)
        return {
            "quantlib": truth,
            "price": found.price,
            "std_error": found.std_error,
            "upper_bound": found.upper_bound,
        }

    kinds = ("European", "black_scholes"), ("Bermudan", "black_scholes"), ("Bermudan", "heston")
    rows = [
        {"exercise": exercise, "model": name, "correlation": correlation}
        for (exercise, name), correlation in product(kinds, (-0.5, 0.5))
    ]
    harness.table("hybrids", rows, ["exercise", "model", "correlation"], measure)


def payer_swaption(years: int, fixed_rate: float) -> Swaption:
    """The right, on each anniversary, to pay a fixed rate on 10,000 once a year until the end."""
    starts = list(map(float, range(1, years)))
    fixed = [Coupon(t, t + 1, -_NOTIONAL, fixed_rate) for t in starts]
    floating = [Coupon(t, t + 1, _NOTIONAL, 0, (Forward(t, t + 1, 1),), (1,), t) for t in starts]
    return Swaption((*fixed, *floating), tuple(Right(t, 0, t) for t in starts))


def payer_swaption_as_a_function(years: int, fixed_rate: float) -> qlstop.CustomContract:
    """The same right as `payer_swaption`, as a user would write it."""

    def swaption(now: Any) -> Any:
        annuity = sum(now.bond(year) for year in range(round(now.time) + 1, years + 1))
        return _NOTIONAL * annuity * np.maximum(now.swap_rate(years - now.time) - fixed_rate, 0)

    return qlstop.CustomContract(swaption, qlstop.Bermudan(range(1, years)))


def curve_functions(harness: Harness) -> None:
    """The ten-year swaption both ways, on the same numbers of paths."""
    curve = qlstop.Curve((1, 5, 10), (0.025, 0.033, 0.038))
    models = {
        "Hull-White": qlstop.HullWhite(curve, 0.03, 0.01),
        "G2": qlstop.G2(curve, (0.5, 0.03), (0.01, 0.01), -0.7),
        "market model": qlstop.MarketModel(curve, range(1, 11), 0.22, {"floor": 0.4, "decay": 0.1}),
    }
    ways = {"built_in": payer_swaption, "function": payer_swaption_as_a_function}

    def measure(row: Row) -> Row:
        found: Row = {}
        for way, build in ways.items():
            qlstop.price(
                model := models[row["model"]], build(3, 0.04), train_paths=4_000, paths=4_000
            )
            started, result = (
                perf_counter(),
                qlstop.price(model, build(10, 0.04), **harness.default_paths),
            )
            found |= {way: result.price, f"{way}_std_error": result.std_error}
            found[f"{way}_seconds"] = perf_counter() - started
        return found

    harness.table("curve_functions", [{"model": name} for name in models], ["model"], measure)
