"""Knock-outs under skew. With no rates, one that is struck at its barrier is worth the spot's
distance from it, in any model with no jumps."""

from typing import Any

import QuantLib as ql

from experiments import deals
from experiments.harness import Harness, Row
from experiments.identities.shares import smile

_SPOT = 100.0


def _heston(variance: float, kappa: float, sigma: float, rho: float) -> Any:
    market = deals.flat(0.0), deals.flat(0.0), ql.makeQuoteHandle(_SPOT)
    return ql.HestonProcess(*market, variance, kappa, variance, sigma, rho)


def _smile() -> Any:
    surface = smile(deals.TODAY, _SPOT, 0.22, -0.6)
    return ql.BlackScholesProcess(ql.makeQuoteHandle(_SPOT), deals.flat(0.0), surface)


MARKETS = {
    "Heston": lambda: _heston(0.04, 2.5, 0.66, -0.8),
    "Heston, sigma 1.5": lambda: _heston(0.04, 1.0, 1.5, -0.7),
    "smile": _smile,
}


def barriers(harness: Harness) -> None:
    """Errors are in percent of the true value."""

    def measure(row: Row) -> Row:
        deals.begin()
        level, is_up = row["level"], row["level"] > _SPOT
        payoff = ql.PlainVanillaPayoff(ql.Option.Put if is_up else ql.Option.Call, level)
        kind = ql.Barrier.UpOut if is_up else ql.Barrier.DownOut
        option = ql.BarrierOption(kind, level, 0.0, payoff, ql.EuropeanExercise(deals.year(1)))
        paths = {"requiredSamples": harness.paths(8_000_000), "seed": level}
        found = ql.MCDeltaTreeEngine(MARKETS[row["market"]](), **paths).valuation(option)
        truth = abs(level - _SPOT)
        return {
            "error": 100 * (found.price / truth - 1),
            "std_error": 100 * found.std_error / truth,
        }

    rows = [{"market": name, "level": level} for name in MARKETS for level in (97, 99, 101, 103)]
    harness.table("barriers", rows, ["market", "level"], measure)
