"""`shortRateModel` and `rateCorrelation`, against QuantLib's own engines."""

import pytest
import QuantLib as ql

import qlstop
from experiments import hybrids
from experiments.deals import cash_dividends
from markets import (
    QUICK,
    TODAY,
    bermudan,
    call,
    flat,
    flat_vol,
    npv,
    ours,
    process,
    put,
    quote,
    smile,
)
from qlstop import QlstopError

pytestmark = pytest.mark.usefixtures("registered")


@pytest.mark.parametrize("correlation", [-0.6, 0.6])
@pytest.mark.parametrize(
    "days", [ql.Actual365Fixed(), ql.Actual360(), ql.Thirty360(ql.Thirty360.BondBasis)], ids=str
)
@pytest.mark.parametrize("payoff", [put(110), call(110)], ids=["put", "call"])
def test_a_european_has_the_analytic_price(correlation, days, payoff):
    market, option = (
        hybrids.Market(days),
        ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + 3650)),
    )
    truth = npv(
        option, ql.AnalyticBSMHullWhiteEngine(correlation, market.black_scholes, market.rates)
    )
    engine = ours(market.black_scholes, shortRateModel=market.rates, rateCorrelation=correlation)
    assert npv(option, engine) == pytest.approx(truth, abs=3 * option.errorEstimate())
    assert option.errorEstimate() < 0.0012 * truth


@pytest.mark.parametrize("correlation", [-0.5, 0.5])
@pytest.mark.parametrize("name", ["black_scholes", pytest.param("heston", marks=pytest.mark.slow)])
def test_a_bermudan_has_the_grids_price(name, correlation):
    market, option = (
        hybrids.Market(ql.Actual360()),
        ql.VanillaOption(put(105), bermudan(365, 730, 1095)),
    )
    truth = market.on_a_grid(option, name, correlation)
    engine = ours(
        getattr(market, name), shortRateModel=market.rates, rateCorrelation=correlation, **QUICK
    )
    assert npv(option, engine) == pytest.approx(
        truth, abs=0.001 * truth + 3 * option.errorEstimate()
    )
    assert abs(npv(option, ours(getattr(market, name), **QUICK)) - truth) > 0.004 * truth


def test_it_follows_recalibration_and_the_curve():
    rate, option = ql.SimpleQuote(0.03), ql.VanillaOption(put(), ql.EuropeanExercise(TODAY + 1825))
    market = ql.BlackScholesProcess(quote(100), curve := flat(rate), flat_vol(0.2))
    model, twin = ql.HullWhite(curve, 0.05, 0.01), ql.VanillaOption(put(), option.exercise())
    engine = ours(market, shortRateModel=model, rateCorrelation=0.5, **QUICK)
    option.setPricingEngine(engine)
    for change in (
        lambda: None,
        lambda: model.setParams(ql.Array([0.02, 0.025])),
        lambda: rate.setValue(0.05),
    ):
        change()
        truth = npv(twin, ql.AnalyticBSMHullWhiteEngine(0.5, market, model))
        assert option.NPV() == pytest.approx(truth, abs=3.5 * option.errorEstimate())
    ((slope, error),) = engine.sensitivities(option, [rate])
    assert slope == pytest.approx(option.rho(), abs=4 * error + 0.002 * abs(slope))


def test_a_saved_policy_keeps_its_markets_day_counters(tmp_path):
    market = hybrids.Market(ql.Actual360())
    engine = ours(market.black_scholes, shortRateModel=market.rates, **QUICK)
    result = engine.valuation(ql.VanillaOption(put(), bermudan(365, 730)), greeks=True)
    result.policy.save(tmp_path / "p.json")
    assert (
        qlstop.value(qlstop.load_policy(tmp_path / "p.json"), greeks=True).greeks == result.greeks
    )


def test_each_asset_of_a_basket_may_have_its_own_correlation():
    first, second = process(), process(volatility=0.1)
    rates, end = ql.HullWhite(first.riskFreeRate(), 0.05, 0.02), ql.EuropeanExercise(TODAY + 1825)
    truth = npv(ql.VanillaOption(put(130), end), ql.AnalyticBSMHullWhiteEngine(-0.5, second, rates))
    option = ql.BasketOption(ql.AverageBasketPayoff(put(130), ql.Array([0.0, 1.0])), end)
    array = ql.StochasticProcessArray([first, second], [[1, 0.2], [0.2, 1]])
    engine = ours(array, shortRateModel=rates, rateCorrelation=[0.6, -0.5])
    assert npv(option, engine) == pytest.approx(truth, abs=3.5 * option.errorEstimate())


def test_a_smile_keeps_its_price_under_still_rates():
    option, market = ql.VanillaOption(put(90), bermudan(45, 91)), smile()
    old, error = npv(option, ours(market, **QUICK)), option.errorEstimate()
    engine = ours(market, shortRateModel=ql.HullWhite(market.riskFreeRate(), 0.05, 1e-9), **QUICK)
    assert npv(option, engine) == pytest.approx(old, abs=3.5 * (error + option.errorEstimate()))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (lambda: {"rateCorrelation": 0.3}, "needs a shortRateModel"),
        (lambda: {"shortRateModel": ql.G2(flat(0.06))}, "must be a ql.HullWhite; got a G2"),
        (lambda: {"shortRateModel": ql.HullWhite(flat(0.05))}, "own risk-free curve; on "),
        (
            lambda: {"shortRateModel": ql.HullWhite(flat(0.06)), "rateCorrelation": 30},
            "rateCorrelation must be at most 1",
        ),
        (
            lambda: {
                "shortRateModel": ql.HullWhite(flat(0.06)),
                "dividends": cash_dividends([TODAY + 30], [1.0]),
                "cashDividendModel": ql.FdBlackScholesVanillaEngine.Escrowed,
            },
            "no escrowed dividends",
        ),
    ],
)
def test_what_it_cannot_price_is_refused(keywords, message):
    with pytest.raises(QlstopError, match=message):
        npv(ql.VanillaOption(put(), bermudan(365)), ours(process(), **keywords()))


def test_a_swaptions_engine_refuses_a_second_model_of_rates():
    with pytest.raises(QlstopError, match="shortRateModel is for an option on a share"):
        ours(ql.HullWhite(flat(0.06)), shortRateModel=ql.HullWhite(flat(0.06)))
