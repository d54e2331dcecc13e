"""Swaptions through the QuantLib engine. Prices are in basis points of the notional."""

import numpy as np
import pytest
import QuantLib as ql

import qlstop_quantlib
from experiments import deals, random_deals
from experiments.deals import (
    DAYS,
    NOTIONAL,
    TODAY,
    flat,
    g2,
    gsr,
    hull_white,
    ibor,
    schedule,
    sloping,
    starts,
    swap,
    swaption,
    year,
)
from markets import npv, process, quote, since_quantlib
from qlstop import QlstopError, QlstopWarning

pytestmark = pytest.mark.usefixtures("in_january")

ANNUAL, FALLING = schedule(1, 10, 12), [NOTIONAL * (9 - n) / 9 for n in range(9)]
QUICK = {"seed": 1, "requiredSamples": 20_000, "nCalibrationSamples": 10_000}


def ours(model, **more):
    return ql.MCDeltaTreeEngine(model, **{"seed": 1} | more)


def assert_agrees(option, model, truth, slack=0.0, **more):
    price = npv(option, ours(model, **more))
    assert price == pytest.approx(truth, abs=5e-4 * abs(truth) + 3 * option.errorEstimate() + slack)


def exercised(exercise):
    return ql.Swaption(swap(flat()), exercise)


def nonstandard(curve, notionals, rates=(0.03,) * 9, gearing=1.0, exchanges=False):
    fixed = ANNUAL, list(rates), DAYS
    floating = ANNUAL, ibor(curve), [gearing] * 9, [0.0] * 9, DAYS, exchanges, exchanges
    return ql.NonstandardSwap(ql.Swap.Payer, notionals, notionals, *fixed, *floating)


def sofr(notional=NOTIONAL, curve=None, *terms):
    index = ql.Sofr(curve or flat())
    dates = schedule(1, 10, 12, index.fixingCalendar(), ql.ModifiedFollowing)
    legs = notional, dates, 0.03, ql.Actual360(), index, *terms
    return ql.Swaption(ql.OvernightIndexedSwap(ql.Swap.Payer, *legs), starts(dates))


# From an independent convolution pricer, which agrees with QuantLib's best engine where it applies.
CASES = {
    "plain": (lambda: swaption(flat()), hull_white, 504.18),
    "G2": (lambda: swaption(flat()), g2, 429.58),
    "Gsr": (lambda: swaption(flat()), gsr, 504.18),
    "thirty years": (lambda: swaption(flat(), 30, 3), hull_white, 1626.42),
    "thirty years, G2": (lambda: swaption(flat(), 30, 3), g2, 1503.34),
    "a forecast curve": (lambda: swaption(flat(0.035)), hull_white, 707.20),
    "... on Actual/360": (lambda: swaption(flat(0.035, ql.Actual360())), hull_white, 729.88),
    "no forecast curve": (lambda: swaption(ql.YieldTermStructureHandle()), hull_white, 504.18),
    "a spread": (lambda: swaption(flat(), spread=0.005), hull_white, 697.64),
    "a week's notice": (lambda: exercised(starts(ANNUAL, 7)), hull_white, 502.43),
    "a month's notice": (lambda: exercised(starts(ANNUAL, 30)), hull_white, 496.64),
    "a fee": (lambda: exercised(ql.RebatedExercise(starts(ANNUAL), [-50] * 9)), hull_white, 472.69),
    "a past date": (lambda: exercised(starts([TODAY - 90, *ANNUAL])), hull_white, 504.18),
    "a date too late": (lambda: exercised(starts([*ANNUAL, year(11)])), hull_white, 504.18),
    "a falling notional": (
        lambda: ql.NonstandardSwaption(nonstandard(flat(), FALLING), starts(ANNUAL)),
        hull_white,
        255.35,
    ),
    "SOFR": (sofr, hull_white, 490.24),
    "SOFR, falling": (lambda: sofr(FALLING), hull_white, 247.22),
    "American": (lambda: exercised(ql.AmericanExercise(year(1), year(9))), hull_white, 504.18),
}


