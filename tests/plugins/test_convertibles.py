"""QuantLib's convertible bonds, against a grid, plain simulations, formulas and QuantLib's tree."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

import qlstop
from convertible_cases import seeded
from experiments import convertibles, deals
from experiments.convertibles import clean, convertible, hazard, share
from experiments.deals import DAYS, TODAY, year
from markets import QUICK, quote
from qlstop import QlstopError, QlstopWarning
from qlstop_quantlib._rates.soft_calls import Triggers

pytestmark = pytest.mark.usefixtures("in_january")
PUBLISHED = Path(convertibles.__file__).with_name("published")
YEARS = [year(each) for each in range(4)]
CALL, PUT = ql.Callability.Call, ql.Callability.Put


def rows(name):
    return list(csv.DictReader((PUBLISHED / name).read_text().splitlines()))


def market(spot=100.0, dividend_yield=0.0):
    return share(spot, deals.sloping(0.02, 0.04, ql.Actual360()), 0.3, DAYS, dividend_yield)


def bond(*offers, lag=0):
    return convertible(YEARS, 0.03, DAYS, list(offers), lag)


def daily_soft_calls(first, last, trigger=1.3):
    days = ql.TARGET().businessDayList(TODAY + first, TODAY + last)
    return [ql.SoftCallability(clean(100), day, trigger) for day in days]


def valued(instrument, process=None, **keywords):
    wanted = {name: keywords.pop(name, False) for name in ("upper", "greeks")}
    engine = ql.MCDeltaTreeEngine(process or market(), **keywords)
    return engine.valuation(instrument, **wanted)


@pytest.mark.parametrize(
    "seed",
    [n if n in (1, 10, 16, 18) else pytest.param(n, marks=pytest.mark.slow) for n in range(30)],
)
def test_a_seeded_convertible_has_the_value_of_a_grid(seed):
    case = seeded(seed)
    found = valued(case.bond, case.process, **case.keywords)
    assert found.price == pytest.approx(case.truth(), abs=0.015 + 3 * found.std_error), case.words


@pytest.mark.slow
@pytest.mark.parametrize("row", rows("ayache_forsyth_vetzal_convertible.csv"))
def test_the_bond_of_ayache_forsyth_and_vetzal_is_bracketed(row):
    instrument, engine = convertibles.ayache_forsyth_vetzal(
        float(row["hazard"]), float(row["default_drop"])
    )
    found, truth = engine.valuation(instrument, upper=True), float(row["with_360_calls_a_year"])
    low, high = found.interval
    assert low <= truth <= high < low + 0.02


@pytest.mark.slow
@pytest.mark.parametrize("row", rows("soft_calls.csv")[1::2])
def test_a_soft_call_has_its_published_value(row):
    days = (int(row["days"]), int(row["window"])) if row["days"] else None
    instrument, engine = convertibles.soft_call(float(row["hazard"]), days)
    found = engine.valuation(instrument)
    allowed = 0.05 + 3 * math.hypot(found.std_error, float(row["std_error"]))
    assert found.price == pytest.approx(float(row["value"]), abs=allowed)


def called_at_once(spot, past, days, window, closes, paths=200_000):
    """A zero-coupon bond of a year with no rates, whose issuer calls as soon as it may. The bond
    is its parity and a put, and only the put needs simulating."""
    rng, times = np.random.default_rng(5), np.array([0, *closes]) / 365
    prices, alive = np.full(paths, spot), np.ones(paths, bool)
    met, puts = [np.full(paths, each >= 130) for each in past], np.zeros(paths)
    for span in np.diff(times):
        prices = prices * np.exp(0.5 * span**0.5 * rng.standard_normal(paths) - 0.125 * span)
        met = [*met, prices >= 130][-window:]
        called = alive & (np.sum(met, axis=0) >= days)
        puts[called], alive = np.maximum(100 - prices[called], 0), alive & ~called
    puts[alive] = np.maximum(100 - prices[alive], 0)
    return spot + puts.mean(), puts.std() / paths**0.5


def zero_with_soft_calls(first):
    calls = daily_soft_calls(first, 365)
    terms = ql.AmericanExercise(TODAY + first, year(1)), 1.0, calls, TODAY + first, 0, DAYS
    instrument = ql.ConvertibleZeroCouponBond(*terms, ql.Schedule([TODAY + first, year(1)]))
    return instrument, [call.date() for call in calls]


@pytest.mark.parametrize(
    ("recent", "days", "window"), [(135.0, 20, 30), (120.0, 20, 30), (135.0, 40, 60)]
)
def test_a_soft_call_counts_its_past_closes(recent, days, window):
    instrument, dates = zero_with_soft_calls(-120)
    gone = [day for day in dates if day < TODAY]
    closes = {day: recent if day > TODAY - 25 else 110.0 for day in gone}
    process = share(131.0, deals.flat(0.0), 0.5, DAYS)
    found = valued(instrument, process, triggerDays=(days, window), pastCloses=closes)
    later = [day - TODAY for day in dates if day > TODAY]
    truth, error = called_at_once(131.0, [*closes.values(), 131.0], days, window, later, 60_000)
    assert found.price == pytest.approx(truth, abs=3.5 * math.hypot(error, found.std_error))


def test_past_closes_that_are_missing_are_named():
    instrument, dates = zero_with_soft_calls(-20)
    with pytest.warns(QlstopWarning, match="all are taken to be below its trigger of 130"):
        valued(instrument, triggerDays=(20, 30), requiredSamples=2_000)
    with pytest.raises(QlstopError, match=f"that of {dates[1].ISO()} is missing"):
        valued(instrument, triggerDays=(20, 30), pastCloses={dates[0]: 100.0})


@pytest.mark.slow
def test_calls_on_a_few_dates_count_the_business_days_before_them():
    call = ql.SoftCallability(clean(100), year(1), 1.3)
    one, some, every = (valued(bond(call), triggerDays=days) for days in (None, (15, 30), (30, 30)))
    closes = every.policy.contract.trigger_days.closes
    assert (len(closes), closes[-1]) == (30, 1.0)
    assert every.outcomes["call_probability"] < some.outcomes["call_probability"] - 0.03
    assert every.price > max(one.price, some.price) + 0.1


@pytest.mark.parametrize("trigger", [0.5, 1.2, 1.3, 1.23456, 7.0])
def test_a_trigger_is_found_after_a_schedule_has_hidden_it(trigger):
    schedule = ql.CallabilitySchedule()
    schedule.append(ql.SoftCallability(clean(101), year(30), trigger))
    schedule.append(ql.Callability(clean(101), CALL, year(1)))
    assert [Triggers().of(each) for each in schedule] == [trigger, None]


@pytest.mark.parametrize("spot", [1e-3, 100.0, 1e4])
def test_the_arguments_of_quantlibs_tree_give_its_price_where_the_two_models_meet(spot):
    """They meet with no spread and, with one, where conversion is sure or out of the question."""
    instrument = bond(
        ql.Callability(clean(104), PUT, year(2)), ql.Callability(clean(112), CALL, year(1))
    )
    process, spread = share(spot, deals.flat(0.04), 0.3, DAYS), quote(0.0 if spot == 100 else 0.02)
    dividends = deals.cash_dividends([year(0.6)], [0.02 * spot])
    instrument.setPricingEngine(ql.BinomialCRRConvertibleEngine(process, 3000, spread, dividends))
    theirs = instrument.NPV()
    instrument.setPricingEngine(ql.MCDeltaTreeEngine(process, 3000, spread, dividends))
    assert instrument.NPV() == pytest.approx(theirs, rel=4e-4)
    assert instrument.cleanPrice() == pytest.approx(instrument.NPV())


def formula(spot, volatility, rate, hazard_rate, years=3.0):
    """A zero-coupon bond with no recovery is a risky bond and a call, at the rate r + hazard."""
    discount = math.exp(-(rate + hazard_rate) * years)
    deviation = volatility * years**0.5
    return discount * (100 + ql.blackFormula(ql.Option.Call, 100, spot / discount, deviation))


def test_the_greeks_and_the_outcomes_are_those_of_a_formula():
    end = TODAY + 3 * 365
    terms = ql.EuropeanExercise(end), 1.0, [], TODAY, 0, DAYS, ql.Schedule([TODAY, end])
    process, point = share(90, deals.flat(0.03), 0.3, DAYS), np.array([90, 0.3, 0.03, 0.02, 3.0])
    credit = {"defaultCurve": hazard(0.02), "recovery": 0.0}
    found = valued(ql.ConvertibleZeroCouponBond(*terms), process, **credit, greeks=True)
    assert found.price == pytest.approx(formula(*point), abs=4 * found.std_error)
    for name, move in zip(
        ("delta", "vega", "rho", "credit", "theta"), np.eye(5) * 1e-4, strict=True
    ):
        slope = (formula(*point + move) - formula(*point - move)) / (
            -2e-4 if name == "theta" else 2e-4
        )
        value, error = getattr(found.greeks, name)
        assert value == pytest.approx(slope, rel=0.004, abs=4 * error), name
    converts = ql.CumulativeNormalDistribution()((math.log(0.9) + 0.15 - 0.135) / (0.3 * 3**0.5))
    survives, outcomes = math.exp(-0.06), found.outcomes
    assert outcomes["bond_floor"] == pytest.approx(100 * math.exp(-0.15))
    assert outcomes["parity"] == pytest.approx(90)
    assert outcomes["default_probability"] == pytest.approx(1 - survives)
    assert outcomes["conversion_probability"] == pytest.approx(survives * converts, abs=0.005)
    assert outcomes["expected_life"] == pytest.approx((1 - survives) / 0.02, rel=1e-5)


def test_a_bond_that_never_converts_has_the_value_and_the_carry_of_a_risky_one():
    instrument, process = bond(), market(1e-4)
    plain = ql.Bond(0, ql.NullCalendar(), 100.0, YEARS[-1], TODAY, instrument.cashflows())
    plain.setPricingEngine(ql.RiskyBondEngine(hazard(0.05), 0.4, process.riskFreeRate()))
    found = valued(instrument, process, defaultCurve=hazard(0.05), greeks=True)
    assert found.price == pytest.approx(plain.NPV(), abs=0.005)
    assert found.outcomes["bond_floor"] == pytest.approx(found.price, abs=1e-3)
    short_rate = process.riskFreeRate().forwardRate(TODAY, TODAY + 3, DAYS, ql.Continuous).rate()
    carry = (short_rate + 0.05) * found.price - 0.05 * 40
    assert found.greeks.theta.value == pytest.approx(
        carry, abs=0.02 + 3 * found.greeks.theta.std_error
    )


def other_markets():
    curve, no_yield = deals.flat(0.03), deals.flat(0.0)
    heston = ql.HestonModel(ql.HestonProcess(curve, no_yield, quote(100), 0.09, 2, 0.07, 0.6, -0.7))
    implied = ql.BlackVolTermStructureHandle(ql.HestonBlackVolSurface(ql.HestonModelHandle(heston)))
    rates, lognormal = ql.HullWhite(curve, 0.05, 0.02), share(100, curve, 0.3, DAYS)
    return {
        "Heston": (heston, {}, ql.AnalyticHestonEngine(heston)),
        "smile": (
            ql.BlackScholesProcess(quote(100), curve, implied),
            {},
            ql.AnalyticHestonEngine(heston),
        ),
        "random rates": (
            lognormal,
            {"shortRateModel": rates, "rateCorrelation": 0.5},
            ql.AnalyticBSMHullWhiteEngine(0.5, lognormal, rates),
        ),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Heston", "random rates", "smile"])
def test_under_any_model_it_is_a_bond_and_a_call_until_the_issuer_has_a_right(name):
    """With no drop and no recovery, default only takes what is not yet converted."""
    process, keywords, analytic = other_markets()[name]
    terms = ql.EuropeanExercise(YEARS[-1]), 1.0, [], TODAY, 0, DAYS, ql.Schedule([TODAY, YEARS[-1]])
    call = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 100), terms[0])
    call.setPricingEngine(analytic)
    keywords |= {"defaultCurve": hazard(0.02), "recovery": 0.0, "defaultDrop": 0.0}
    truth = (100 * deals.flat(0.03).discount(YEARS[-1]) + call.NPV()) * hazard(
        0.02
    ).survivalProbability(YEARS[-1])
    found = valued(ql.ConvertibleZeroCouponBond(*terms), process, **keywords)
    assert found.price == pytest.approx(truth, abs=0.03 + 3 * found.std_error)
    offers = [ql.Callability(clean(102), CALL, year(n / 4)) for n in range(4, 12)]
    game = bond(*offers, ql.Callability(clean(101), PUT, year(1.5)))
    low, high = valued(game, process, **keywords, upper=True).interval
    assert high - low < 0.15


@pytest.mark.slow
def test_floating_coupons_follow_random_rates():
    """A floater that is put or called at par on every coupon date stays at par, whatever rates do.
    With coupons that stayed at their forwards, the holder's put would be worth several points."""
    curve = deals.sloping(0.02, 0.04)
    index = ql.IborIndex(
        "Own",
        ql.Period("6M"),
        0,
        ql.EURCurrency(),
        ql.NullCalendar(),
        ql.Unadjusted,
        False,
        DAYS,
        curve,
    )
    dates = [year(n / 2) for n in range(7)]
    puts = [ql.Callability(clean(100), PUT, day) for day in dates[1:-1]]
    terms = ql.AmericanExercise(TODAY, dates[-1]), 1.0, puts, TODAY, 0, index, 0, [0.0], DAYS
    floater = ql.ConvertibleFloatingRateBond(*terms, ql.Schedule(dates))
    found = valued(
        floater, share(1e-3, curve, 0.3, DAYS), shortRateModel=ql.HullWhite(curve, 0.03, 0.03)
    )
    assert found.price == pytest.approx(100, abs=0.005 + 3 * found.std_error)


