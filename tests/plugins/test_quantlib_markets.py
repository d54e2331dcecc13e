"""Curves, stochastic volatility, digitals and barriers, against QuantLib's own engines."""

import numpy as np
import pytest
import QuantLib as ql

import qlstop_quantlib
from experiments.deals import cash_dividends
from markets import (
    DAYS,
    QUARTERS,
    QUICK,
    TODAY,
    assert_prices,
    bermudan,
    call,
    flat,
    flat_vol,
    npv,
    ours,
    process,
    put,
    quote,
    since_quantlib,
)
from qlstop import QlstopError, QlstopWarning

pytestmark = pytest.mark.usefixtures("registered")


def curve(*rates):
    dates = [TODAY + day for day in (0, 100, 250, 800)]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, rates, DAYS))


def term_volatility(*volatilities):
    dates = [TODAY + day for day in (60, 200, 800)]
    return ql.BlackVolTermStructureHandle(ql.BlackVarianceCurve(TODAY, dates, volatilities, DAYS))


def heston(v0=0.04, kappa=1.0, theta=0.06, sigma=0.9, rho=-0.7, spot=100, rate=0.05):
    return ql.HestonProcess(flat(rate), flat(0.0), quote(spot), v0, kappa, theta, sigma, rho)


@pytest.mark.parametrize("payoff", [put, call])
@pytest.mark.parametrize(
    ("exercise", "ex_days"),
    [
        (bermudan(*QUARTERS), [50, 230]),
        (bermudan(*QUARTERS), [-3, 0, 182, 365, 400]),
        (ql.EuropeanExercise(TODAY + 365), [365]),
        (ql.AmericanExercise(TODAY, TODAY + 200), [50, 140]),
    ],
)
def test_curves_and_dividends(payoff, exercise, ex_days):
    curves = curve(0.0, 0.0, 0.02, 0.01), curve(0.01, 0.02, 0.06, 0.05)
    market = ql.BlackScholesMertonProcess(quote(100), *curves, term_volatility(0.35, 0.24, 0.28))
    dividends = cash_dividends([TODAY + day for day in ex_days], [2.5] * len(ex_days))
    option = ql.VanillaOption(payoff(), exercise)
    truth = npv(option, ql.FdBlackScholesVanillaEngine(market, dividends, 1460, 800))
    assert_prices(option, ours(market, dividends=dividends), truth, slack=2e-4 * truth)


@pytest.mark.parametrize(
    "build",
    [
        lambda: ql.BlackProcess(quote(100), flat(0.08), flat_vol(0.2)),
        lambda: ql.GarmanKohlagenProcess(quote(100), flat(0.09), flat(0.02), flat_vol(0.15)),
    ],
)
def test_the_black_scholes_family(build):
    option = ql.VanillaOption(call(95), bermudan(*QUARTERS))
    truth = npv(option, ql.FdBlackScholesVanillaEngine(build(), 800, 800))
    assert_prices(option, ours(build()), truth)


def test_the_default_american_grid_loses_under_a_thousandth():
    option, market = (
        ql.VanillaOption(put(), ql.AmericanExercise(TODAY, TODAY + 365)),
        process(100, 0.05, 0.2),
    )
    truth = npv(option, ql.QdFpAmericanEngine(market, ql.QdFpAmericanEngine.highPrecisionScheme()))
    assert_prices(option, ours(market), truth, bias=0.001)


def test_a_local_surface_of_its_own_is_not_overlooked():
    local = ql.LocalVolTermStructureHandle(ql.LocalConstantVol(TODAY, 0.3, DAYS))
    market = ql.GeneralizedBlackScholesProcess(quote(85), flat(0), flat(0.06), flat_vol(0.1), local)
    assert_prices(ql.VanillaOption(put(), bermudan(120, 240, 360)), ours(market), 17.002)


@pytest.mark.parametrize(
    ("spot", "published"), [(8, 2.0), (9, 1.10763), (10, 0.520038), (11, 0.213681), (12, 0.082046)]
)
def test_ikonen_and_toivanens_heston_puts(spot, published):
    option = ql.VanillaOption(put(10), ql.AmericanExercise(TODAY, TODAY + 90))
    days = ql.Actual360()
    market = ql.HestonProcess(
        flat(0.1, days), flat(0, days), quote(spot), 0.0625, 5, 0.16, 0.9, 0.1
    )
    assert_prices(option, ours(market, nCalibrationSamples=50_000), published, bias=0.004)


@pytest.mark.slow
def test_heston_where_fellers_condition_fails():
    option = ql.VanillaOption(put(), bermudan(*QUARTERS))
    truth = npv(option, ql.FdHestonVanillaEngine(ql.HestonModel(heston()), 200, 400, 200))
    delta = option.delta()
    assert_prices(option, ours(heston()), truth, bias=0.004)
    assert option.delta() == pytest.approx(delta, abs=0.005)