@pytest.mark.parametrize("name", CASES)
def test_deals_that_other_engines_get_wrong(name):
    build, model, truth = CASES[name]
    assert_agrees(option := build(), model(flat()), truth)
    assert option.errorEstimate() < 3e-4 * truth


def euribor_swaption(forecast, kind=ql.Swap.Receiver, rate=0.03, start=1, indexed=None):
    index, rule = ql.Euribor6M(forecast), ql.ModifiedFollowing
    fixed, floating = (schedule(start, 8, months, ql.TARGET(), rule) for months in (12, 6))
    legs = fixed, rate, ql.Thirty360(ql.Thirty360.BondBasis), floating, index, 0.001, ql.Actual360()
    dates = [index.fixingDate(date) for date in fixed]
    return ql.Swaption(deals.vanilla_swap(kind, NOTIONAL, *legs, indexed=indexed), starts(dates))


@pytest.mark.parametrize(
    ("short", "long", "days"),
    [
        (0.045, 0.02, ql.Actual360()),
        (-0.008, 0.004, ql.Thirty360(ql.Thirty360.European)),
        (0.01, 0.04, ql.ActualActual(ql.ActualActual.ISDA)),
    ],
)
def test_stepwise_volatility_and_reversion_on_sloping_curves(short, long, days):
    """The oracle is right only where all curves have one day counter."""
    steps = [year(1.3), year(3), year(5.5)]
    model = gsr(
        sloping(short, long, days), steps, [0.012, 0.006, 0.01, 0.008], [0.1, 0, -0.02, 0.05]
    )
    option = euribor_swaption(sloping(short + 0.002, long + 0.004, days), rate=long, indexed=True)
    assert_agrees(option, model, npv(option, ql.Gaussian1dSwaptionEngine(model, 128)))


def test_a_discount_curve_of_its_own():
    model, discount = gsr(sloping(0.02, 0.04)), sloping(0.01, 0.025)
    option = swaption(ql.YieldTermStructureHandle())
    truth = npv(option, ql.Gaussian1dSwaptionEngine(model, 128, 7.0, True, False, discount))
    assert_agrees(option, model, truth, discountCurve=discount)


def test_a_european_is_jamshidians():
    model = hull_white(curve := sloping(0.02, 0.04))
    option = ql.Swaption(swap(curve), ql.EuropeanExercise(year(1)))
    assert_agrees(option, model, npv(option, ql.JamshidianSwaptionEngine(model)))


def test_changing_rates_gearing_exchanges_and_late_rebates():
    model = gsr(curve := sloping(0.02, 0.04))
    underlying = nonstandard(curve, FALLING, np.linspace(0.02, 0.05, 9), 1.2, exchanges=True)
    rebates = np.linspace(40, -40, 9).tolist()
    exercise = ql.RebatedExercise(starts(ANNUAL, 5), rebates, 200, ql.TARGET())
    option = ql.NonstandardSwaption(underlying, exercise)
    assert_agrees(option, model, npv(option, ql.Gaussian1dNonstandardSwaptionEngine(model, 128)))


def float_float(first, second, *terms):
    dates, notionals = schedule(1, 6, 12, ql.TARGET(), ql.Following), [NOTIONAL] * 5
    legs = dates, first, DAYS, dates, second, ql.Actual360(), False, False, *terms
    underlying = ql.FloatFloatSwap(ql.Swap.Receiver, notionals, notionals, *legs)
    return ql.FloatFloatSwaption(underlying, starts([second.fixingDate(date) for date in dates]))


def cms(years, forecast, *discount):
    return ql.EuriborSwapIsdaFixA(ql.Period(years, ql.Years), forecast, *discount)


