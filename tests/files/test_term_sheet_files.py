"""Contract files of convertibles and of seasoned notes, against the same terms through QuantLib."""

import json
import math
from pathlib import Path

import pytest
import QuantLib as ql

import qlstop
from experiments.convertibles import clean
from markets import DAYS, TODAY, flat, flat_vol, process, quote
from qlstop import QlstopError, QlstopWarning
from qlstop.files.contracts.load import load_changed
from qlstop_quantlib import Note

pytestmark = pytest.mark.usefixtures("registered")
EXAMPLE = Path(__file__).parents[2] / "examples" / "convertible.toml"
CONVERTIBLE = """
today = 2026-03-02
[model]
type = "black-scholes"
spot = 45
volatility = "30%"
rate = "6%"
dividend_yield = "2%"
[credit]
hazard_rate = "300bp"
recovery = "30%"
drop = "50%"
[convertible]
maturity = 2027-12-15
face = 1000
redemption = 102
coupon_rate = "4%"
frequency = 1
conversion_price = 50
conversion_start = "3M"
calls = [{ time = 2026-09-15, price = 101, trigger = "110%" }, { time = 2027-06-15, price = 103 }]
puts = [{ time = 2027-01-15, price = 101 }]
"""
NOTE = """
today = 2026-03-02
[model]
type = "black-scholes"
spot = [90, 45]
volatility = 0.3
correlation = 0.5
rate = 0.06
dividends = [{ time = 2026-04-01, amount = [2, 0] }]
[note]
on = "min"
initial = [100, 50]
coupon = 2
coupon_barrier = "80%"
memory = true
knock_in = "65%"
payment_dates = [2025-09-08, 2025-12-08, 2026-03-06, 2026-06-08, 2026-09-08]
[note.past_closes]
2025-09-01 = [95, 52]
2025-12-01 = [63, 50]
2026-02-27 = [88, 44]
[exercise]
by = "issuer"
dates = [2025-09-01, 2025-12-01, 2026-02-27, 2026-06-01, 2026-09-01]
"""


def loaded(tmp_path, text, *changes):
    (file := tmp_path / "contract.toml").write_text(text)
    return load_changed(file, changes)[:2]


def day(text):
    return ql.DateParser.parseISO(text)


def test_a_convertibles_file_has_the_price_of_quantlibs_instrument(tmp_path):
    found = qlstop.price(*loaded(tmp_path, CONVERTIBLE))
    dates = ql.Schedule([day(f"{year}-12-15") for year in (2025, 2026, 2027)])
    offers = [
        ql.SoftCallability(clean(101), day("2026-09-15"), 1.1),
        ql.Callability(clean(101), ql.Callability.Put, day("2027-01-15")),
        ql.Callability(clean(103), ql.Callability.Call, day("2027-06-15")),
    ]
    terms = ql.AmericanExercise(day("2026-06-02"), dates[2]), 2.0, offers, dates[0], 0, [0.04]
    credit = {"defaultCurve": ql.FlatHazardRate(TODAY, quote(0.03), DAYS), "recovery": 0.3}
    engine = ql.MCDeltaTreeEngine(process(45, dividend_yield=0.02), **credit, defaultDrop=0.5)
    theirs = engine.valuation(ql.ConvertibleFixedCouponBond(*terms, DAYS, dates, 102.0))
    assert found.price / 10 == pytest.approx(theirs.price, abs=1e-3)


def test_a_window_of_soft_calls_has_a_close_on_each_business_day_and_on_each_coupon():
    _, bond, _ = qlstop.load_contract(EXAMPLE)
    times = [call.time for call in bond.calls]
    assert bond.trigger_days.closes == tuple(times)
    assert (len(times), times[0], times[-1]) == (3 * 252 + 1, 731 / 365, 1826 / 365)
    paydays = {coupon.payment for coupon in bond.coupons if coupon.payment >= times[0]}
    assert {call.time for call in bond.calls if call.amount == 100} == paydays
    assert max(call.amount for call in bond.calls) == pytest.approx(101, abs=0.01)


def test_soft_calls_that_have_begun_need_their_last_closes():
    begun = 'convertible.calls=[{ start = 2026-02-25, price = 100, trigger = "130%" }]'
    with pytest.raises(QlstopError, match="past_closes must list the last 3 closes"):
        load_changed(EXAMPLE, [begun])
    _, bond, _ = load_changed(EXAMPLE, [begun, "convertible.past_closes=[70, 60, 58, 59]"])
    assert bond.trigger_days.past == (True, False, True, False)