def test_bates():
    market = ql.BatesProcess(
        flat(0.05), flat(0), quote(100), 0.04, 2, 0.04, 0.3, -0.5, 0.6, -0.12, 0.15
    )
    option = ql.VanillaOption(put(), bermudan(*QUARTERS))
    truth = npv(option, ql.FdBatesVanillaEngine(ql.BatesModel(market), 40, 200, 30))
    engine = ours(market)
    assert_prices(option, engine, truth, bias=0.004)
    low, high = engine.valuation(option, upper=True).interval
    assert high - low < 0.01 * truth


def test_heston_without_volatility_of_variance_is_black_scholes():
    market = heston(0.09, 1, 0.09, 0.0, -0.5, spot=85, rate=0.06)
    assert_prices(ql.VanillaOption(put(), bermudan(120, 240, 360)), ours(market), 17.002)


@pytest.mark.parametrize(
    "payoff",
    [
        ql.CashOrNothingPayoff(ql.Option.Put, 90, 10),
        ql.AssetOrNothingPayoff(ql.Option.Call, 115),
        ql.GapPayoff(ql.Option.Put, 95, 105),
        ql.GapPayoff(ql.Option.Call, 100, 115),
    ],
)
def test_digitals(payoff):
    option, market = ql.VanillaOption(payoff, bermudan(*QUARTERS)), process(dividend_yield=0.05)
    truth = npv(
        option, ql.FdBlackScholesVanillaEngine(market, 1000, 4000, 0, ql.FdmSchemeDesc.TrBDF2())
    )
    assert_prices(option, ours(market), truth, slack=1e-3 * truth)


@pytest.mark.parametrize(
    "payoff",
    [ql.CashOrNothingPayoff(ql.Option.Put, 90, 10), ql.AssetOrNothingPayoff(ql.Option.Call, 115)],
)
def test_an_american_digital_pays_at_the_touch(payoff):
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + 120))
    market = process(dividend_yield=0.02)
    truth = npv(option, ql.AnalyticDigitalAmericanEngine(market))
    engine = ours(market, nCalibrationSamples=20_000, timeSteps=10)
    assert_prices(option, engine, truth)
    result = engine.valuation(option)
    european = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + 120))
    held = npv(european, ql.AnalyticEuropeanEngine(market))
    assert result.european == pytest.approx(held, abs=4 * result.european_std_error)
    paid = payoff(payoff.strike() + 1e-9 * payoff.optionType())
    assert sum(result.exercise_probabilities) == pytest.approx(truth / paid, rel=0.03)
    assert list(result.policy.stops(3, [[50], [100], [150]])) == [
        payoff(s) > 0 for s in (50, 100, 150)
    ]


def test_an_american_digital_at_the_money_pays_at_once():
    payoff = ql.CashOrNothingPayoff(ql.Option.Call, 100, 10)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + 30))
    assert npv(
        option, ours(process(), requiredSamples=9_000, nCalibrationSamples=9_000)
    ) == pytest.approx(10, abs=0.01)


def test_delta_beside_a_barrier():
    spot = ql.SimpleQuote(100.001)
    option = ql.BarrierOption(ql.Barrier.DownOut, 99, 0.0, call(), ql.EuropeanExercise(TODAY + 150))
    higher = npv(option, ql.AnalyticBarrierEngine(process(spot)))
    spot.setValue(100)
    delta = (higher - option.NPV()) / 0.001
    option.setPricingEngine(ours(process(), nCalibrationSamples=30_000, requiredSamples=100_000))
    assert option.delta() == pytest.approx(delta, rel=0.05)


@pytest.mark.parametrize(
    "payoff",
    [ql.GapPayoff(-1, 90, 110), ql.GapPayoff(1, 90, 120), ql.CashOrNothingPayoff(1, 90, -5)],
)
def test_an_american_leap_up_or_down_warns_of_its_grid(payoff):
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + 99))
    with pytest.warns(QlstopWarning, match="leaps at its strike"):
        npv(option, ours(process(), timeSteps=4))


BARRIERS = [
    (ql.Barrier.DownOut, 80, put),
    (ql.Barrier.UpOut, 120, put),
    (ql.Barrier.UpOut, 135, call),
    (ql.Barrier.DownIn, 85, put),
    (ql.Barrier.UpIn, 110, put),
]


