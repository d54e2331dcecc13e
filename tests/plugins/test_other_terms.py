"""Terms and results of the scripts that were written for QuantLib's trees and grids."""

import numpy as np
import pytest
import QuantLib as ql

import qlstop
from experiments import deals
from experiments.deals import TODAY, sloping, year
from experiments.identities.shares import smile
from markets import call, flat, flat_vol, npv, ours, process, put, quote, since_quantlib
from qlstop import QlstopError, QlstopWarning
from qlstop_quantlib._rates.daily_runs import needed

pytestmark = pytest.mark.usefixtures("in_january")

FEW = {"requiredSamples": 40_000, "nCalibrationSamples": 20_000}
END, DATES = TODAY + 146, [TODAY + 73, TODAY + 146]


def assert_near(option, engine, truth, bias=0.001):
    price = npv(option, engine)
    assert price == pytest.approx(truth, abs=bias * truth + 3.5 * option.errorEstimate())


def paid_late(spot=100.0, rate=0.1, days=0):
    """It is the option at a rate of 0 and the same forward, times the bond to its expiry."""
    exercise = ql.AmericanExercise(TODAY, TODAY + 365 - days)
    grid = ql.FdBlackScholesVanillaEngine(process(spot, 0.0, 0.2, -rate), 800, 800)
    return npv(ql.VanillaOption(put(), exercise), grid) * np.exp(-rate * (1 - days / 365))


@pytest.mark.parametrize("spot", [100.0, 60.0], ids=["waits", "stops today"])
def test_a_put_that_is_paid_at_expiry_and_its_greeks(spot):
    option = ql.VanillaOption(put(), ql.AmericanExercise(TODAY, TODAY + 365, True))
    assert_near(option, ours(process(spot, 0.1, 0.2), **FEW), paid_late(spot))
    rho = (paid_late(spot, 0.101) - paid_late(spot, 0.099)) / 0.002
    theta = (paid_late(spot, days=2) - paid_late(spot)) * 365 / 2
    assert option.rho() == pytest.approx(rho, rel=0.03)
    assert option.theta() == pytest.approx(theta, rel=0.1)


@pytest.mark.parametrize(
    "payoff",
    [
        ql.CashOrNothingPayoff(-1, 90, 10),
        ql.AssetOrNothingPayoff(1, 110),
        ql.CashOrNothingPayoff(1, 95, 10),
    ],
)
def test_a_touch_that_pays_at_expiry(payoff):
    option, market = (
        ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, END, True)),
        process(dividend_yield=0.1),
    )
    assert_near(option, ours(market, **FEW), npv(option, ql.AnalyticDigitalAmericanEngine(market)))


def test_what_cannot_be_paid_at_expiry_is_refused():
    late, asset = ql.BermudanExercise(DATES, True), ql.AssetOrNothingPayoff(1, 110)
    rates = {"shortRateModel": ql.HullWhite(flat(0.06))}
    attempts = {
        "cannot go with a barrier": (ql.BarrierOption(ql.Barrier.UpOut, 120, 0, put(), late), {}),
        "the asset at expiry, or its price": (ql.VanillaOption(asset, late), {}),
        "remembers no prices": (ql.ContinuousFixedLookbackOption(100, put(), late), {}),
        "needs a known yield curve": (ql.VanillaOption(put(), late), rates),
    }
    for message, (option, keywords) in attempts.items():
        with pytest.raises(QlstopError, match=message):
            npv(option, ours(process(), **keywords))