FLOATERS = {
    "a collar": lambda f, d: (ql.Euribor1Y(f), [1.5] * 5, [-0.01] * 5, [0.06] * 5, [0.02] * 5),
    "a capped CMS": lambda f, d: (cms(10, f, d), [1.0] * 5, [0.0] * 5, [0.055] * 5),
    "a CMS spread": lambda f, d: (
        ql.SwapSpreadIndex("steepener", cms(10, f, d), cms(2, f, d)),
        [4.0] * 5,
        [0.02] * 5,
    ),
}


@pytest.mark.parametrize("name", FLOATERS)
def test_caps_floors_and_swap_rates(name):
    model, forecast = gsr(curve := sloping(0.02, 0.04)), sloping(0.023, 0.042)
    index, *terms = FLOATERS[name](forecast, curve)
    option = float_float(index, ql.Euribor1Y(forecast), *terms)
    truth = npv(option, ql.Gaussian1dFloatFloatSwaptionEngine(model, 128))
    assert_agrees(option, model, truth, slack=0.1)


def test_exercise_today_takes_a_past_fixing_and_needs_no_earlier_one():
    curve, index = flat(), ql.Euribor1Y(flat())
    dates = schedule(-1, 3, 12, ql.TARGET(), ql.Following)
    legs = dates, 0.10, DAYS, dates, index, 0.0, ql.Actual360()
    option = ql.Swaption(ql.VanillaSwap(ql.Swap.Receiver, NOTIONAL, *legs), starts(dates))
    option.setPricingEngine(ours(hull_white(curve), **QUICK))
    with pytest.raises(QlstopError, match="Missing Euribor1Y.*January 13th, 2026.*add any past"):
        option.NPV()
    for fixing in (0.02, 0.025):
        index.addFixing(index.fixingDate(TODAY), fixing, True)
        fixed, floating = (leg[1:] for leg in map(option.underlying().leg, (0, 1)))
        pairs = zip(fixed, floating, strict=True)
        worth = sum((a.amount() - b.amount()) * curve.discount(a.date()) for a, b in pairs)
        assert (option.NPV(), option.errorEstimate()) == (pytest.approx(worth, rel=1e-12), 0)


def test_days_that_count_as_one_keep_their_order():
    """Under 30/360 the 30th and the 31st do. A coupon that starts on the first is not entered."""
    curve, start = flat(0.03, ql.Thirty360(ql.Thirty360.European)), ql.Date(30, 3, 2027)
    dates = ql.MakeSchedule(start, ql.Date(30, 3, 2029), ql.Period("1Y"))
    payer = ql.VanillaSwap(ql.Swap.Payer, NOTIONAL, dates, 0.03, DAYS, dates, ibor(curve), 0, DAYS)
    option, model = ql.Swaption(payer, ql.EuropeanExercise(start + 1)), gsr(curve)
    assert_agrees(option, model, npv(option, ql.Gaussian1dSwaptionEngine(model, 256)))


def test_a_swaption_with_nothing_left_to_enter_is_worth_nothing():
    option = exercised(starts([*ANNUAL, year(11)]))
    ql.Settings.instance().evaluationDate = year(9.5)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(year(9.5), 0.03, DAYS))
    assert npv(option, ours(hull_white(curve), **QUICK)) == 0


@pytest.mark.parametrize("build", [hull_white, g2, gsr])
def test_quotes_and_recalibration_are_followed(build):
    discount, forecast = ql.SimpleQuote(0.03), ql.SimpleQuote(0.03)
    curves = [ql.FlatForward(TODAY, quote(each), DAYS) for each in (discount, forecast)]
    model = build(ql.YieldTermStructureHandle(curves[0]))
    option, engine = swaption(ql.YieldTermStructureHandle(curves[1]), 4), ours(model, **QUICK)
    prices, notices = [npv(option, engine)], []
    assert engine.valuation(option) is engine.valuation(option)
    (observer := ql.Observer(lambda: notices.append(1))).registerWith(option)
    changes = [
        lambda: discount.setValue(0.02),
        lambda: forecast.setValue(0.035),
        lambda: model.setParams(model.params() * 1.1),
        lambda: model.setParams(model.params() * 1.1),
    ]
    for change in changes:
        change()
        prices.append(option.NPV())
    assert (np.diff(prices) > 0.5).all() and notices and observer
    assert prices[-1] == npv(option, ours(model, **QUICK))