@pytest.mark.filterwarnings("ignore:Conversion at any time is priced on 7 dates")
def test_each_partys_rule_is_in_words_and_survives_a_file(tmp_path):
    offers = ql.SoftCallability(clean(100), year(1), 1.31), ql.Callability(clean(103), PUT, year(2))
    found = valued(
        bond(*offers), market(dividend_yield=0.05), defaultCurve=hazard(0.02), timeSteps=6
    )
    policy, verbs = found.policy, found.policy.contract.term_sheet(found.policy.model).verbs
    text = qlstop.explain(policy).text(exact=False)
    for words in (
        "Call if parity is above 131",
        "Put if parity is below",
        "Convert if parity is above",
    ):
        assert words in text
    called = verbs.index("call")
    assert policy.decide(called, [132.0]).stop and not policy.decide(called, [130.0]).stop
    assert sum(v for k, v in found.outcomes.items() if k.endswith("probability")) == pytest.approx(
        1
    )
    policy.save(tmp_path / "policy.json")
    assert qlstop.value(qlstop.load_policy(tmp_path / "policy.json")).price == found.price
    qlstop.write_report(found, tmp_path / "report.html")
    assert "Bond floor" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    "settings", [{"preset": "plain"}, {"preset": "readable"}, {"engine": "lsm"}]
)
@pytest.mark.slow
def test_every_method_prices_a_game(settings):
    offers = [ql.Callability(clean(104), CALL, year(n / 4)) for n in range(4, 12)]
    game, credit = (
        bond(*offers, ql.Callability(clean(101), PUT, year(1.5))),
        {"defaultCurve": hazard(0.02)},
    )
    best, other = valued(game, **credit), valued(game, **credit, **settings, upper=True)
    assert other.price == pytest.approx(best.price, abs=0.03)
    assert other.interval[0] - 0.005 < best.price < other.interval[1] + 0.005


