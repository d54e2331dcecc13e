"""Curves, smiles, stochastic volatility, digitals and barriers, against QuantLib's own engines."""

import pickle

import numpy as np
import pytest
import QuantLib as ql

import qlstop_quantlib
from markets import (
    DAYS,
    TODAY,
    assert_prices,
    bermudan,
    call,
    flat,
    flat_vol,
    npv,
    process,
    put,
    quote,
)
from qlstop import QlstopError, QlstopWarning

pytestmark = pytest.mark.usefixtures("registered")
QUARTERS = 91, 182, 273, 365


def ours(market, **more):
    return ql.MCDeltaTreeEngine(market, **{"seed": 1, "requiredSamples": 200_000} | more)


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
    dividends = ql.DividendVector([TODAY + day for day in ex_days], [2.5] * len(ex_days))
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


def smile():
    strikes, days = np.geomspace(15, 500, 41), [30, 120, 240, 400, 800]
    moneyness = np.log(strikes / 100)[:, None] * np.ones(len(days))
    values = 0.25 - 0.075 * np.tanh(moneyness / 0.5) + 0.01 * moneyness**2
    dates = [TODAY + day for day in days]
    matrix = ql.Matrix(values.tolist())
    surface = ql.BlackVarianceSurface(
        TODAY, ql.NullCalendar(), dates, strikes.tolist(), matrix, DAYS
    )
    surface.setInterpolation("bicubic")
    surface.enableExtrapolation()
    handle = ql.BlackVolTermStructureHandle(surface)
    return ql.BlackScholesMertonProcess(quote(100), flat(0.01), flat(0.05), handle)


@pytest.mark.parametrize("strike", [80, 110])
def test_a_smile_is_local_volatility(strike):
    option = ql.VanillaOption(put(strike), bermudan(*QUARTERS))
    scheme = ql.FdmSchemeDesc.Douglas()
    truth = npv(option, ql.FdBlackScholesVanillaEngine(smile(), 400, 800, 0, scheme, True, 0.25))
    assert_prices(option, ours(smile()), truth, bias=0.002)


def test_a_local_surface_of_its_own_is_not_overlooked():
    local = ql.LocalVolTermStructureHandle(ql.LocalConstantVol(TODAY, 0.3, DAYS))
    market = ql.GeneralizedBlackScholesProcess(quote(85), flat(0), flat(0.06), flat_vol(0.1), local)
    assert_prices(ql.VanillaOption(put(), bermudan(120, 240, 360)), ours(market), 17.002)


def test_a_smile_with_arbitrage_is_refused():
    dates, falling = [TODAY + 100, TODAY + 400], ql.Matrix([[0.45, 0.2], [0.4, 0.2], [0.35, 0.2]])
    surface = ql.BlackVarianceSurface(TODAY, ql.NullCalendar(), dates, [1, 90, 999], falling, DAYS)
    market = ql.BlackScholesProcess(quote(100), flat(0), ql.BlackVolTermStructureHandle(surface))
    with pytest.raises(QlstopError, match="Remove its arbitrage"):
        npv(ql.VanillaOption(put(), bermudan(*QUARTERS)), ours(market))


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


def test_an_american_gap_warns_of_its_grid():
    option = ql.VanillaOption(ql.GapPayoff(-1, 90, 110), ql.AmericanExercise(TODAY, TODAY + 99))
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


def test_a_barrier_already_touched_is_refused():
    option = ql.BarrierOption(ql.Barrier.DownOut, 101, 0.0, put(), bermudan(90))
    with pytest.raises(QlstopError, match="not yet touched"):
        npv(option, ours(process()))


def test_a_python_payoff():
    single = qlstop_quantlib.CustomOption(lambda s: np.maximum(100 - s, 0), bermudan(120, 240, 360))
    assert_prices(single, ours(process(85)), 17.002)
    assets = [process(100, 0.04, 0.25, 0.07), process(96, 0.04, 0.3, 0.01)]
    array = ql.StochasticProcessArray(assets, [[1, 0.4], [0.4, 1]])
    swap = qlstop_quantlib.CustomOption(lambda s: s.max(axis=1) - s[:, 1], bermudan(120, 240, 360))
    assert_prices(swap, ours(array), 11.040)
    with pytest.raises(QlstopError, match="Only MCDeltaTreeEngine"):
        swap.setPricingEngine(ql.MCAmericanBasketEngine(array, "pr", 3, requiredSamples=9))


def test_another_process_runs_through_quantlibs_generator():
    other = ql.GeometricBrownianMotionProcess(85, 0.06, 0.3)
    with pytest.raises(QlstopError, match="discountCurve"):
        ours(other)
    with pytest.warns(QlstopWarning, match="slower"):
        engine = ours(
            other, discountCurve=flat(0.06), requiredSamples=30_000, nCalibrationSamples=9_000
        )
    option = ql.VanillaOption(put(), bermudan(120, 240, 360))
    assert_prices(option, engine, 17.002, bias=0.005)
    assert pickle.loads(pickle.dumps(engine.valuation(option))).price == option.NPV()
    with pytest.raises(QlstopError, match="A Greek needs"):
        option.delta()


def test_a_process_that_cannot_generate_paths_is_refused():
    jumps = ql.Merton76Process(
        quote(100), flat(0), flat(0.05), flat_vol(0.2), *map(quote, (1, 0, 0.1))
    )
    with pytest.warns(QlstopWarning), pytest.raises(QlstopError, match="able to generate paths"):
        npv(ql.VanillaOption(put(), bermudan(90)), ours(jumps, discountCurve=flat(0.05)))
