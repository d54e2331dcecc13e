"""Greeks along the paths, against bumps on common random numbers and against a closed form."""

import numpy as np
import pytest

import qlstop
from qlstop import Bermudan, BlackScholes, Call, Contract, Curve, European, Put
from qlstop.contracts.options import basket_greeks
from qlstop.policies.policy import unwrap
from toys.formulas import black

SPOTS, VOLATILITIES = np.linspace(90, 110, 9), np.linspace(0.15, 0.35, 9)
CORRELATION = 0.6 ** np.abs(np.subtract.outer(range(9), range(9)))


def assert_alike(found, wanted, error=0):
    scores = np.subtract(found.value, wanted) / np.hypot(found.std_error, error)
    assert np.abs(scores).max() < 4
    assert np.max(found.std_error) < 0.3 * np.abs(wanted).max()  # or the first could not fail


@pytest.mark.parametrize("payoff", [Call(100, "max"), Put(100, "min"), Put(100, "average")])
@pytest.mark.slow
def test_they_agree_with_bumps(payoff, monkeypatch):
    curves = [Curve((0.5, 2), (each, 0.9 * each)) for each in VOLATILITIES]
    model = BlackScholes(SPOTS, curves, Curve((1, 2), (0.05, 0.07)), 0.04, CORRELATION)
    policy = qlstop.fit(model, Contract(payoff, Bermudan.evenly(2, 4)), train_paths=30_000)
    assert unwrap(policy).problem.resolved.pathwise()
    along = qlstop.value(policy, greeks=True, paths=200_000).greeks
    monkeypatch.setattr(basket_greeks, "FEWEST_ASSETS", 100)
    bumped = qlstop.value(policy, greeks=True, paths=50_000, seed=2).greeks
    for name in ("delta", "gamma", "vega", "rho"):
        assert_alike(getattr(along, name), *getattr(bumped, name))


def test_a_geometric_mean_has_blacks_greeks():
    def value(spots, volatilities, rate=0.03):
        variance = volatilities @ CORRELATION @ volatilities / 81
        forward = np.exp(np.mean(np.log(spots) + rate - volatilities**2 / 2) + variance / 2)
        return np.exp(-rate) * black(1, forward, 100, np.sqrt(variance))

    model = BlackScholes(SPOTS, VOLATILITIES, 0.03, correlation=CORRELATION)
    greeks = qlstop.price(model, Contract(Call(100, "geometric"), European(1)), greeks=True).greeks
    up, down = (np.array([value(SPOTS + h, VOLATILITIES) for h in s * np.eye(9)]) for s in (1, -1))
    base = value(SPOTS, VOLATILITIES)
    assert_alike(greeks.delta, (up - down) / 2)
    assert_alike(greeks.gamma, up + down - 2 * base)
    assert_alike(greeks.rho, (value(SPOTS, VOLATILITIES, 0.03 + 1e-6) - base) * 1e6)
    assert_alike(
        greeks.vega, [(value(SPOTS, VOLATILITIES + h) - base) * 1e6 for h in np.eye(9) / 1e6]
    )


@pytest.mark.parametrize(
    "change", [{"correlation": 1.0}, {"volatility": 0.0}, {"spot": [0] + [90] * 8}]
)
def test_a_degenerate_market_falls_back_on_bumps(change):
    model = BlackScholes(**{"spot": 100, "volatility": 0.2, "assets": 9} | change)
    contract = Contract(Call(95, "max"), European(1))
    result = qlstop.price(model, contract, greeks=True, paths=2_000, train_paths=2_000)
    assert unwrap(result.policy).problem.resolved.pathwise() is None
    assert np.isfinite(result.greeks.gamma.value).all()