@pytest.mark.parametrize(("kind", "level", "payoff"), BARRIERS)
def test_european_barriers_are_watched_continuously(kind, level, payoff):
    option = ql.BarrierOption(kind, level, 2.0, payoff(), ql.EuropeanExercise(TODAY + 182))
    truth = npv(option, ql.AnalyticBarrierEngine(process()))
    assert_prices(option, ours(process(), nCalibrationSamples=30_000), truth, bias=0)


@pytest.mark.parametrize(("kind", "level", "payoff"), BARRIERS)
def test_bermudan_barriers(kind, level, payoff):
    option = ql.BarrierOption(kind, level, 2.0, payoff(), bermudan(60, 120, 180))
    truth = npv(option, ql.BinomialCRRBarrierEngine(process(), 3000))
    assert_prices(option, ours(process(), nCalibrationSamples=50_000), truth, 0.004, 1e-3 * truth)


def test_an_american_holder_exercises_before_the_knock_out():
    exercise = ql.AmericanExercise(TODAY, TODAY + 120)
    option = ql.BarrierOption(ql.Barrier.DownOut, 90, 0.0, put(), exercise)
    one_touch = ql.BarrierOption(
        ql.Barrier.DownOut, 90, 10.0, put(), ql.EuropeanExercise(TODAY + 120)
    )
    truth = npv(one_touch, ql.AnalyticBarrierEngine(process()))
    engine = ours(process(), nCalibrationSamples=30_000)
    assert_prices(option, engine, truth, bias=0.004)
    held = ql.BarrierOption(ql.Barrier.DownOut, 90, 0.0, put(), ql.EuropeanExercise(TODAY + 120))
    european = npv(held, ql.AnalyticBarrierEngine(process()))
    assert engine.valuation(option).european == pytest.approx(european, abs=0.01)


def test_a_python_payoff():
    single = qlstop_quantlib.CustomOption(lambda s: np.maximum(100 - s, 0), bermudan(120, 240, 360))
    assert_prices(single, ours(process(85)), 17.002)
    assets = [process(100, 0.04, 0.25, 0.07), process(96, 0.04, 0.3, 0.01)]
    array = ql.StochasticProcessArray(assets, [[1, 0.4], [0.4, 1]])
    swap = qlstop_quantlib.CustomOption(lambda s: s.max(axis=1) - s[:, 1], bermudan(120, 240, 360))
    assert_prices(swap, ours(array), 11.040)
    with pytest.raises(QlstopError, match="Only MCDeltaTreeEngine"):
        swap.setPricingEngine(ql.MCAmericanBasketEngine(array, "pr", 3, requiredSamples=9))


@pytest.mark.parametrize("jumps", [(), (0.6, -0.12, 0.15)])
def test_a_model_is_followed_through_its_calibrations(jumps):
    terms = flat(0.05), flat(0), quote(100), 0.04, 1, 0.04, 0.5, -0.7
    model = (
        ql.BatesModel(ql.BatesProcess(*terms, *jumps))
        if jumps
        else ql.HestonModel(ql.HestonProcess(*terms))
    )
    option, twin = (ql.VanillaOption(put(), ql.EuropeanExercise(TODAY + 365)) for _ in range(2))
    analytic = (ql.BatesEngine if jumps else ql.AnalyticHestonEngine)(model)
    assert_prices(option, ours(model, **QUICK), before := npv(twin, analytic), bias=0.001)
    model.setParams([0.09, 2, 0.3, -0.3, 0.09, *[-0.05, 0.1, 1.0] * bool(jumps)])
    assert twin.NPV() > before + 2
    assert option.NPV() == pytest.approx(twin.NPV(), abs=3.5 * option.errorEstimate())


def test_another_kind_of_model_is_refused():
    with pytest.raises(QlstopError, match="Gsr or LiborMarketModel; got CoxIngersollRoss"):
        ours(ql.CoxIngersollRoss())


@pytest.mark.parametrize("payoff", [put, call])
@pytest.mark.parametrize(
    "exercise",
    [
        bermudan(*QUARTERS),
        ql.EuropeanExercise(TODAY + 365),
        ql.AmericanExercise(TODAY, TODAY + 150),
    ],
)
@since_quantlib("1.43", "the oracle may be 10% too low")
def test_escrowed_dividends(payoff, exercise):
    market = ql.BlackScholesMertonProcess(
        quote(100), flat(0.01), curve(0.01, 0.02, 0.06, 0.05), term_volatility(0.35, 0.24, 0.28)
    )
    terms = {
        "dividends": cash_dividends([TODAY + day for day in (50, 140, 300, 400)], [4.0] * 4),
        "cashDividendModel": ql.FdBlackScholesVanillaEngine.Escrowed,
    }
    option = ql.VanillaOption(payoff(), exercise)
    truth = npv(option, ql.FdBlackScholesVanillaEngine.make(market, tGrid=1500, xGrid=800, **terms))
    assert_prices(option, ours(market, **terms, **QUICK), truth, slack=2e-4 * truth)


