"""Asians, lookbacks and double barriers through the QuantLib engine."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

from markets import DAYS, TODAY, bermudan, call, flat, npv, process, put, quote, since_quantlib
from qlstop import QlstopError, QlstopWarning

pytestmark = pytest.mark.usefixtures("registered")

END, MONTHS = ql.EuropeanExercise(TODAY + 360), [TODAY + 30 * n for n in range(1, 13)]
GEOMETRIC, ARITHMETIC = ql.Average.Geometric, ql.Average.Arithmetic
OUT, IN = ql.DoubleBarrier.KnockOut, ql.DoubleBarrier.KnockIn
Discrete, Continuous = ql.DiscreteAveragingAsianOption, ql.ContinuousAveragingAsianOption
Fixed, Floating = ql.ContinuousFixedLookbackOption, ql.ContinuousFloatingLookbackOption


def ours(market, **more):
    few = {"seed": 1, "requiredSamples": 60_000, "nCalibrationSamples": 15_000}
    return ql.MCDeltaTreeEngine(market, **few | more)


def assert_agrees(option, engine, truth, share=0.0):
    price = npv(option, engine)
    assert price == pytest.approx(truth, abs=3.5 * option.errorEstimate() + share * truth + 1e-3)


def floating(side):
    return ql.FloatingTypePayoff(side)


ONE_DATE = {
    "geometric": (
        lambda: Discrete(GEOMETRIC, 1, 0, MONTHS, call(), END),
        ql.AnalyticDiscreteGeometricAveragePriceAsianEngine,
    ),
    "seasoned": (
        lambda: Discrete(GEOMETRIC, 90.0**3, 3, MONTHS[:9], put(), END),
        ql.AnalyticDiscreteGeometricAveragePriceAsianEngine,
    ),
    "past dates, and today": (
        lambda: Discrete(GEOMETRIC, [TODAY - 60, TODAY - 30, TODAY, *MONTHS], put(), END, [80, 95]),
        ql.AnalyticDiscreteGeometricAveragePriceAsianEngine,
    ),
    "arithmetic": (
        lambda: Discrete(ARITHMETIC, 0, 0, MONTHS, call(), END),
        getattr(ql, "ChoiAsianEngine", None),
    ),
    "continuous": (
        lambda: Continuous(GEOMETRIC, put(), END),
        ql.AnalyticContinuousGeometricAveragePriceAsianEngine,
    ),
    "fixed call": (lambda: Fixed(105, call(), END), ql.AnalyticContinuousFixedLookbackEngine),
    "fixed put": (lambda: Fixed(100, put(92), END), ql.AnalyticContinuousFixedLookbackEngine),
    "floating call": (
        lambda: Floating(90, floating(ql.Option.Call), END),
        ql.AnalyticContinuousFloatingLookbackEngine,
    ),
    "floating put": (
        lambda: Floating(100, floating(ql.Option.Put), END),
        ql.AnalyticContinuousFloatingLookbackEngine,
    ),
    "knock-out": (
        lambda: ql.DoubleBarrierOption(OUT, 75, 140, 0, call(), END),
        ql.AnalyticDoubleBarrierEngine,
    ),
    "knock-in": (
        lambda: ql.DoubleBarrierOption(IN, 70, 125, 0, put(), END),
        ql.AnalyticDoubleBarrierEngine,
    ),
}


@pytest.mark.parametrize("name", ONE_DATE)
def test_one_date_matches_the_analytic_engine(name):
    (build, analytic), market = ONE_DATE[name], process(dividend_yield=0.02)
    if analytic is None:
        pytest.skip("This QuantLib lacks the engine.")
    assert_agrees(build(), ours(market), npv(build(), analytic(market)))


def test_a_geometric_asian_on_sloping_curves_with_mixed_day_counters():
    dates = [TODAY, TODAY + 100, TODAY + 400]
    rates = ql.YieldTermStructureHandle(ql.ZeroCurve(dates, [0.01, 0.03, 0.08], ql.Actual360()))
    surface = ql.BlackVarianceCurve(TODAY, dates[1:], [0.4, 0.25], DAYS)
    volatilities, yields = ql.BlackVolTermStructureHandle(surface), flat(0.02, ql.Actual360())
    market = ql.BlackScholesMertonProcess(quote(100), yields, rates, volatilities)
    variances = np.array([surface.blackVariance(date, 100) for date in MONTHS])
    logs = np.log([100 * yields.discount(d) / rates.discount(d) for d in MONTHS]) - variances / 2
    variance = np.minimum.outer(variances, variances).mean()
    forward, discount = np.exp(logs.mean() + variance / 2), rates.discount(MONTHS[-1])
    truth = ql.blackFormula(ql.Option.Call, 100, forward, variance**0.5, discount)
    assert_agrees(ONE_DATE["geometric"][0](), ours(market), truth)


def test_a_geometric_asian_under_heston():
    heston = ql.HestonProcess(flat(0.05), flat(0.01), quote(100), 0.09, 1.5, 0.06, 0.5, -0.6)
    option = ONE_DATE["geometric"][0]()
    truth = npv(option, ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine(heston))
    assert_agrees(option, ours(heston), truth, share=0.001)


def test_an_asian_through_quantlibs_generator():
    option, motion = ONE_DATE["geometric"][0](), ql.GeometricBrownianMotionProcess(100, 0.06, 0.3)
    truth = npv(option, ONE_DATE["geometric"][1](process()))
    with pytest.warns(QlstopWarning, match="path generator"):
        engine = ours(
            motion, discountCurve=flat(0.06), requiredSamples=4_000, nCalibrationSamples=200
        )
    assert_agrees(option, engine, truth)


@since_quantlib("1.44", "a continuous Asian has no start date")
def test_a_seasoned_continuous_average_follows_its_quote():
    """Struck at 0, a call is the average's forward."""
    average, option = ql.SimpleQuote(90), Continuous(ARITHMETIC, TODAY - 120, call(0), END)
    engine = ours(process(), runningAverage=ql.QuoteHandle(average), averageStrike=False)
    years = 360 / 365
    coming = 100 * np.expm1(0.06 * years) / (0.06 * years)
    for level in (90, 110):
        average.setValue(level)
        assert_agrees(option, engine, (level + 3 * coming) / 4 * np.exp(-0.06 * years))
    with pytest.raises(QlstopError, match="Pass runningAverage"):
        npv(option, ours(process(), averageStrike=False))


