from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import qlstop
from experiments import cases
from qlstop import Bermudan, BlackScholes, European, Note, ProportionalDividend, QlstopError
from toys.lattices import note_lattice

FEW = {"train_paths": 30_000, "paths": 60_000}
QUARTERS, SHARE = Bermudan.evenly(1, 4), BlackScholes(50, 0.3, 0.03)
BARRIER = {"coupon": 2.5, "knock_in": 0.7}
PHOENIX = BARRIER | {"coupon_barrier": 0.85, "memory": True, "autocall": 1.05}
NOTES = {
    "daily closes": (Note(QUARTERS, by="issuer", knock_in_dates=60, **BARRIER), 60),
    "knocked in": (Note(QUARTERS, by="issuer", knocked_in=True, strike=0.9, **BARRIER), 4),
    "memory and an autocall": (Note(QUARTERS, lockout=1, **PHOENIX), 4),
    "... and a call": (Note(QUARTERS, by="issuer", exercise_price=1.01, **PHOENIX), 4),
    "no memory": (Note(QUARTERS, by="issuer", coupon=3, coupon_barrier=0.9), 4),
    "a put": (Note(QUARTERS, by="holder", coupon=2, strike=1, exercise_price=0.9, lockout=2), 4),
}


@pytest.mark.parametrize("name", NOTES)
def test_a_note_on_one_share_agrees_with_a_lattice(name):
    note, closes = NOTES[name]
    truth = note_lattice(note, 1.0, 0.03, 0.3, closes)
    result = qlstop.price(SHARE, note, **FEW)
    assert result.price == pytest.approx(truth, abs=0.005 + 3.5 * result.std_error)


def test_delta_near_the_knock_in_agrees_with_a_lattice():
    note = Note(Bermudan.evenly(0.25, 3), by="issuer", initial=70, knock_in_dates=63, **BARRIER)
    low, high = (note_lattice(note, (50 + bump) / 70, 0.03, 0.3, 63) for bump in (-0.05, 0.05))
    delta = qlstop.price(SHARE, note, greeks=True, **FEW).greeks.delta
    assert delta.value == pytest.approx((high - low) / 0.1, abs=3 * delta.std_error)
    assert delta.std_error < 0.02 * delta.value


def test_the_published_note_on_five_shares():
    """Becker, Cheridito and Jentzen's interval is 90.775 to 90.828."""
    low, high = qlstop.price(*cases.callable_note(5, 0.1), upper=True, paths=200_000).interval
    assert low < 90.828 and high > 90.775 and high - low < 0.053


@pytest.mark.parametrize("on", ["min", "max", "average"])
def test_shares_that_move_as_one_are_one_share(on):
    note, dividend = NOTES["daily closes"][0], ProportionalDividend(0.3, 0.04)
    three = BlackScholes([20, 50, 900], 0.3, 0.03, correlation=1, dividends=[dividend])
    result = qlstop.price(three, replace(note, on=on), **FEW)
    one = qlstop.price(replace(SHARE, dividends=[dividend]), note, **FEW)
    assert result.price == pytest.approx(
        one.price, abs=3.5 * np.hypot(result.std_error, one.std_error)
    )


def test_the_outcomes_are_those_of_a_bivariate_normal():
    note = Note(Bermudan([0.5, 1]), coupon=1, autocall=[1.02, 4], strike=0.8)
    mean, variance = np.array([0.5, 1]) * (0.03 - 0.045), np.array([[0.5, 0.5], [0.5, 1]]) * 0.09
    autocall = stats.norm.sf(np.log(1.02), mean[0], variance[0, 0] ** 0.5)
    loss = stats.multivariate_normal(mean, variance).cdf(np.log([1.02, 0.8]))
    assert qlstop.price(SHARE, note, **FEW).to_dict()["outcomes"] == pytest.approx(
        {
            "call_probability": 0,
            "autocall_probability": autocall,
            "loss_probability": loss,
            "expected_life": 1 - autocall / 2,
        },
        abs=0.007,
    )


def test_a_close_on_an_ex_date_comes_after_the_drop():
    still = BlackScholes([100, 100], 0, dividends=[ProportionalDividend(0.5, [0.1, 0.35])])
    note = Note(Bermudan([0.5, 1]), on="min", coupon=5, coupon_barrier=0.7, knock_in=0.7)
    assert qlstop.price(
        still, note, paths=100, train_paths=100, hedge=False
    ).price == pytest.approx(65)


def test_a_proportional_dividend_is_a_lower_spot_to_a_european():
    paying = replace(
        SHARE, dividends=[ProportionalDividend(0.4, 0.1), ProportionalDividend(2, 0.5)]
    )
    call = qlstop.Contract(qlstop.Call(45), European(1))
    first, second = (qlstop.price(m, call, **FEW) for m in (paying, replace(SHARE, spot=45)))
    assert first.price == pytest.approx(second.price, abs=5 * first.std_error)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"knock_in": 70}, r"knock_in \(a fraction: 0.7 is 70%\) must be at most 5; got 70"),
        ({"autocall": [1, 1, 100, 1]}, r"autocall \(a fraction"),
        ({"strike": 50}, r"strike \(a fraction"),
        ({"initial": 1}, "initial must be in the unit of the prices"),
        ({"initial": [50, 50]}, "each of the 1 assets"),
        ({"coupon": [1, 2]}, "each of the 4 dates; got 2"),
        ({"memory": True}, "memory needs a coupon_barrier"),
        ({"knock_in_dates": 252}, "knock_in_dates needs a knock_in"),
        ({"knock_in": 0.7, "knock_in_dates": [0.5, 0.2]}, "got 0.2 after 0.5"),
        ({"knock_in": 0.7, "knock_in_dates": [0.5, 1.2]}, "end by maturity, at 1 years; got 1.2"),
        ({"exercise_price": 1.02}, "exercise_price needs by"),
        ({"on": "min", "weights": [1]}, "weights must go with on = 'average'"),
        ({"exercise": qlstop.American(1)}, "must list its coupon dates"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(QlstopError, match=message):
        qlstop.price(SHARE, Note(**{"exercise": QUARTERS} | terms))


def test_greeks_move_neither_todays_close_nor_todays_dividend():
    few, terms = (
        {"greeks": True, "train_paths": 5_000, "paths": 10_000},
        {"initial": 70, "knock_in": 0.72},
    )
    paying = replace(SHARE, spot=100, dividends=[ProportionalDividend(0, 0.5)])
    known, read_today = (
        Note(European(0.25), **terms, **more)
        for more in ({"knocked_in": True}, {"knock_in_dates": [0]})
    )
    first, second, third = (
        qlstop.price(*pair, **few).greeks
        for pair in ((SHARE, known), (SHARE, read_today), (paying, known))
    )
    assert second.delta.value == pytest.approx(first.delta.value, abs=0.005)
    assert third.theta.value == pytest.approx(
        first.theta.value, abs=4 * first.theta.std_error + 0.1
    )


def test_a_clear_worst_share_leaves_the_hedge_sound():
    model, note = cases.callable_note(2, 0.6)
    paths = {"train_paths": 50_000, "paths": 100_000, "seed": 109}
    result = qlstop.price(replace(model, spot=[70.45, 90]), replace(note, initial=100), **paths)
    assert result.std_error < 0.005
