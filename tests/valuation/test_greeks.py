import numpy as np
import pytest
import QuantLib as ql

from markets import TODAY, bermudan, call, flat, flat_vol, npv, process, put, quote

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


BUSINESS, THIRTY = ql.Business252(ql.TARGET()), ql.Thirty360(ql.Thirty360.BondBasis)


@pytest.mark.parametrize("today", [TODAY, TODAY + 5], ids=["Monday", "Saturday"])
@pytest.mark.parametrize(
    "counters", [[BUSINESS] * 3, [ql.Actual360()] * 3, [THIRTY, ql.Actual360(), BUSINESS]]
)
def test_units_are_the_analytic_engines_under_any_day_counter(counters, today):
    ql.Settings.instance().evaluationDate = today
    structures = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, counters[0])),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, counters[1])),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.TARGET(), 0.2, counters[2])),
    )
    market = ql.BlackScholesMertonProcess(quote(100), *structures)
    european = ql.VanillaOption(call(), ql.EuropeanExercise(today + 30))
    npv(european, ql.AnalyticEuropeanEngine(market))
    # This call is never exercised early, and its daily steps meet the weekends.
    option = ql.VanillaOption(call(), ql.BermudanExercise([today + day for day in range(1, 31)]))
    engine = ql.MCDeltaTreeEngine(
        market, seed=1, requiredSamples=50_000, nCalibrationSamples=20_000
    )
    for name, (value, error) in vars(engine.valuation(option, greeks=True).greeks).items():
        right = getattr(european, name)()
        assert value == pytest.approx(right, abs=3.5 * error + 0.003 * abs(right)), name
        assert error < 0.05 * abs(right), name


@pytest.mark.parametrize(
    ("days", "greek", "right"), [(BUSINESS, "theta", -1.629), (ql.Actual360(), "rho", -42.40)]
)
def test_units_of_a_one_year_put(days, greek, right):
    market = ql.BlackScholesProcess(quote(100), flat(0.05, days), flat_vol(0.2, days))
    option = ql.VanillaOption(put(), ql.EuropeanExercise(TODAY + 365))
    value, error = getattr(
        ql.MCDeltaTreeEngine(market, seed=1).valuation(option, greeks=True).greeks, greek
    )
    assert value == pytest.approx(right, abs=3.5 * error + 0.002 * abs(right))
    assert error < 0.02 * abs(right)
