import numpy as np
import pytest
import QuantLib as ql

from markets import TODAY, bermudan, call, npv, process, put

pytestmark = pytest.mark.usefixtures("registered")


@pytest.mark.parametrize(
    ("spot", "dividend_yield", "payoff", "days"),
    [
        (100, 0, put, range(30, 361, 30)),
        (85, 0, put, [120, 240, 360]),
        (105, 0.08, call, [90, 700]),
    ],
)
def test_one_asset_against_finite_differences(spot, dividend_yield, payoff, days):
    option = ql.VanillaOption(payoff(), bermudan(*days))

    def grid(rate=0.05, volatility=0.25):
        market = process(spot, rate, volatility, dividend_yield)
        return npv(option, ql.FdBlackScholesVanillaEngine(market, 1000, 1000))

    vega = (grid(volatility=0.251) - grid(volatility=0.249)) / 0.002
    rho = (grid(rate=0.051) - grid(rate=0.049)) / 0.002
    grid()
    delta, gamma, theta = option.delta(), option.gamma(), option.theta()
    engine = ql.MCDeltaTreeEngine(process(spot, 0.05, 0.25, dividend_yield), seed=1)
    npv(option, engine)
    assert engine.valuation(option).greeks is None
    assert option.delta() == pytest.approx(delta, abs=0.005)
    assert option.gamma() == pytest.approx(gamma, rel=0.05)
    assert option.vega() == pytest.approx(vega, rel=0.02)
    assert option.rho() == pytest.approx(rho, rel=0.02)
    error = engine.valuation(option).greeks.theta.std_error
    assert option.theta() == pytest.approx(theta, abs=4 * error + 0.01 * abs(theta))
    assert option.thetaPerDay() == option.theta() / 365


def test_a_baskets_deltas_are_those_of_the_analytic_price():
    spots = ql.SimpleQuote(100), ql.SimpleQuote(90)
    assets = [process(spots[0], volatility=0.2), process(spots[1], volatility=0.4)]
    option = ql.BasketOption(ql.MaxBasketPayoff(call()), ql.EuropeanExercise(TODAY + 365))
    base, expected = npv(option, ql.StulzEngine(*assets, 0.3)), []
    for spot in spots:
        spot.setValue(spot.value() + 0.01)
        expected.append((option.NPV() - base) / 0.01)
        spot.setValue(spot.value() - 0.01)
    array = ql.StochasticProcessArray(assets, [[1, 0.3], [0.3, 1]])
    option.setPricingEngine(ql.MCDeltaTreeEngine(array, seed=1))
    np.testing.assert_allclose(option.delta(), expected, atol=0.005)


def test_an_option_exercised_today_has_the_rewards_greeks():
    option = ql.VanillaOption(put(), bermudan(0, 180, 360))
    option.setPricingEngine(ql.MCDeltaTreeEngine(process(55), seed=1))
    assert (option.delta(), option.gamma(), option.vega()) == (pytest.approx(-1), 0, 0)