def quanto_helper(domestic, foreign=0.01, volatility=0.25):
    curves = domestic.currentLink(), flat(foreign).currentLink()
    return ql.FdmQuantoHelper(*curves, flat_vol(volatility).currentLink(), -0.6, 1.0)


@pytest.mark.parametrize("payoff", [put, call])
def test_a_quanto(payoff):
    rate, foreign = curve(0.01, 0.02, 0.06, 0.05), ql.SimpleQuote(0.01)
    market = ql.BlackScholesMertonProcess(
        quote(100), flat(0.05), rate, term_volatility(0.45, 0.28, 0.28)
    )
    terms = {
        "quantoHelper": quanto_helper(rate, foreign),
        "dividends": cash_dividends([TODAY + 50], [2.0]),
    }
    option = ql.VanillaOption(payoff(), bermudan(*QUARTERS))
    truth = npv(option, ql.FdBlackScholesVanillaEngine.make(market, tGrid=730, xGrid=800, **terms))
    assert_prices(option, ours(market, **terms, **QUICK), truth, slack=2e-4 * truth)
    before = option.NPV()
    foreign.setValue(0.03)
    assert abs(option.NPV() - before) > 0.5


def test_a_quanto_under_heston():
    market, option = heston(sigma=0.5), ql.VanillaOption(put(), bermudan(*QUARTERS))
    helper = quanto_helper(market.riskFreeRate())
    truth = npv(option, ql.FdHestonVanillaEngine(ql.HestonModel(market), helper, 100, 200, 100))
    assert_prices(option, ours(market, quantoHelper=helper, **QUICK), truth, slack=3e-4 * truth)


def test_a_quantos_greeks_are_those_of_the_analytic_engine():
    market, exercise = process(dividend_yield=0.02), ql.EuropeanExercise(TODAY + 365)
    analytic = ql.QuantoVanillaOption(put(), exercise)
    npv(analytic, ql.QuantoEuropeanEngine(market, flat(0.01), flat_vol(0.25), quote(-0.6)))
    option = ql.VanillaOption(put(), exercise)
    npv(option, ours(market, quantoHelper=quanto_helper(market.riskFreeRate())))
    for greek in ("delta", "vega", "rho"):
        assert getattr(option, greek)() == pytest.approx(getattr(analytic, greek)(), rel=0.01)


@pytest.mark.parametrize("days", [1, 2, 3])
def test_expiry_before_the_curves_settle(days):
    yields, rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(2, ql.TARGET(), each, DAYS))
        for each in (0.02, 0.05)
    )
    market = ql.BlackScholesMertonProcess(quote(100), yields, rate, flat_vol(0.2))
    accrual = max(days - 2, 0) / 365
    forward, discount = 100 * np.exp(0.03 * accrual), np.exp(-0.05 * accrual)
    truth = ql.blackFormula(ql.Option.Call, 100, forward, 0.2 * (days / 365) ** 0.5, discount)
    assert_prices(ql.VanillaOption(call(), bermudan(days)), ours(market), truth, bias=0)


@pytest.mark.parametrize("make", [process, lambda spot, rate: heston(spot=spot, rate=rate)])
def test_a_spot_of_zero_stays_there(make):
    engine = ours(make(0.0, 0.06), requiredSamples=5_000, nCalibrationSamples=5_000)
    option, discount = ql.VanillaOption(put(), bermudan(73, 80)), np.exp(-0.06 * 0.2)
    assert npv(option, engine) == pytest.approx(100 * discount, rel=1e-6)
    assert (option.delta(), option.rho()) == pytest.approx((-1, -20 * discount), rel=0.01)
    assert npv(ql.VanillaOption(call(), bermudan(73, 80)), engine) == 0
    now = ql.VanillaOption(put(), ql.AmericanExercise(TODAY, TODAY + 30))
    assert (npv(now, engine), now.delta()) == (100, pytest.approx(-1))


def test_a_share_in_default_leaves_the_rest_of_a_basket():
    array = ql.StochasticProcessArray([process(0.0), process(85)], [[1, 0.5], [0.5, 1]])
    option = ql.BasketOption(ql.MaxBasketPayoff(put()), bermudan(120, 240, 360))
    assert_prices(option, ours(array), 17.002)


def test_a_curve_that_ends_too_soon_is_named():
    market = ql.BlackScholesProcess(quote(100), curve(0.01, 0.02, 0.06, 0.05), flat_vol(0.2))
    with pytest.raises(QlstopError, match="past max curve.*extrapolation"):
        npv(ql.VanillaOption(put(), bermudan(900)), ours(market))