def test_a_window_of_calls_is_a_call_on_every_day():
    window = year(1), year(1.25), clean(104)
    calls = [
        ql.Callability(clean(104), CALL, year(1) + n) for n in range(window[1] - window[0] + 1)
    ]
    assert valued(bond(), callWindows=[window]).price == valued(bond(*calls)).price


@pytest.mark.slow
def test_the_price_follows_the_default_curve_and_its_sensitivity_is_the_credit_greek():
    rate, instrument = ql.SimpleQuote(0.02), bond(ql.Callability(clean(101), PUT, year(2)), lag=3)
    curve = ql.FlatHazardRate(0, ql.TARGET(), ql.QuoteHandle(rate), ql.Actual360())
    instrument.setPricingEngine(engine := ql.MCDeltaTreeEngine(market(70), defaultCurve=curve))
    before, greek = instrument.NPV(), engine.valuation(instrument, greeks=True).greeks.credit
    ((slope, error),) = engine.sensitivities(instrument, [rate])
    assert slope == pytest.approx(greek.value, abs=4 * math.hypot(error, greek.std_error))
    rate.setValue(0.022)
    assert instrument.NPV() - before == pytest.approx(0.002 * slope, rel=0.05)


def test_a_yield_that_makes_the_dates_of_conversion_matter_gets_a_warning():
    with pytest.warns(QlstopWarning, match="may be low by about"):
        valued(bond(), market(dividend_yield=0.15), requiredSamples=2_000)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"noticePeriod": ql.Period("30D")}, "no convertible's notice is modelled"),
        ({"recovery": 0.4}, "recovery needs a defaultCurve or a creditSpread"),
        ({"defaultCurve": hazard(0.02), "creditSpread": 0.01}, "got both"),
        ({"defaultCurve": hazard(0.02), "recovery": 40}, "recovery .* at most 1"),
        ({"defaultCurve": deals.flat()}, "defaultCurve must be a default curve"),
        ({"creditSpread": -0.01}, "creditSpread .* at least 0"),
        ({"triggerDays": (30, 20)}, "first of triggerDays.* from 1 to 20"),
        ({"triggerDays": 20}, "triggerDays must be two numbers"),
        ({"triggerDays": (20, 30)}, "this one has none"),
        ({"pastCloses": {}}, "got no triggerDays"),
    ],
)
def test_a_keyword_that_cannot_be_obeyed_is_refused_by_name(keywords, words):
    with pytest.raises(QlstopError, match=words):
        valued(bond(), **keywords)