def test_delta_and_vega_are_those_of_bumped_finite_differences():
    def by_grid(shift=0.0, sigma=0.01):
        model = ql.HullWhite(curve := sloping(0.02 + shift, 0.04 + shift), 0.03, sigma)
        return npv(swaption(curve), ql.FdHullWhiteSwaptionEngine(model, 300, 400))

    option = swaption(curve := sloping(0.02, 0.04))
    option.setPricingEngine(ours(hull_white(curve)))
    assert option.delta() == pytest.approx((by_grid(5e-4) - by_grid(-5e-4)) / 1e-3, rel=0.005)
    assert option.vega() == pytest.approx(
        (by_grid(0, 0.0102) - by_grid(0, 0.0098)) / 4e-4, rel=0.01
    )
    with pytest.raises(QlstopError, match="annuity not provided"):
        option.annuity()


def test_cash_at_the_collateralised_price_is_worth_the_swap():
    engine, cash = ours(hull_white(flat()), **QUICK), ql.Settlement.Cash
    option = ql.Swaption(swap(flat()), starts(ANNUAL), cash, ql.Settlement.CollateralizedCashPrice)
    assert npv(option, engine) == npv(swaption(flat()), engine)


def overnight(**changes):
    terms = {
        "averagingMethod": ql.RateAveraging.Compound,
        "lookbackDays": ql.nullInt(),
        "lockoutDays": 0,
        "applyObservationShift": False,
    }
    return sofr(
        NOTIONAL, flat(), 0.0, 0, ql.Following, ql.TARGET(), False, *(terms | changes).values()
    )


def adjusted():
    index, rule = ql.Euribor6M(flat()), ql.BlackIborCouponPricer.BivariateLognormal
    legs = ANNUAL, 0.03, DAYS, ANNUAL, index, 0.0, DAYS
    underlying = ql.VanillaSwap(ql.Swap.Payer, NOTIONAL, *legs)
    volatility = ql.ConstantOptionletVolatility(TODAY, ql.TARGET(), ql.Following, 0.3, DAYS)
    pricer = ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(volatility), rule)
    ql.setCouponPricer(underlying.floatingLeg(), pricer)
    return ql.Swaption(underlying, starts(ANNUAL))


def by_yield(kind, underlying):
    return kind(underlying, starts(ANNUAL), ql.Settlement.Cash, ql.Settlement.ParYieldCurve)


