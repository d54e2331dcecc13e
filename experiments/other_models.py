"""Vasicek, Black-Karasinski, Merton and piecewise Heston, beside oracles and their nearest kin."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from experiments import deals
from experiments.deals import TODAY, year
from experiments.harness import Harness, Row
from experiments.isolation import hardware
from experiments.jump_prices import merton_price
from experiments.speed import race

_DAY_COUNTERS = deals.DAYS, ql.Actual360(), ql.Thirty360(ql.Thirty360.BondBasis)
_TREE_STEPS = 100  # a year


class Deal(NamedTuple):
    instrument: Any
    arguments: tuple[Any, ...]  # of our engine
    truth: float


def _npv(instrument: Any, engine: Any) -> float:
    instrument.setPricingEngine(engine)
    return float(instrument.NPV())


def _quote(value: float) -> Any:
    return ql.QuoteHandle(ql.SimpleQuote(value))


def _sloping(rng: np.random.Generator, low: float = 0.02) -> Any:
    short, long = rng.uniform(low, 0.06, 2)
    return deals.sloping(short, max(long, short / 2), _DAY_COUNTERS[rng.integers(3)])


def _on_a_tree(rng: np.random.Generator, model: Any, curve: Any, rate: float) -> Deal:
    """A swaption or a callable bond near this rate. A tree errs in proportion to its step, and
    wanders too. So the truth is extrapolated from two pairs of trees."""
    if rng.integers(3):
        end, months = int(rng.choice([4, 7, 12])), int(rng.choice([6, 12]))
        dates, side = deals.schedule(1, end, months), int(rng.choice([-1, 1]))
        legs = dates, rate * rng.uniform(0.85, 1.15), deals.DAYS, dates, deals.ibor(curve, months)
        swap = ql.VanillaSwap(side, deals.NOTIONAL, *legs, 0.0, deals.DAYS)
        instrument, tree = ql.Swaption(swap, deals.starts(dates)), ql.TreeSwaptionEngine
    else:
        calls, end = [(year(each), 100 + rng.uniform(0, 2)) for each in range(2, 10)], 10
        instrument = deals.bond(calls, coupon=rate * rng.uniform(0.9, 1.3), lag=2)
        tree = ql.TreeCallableFixedRateBondEngine
    steps = max(_TREE_STEPS * end, 900)
    coarse, fine = (
        np.mean([_npv(instrument, tree(model, times * (steps + more), curve)) for more in (0, 71)])
        for times in (1, 2)
    )
    return Deal(instrument, (model, steps, curve), float(2 * fine - coarse))


def _black_karasinski(rng: np.random.Generator) -> Deal:
    curve = _sloping(rng)
    model = ql.BlackKarasinski(curve, rng.uniform(0.01, 0.3), rng.uniform(0.1, 0.5))
    return _on_a_tree(rng, model, curve, curve.forwardRate(1, 7, ql.Continuous).rate())


def _vasicek(rng: np.random.Generator) -> Deal:
    model = ql.Vasicek(*rng.uniform([0.0, 0.05, 0.02, 0.004], [0.06, 0.5, 0.06, 0.02]))
    return _on_a_tree(rng, model, _sloping(rng), np.log(model.discount(1) / model.discount(7)) / 6)


def _merton_process(rates: Any, yields: Any, volatility: float, *jumps: float) -> Any:
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, deals.DAYS)
    market = _quote(100), yields, rates, ql.BlackVolTermStructureHandle(surface)
    return ql.Merton76Process(*market, *map(_quote, jumps))


def _merton(rng: np.random.Generator) -> Deal:
    """A Bermudan on flat Actual/360 curves."""
    rate, paid, *terms = rng.uniform([0, 0, 0.1, 0.1, -0.4, 0.02], [0.08, 0.08, 0.4, 3, 0.1, 0.3])
    side, strike, count = (
        int(rng.choice([-1, 1])),
        rng.uniform(85, 115),
        int(rng.choice([1, 4, 12])),
    )
    days = rng.choice([96, 360, 720]) // count * np.arange(1, count + 1)
    exercise = ql.BermudanExercise([TODAY + int(day) for day in days])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), exercise)
    process = _merton_process(*(deals.flat(each, ql.Actual360()) for each in (rate, paid)), *terms)
    carry = rate * 365 / 360, paid * 365 / 360
    return Deal(
        option, (process,), merton_price(side, 100, strike, (days / 365).tolist(), *carry, *terms)
    )


def _piecewise_heston(rng: np.random.Generator) -> Deal:
    """A European, for QuantLib has no grid for this model."""
    days, pieces = int(rng.choice([120, 365, 730])), int(rng.integers(2, 5))
    times = np.sort(rng.uniform(0.1, 0.9, pieces - 1) * days / 365).tolist()
    values = rng.uniform([0.02, 0.5, 0.2, -0.9], [0.1, 4, 0.9, 0.3], (pieces, 4)).T
    short, long = rng.uniform(0, 0.06, 2)
    rates = deals.sloping(short, long, _DAY_COUNTERS[rng.integers(2)])
    terms: Any = 100, rng.uniform(0.02, 0.1), times, *values.tolist()
    model = deals.piecewise_heston(
        rates, deals.flat(rng.uniform(0, 0.04), rates.dayCounter()), *terms
    )
    payoff = ql.PlainVanillaPayoff(int(rng.choice([-1, 1])), rng.uniform(85, 115))
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
    return Deal(option, (model,), _npv(option, ql.AnalyticPTDHestonEngine(model, 1e-9, 100_000)))


MODELS: dict[str, Callable[[np.random.Generator], Deal]] = {
    "Vasicek": _vasicek,
    "Black-Karasinski": _black_karasinski,
    "Merton": _merton,
    "piecewise Heston": _piecewise_heston,
}


def measure(model: str, seed: int, **settings: Any) -> Row:
    """`share` is the miss over what is allowed: 0.1% and three standard errors."""
    deals.begin()
    instrument, arguments, truth = MODELS[model](np.random.default_rng(seed))
    price = _npv(instrument, ql.MCDeltaTreeEngine(*arguments, seed=seed + 1, **settings))
    error = instrument.errorEstimate()
    share = (price - truth) / (0.001 * truth + 3 * error)
    return {"truth": truth, "price": price, "std_error": error, "share": share}


def other_models(harness: Harness) -> None:
    """Thirty seeded deals under each model, beside a fine tree, a convolution or a formula."""
    rows = [{"model": model, "seed": seed} for model in MODELS for seed in range(30)]
    harness.table("other_models", rows, ["model", "seed"], lambda row: measure(**row))


def other_models_speed(harness: Harness) -> None:
    """Warm, each beside the nearest other model on the same deal."""
    deals.begin()
    rates, yields = deals.sloping(0.03, 0.05, ql.Actual360()), deals.sloping(0.01, 0.02)
    variance, jumps = (0.05, 2.0, 0.05, 0.5, -0.6), (0.5, -0.15, 0.15)
    market, stepwise = (
        (rates, yields, _quote(100), *variance),
        [[0.04, 0.06], [3, 1.5], [0.5, 0.4], [-0.7, -0.5]],
    )
    put = ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.AmericanExercise(TODAY, year(1))
    pairs = {
        "Vasicek": (ql.Vasicek(0.03, 0.1, 0.05, 0.01), deals.hull_white(rates)),
        "Black-Karasinski": (ql.BlackKarasinski(rates, 0.03, 0.25), deals.hull_white(rates)),
        "Merton": (_merton_process(rates, yields, 0.2, *jumps), ql.BatesProcess(*market, *jumps)),
        "piecewise Heston": (
            deals.piecewise_heston(rates, yields, 100, 0.05, [0.5], *stepwise),
            ql.HestonProcess(*market),
        ),
    }
    instruments = {
        "ten-year swaption": deals.swaption(rates),
        "thirty-year quarterly swaption": deals.swaption(rates, 30, 3),
        "American put": ql.VanillaOption(*put),
    }

    def timed(row: Row) -> Row:
        def price(model: Any) -> None:
            sizes = {"requiredSamples": 4_000} if harness.quick else {}
            _npv(instruments[row["deal"]], ql.MCDeltaTreeEngine(model, **sizes))

        own, nearest = (partial(price, each) for each in pairs[row["model"]])
        times = race(harness, {"own": own, "nearest": nearest})
        medians = {f"{name}_seconds": np.median(each) for name, each in times.items()}
        return medians | {"ratio": np.median(times["own"] / times["nearest"])}

    rows = [
        {"model": model, "deal": deal, "hardware": hardware()}
        for model in MODELS
        for deal in instruments
        if (deal == "American put") == (model in ("Merton", "piecewise Heston"))
    ]
    harness.table("other_models_speed", rows, ["model", "deal"], timed)