@pytest.mark.filterwarnings("ignore:None of the")
@pytest.mark.parametrize("rebate", [0.0, 2.5])
@pytest.mark.parametrize("level", [85.0, 90.0], ids=["beyond", "at"])
def test_a_touched_barrier_has_knocked_in_or_pays_its_rebate_today(level, rebate):
    spot, terms = ql.SimpleQuote(level), (rebate, put(), ql.BermudanExercise(DATES))
    engine = ours(process(spot), **FEW)
    plain = npv(ql.VanillaOption(*terms[1:]), engine)
    knock_ins = [
        ql.BarrierOption(ql.Barrier.DownIn, 90, *terms),
        ql.DoubleBarrierOption(ql.DoubleBarrier.KnockIn, 90, 130, *terms),
        ql.DoubleBarrierOption(ql.DoubleBarrier.KIKO, 90, 130, *terms),
    ]
    knock_outs = [
        ql.BarrierOption(ql.Barrier.DownOut, 90, *terms),
        ql.BarrierOption(ql.Barrier.UpOut, 80, *terms),
        ql.DoubleBarrierOption(ql.DoubleBarrier.KOKI, 90, 130, *terms),
    ]
    assert {npv(each, engine) for each in knock_ins} == {plain}
    assert {(npv(each, engine), each.errorEstimate(), each.delta()) for each in knock_outs} == {
        (rebate, 0, 0)
    }
    assert engine.valuation(knock_outs[0], upper=True).interval == (rebate, rebate)


@pytest.mark.parametrize("market", ["flat", pytest.param("jumps", marks=pytest.mark.slow)])
def test_the_two_options_that_knock_in_or_out_make_the_double_knock_in(market):
    jumps = map(quote, (2.0, -0.05, 0.15))
    merton = ql.Merton76Process(quote(100), flat(0.0), flat(0.06), flat_vol(0.2), *jumps)
    engine, found = ours(process() if market == "flat" else merton, **FEW), []
    for kind in (ql.DoubleBarrier.KIKO, ql.DoubleBarrier.KOKI, ql.DoubleBarrier.KnockIn):
        option = ql.DoubleBarrierOption(kind, 85, 112, 0, put(105), ql.BermudanExercise(DATES))
        found.append((npv(option, engine), option.errorEstimate()))
    (lower, upper, both), errors = np.transpose(found)
    assert lower > 3 * upper > 1
    assert lower + upper == pytest.approx(both, abs=3.5 * np.linalg.norm(errors))


@pytest.mark.parametrize("kind", [ql.DoubleBarrier.KIKO, ql.DoubleBarrier.KOKI])
def test_the_rebate_of_an_option_that_knocks_in_or_out(kind):
    """With no rate it is paid but where the option knocks in, which QuantLib's formula values."""
    market, exercise = process(rate=0.0), ql.AmericanExercise(TODAY, END)
    one_touch = ql.DoubleBarrierOption(kind, 85, 112, 0, ql.CashOrNothingPayoff(1, 0, 4), exercise)
    truth = 4 - npv(one_touch, ql.AnalyticDoubleBarrierBinaryEngine(market))
    option = ql.DoubleBarrierOption(kind, 85, 112, 4, put(1), ql.EuropeanExercise(END))
    assert_near(option, ours(market, **FEW), truth)


def test_a_barrier_that_knocks_in_or_out_may_be_watched_on_the_dates():
    model, dates = qlstop.BlackScholes(100, 0.3), qlstop.Bermudan([0.5, 1.0])
    barrier = qlstop.DoubleBarrier("out-or-in", 90, 115, rebate=1.0)
    result = qlstop.price(model, qlstop.Contract(qlstop.Call(100), dates, barrier))
    logs = np.random.default_rng(0).normal(-0.0225, 0.045**0.5, (2, 2_000_000)).cumsum(axis=0)
    first, last = 100 * np.exp(logs)
    is_in = (first > 115) | ((first >= 90) & (last > 115))
    held = np.where(is_in, np.maximum(last - 100, 0), 1.0)
    noise = np.hypot(result.european_std_error, held.std() / held.size**0.5)
    assert result.european == pytest.approx(held.mean(), abs=4 * noise)
    assert "ends if its underlying is first below 90" in str(
        result.policy.contract.term_sheet(model)
    )