def test_a_bermudan_lookback_agrees_with_its_joint_density():
    """On the first of two dates the holder takes the larger of the reward and a European."""
    market, years, side = process(rate=0.1), 180 / 365, floating(ql.Option.Put)
    engine, half = (
        ql.AnalyticContinuousFloatingLookbackEngine(market),
        ql.EuropeanExercise(TODAY + 180),
    )
    gaps = (np.arange(400) + 0.5) * 0.004  # log(highest / spot), and the log of the highest too
    values = [npv(Floating(100 * np.exp(gap), side, half), engine) for gap in gaps]
    values = np.maximum(values, 100 * np.expm1(gaps))
    ends, reflected = gaps[:, None] - gaps, gaps[:, None] + gaps
    drift, variance = 0.1 - 0.045, 0.09 * years
    density = 2 * reflected / variance * stats.norm.pdf(reflected, 0, variance**0.5)
    density *= np.exp(drift * ends / 0.09 - drift**2 * years / 0.18)
    truth = np.exp(-0.1 * years) * (density * np.exp(ends) * values).sum() * 0.004**2
    option = Floating(100, side, bermudan(180, 360))
    assert_agrees(option, ours(market), truth, share=0.001)
    assert truth > 1.01 * npv(Floating(100, side, END), engine)


@pytest.mark.parametrize(("kind", "rebate"), [(OUT, 0), (OUT, 3), (IN, 1)])
def test_an_american_double_barrier_agrees_with_the_binomial_engine(kind, rebate):
    """The barriers lie on the tree's own levels."""
    steps, days = 4_000, 90
    width = 0.3 * (days / 365 / steps) ** 0.5
    levels = 100 * np.exp(width * np.array([-70, 50]) * (1 - 1e-9))
    exercise = ql.AmericanExercise(TODAY, TODAY + days)
    option = ql.DoubleBarrierOption(kind, *levels, rebate, put(), exercise)
    truth = npv(option, ql.BinomialCRRDoubleBarrierEngine(process(), steps))
    assert_agrees(option, ours(process()), truth, share=0.001)


def test_a_new_lookbacks_greeks_keep_its_extreme():
    def formula(spot):
        return npv(option, ql.AnalyticContinuousFloatingLookbackEngine(process(spot)))

    option = Floating(100, floating(ql.Option.Put), END)
    now, lower, lowest = map(formula, (100, 99.95, 99.9))
    greeks = ours(process()).valuation(option, greeks=True).greeks
    assert greeks.delta.value == pytest.approx((now - lower) / 0.05, abs=0.003)
    assert greeks.gamma.value == pytest.approx((now - 2 * lower + lowest) / 0.05**2, rel=0.05)


def test_a_lookbacks_greeks_are_the_bumped_formulas():
    def formula(spot=100, volatility=0.3):
        engine = ql.AnalyticContinuousFixedLookbackEngine(process(spot, 0.06, volatility))
        return npv(Fixed(110, call(), END), engine)

    greeks = ours(process()).valuation(Fixed(110, call(), END), greeks=True).greeks
    truths = formula(100.5) - formula(99.5), (formula(100, 0.305) - formula(100, 0.295)) * 100
    for (value, error), truth in zip((greeks.delta, greeks.vega), truths, strict=True):
        assert value == pytest.approx(truth, abs=3.5 * error + 0.002 * truth)


REFUSED = {
    "the fixing of January 31st, 2026 is missing": lambda: Discrete(
        ARITHMETIC, 95, 1, [TODAY - 60, TODAY - 30, *MONTHS], put(), END
    ),
    "allPastFixings must cover": lambda: Discrete(ARITHMETIC, [TODAY - 1, *MONTHS], put(), END),
    "in order; got January 26th, 2027 after": lambda: Discrete(
        ARITHMETIC, MONTHS[::-1], put(), END
    ),
    "must end by the last exercise date": lambda: Discrete(ARITHMETIC, MONTHS, put(), bermudan(99)),
    "runningAccumulator, for 3 pastFixings": lambda: Discrete(ARITHMETIC, 0, 3, MONTHS, put(), END),
    "in the unit of the prices": lambda: Discrete(GEOMETRIC, 300, 5, MONTHS, put(), END),
    "knocks in or out needs its levels": lambda: ql.DoubleBarrierOption(
        ql.DoubleBarrier.KIKO, 98, 103, 0, put(), END
    ),
    "five steps' deviations apart": lambda: ql.DoubleBarrierOption(
        OUT, 98, 103, 0, call(), ql.AmericanExercise(TODAY, TODAY + 360)
    ),
    "got ContinuousPartialFixed": lambda: ql.ContinuousPartialFixedLookbackOption(
        TODAY + 9, put(), END
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_priced_is_named(message):
    with pytest.raises(QlstopError, match=message):
        npv(REFUSED[message](), ours(process()))
