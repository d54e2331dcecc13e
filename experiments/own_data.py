"""Stopping on given paths: a process with memory, and prices whose regime changes."""

import numpy as np

from experiments import cases
from experiments.harness import Harness, Row
from qlstop import Call
from qlstop.numerics.arrays import Doubles
from qlstop.numerics.moments import Estimate
from qlstop_sklearn import DeltaTreeStopper, Follower, GeometricBrownianMotion

_HISTORY, _HORIZON, _WINDOW = 60, 60, 20


def fbm(harness: Harness) -> None:
    """Fractional Brownian motion, beside Becker, Cheridito and Jentzen's bounds."""

    def measure(row: Row) -> Row:
        train, test = (
            cases.fractional_brownian_motion(row["hurst"], harness.paths(paths), seed)
            for seed, paths in enumerate((100_000, 300_000))
        )
        result = DeltaTreeStopper(lags=100, random_state=0).fit(train, train).valuation(test, test)
        return {"ours": result.price, "std_error": result.std_error}

    rows = cases.published("becker_cheridito_jentzen_fbm")
    harness.table(
        "fbm", [r for r in rows if r["hurst"] in (0.1, 0.3, 0.7, 0.9)], ["hurst"], measure
    )


def retraining(harness: Harness) -> None:
    """Sell one share within 60 days. It has risen 0.4% a day, with a daily volatility of 1%.

    On a day from 10 to 39 the drift becomes `later_drift`. The follower fits the last 20 returns,
    either once or every five days. Where the drift stays, the row shows what retraining costs.
    """

    def sale(prices: Doubles, retrain_every: int) -> float:
        model = GeometricBrownianMotion(_WINDOW)
        follower = Follower(Call(0), _HORIZON, model, retrain_every=retrain_every, paths=2_000)
        decision = follower.start(prices[: _HISTORY + 1])
        while not decision.stop:
            decision = follower.observe(prices[_HISTORY + decision.day + 1])
        return decision.reward

    def measure(row: Row) -> Row:
        rng, outcomes = np.random.default_rng(0), []
        for _ in range(3 if harness.quick else 200):
            days = np.arange(-_HISTORY, _HORIZON + 1)
            drift = np.where(days < rng.integers(10, 40), 0.004, row["later_drift"])
            logs = np.cumsum(rng.normal(drift, 0.01))
            prices = 100 * np.exp(logs - logs[_HISTORY])
            once, often = sale(prices, _HORIZON), sale(prices, 5)
            outcomes.append((once, often, often - once, prices[-1], prices[_HISTORY:].max()))
        names = "once", "retrained", "gain", "hold_to_end", "hindsight"
        columns = dict(zip(names, map(Estimate.of, np.array(outcomes).T), strict=True))
        return {
            f"{name}{suffix}": part
            for name, estimate in columns.items()
            for suffix, part in zip(("", "_std_error"), estimate, strict=True)
        }

    rows = [{"later_drift": drift} for drift in (-0.004, 0.004)]
    harness.table("retraining", rows, ["later_drift"], measure)
