"""Notes and functions with calendar dates, against plain NumPy simulations of their terms."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import qlstop
from experiments import deals, hybrids
from experiments.deals import DAYS, TODAY, year
from markets import flat, flat_vol, npv, quote
from qlstop import QlstopError
from qlstop_quantlib import CustomInstrument, Note

pytestmark = pytest.mark.usefixtures("in_january")
TARGET = ql.TARGET()
INITIAL, VOLATILITIES, CORRELATION = np.array([50.0, 200.0]), np.array([0.3, 0.22]), 0.5


class Market:
    """Two shares with their own cash dividends, and a funding curve above the rate."""

    def __init__(self, spots=INITIAL):
        self.quotes = list(map(ql.SimpleQuote, spots))
        days = [TODAY, year(0.5), year(1), year(4)]
        rates = ql.YieldTermStructureHandle(
            ql.ZeroCurve(days, [0.02, 0.025, 0.03, 0.04], ql.Actual360())
        )
        self.rates, self.funding = rates, ql.ZeroSpreadedTermStructure(rates, quote(0.015))
        self.dividends = [{year(0.25) + 9: 1.0, year(1.25): 1.0}, {year(0.5): 6.0}]
        shares = [
            ql.BlackScholesProcess(quote(s), rates, flat_vol(v))
            for s, v in zip(self.quotes, VOLATILITIES, strict=True)
        ]
        self.process = ql.StochasticProcessArray(shares, [[1, CORRELATION], [CORRELATION, 1]])

    def engine(self, **keywords):
        vectors = [deals.cash_dividends(list(each), list(each.values())) for each in self.dividends]
        paths = {"requiredSamples": 100_000, "nCalibrationSamples": 20_000}
        return ql.MCDeltaTreeEngine(
            self.process, dividends=vectors, discountCurve=self.funding, **paths | keywords
        )

    def levels(self, dates, paths=150_000):
        """The worst share over its initial price, at the close of each of the dates."""
        rng, last = np.random.default_rng(8), TODAY
        prices = np.outer([each.value() for each in self.quotes], np.ones(paths))
        mixer = np.linalg.cholesky([[1, CORRELATION], [CORRELATION, 1]])
        for day in sorted(
            {*dates, *(d for each in self.dividends for d in each if d < max(dates))}
        ):
            deviations = VOLATILITIES[:, None] * ((day - last) / 365) ** 0.5
            prices *= np.exp(
                deviations * (mixer @ rng.standard_normal(prices.shape)) - deviations**2 / 2
            )
            prices *= self.rates.discount(last) / self.rates.discount(day)
            prices, last = prices - np.array([[each.get(day, 0.0)] for each in self.dividends]), day
            if day in dates:
                yield day, (prices / INITIAL[:, None]).min(axis=0)

    def simulated(
        self, dates, paid, autocalls, watched=(), missed=0.0, knocked_in=False, memory=True
    ):
        """A coupon of 2 at a level of 80%, and a knock-in at 65%. The value and its error."""
        value, alive = 0.0, True
        for day, level in self.levels({*dates, *watched}):
            knocked_in = knocked_in | ((level <= 0.65) & (day in watched))
            if day in dates:
                owed, earns = 2 + missed, level >= 0.8
                ends, missed = level >= autocalls[dates.index(day)], owed * ~earns * memory
                back = np.where(knocked_in, np.minimum(level, 1), 1) if day == dates[-1] else 0
                cash = owed * earns + 100 * np.where(ends, 1, back)
                value, alive = (
                    value + alive * cash * self.funding.discount(paid[dates.index(day)]),
                    alive & ~ends,
                )
        return value.mean(), value.std() / value.size**0.5


def quarters(first, count):
    dates = [TARGET.adjust(year(first + n / 4)) for n in range(count)]
    return dates, [TARGET.advance(day, 10, ql.Days) for day in dates]


TERMS = {"on": "min", "initial": INITIAL, "coupon": 2, "coupon_barrier": 0.8, "knock_in": 0.65}


def assert_agrees(note, market, truth, error):
    price = npv(note, market.engine())
    assert price == pytest.approx(truth, abs=3.5 * math.hypot(error, note.errorEstimate()))


@pytest.mark.slow
def test_a_new_step_down_worst_of_with_a_daily_knock_in():
    (dates, paid), market = quarters(0.25, 6), Market()
    autocalls, watched = (
        [1.05, 1.0, 0.95, 0.9, 0.85, 0.8],
        TARGET.businessDayList(TODAY + 1, dates[-1]),
    )
    note = Note(dates, payment_dates=paid, **TERMS, autocall=autocalls, knock_in_dates=watched)
    assert_agrees(
        note, market, *market.simulated(dates, paid, autocalls, set(watched), memory=False)
    )


@pytest.mark.parametrize("lowest", [0.7, 0.6])
def test_a_seasoned_note_with_memory_coupons_and_a_payment_lag(lowest):
    (dates, paid), market = quarters(-2 / 3, 8), Market(INITIAL * [0.85, 1.1])
    closes = dict(zip(dates, (INITIAL * [x, 1.2] for x in (0.9, lowest, 0.75)), strict=False))
    note = Note(dates, payment_dates=paid, past_closes=closes, **TERMS, memory=True, autocall=1.0)
    truth = market.simulated(dates[3:], paid[3:], [1.0] * 5, dates[3:], 4.0, lowest < 0.65)
    assert_agrees(note, market, *truth)


def between_a_fixing_and_its_payment(last_level, count=6, **terms):
    dates, paid = ([day - 5 for day in each] for each in quarters(-0.5, count))
    closes = dict(zip(dates, (INITIAL * [1.3, x] for x in (0.9, 0.7, last_level)), strict=False))
    note = Note(
        dates,
        payment_dates=paid,
        past_closes=closes,
        **TERMS | {"memory": True, "autocall": 1.0} | terms,
    )
    return note, dates, paid


def test_a_note_between_a_fixing_and_its_payment():
    (note, dates, paid), market = between_a_fixing_and_its_payment(0.95), Market()
    truth, error = market.simulated(dates[3:], paid[3:], [1.0] * 3, dates[3:])
    assert_agrees(note, market, truth + 4 * market.funding.discount(paid[2]), error)


@pytest.mark.parametrize(
    ("level", "count", "due"), [(1.0, 6, 104.0), (0.6, 3, 60.0), (0.7, 3, 100.0)]
)
def test_a_note_that_has_ended_is_worth_what_is_due_until_that_is_paid(level, count, due):
    (note, _, paid), market = between_a_fixing_and_its_payment(level, count), Market()
    engine = market.engine()
    assert npv(note, engine) == pytest.approx(due * market.funding.discount(paid[2]))
    greeks = engine.valuation(note, greeks=True).greeks
    assert note.delta() == (0, 0)
    assert greeks.rho.value == pytest.approx(-(paid[2] - TODAY) / 360 * note.NPV(), rel=0.02)
    ql.Settings.instance().evaluationDate = paid[2]
    assert (note.isExpired(), note.NPV(), note.delta()) == (True, 0, 0)
    with pytest.raises(QlstopError, match="has paid all that it owed"):
        engine.valuation(note)


def one_share(spot):
    return ql.BlackScholesMertonProcess(quote(spot), flat(0.0), flat(0.03), flat_vol(0.25))


@pytest.mark.parametrize(
    ("close", "by"),
    [(72, "nobody"), (90, "nobody"), (112, "nobody"), (58, "issuer"), (104, "issuer")],
)
def test_crossing_a_fixing_changes_the_value_by_no_more_than_that_day_explains(close, by):
    """No trigger is within a day's move of the close, so only the payment moves the value."""
    dates = [TODAY + 5 + 91 * n for n in range(-1, 4)]
    terms = {"coupon": 3, "coupon_barrier": 0.8, "memory": True, "knock_in": 0.65, "autocall": 1.08}
    note = Note(
        dates,
        [day + 2 for day in dates],
        {dates[0]: 90, dates[1]: close},
        initial=100,
        by=by,
        **terms,
    )
    note.setPricingEngine(
        engine := ql.MCDeltaTreeEngine(
            one_share(close), requiredSamples=100_000, nCalibrationSamples=30_000
        )
    )
    values = []
    for days in range(4, 8):
        ql.Settings.instance().evaluationDate = TODAY + days
        values.append(note.NPV())
        if days == 5 and (close, by) == (104, "issuer"):  # It calls, which no close tells of.
            assert engine.valuation(note).exercise_probabilities[0] == 1
            assert values == pytest.approx([103] * 2, abs=0.05)
            return
    paid = 3 * (close >= 80) + 100 * (close >= 108)
    assert np.diff(values) == pytest.approx([0, 0, -paid], abs=0.15)


