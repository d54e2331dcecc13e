"""Asians and lookbacks with early exercise, from Python."""

import numpy as np
import pytest

import qlstop
from experiments import cases
from markets import assert_close_below
from qlstop import (
    American,
    Asian,
    Bermudan,
    BlackScholes,
    Call,
    European,
    Lookback,
    Put,
    QlstopError,
)
from toys.lattices import bushy_tree

FEW = {"train_paths": 30_000, "paths": 100_000}
MODEL, TIMES = BlackScholes(100, 0.3, 0.08), (0.3, 0.55, 1.0)
DATES = Bermudan(TIMES)
TREES = {
    "an arithmetic put": (
        Asian(Put(102), DATES, TIMES),
        (0, lambda mean, spot, n: mean + (spot - mean) / (n + 1)),
        lambda mean, _: 102 - mean,
    ),
    "a seasoned geometric call": (
        Asian(Call(100), DATES, TIMES, "geometric", past_fixings=[100, 121]),
        (110, lambda mean, spot, n: mean * (spot / mean) ** (1 / (n + 3))),
        lambda mean, _: mean - 100,
    ),
    "a floating put": (
        Lookback("put", DATES, extreme=108, fixings=TIMES),
        (108, lambda high, spot, _: np.maximum(high, spot)),
        lambda high, spot: high - spot,
    ),
    "a fixed put": (
        Lookback("put", DATES, 105, fixings=TIMES),
        (100, lambda low, spot, _: np.minimum(low, spot)),
        lambda low, _: 105 - low,
    ),
}


@pytest.mark.parametrize("name", TREES)
def test_three_dates_agree_with_an_exact_tree(name):
    contract, memory, excess = TREES[name]
    truth = bushy_tree(100, 0.08, 0.3, TIMES, *memory, lambda *state: excess(*state).clip(0))
    result = qlstop.price(MODEL, contract, upper=True, **FEW)
    assert_close_below(result.price, result.std_error, truth, 0.001, slack=0.002)
    assert result.interval[1] > truth - 0.002 - 2 * result.std_error
    assert result.price > result.european + 0.01


def test_one_of_longstaff_and_schwartzs_asians():
    result = qlstop.price(*cases.seasoned_asian(110, 100), train_paths=30_000, paths=30_000)
    assert result.price == pytest.approx(9.828, abs=0.02 + 3 * result.std_error)


def test_nothing_is_paid_before_the_first_fixing():
    asian = Asian(Put(150), American(1, dates=10), [0.45, 0.9])
    result = qlstop.price(BlackScholes(100, 0.01, 0.1), asian, train_paths=2_000, paths=2_000)
    assert result.exercise_times[np.argmax(result.exercise_probabilities)] == 0.45
    assert result.price == pytest.approx(150 * np.exp(-0.045) - 100, abs=1e-3)


def test_todays_fixing_is_the_spot_and_may_be_exercised_on():
    asian = Asian(Put(200), Bermudan([0, 1]), [0, 1], past_fixings=[70, 70])
    result = qlstop.price(MODEL, asian, greeks=True, train_paths=2_000, paths=2_000)
    assert (result.price, result.std_error) == (pytest.approx(120), 0)
    assert result.greeks.delta.value == pytest.approx(-1 / 3)


def test_a_fixing_on_an_ex_date_is_after_the_drop():
    still = BlackScholes(100, 0, dividends=[(0.5, 10)])
    for exercise in (Bermudan([0.5]), European(0.5)):
        asian = Asian(Call(0), exercise, [0.25, 0.5])
        assert qlstop.price(
            still, asian, train_paths=100, paths=100, hedge=False
        ).price == pytest.approx(95)


def test_an_average_that_starts_later():
    asian = Asian(Call(0), European(1), "continuous", start=0.6)
    forward = 100 * (np.exp(0.08) - np.exp(0.048)) / (0.08 * 0.4)
    result = qlstop.price(MODEL, asian, train_paths=5_000, paths=20_000)
    assert result.price == pytest.approx(forward * np.exp(-0.08), abs=4 * result.std_error + 1e-3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Asian(Put(100), DATES, [0.5, 0.2]), "fixings must be in order.*0.2 after 0.5"),
        (lambda: Asian(Put(100), DATES, [0.5, 1.5]), "fixings must end by maturity.*got 1.5"),
        (lambda: Asian(Put(100), DATES, [-0.1, 1]), "Each of fixings.*at least 0; got -0.1"),
        (lambda: Asian(Put(100), DATES, []), "needs a fixing"),
        (lambda: Asian(Put(100), DATES, 4, past_fixings=[np.nan]), "past_fixings must be a finite"),
        (
            lambda: Asian(Put(100), DATES, 4, past_fixings=[1.02]),
            "past_fixings must be in the unit",
        ),
        (lambda: Asian(Put(100), DATES, "continuous", start=-1), "has a past_average if"),
        (lambda: Asian(Put(100), DATES, 4, past_average=90), "are for a continuous average"),
        (lambda: Lookback("put", DATES, extreme=1.1), "extreme.*unit of the prices"),
        (lambda: Lookback("put", DATES, fixings="daily"), "fixings"),
    ],
)
def test_bad_terms_are_named(build, message):
    with pytest.raises(QlstopError, match=message):
        qlstop.price(MODEL, build())


def test_an_american_may_exercise_just_before_a_fixing():
    def price(exercise):
        return qlstop.price(MODEL, Asian(Put(100), exercise, [0.5, 1]), **FEW).price

    assert price(American(1, dates=4)) == pytest.approx(
        price(Bermudan([0.5, 0.75, 0.9999, 1])), abs=0.01
    )