def asian(payoff, exercise=None, average=ql.Average.Arithmetic):
    fixings = [TODAY + 146 * n // 6 for n in range(1, 7)]
    return ql.DiscreteAveragingAsianOption(
        average, fixings, payoff, exercise or ql.EuropeanExercise(END)
    )


@pytest.mark.parametrize("payoff", [call, put])
def test_an_average_strike_has_quantlibs_price(payoff):
    option, market = asian(payoff(0)), process(dividend_yield=0.02)
    truth = npv(option, ql.MCDiscreteArithmeticASEngine(market, "ld", requiredSamples=2**17 - 1))
    assert_near(option, ours(market, averageStrike=True, **FEW), truth)


@pytest.mark.slow
def test_an_average_strike_with_early_exercise_equals_its_twin_as_a_function():
    def twin(now):
        if now.is_observation:
            now.count += 1
            now.total += now.prices[:, 0]
        return np.maximum(now.total / np.maximum(now.count, 1) - now.prices[:, 0], 0)

    option, engine = (
        asian(put(0), ql.BermudanExercise(DATES)),
        ours(process(rate=0.2), averageStrike=True),
    )
    ours_ = engine.valuation(option, upper=True)
    terms = {"state": {"total": 0, "count": 0}, "observations": ours_.policy.contract.fixings}
    contract = qlstop.CustomContract(twin, ours_.policy.contract.exercise, **terms)
    other = qlstop.price(qlstop.BlackScholes(100, 0.3, 0.2), contract)
    assert ours_.price == pytest.approx(
        other.price, abs=4 * np.hypot(ours_.std_error, other.std_error)
    )
    assert ours_.european + 0.1 < ours_.price and ours_.upper_bound < 1.002 * ours_.price


def test_terms_that_suggest_the_other_kind_of_asian_bring_a_warning():
    with pytest.warns(QlstopWarning, match="strike of 0.*averageStrike=True"):
        unsaid = npv(asian(call(0)), ours(process(), **FEW))
    assert unsaid == npv(asian(call(0)), ours(process(), averageStrike=False, **FEW)) > 90
    with pytest.warns(QlstopWarning, match="own, 87, is unused"):
        assert npv(asian(call(87)), ours(process(), averageStrike=True, **FEW)) < 10
    with pytest.raises(QlstopError, match="averageStrike is for an Asian"):
        npv(ql.VanillaOption(put(), ql.EuropeanExercise(END)), ours(process(), averageStrike=True))


def test_dividend_rho_and_elasticity_are_the_formulas_and_no_observer_hears_of_them():
    curves = sloping(0.01, 0.03, ql.Actual360()), sloping(0.03, 0.05)
    market = ql.BlackScholesMertonProcess(quote(100), *curves, flat_vol(0.3))
    option, notices = ql.VanillaOption(put(), ql.EuropeanExercise(END)), []
    option.setPricingEngine(ql.AnalyticEuropeanEngine(market))
    truth = option.dividendRho(), option.elasticity()
    price = npv(option, ours(market))
    observer = ql.Observer(lambda: notices.append(1))
    observer.registerWith(option)
    assert (option.dividendRho(), option.elasticity()) == pytest.approx(truth, rel=0.003)
    assert option.NPV() == price and not notices
    with pytest.raises(RuntimeError, match="strikeSensitivity not provided; .* same engine"):
        option.strikeSensitivity()


def test_a_baskets_dividend_rho_has_one_for_each_asset():
    yields = [ql.SimpleQuote(0.02), ql.SimpleQuote(0.08)]
    array = ql.StochasticProcessArray(
        [process(dividend_yield=q) for q in yields], [[1, 0.3], [0.3, 1]]
    )
    option = ql.BasketOption(ql.MaxBasketPayoff(call()), ql.BermudanExercise(DATES))
    option.setPricingEngine(engine := ours(array, **FEW))
    by_quotes = [each.value for each in engine.sensitivities(option, yields)]
    assert option.dividendRho() == pytest.approx(by_quotes, rel=1e-3)


def overnight_swap(curve, start, lookback=None, lockout=0, shift=False, side=ql.Swap.Payer):
    index = ql.Sofr(curve)
    dates = ql.MakeSchedule(
        start, start + ql.Period("3Y"), ql.Period("6M"), calendar=index.fixingCalendar()
    )
    terms = side, deals.NOTIONAL, dates, 0.035, ql.Actual360(), index, 0.0, 0, ql.Following
    more = ql.TARGET(), False, ql.RateAveraging.Compound, lookback or ql.nullInt(), lockout, shift
    return ql.OvernightIndexedSwap(*terms, *more), dates


OBSERVED = [
    {"lookback": 5},
    {"lockout": 3},
    {"lookback": 5, "shift": True},
    {"lookback": 2, "lockout": 2},
]


@since_quantlib("1.44", "its overnight coupons value those terms differently")
@pytest.mark.parametrize("terms", OBSERVED, ids=str)
@pytest.mark.parametrize("kind", ["HullWhite", "BlackKarasinski"])
@pytest.mark.parametrize("days", [2, 365], ids=["partly fixed", "forward"])
def test_a_payer_less_a_receiver_on_shifted_overnight_rates_is_the_swap(terms, kind, days):
    curve, sofr = sloping(0.01, 0.06), ql.Sofr()
    past = [day for day in (TODAY - n for n in range(1, 15)) if sofr.isValidFixingDate(day)]
    sofr.addFixings(past, [0.08] * len(past))
    start, found = sofr.fixingCalendar().adjust(TODAY + days), []
    engine = ours(getattr(ql, kind)(curve, 0.05, 0.012 if kind == "HullWhite" else 0.3), **FEW)
    for side in (ql.Swap.Receiver, ql.Swap.Payer):
        swap, _ = overnight_swap(curve, start, side=side, **terms)
        option = ql.Swaption(swap, ql.EuropeanExercise(start - 1))
        found.append((npv(option, engine), option.errorEstimate()))
    (receiver, payer), errors = np.transpose(found)
    truth = npv(swap, ql.DiscountingSwapEngine(curve))
    # Payment a week after the last observation has no timing adjustment, which is a tenth of a bp.
    assert payer - receiver == pytest.approx(truth, abs=0.1 + 4 * np.linalg.norm(errors))


@since_quantlib("1.44", "its overnight coupons value those terms differently")
@pytest.mark.parametrize("terms", OBSERVED, ids=str)
def test_on_a_flat_curve_those_terms_hardly_move_a_bermudan(terms):
    curve, found = deals.flat(0.035), []
    for each in ({}, terms):
        swap, dates = overnight_swap(curve, year(1), **each)
        option = ql.Swaption(swap, deals.starts(dates, 2))
        found.append(npv(option, ours(deals.hull_white(curve), **FEW)))
    assert found[1] == pytest.approx(found[0], rel=0.005) and found[1] != found[0]


def test_a_daily_run_keeps_its_ends_and_the_days_beside_an_event():
    days = [*range(10, 50), *range(100, 110)]
    kept = [days[place] for place in needed(days, [100.0] * 50, [24], 7)]
    assert kept == [10, 17, 23, 24, 31, 38, 45, 49, *range(100, 110)]
    stepping = [101.0] * 35 + [100.0] * 15
    assert [days[place] for place in needed(days, stepping, [], 20)][:5] == [10, 30, 44, 45, 46]
    accreting = [100 + 0.016 * day for day in days]
    assert [days[place] for place in needed(days, accreting, [24], 7)] == kept


@pytest.mark.slow
def test_a_run_of_daily_calls_on_fewer_dates_has_the_price_of_them_all():
    calls = [(year(2) + day, 100.0) for day in range(-60, 60)]
    bond, model = deals.bond(calls, [(year(2) + 20, 99.0)]), deals.hull_white(sloping(0.02, 0.04))
    thinned, whole = (
        ours(model, **FEW, **more).valuation(bond) for more in ({}, {"timeStepsPerYear": 365})
    )
    assert len(whole.exercise_dates) > 120 > 2.5 * len(thinned.exercise_dates)
    assert thinned.price == pytest.approx(whole.price, abs=0.002 + 4 * whole.std_error)


def test_the_results_of_quantlibs_gaussian_engines():
    curve, dates = sloping(0.02, 0.04), deals.schedule(1, 5, 12, ql.TARGET(), ql.ModifiedFollowing)
    notionals, index, model = [100.0] * 4, ql.Euribor1Y(curve), deals.gsr(curve)
    rate = ql.EuriborSwapIsdaFixA(ql.Period("5Y"), curve)
    legs = dates, rate, deals.DAYS, dates, index, deals.DAYS
    swap = ql.FloatFloatSwap(ql.Swap.Receiver, notionals, notionals, *legs, False, False, [0.9] * 4)
    option = ql.FloatFloatSwaption(swap, deals.starts(dates, 4))
    volatility = ql.ConstantSwaptionVolatility(0, ql.TARGET(), ql.Following, 0.2, deals.DAYS)

    def results(engine):
        arguments = model, 64, 7.0, True, False, quote(0.0), curve, False, 2  # as digitals
        option.setPricingEngine(engine(*arguments))
        basket = map(ql.as_swaption_helper, option.calibrationBasket(rate, volatility, "Naive"))
        return (
            [each.marketValue() for each in basket],
            option.underlyingValue(),
            option.probabilities(),
        )

    (*theirs, their_chances), (*found, chances) = map(
        results, (ql.Gaussian1dFloatFloatSwaptionEngine, ql.MCDeltaTreeEngine)
    )
    assert found == theirs and sum(chances) == pytest.approx(1)
    assert chances[:-1] == pytest.approx(their_chances[:-1], abs=0.02)


@pytest.mark.parametrize("level", [89.99, 90.05], ids=["touched", "not yet"])
def test_a_sensitivity_beside_a_barrier_stays_on_its_own_side(level):
    spot = ql.SimpleQuote(level)
    market, terms = process(spot), (call(), ql.EuropeanExercise(END))
    option = ql.BarrierOption(ql.Barrier.DownIn, 90, 0, *terms)
    native = ql.AnalyticEuropeanEngine if level < 90 else ql.AnalyticBarrierEngine
    twin = ql.VanillaOption(*terms) if level < 90 else option
    (found,) = ours(market).sensitivities(option, [spot])
    here = npv(twin, native(market))
    spot.setValue(level + 0.001)
    assert found.value == pytest.approx((twin.NPV() - here) / 0.001, abs=0.01 + 4 * found.std_error)


def test_a_touch_that_pays_at_expiry_has_its_strikes_own_volatility():
    market = ql.BlackScholesProcess(quote(100), flat(0.0), smile(TODAY, 100, 0.25, -0.6))
    payoff = ql.CashOrNothingPayoff(1, 115, 1)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, END, True))
    truth = npv(option, ql.AnalyticDigitalAmericanEngine(market))
    assert_near(option, ours(market, localVol=False, **FEW), truth)