def test_a_term_that_is_not_modelled_is_refused_by_name():
    with pytest.raises(QlstopError, match="multiple of the conversion price, such as 1.3; got 130"):
        valued(bond(ql.SoftCallability(clean(100), year(1), 130.0)))
    both = ql.SoftCallability(clean(100), year(1), 1.3), ql.Callability(clean(105), CALL, year(1))
    with pytest.raises(QlstopError, match="two calls on one date"):
        valued(bond(*both))
    late = ql.AmericanExercise(TODAY, year(3), True), 1.0, [], TODAY, 0, DAYS, ql.Schedule(YEARS)
    with pytest.raises(QlstopError, match="payoffAtExpiry"):
        valued(ql.ConvertibleZeroCouponBond(*late))
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.EuropeanExercise(year(1))
    )
    with pytest.raises(QlstopError, match="defaultCurve is for a convertible bond"):
        valued(option, defaultCurve=hazard(0.02), **QUICK)


def test_closes_from_before_the_first_listed_call_get_a_warning():
    instrument, _ = zero_with_soft_calls(1)
    with pytest.warns(QlstopWarning, match="list the calls from its start"):
        valued(
            instrument, triggerDays=(20, 30), pastCloses={TODAY - 1: 135.0}, requiredSamples=2_000
        )


def test_a_call_whose_closes_have_all_passed_is_settled_by_them():
    saturday = ql.SoftCallability(clean(100), TODAY + 2, 1.3)
    schedule = ql.MakeSchedule(TODAY, year(2), ql.Period("1Y"), calendar=ql.TARGET())
    terms = ql.AmericanExercise(TODAY, year(2)), 1.0, [saturday], TODAY, 0, DAYS, schedule
    ql.Settings.instance().evaluationDate = TODAY + 1
    keywords = {"triggerDays": (2, 2), "pastCloses": {TODAY: 135.0}}
    found = valued(ql.ConvertibleZeroCouponBond(*terms), market(140), **keywords)
    assert found.price == pytest.approx(140, abs=0.01)


def test_converting_on_the_last_day_gives_up_the_coupon_even_if_that_day_is_today(monkeypatch):
    monkeypatch.setattr(ql.Settings.instance(), "includeTodaysCashFlows", True)
    ended = convertible([year(-1), TODAY], 0.03, DAYS, [])
    assert [valued(ended, market(spot)).price for spot in (150, 90)] == pytest.approx(
        [150, 103], abs=0.01
    )