def test_a_new_note_is_the_cores_note():
    dates, terms = (
        [TODAY + 73 * n for n in range(1, 6)],
        {"coupon": 2, "knock_in": 0.7, "by": "issuer"},
    )
    core = qlstop.Note(qlstop.Bermudan.evenly(1, 5), **terms, knock_in_dates=50)
    truth = qlstop.price(
        qlstop.BlackScholes(100, 0.25, 0.03), core, paths=50_000, train_paths=20_000
    )
    engine = ql.MCDeltaTreeEngine(
        one_share(100), requiredSamples=50_000, nCalibrationSamples=20_000
    )
    found = engine.valuation(Note([day.to_date() for day in dates], **terms, knock_in_dates=50))
    assert found.price == pytest.approx(truth.price, abs=0.01)
    assert found.outcomes == pytest.approx(truth.outcomes, abs=0.01)


def test_a_lag_under_random_rates_is_a_bond():
    market = hybrids.Market(DAYS, 0.03, 0.02)
    note = Note([year(1), year(2)], [year(4), year(9)], coupon=5)
    price = npv(note, ql.MCDeltaTreeEngine(market.black_scholes, shortRateModel=market.rates))
    curve = market.black_scholes.riskFreeRate()
    truth = 5 * curve.discount(year(4)) + 105 * curve.discount(year(9))
    assert price == pytest.approx(truth, abs=1e-3 + 3.5 * note.errorEstimate())