@pytest.mark.slow
def test_a_hedge_with_nearly_equal_terms_on_few_paths_stays_sound():
    market = ql.HestonProcess(flat(0.05), flat(0.02), quote(100), 0.04, 1.0, 0.04, 0.5, -0.5)
    exercise = ql.BermudanExercise([TODAY + day for day in (91, 182, 273, 365)])
    option = ql.DoubleBarrierOption(ql.DoubleBarrier.KIKO, 85, 120, 1.0, put(), exercise)
    engine = ours(market, seed=5, requiredSamples=20_000, nCalibrationSamples=10_000)
    result = engine.valuation(option)
    assert result.price > result.european + 0.1


def test_an_american_swaptions_probabilities_are_of_the_dates_on_which_it_is_decided():
    curve, dates = sloping(0.02, 0.04), deals.schedule(1, 5, 12)
    legs = dates, [0.03] * 4, deals.DAYS, dates, deals.ibor(curve), [1.0] * 4, [0.0] * 4, deals.DAYS
    swap, found = ql.NonstandardSwap(ql.Swap.Payer, [100.0] * 4, [100.0] * 4, *legs), []
    for exercise in (deals.starts(dates), ql.AmericanExercise(year(1), year(4))):
        option = ql.NonstandardSwaption(swap, exercise)
        option.setPricingEngine(ours(deals.gsr(curve), **FEW))
        found.append(option.probabilities())
    assert found[0] == found[1] and len(found[0]) == 5