def test_a_seasoned_notes_file_has_the_price_of_the_instrument(tmp_path):
    model, contract = loaded(tmp_path, NOTE)
    assert (contract.knocked_in, contract.settlement.due) == (True, ((4 / 365, 4.0),))
    dates = [
        day(each) for each in ("2025-09-01", "2025-12-01", "2026-02-27", "2026-06-01", "2026-09-01")
    ]
    closes = dict(zip(dates, ([95, 52], [63, 50], [88, 44]), strict=False))
    terms = {"coupon": 2, "coupon_barrier": 0.8, "memory": True, "knock_in": 0.65, "by": "issuer"}
    note = Note(dates, [each + 7 for each in dates], closes, on="min", initial=[100, 50], **terms)
    shares = [ql.BlackScholesProcess(quote(spot), flat(0.06), flat_vol(0.3)) for spot in (90, 45)]
    market, dividends = (
        ql.StochasticProcessArray(shares, [[1, 0.5], [0.5, 1]]),
        [[ql.FixedDividend(2, day("2026-04-01"))], []],
    )
    few = {"train_paths": 20_000, "seed": 1}
    theirs = ql.MCDeltaTreeEngine(
        market, dividends=dividends, requiredSamples=40_000, **few
    ).valuation(note)
    found = qlstop.price(model, contract, paths=40_000, **few)
    assert found.price == pytest.approx(theirs.price, abs=math.hypot(found.std_error, 1e-3))


@pytest.mark.parametrize(
    ("text", "change", "words"),
    [
        (NOTE, "note.past_closes={}", "that of 2026-02-27 is missing"),
        (NOTE, "note.past_closes={ yesterday = 3 }", "must be a date"),
        (NOTE, "note.past_closes=[1, 2]", "past_closes must be a table"),
        (NOTE, "note.payment_dates=2026-09-08", "must be a list of dates"),
        (NOTE, "exercise.dates=[2025-12-01, 2025-09-01]", "must increase"),
        (
            NOTE,
            "model.dividends=[{ time = 0.1, amount = 2 }]",
            "an amount for each of the model's 2",
        ),
        (CONVERTIBLE, "convertible.ratio=20", "a ratio or a conversion_price; got both"),
        (CONVERTIBLE, "convertible.notice=30D", "'notice' is not a key here"),
        (CONVERTIBLE, "convertible.coupon_rate=4", "coupon_rate .* at most 0.5"),
        (CONVERTIBLE, "convertible.maturity=2025-12-15", "maturity must be above 0"),
        (CONVERTIBLE, "convertible.trigger_days=[20, 30]", "each with a start"),
        (CONVERTIBLE, "convertible.puts=[{ time = 1, price = 1.01 }]", "price, for 100 of face"),
        (CONVERTIBLE, "convertible.puts=[{ time = 1, price = 99, trigger = 1 }]", "Only a call"),
        (CONVERTIBLE, "convertible.calls=[{ time = 1, price = 99, trigger = 130 }]", "at most 10"),
        (CONVERTIBLE, "convertible.calls=[{ price = 99 }]", "each needs a time, or a start"),
        (
            CONVERTIBLE,
            "convertible.calls=[{ start = 0, price = 99 }, { time = 1, price = 99 }]",
            "overlap",
        ),
        (CONVERTIBLE, "credit.recovery=40", "recovery .* at most 1"),
        (CONVERTIBLE, "credit.hazard_rate={ times = [1, 2], values = [0.05, 0.01] }", "never rise"),
        (CONVERTIBLE, "model.spot=[45, 50]", "needs one share"),
    ],
    ids=lambda each: each[:40] if "\n" not in each else "",
)
def test_terms_that_cannot_be_meant_are_refused(tmp_path, text, change, words):
    with pytest.raises(QlstopError, match=words):
        loaded(tmp_path, text, change)


def test_a_window_that_is_shorter_than_a_close_keeps_its_end(tmp_path):
    changes = (
        "convertible.closes_a_year=12",
        "convertible.puts=[{ start = -1, end = 0.02, price = 120 }]",
    )
    assert [put.time for put in loaded(tmp_path, CONVERTIBLE, *changes)[1].puts] == [0.02]


def test_a_ladder_varies_credit(run, tmp_path):
    (tmp_path / "bond.toml").write_text(CONVERTIBLE)
    done = run(
        "ladder", "bond.toml", "--vary", "credit.hazard_rate=1%,5%", "--paths", 5_000, "--json"
    )
    safer, riskier = json.loads(done.out)["scenarios"]
    assert safer["change"] > 5 > -5 > riskier["change"]


def test_a_ladder_warns_that_it_keeps_todays_fixing(run, tmp_path):
    (tmp_path / "note.toml").write_text(NOTE.replace("2026-02-27, ", "2026-03-02, "))
    with pytest.raises(QlstopWarning, match="keeps today's close"):
        run("ladder", "note.toml", "--vary", "model.spot=[70, 45]", "--paths", 5_000)