def test_only_the_closes_that_matter_are_needed():
    dates, _ = quarters(-5 / 6, 6)
    watched, market = TARGET.businessDayList(year(-1), dates[-1]), Market()

    def value(closes, **terms):
        note = Note(dates, past_closes=closes, **TERMS | terms)
        return npv(note, market.engine(requiredSamples=2_000))

    with pytest.raises(
        QlstopError, match=f"that of {dates[0].ISO()} is missing, and it decides an autocall"
    ):
        value({}, autocall=1.0)
    with pytest.raises(
        QlstopError, match=f"that of {watched[1].ISO()} is missing, and it may have knocked"
    ):
        value({watched[0]: INITIAL}, knock_in_dates=watched)
    assert value({watched[40]: INITIAL / 2}, knock_in_dates=watched) == value({}, knocked_in=True)
    assert value({dates[3]: INITIAL}, memory=True, knocked_in=True) > 0
    assert value({dates[0]: INITIAL * 1.1}, autocall=1.0) == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"initial": None}, "needs its initial prices"),
        ({"knock_in_dates": 252}, "must list its knock_in_dates"),
        ({"knock_in_dates": [year(5)]}, "must end by the last date"),
        ({"knock_in_dates": [0.5]}, "must be a ql.Date"),
        ({"payment_dates": [year(1)]}, "one date for each of the 2"),
        ({"payment_dates": [year(-1), year(1)]}, "must not come before its fixing"),
        ({"past_closes": {year(-0.5): 50.0}}, "a price for each of the 2 shares"),
        ({"past_closes": {year(-0.5): [0.9, 1.1]}}, "in the unit of the prices"),
        ({"past_closes": {year(-0.5): [50, math.nan]}}, "must be a finite number"),
        ({"past_closes": [50, 200]}, "must be a dict"),
    ],
)
def test_a_term_sheet_that_cannot_be_meant_is_refused(changes, words):
    with pytest.raises(QlstopError, match=words):
        terms = TERMS | {"past_closes": {year(-0.5): INITIAL}} | changes
        npv(Note([year(-0.5), year(1)], **terms), Market().engine())


def test_no_other_engine_prices_a_note_and_each_share_needs_its_dividends():
    note, market = Note([year(1)], on="min"), Market()
    with pytest.raises(QlstopError, match="Only MCDeltaTreeEngine prices a Note"):
        note.setPricingEngine(ql.AnalyticEuropeanEngine(one_share(100)))
    with pytest.raises(QlstopError, match="a list for each of the process's 2 asset"):
        ql.MCDeltaTreeEngine(market.process, dividends=deals.cash_dividends([year(0.5)], [1.0]))
    with pytest.raises(TypeError, match="Did you mean 'knock_in'"):
        Note([year(1)], knockin=0.6)


def phoenix(now):
    level = (now.prices / INITIAL).min(axis=1)
    if now.is_payment:
        owed, earns = now.missed + 2, level >= 0.8
        now.pay(owed * earns)
        now.missed, now.knocked_in = owed * ~earns, now.knocked_in | (level <= 0.65)
        now.end(level >= 1, 100)
    return 100 * np.where(now.knocked_in, np.minimum(level, 1), 1)


