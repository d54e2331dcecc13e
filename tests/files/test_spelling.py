"""Keys in any case, percentages, tenors and dates in contract files."""

from datetime import date, timedelta

import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from qlstop import Bermudan, BlackScholes, Contract, Curve, Put, QlstopError, load_contract
from qlstop.files.contracts.spelling import with_plain_values

TYPED = """
Today = 2026-03-02
[Model]
TYPE = "Black-Scholes"
Spot = 100
Volatility = "20 %"
Dividend-Yield = "35bp"
Rate = { Times = ["6M", "2027-03-02"], Values = ["2.9%", 0.03] }
[PAYOFF]
type = "put"
strike = 100
[exercise]
dates = [2026-03-02, "1W", 0.5, 2027-03-02]
"""


@pytest.fixture
def load(tmp_path):
    def loaded(text):
        (tmp_path / "c.toml").write_text(text)
        return load_contract(tmp_path / "c.toml")

    return loaded


def test_a_typed_file_is_the_plain_one(load):
    model = BlackScholes(100, 0.2, Curve([184 / 365, 1], [0.029, 0.03]), 0.0035)
    assert load(TYPED) == (model, Contract(Put(100), Bermudan([0, 7 / 365, 0.5, 1])), {})


@given(st.dates(date(1990, 1, 1), date(2100, 1, 1)), st.integers(-50, 50), st.sampled_from("DWMY"))
def test_a_tenor_ends_where_quantlibs_does(today, count, unit):
    start = ql.Date.from_date(today)
    tables = {"today": today, "asian": {"start": f"{count}{unit}"}}
    days = start + ql.Period(f"{count}{unit}") - start
    assert with_plain_values(tables)[0] == {"asian": {"start": days / 365}}
    tables["asian"]["start"] = today + timedelta(days)
    assert with_plain_values(tables)[0] == {"asian": {"start": days / 365}}


def test_without_today_a_month_is_a_twelfth():
    tables = {"exercise": {"times": ["1y6m", "2W"]}}
    assert with_plain_values(tables)[0] == {"exercise": {"times": [1.5, 14 / 365]}}


def test_a_swaptions_dates_are_whole_periods_apart(load):
    head = '[model]\ntype = "hull-white"\nrate = "3%"\nreversion = "3%"\nvolatility = "100bp"\n'
    head += '[swaption]\ntype = "payer"\nnotional = 1\nfixed_rate = "3%"\nfixed_frequency = 2\n'
    dated = 'start = 2026-07-15\nend = "10Y"\nexercise_times = [2029-01-15]\nnotice = "73D"'
    plain = "start = 0.5\nend = 10\nexercise_times = [3]\nnotice = 0.2"
    assert load(f"today = 2026-01-15\n{head}{dated}") == load(head + plain)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Today = 2026-03-02", "", "needs a date to count from"),
        ("Today = 2026-03-02", "today = 2026", "today must be a date"),
        (
            "Today = 2026-03-02",
            "today = 2026-03-03",
            r"\[exercise\] each of dates must not be before",
        ),
        ('"2027-03-02"', '"2027-02-30"', "a date must exist"),
        ('"2027-03-02"', '"03/02/2027"', "must be a finite number; got '03/02/2027'"),
        ("Spot = 100", "Spot = 100\nspot = 101", "got Spot and spot"),
        ("strike = 100", 'strike = "100%"', "strike must be a finite number; got '100%'"),
        (
            '[2026-03-02, "1W", 0.5, 2027-03-02]',
            '"1Y"\nmaturity = 2',
            "dates must be a whole number",
        ),
    ],
)
def test_what_could_mean_two_things_is_refused(load, old, new, message):
    assert old in TYPED
    with pytest.raises(QlstopError, match=message):
        load(TYPED.replace(old, new))