REFUSED = {
    "averagingMethod": lambda: overnight(averagingMethod=ql.RateAveraging.Simple),
    "coupon pricer's adjustment": adjusted,
    "ParYieldCurve": lambda: by_yield(ql.Swaption, swap(flat())),
    "Cash by ParYield": lambda: by_yield(ql.NonstandardSwaption, nonstandard(flat(), FALLING)),
    "hides any rebate": lambda: exercised(swaption(flat()).exercise()),
    "extend each curve": lambda: swaption(sloping(0.02, 0.03), 70),
    "got VanillaSwap": lambda: swap(flat()),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_term_that_is_not_modelled_is_refused_by_name(name):
    with pytest.raises(QlstopError, match=name):
        npv(REFUSED[name](), ours(hull_white(flat()), **QUICK))


@since_quantlib("1.44", "an overnight swap cannot round its rate")
def test_a_rounded_overnight_rate_is_refused():
    with pytest.raises(QlstopError, match="roundingPrecision"):
        npv(overnight(roundingPrecision=5), ours(hull_white(flat()), **QUICK))


def test_arguments_that_belong_elsewhere_are_refused():
    model = hull_white(flat())
    attempts = {
        "localVol is for an option on a share": lambda: ours(model, localVol=True),
        "noticePeriod is for a callable bond": lambda: ours(
            process(), noticePeriod=ql.Period("1M")
        ),
        "callWindows is for a bond": lambda: npv(swaption(flat()), ours(model, callWindows=[])),
        "a model of rates": lambda: npv(swaption(flat()), ours(process())),
    }
    for message, attempt in attempts.items():
        with pytest.raises(QlstopError, match=message):
            attempt()


def test_a_bermudan_from_before_registration_may_hide_a_rebate():
    qlstop_quantlib.unregister()
    option = swaption(flat())
    qlstop_quantlib.register()
    with pytest.raises(QlstopError, match="built before"):
        npv(option, ours(hull_white(flat())))


OVERNIGHT = pytest.param(
    "overnight", marks=since_quantlib("1.44", "the oracle misprices overnight coupons")
)


@pytest.mark.parametrize("kind", ["Hull-White", "Gsr", "nonstandard", OVERNIGHT, "bond"])
def test_a_random_deal(kind):
    assert abs(random_deals.measure(kind, seed=1_000)["share"]) < 1


def test_exercise_that_few_paths_reach_is_learned():
    """The receiver is far out of the money."""
    model = gsr(curve := flat(0.055), volatilities=[0.006])
    dates = schedule(5, 15, 12)
    legs = dates, 0.03, DAYS, dates, ibor(curve), 0, DAYS
    option = ql.Swaption(ql.VanillaSwap(ql.Swap.Receiver, NOTIONAL, *legs), starts(dates))
    assert_agrees(option, model, npv(option, ql.Gaussian1dSwaptionEngine(model, 256)), slack=0.03)


@pytest.mark.parametrize("build", [hull_white, g2])
def test_readable_is_nearly_the_best(build):
    option, model = swaption(curve := sloping(0.02, 0.04)), build(curve)
    assert npv(option, ours(model, preset="readable")) > 0.999 * npv(option, ours(model))


def test_an_american_that_can_enter_one_leg_alone_brings_a_warning():
    underlying = euribor_swaption(flat()).underlying()
    option = ql.Swaption(underlying, ql.AmericanExercise(year(1), year(3)))
    with pytest.warns(QlstopWarning, match="July 15th, 2027 enters a coupon of one leg"):
        npv(option, ours(hull_white(flat()), **QUICK))


def test_an_overnight_swap_whose_periods_end_on_holidays():
    curve = sloping(0.02, 0.05)
    underlying = ql.OvernightIndexedSwap(
        ql.Swap.Payer, NOTIONAL, ANNUAL, -0.2, DAYS, ql.Sofr(curve)
    )
    always = ql.Swaption(underlying, ql.EuropeanExercise(TODAY + 1))
    worth = npv(underlying, ql.DiscountingSwapEngine(curve))
    assert npv(always, ours(hull_white(curve), **QUICK)) == pytest.approx(worth, abs=0.02)


def test_a_coupon_that_fixes_after_the_last_right_leaves_the_hedge_sound_under_g2():
    """The hedge's increments all but vanish there, so that step's coefficients are huge."""
    curve, dates = deals.sloping(0.025, 0.035), deals.schedule(1, 4, 12, ql.TARGET(), ql.Following)
    cms = dates, ql.EuriborSwapIsdaFixA(ql.Period("5Y"), curve), deals.DAYS
    legs = *cms, dates, ql.Euribor1Y(curve), deals.DAYS
    swap = ql.FloatFloatSwap(ql.Swap.Payer, [1e4] * 3, [1e4] * 3, *legs)
    option = ql.FloatFloatSwaption(swap, deals.starts(dates, notice=10))
    hedged, plain = (
        ql.MCDeltaTreeEngine(deals.g2(curve), controlVariate=hedge).valuation(option)
        for hedge in (True, False)
    )
    assert hedged.std_error < plain.std_error < 1
    assert hedged.price == pytest.approx(plain.price, abs=4 * plain.std_error)