@pytest.mark.parametrize("level", [0.6, 0.95, 1.0])
def test_a_function_is_run_through_its_past_and_equals_the_note(level, tmp_path):
    (note, dates, paid), market = between_a_fixing_and_its_payment(level), Market()
    closes = dict(zip(dates, (INITIAL * [1.3, x] for x in (0.9, 0.7, level)), strict=False))
    terms = {"payments": dates, "state": {"missed": 0.0, "knocked_in": False}, "on": "min"}
    own = CustomInstrument(phoenix, ql.EuropeanExercise(dates[-1]), paid, closes, **terms)
    found = market.engine().valuation(own)
    assert_agrees(note, market, found.price, found.std_error + 1e-6)
    for policy in found.policy, market.engine().valuation(note).policy:
        policy.save(tmp_path / "policy.json")
        stored = qlstop.load_policy(tmp_path / "policy.json", functions={"phoenix": phoenix})
        assert qlstop.value(stored).price == qlstop.value(policy).price
    with pytest.raises(QlstopError, match=f"that of {dates[0].ISO()} is missing, and the function"):
        npv(CustomInstrument(phoenix, ql.EuropeanExercise(dates[-1]), **terms), market.engine())


@pytest.mark.parametrize(
    "exercise",
    [
        ql.BermudanExercise([year(n / 4) for n in range(-1, 5)]),
        ql.AmericanExercise(year(-1), year(1)),
    ],
)
def test_a_function_is_the_option_that_it_describes(exercise):
    own = CustomInstrument(
        lambda now: np.maximum(110 - now.prices[:, 0], 0), exercise, past_closes={year(-0.25): 99}
    )
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 110), exercise)
    truth = npv(option, ql.FdBlackScholesVanillaEngine(one_share(100), 800, 800))
    engine = ql.MCDeltaTreeEngine(
        one_share(100), requiredSamples=40_000, nCalibrationSamples=20_000
    )
    assert npv(own, engine) == pytest.approx(truth, rel=0.002)


@pytest.mark.parametrize("model", ["a share", "Hull-White"])
def test_a_function_knows_its_date_and_reads_the_curve_beyond_its_end(model):
    curve, seen = deals.sloping(0.01, 0.05), set()
    process = ql.BlackScholesProcess(quote(100.0), curve, flat_vol(0.2))
    engine = ql.MCDeltaTreeEngine(process if model == "a share" else deals.hull_white(curve))

    def long_bond(now):
        seen.add(now.date)
        return 100 * now.bond((year(20) - TODAY) / 365)

    own = CustomInstrument(long_bond, ql.EuropeanExercise(year(1)), observations=[year(0.5)])
    assert npv(own, engine) == pytest.approx(
        100 * curve.discount(year(20)), abs=0.005 + 3.5 * own.errorEstimate()
    )
    assert seen == {datetime.date(2026, 7, 15), datetime.date(2027, 1, 15)}
    with pytest.raises(QlstopError, match="may read the yield curve up to"):
        npv(CustomInstrument(lambda now: now.rate(70), ql.EuropeanExercise(year(1))), engine)
    with pytest.raises(QlstopError, match="No yield curve is kept for a date that has fixed"):
        npv(
            CustomInstrument(long_bond, ql.EuropeanExercise(year(1)), observations=[year(-1)]),
            engine,
        )


def test_todays_call_is_paid_with_its_lag_even_on_an_ex_date():
    note = Note([TODAY, year(1)], [TODAY + 30, year(1)], initial=100, coupon=20, by="issuer")
    engine = ql.MCDeltaTreeEngine(one_share(100), dividends=[ql.FixedDividend(2, TODAY)])
    assert npv(note, engine) == pytest.approx(120 * math.exp(-0.03 * 30 / 365))


def test_a_lag_on_an_americans_exercise_is_refused():
    with pytest.raises(QlstopError, match="An American's exercise is paid at once"):
        CustomInstrument(phoenix, ql.AmericanExercise(TODAY, year(1)), [year(2)])


def test_a_close_one_tick_above_the_knock_in_is_above_it():
    def is_knocked_in(close):
        closes = pd.DataFrame({"index": [close]}, [pd.Timestamp(year(-0.5).to_date())])
        note = Note([year(-0.5), year(1)], past_closes=closes, initial=40_000, knock_in=0.6)
        engine = ql.MCDeltaTreeEngine(one_share(30_000), requiredSamples=2_000)
        return engine.valuation(note).policy.contract.knocked_in

    assert (is_knocked_in(24_000.0), is_knocked_in(24_000.01)) == (True, False)
