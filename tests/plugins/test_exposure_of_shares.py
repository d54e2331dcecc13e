"""The exposure of options and notes, against formulas, identities and plain simulations."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm, qmc

import qlstop_quantlib
from experiments import deals
from experiments.convertibles import convertible
from markets import (
    DAYS,
    TODAY,
    bermudan,
    call,
    flat,
    heston,
    npv,
    process,
    put,
    quote,
    smile,
)
from qlstop import QlstopError, QlstopWarning
from qlstop.valuation.exposure.later_values import LaterValue

pytestmark = pytest.mark.usefixtures("registered")
FEW = {"requiredSamples": 60_000, "nCalibrationSamples": 30_000}
END = ql.EuropeanExercise(TODAY + 365)
DATES = [TODAY + day for day in (30, 182, 360)]


def profile_of(market, trades, dates=DATES, quantile=0.975, **keywords):
    return ql.MCDeltaTreeEngine(market, **FEW | keywords).exposure(trades, dates, quantile)


def black(side, spot, years, rate=0.06, volatility=0.3):
    payoff = ql.PlainVanillaPayoff(side, 100.0)
    forward, deviation = spot * np.exp(rate * years), volatility * years**0.5
    return ql.BlackCalculator(payoff, forward, deviation, np.exp(-rate * years)).value()


def test_a_europeans_quantile_is_its_value_at_the_spots():
    profile = profile_of(process(), [ql.VanillaOption(call(), END)], quantile=0.99)
    spots = 100 * np.exp(0.015 * profile.years + 0.3 * np.sqrt(profile.years) * norm.ppf(0.99))
    truth = [black(ql.Option.Call, s, 1 - t) for s, t in zip(spots, profile.years, strict=True)]
    assert profile.pfe == pytest.approx(truth, rel=0.01)
    assert profile.discounted_ee == pytest.approx(black(ql.Option.Call, 100, 1), rel=0.002)
    assert not profile.discounted_ene.any()


def bates():
    terms = 0.04, 2.0, 0.04, 0.4, -0.6, 0.5, -0.1, 0.1
    return ql.BatesModel(ql.BatesProcess(flat(0.0), flat(0.0), quote(100.0), *terms))


MARKETS = {  # with no rates
    "Heston": lambda: (model := heston(), ql.AnalyticHestonEngine(model)),
    "Bates": lambda: (model := bates(), ql.BatesEngine(model)),
    "a smile": lambda: (market := smile(), ql.AnalyticEuropeanEngine(market)),
}


@pytest.mark.parametrize(
    "name", ["Heston", *(pytest.param(x, marks=pytest.mark.slow) for x in ("Bates", "a smile"))]
)
def test_a_call_less_a_put_is_a_forward_whose_exposure_is_an_option(name):
    """Each leg is regressed by itself, so their errors must cancel in all but the spot."""
    market, formula = MARKETS[name]()
    trades = [ql.VanillaOption(call(), END), (ql.VanillaOption(put(), END), -1)]
    profile = profile_of(market, trades)
    truth = [npv(ql.VanillaOption(call(), ql.EuropeanExercise(day)), formula) for day in DATES]
    for found in profile.discounted_ee, profile.discounted_ene:
        assert found == pytest.approx(truth, abs=0.006 * max(truth))


@pytest.mark.slow
def test_under_random_rates_a_forwards_exposure_is_an_option_to_exchange():
    market, rates = process(), ql.HullWhite(flat(0.06), 0.05, 0.02)
    trades = [ql.VanillaOption(call(), END), (ql.VanillaOption(put(), END), -1)]
    profile = profile_of(market, trades, [TODAY + 364], shortRateModel=rates, rateCorrelation=0.5)
    truth = npv(trades[0], ql.AnalyticBSMHullWhiteEngine(0.5, market, rates))
    assert profile.discounted_ee[0] == pytest.approx(truth, rel=0.005)


@pytest.mark.filterwarnings("ignore:The fitted later")  # Their bias is all that is left.
@pytest.mark.parametrize("market", [process, heston])
@pytest.mark.slow
def test_a_knock_in_and_a_knock_out_touch_together_and_make_the_plain_option(market):
    kinds = ql.Barrier.DownIn, ql.Barrier.DownOut
    trades = [ql.BarrierOption(kind, 85.0, 0.0, call(), END) for kind in kinds]
    plain = ql.VanillaOption(call(), END)
    netted, alone = profile_of(market(), [*trades, (plain, -1)]), profile_of(market(), plain)
    assert (netted.discounted_ee + netted.discounted_ene < 0.02 * alone.discounted_ee).all()
    assert (netted.pfe < 0.015 * alone.pfe).all()


@pytest.mark.slow
def test_a_date_counts_after_its_dividend_and_the_exercise_that_comes_before_that():
    market, days = process(volatility=0.1), [TODAY + 99, TODAY + 100]
    option = ql.VanillaOption(call(50.0), ql.AmericanExercise(TODAY, TODAY + 120))
    dividends = deals.cash_dividends(days[1:], [20.0])
    late = ql.VanillaOption(call(50.0), ql.EuropeanExercise(TODAY + 300))
    trades = [option, (late, 2)]
    profile = profile_of(market, trades, days, dividends=dividends, cashDividendModel=0)
    bonds = np.exp(-0.06 * np.array([100, 300]) / 365)
    held, exercised = 2 * (100 - 20 * bonds[0] - 50 * bonds[1]), 100 - 50 * bonds[0]
    assert profile.discounted_ee == pytest.approx([held + exercised, held], rel=1e-3)


@pytest.mark.slow
def test_a_payoff_at_expiry_is_owed_until_then():
    exercise = ql.AmericanExercise(TODAY, TODAY + 365, True)
    engine = ql.MCDeltaTreeEngine(process(rate=0.0, dividend_yield=-0.2), **FEW)
    option = ql.VanillaOption(put(110.0), exercise)
    profile = engine.exposure([option], [*DATES, TODAY + 365])
    assert sum(engine.valuation(option).exercise_probabilities[:-1]) > 0.3
    assert profile.discounted_ee == pytest.approx([profile.price] * 3 + [0], rel=0.006)


def test_a_seasoned_note_owes_each_payment_from_its_fixing_until_its_day():
    fixings, lag = np.array([-5, 85, 175, 265]), 10
    dates = [TODAY + day for day in fixings.tolist()]
    terms = {"coupon": 3, "coupon_barrier": 0.9, "autocall": 1.05, "strike": 0.8, "initial": 100}
    note = qlstop_quantlib.Note(
        dates, [d + lag for d in dates], {dates[0]: 95}, **terms, by="nobody"
    )
    days = [0, 4, 5, 85, 94, 95, 200, 265, 274, 275]
    profile = profile_of(process(), [note], [TODAY + day for day in days], quantile=0.9)
    steps = np.diff(fixings[1:], prepend=0)[:, None] / 365
    shocks = np.random.default_rng(1).standard_normal((3, 400_000))
    levels = np.exp(np.cumsum(0.015 * steps + 0.3 * np.sqrt(steps) * shocks, axis=0))
    alive = np.cumprod(np.vstack([np.ones_like(levels[0]), levels[:-1] < 1.05]), axis=0)
    redeemed = np.vstack([levels[:-1] >= 1.05, np.minimum(levels[-1] / 0.8, 1)])
    payments = np.append(3, (alive * (3 * (levels >= 0.9) + 100 * redeemed)).mean(axis=1))
    values = payments * np.exp(-0.06 * (fixings + lag) / 365)
    truth = [values[fixings + lag > day].sum() for day in days]
    assert profile.discounted_ee == pytest.approx(truth, abs=0.3)
    assert profile.discounted_ee[1] - profile.discounted_ee[2] == pytest.approx(values[0], abs=0.02)
    assert profile.pfe[days.index(274)] == pytest.approx(103 * np.exp(-0.06 / 365), rel=1e-5)


@pytest.mark.slow
def test_a_max_calls_quantile_is_that_of_stulzs_formula():
    shares = [process(), process(volatility=0.2)]
    market = ql.StochasticProcessArray(shares, [[1.0, 0.3], [0.3, 1.0]])
    option = ql.BasketOption(ql.MaxBasketPayoff(call()), END)
    profile = profile_of(market, [option], [TODAY + 182], quantile=0.9)
    years, volatilities = 182 / 365, np.array([0.3, 0.2])
    points = norm.ppf(qmc.Sobol(2, seed=1).random(8_192))
    shocks = points @ np.array([[1, 0.3], [0, 0.91**0.5]])
    spots = 100 * np.exp((0.06 - volatilities**2 / 2) * years + volatilities * years**0.5 * shocks)
    quotes = [ql.SimpleQuote(0.0), ql.SimpleQuote(0.0)]
    later = ql.BasketOption(ql.MaxBasketPayoff(call()), ql.EuropeanExercise(TODAY + 183))
    later.setPricingEngine(ql.StulzEngine(*map(process, quotes, [0.06] * 2, volatilities), 0.3))
    values = []
    for pair in spots.tolist():
        list(map(ql.SimpleQuote.setValue, quotes, pair))
        values.append(later.NPV())
    assert profile.pfe[0] == pytest.approx(np.quantile(values, 0.9), rel=0.01)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda values: values + 0.3, "from today's price"),
        (lambda values: 0.7 * values + 0.3 * values.mean(), "go on to earn"),
    ],
)
def test_biased_values_bring_a_warning(monkeypatch, fault, words):
    at = LaterValue.at
    monkeypatch.setattr(LaterValue, "at", lambda *arguments: fault(at(*arguments)))
    with pytest.warns(QlstopWarning, match=f"later values are biased: on 2026-.*{words}"):
        profile_of(process(), [ql.VanillaOption(put(), bermudan(365))], DATES[1:2])


def test_what_has_no_one_market_is_refused():
    pair = [ql.VanillaOption(put(strike), END) for strike in (90.0, 110.0)]
    bond = convertible([TODAY, TODAY + 365], 0.01, DAYS, [])
    escrowed = {"dividends": deals.cash_dividends([TODAY + 9], [1.0]), "cashDividendModel": 1}
    for market, trades, keywords, words in [
        (process(), [*pair, bond], {}, "Trade 3: .*options and notes; got a Convertible"),
        (process(), [deals.swap(flat(0.03))], {}, "needs a model of rates"),
        (process(), pair, escrowed, "escrowed"),
        (smile(), pair, {"localVol": False}, "strikes 90 and 110"),
    ]:
        with pytest.raises(QlstopError, match=words):
            profile_of(market, trades, **keywords)


def test_a_note_that_has_autocalled_is_owed_until_it_pays():
    dates, terms = [TODAY - 5, TODAY + 85], {"coupon": 3, "autocall": 1.05, "initial": 100}
    note = qlstop_quantlib.Note(
        dates, [d + 10 for d in dates], {dates[0]: 120}, **terms, by="nobody"
    )
    profile = profile_of(process(), [note], [TODAY + 3, TODAY + 5])
    assert profile.discounted_ee == pytest.approx([103 * np.exp(-0.06 * 5 / 365), 0], rel=1e-5)
