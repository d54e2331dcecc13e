"""An American has every right that a Bermudan has, the instant before an event too."""

from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

import qlstop
from markets import FAST, assert_close_below, bermudan, ours, put, smile

MODEL = qlstop.BlackScholes(100, 0.3, rate=0.05)


def ended_call(now):
    if now.is_payment:
        now.end(now.prices[:, 0] >= 105, 0.0)
    return np.maximum(now.prices[:, 0] - 100, 0)


@pytest.mark.slow
def test_a_function_may_be_exercised_just_before_its_event():
    contract = qlstop.CustomContract(ended_call, qlstop.American(0.4), payments=[0.1])
    found = qlstop.price(MODEL, contract, upper=True, paths=100_000, train_paths=40_000)
    assert_close_below(found.price, found.std_error, 7.329, bias=0.002, slack=0.002)
    assert found.interval[0] <= 7.329 <= found.interval[1]


@pytest.mark.parametrize("tolerance", [1e-8, 1e-3])
def test_a_function_that_finds_its_date_by_the_time_sees_it_once(tolerance):
    def counting(now):
        now.seen = now.seen + np.isclose(now.time, 0.1, atol=tolerance)
        return now.seen * now.is_maturity

    terms = {"state": {"seen": 0.0}, "observations": [0.1]}
    contract = qlstop.CustomContract(counting, qlstop.American(0.4, dates=8), **terms)
    assert qlstop.price(MODEL, contract, **FAST).price == pytest.approx(np.exp(-0.02), rel=1e-4)


def test_a_knock_out_on_dates_may_be_exercised_just_before_each():
    """Its twin is a function with the same dates as payments."""
    exercise, barrier = qlstop.American(0.4, dates=4), qlstop.Barrier("up-and-out", 105)
    built_in, twin = (
        qlstop.price(MODEL, contract, **FAST)
        for contract in (
            qlstop.Contract(qlstop.Call(100), exercise, barrier),
            qlstop.CustomContract(ended_call, exercise, payments=4),
        )
    )
    noise = 3.5 * np.hypot(built_in.std_error, twin.std_error)
    assert built_in.price == pytest.approx(twin.price, abs=noise + 0.01)
    bermudan = qlstop.Contract(qlstop.Call(100), qlstop.Bermudan.evenly(0.4, 4), barrier)
    assert built_in.price > 2 * qlstop.price(MODEL, bermudan, **FAST).price


@pytest.mark.usefixtures("registered")
def test_an_asians_date_may_miss_a_smiles_expiry_by_rounding():
    vanilla = ql.VanillaOption(put(), bermudan(73, 146))
    model = ours(smile(), requiredSamples=2_000).valuation(vanilla).policy.model
    same, near = (
        qlstop.price(model, qlstop.Asian(qlstop.Put(100), exercise, fixings=4), **FAST)
        for exercise in (qlstop.Bermudan([0.2, 0.4]), qlstop.Bermudan([0.2 + 1e-16, 0.4]))
    )
    assert near.price == pytest.approx(same.price, abs=5 * same.std_error)


def test_a_stored_policy_without_those_instants_keeps_its_price_and_warns():
    file = Path(__file__).parents[1] / "fixtures" / "v2" / "american_function.json"
    policy = qlstop.load_policy(file, {"ended_call": ended_call})
    assert policy.exercise_times == pytest.approx([0, 0.1, 0.2, 0.3, 0.4])
    with pytest.warns(qlstop.QlstopWarning, match="cannot exercise in the instant before"):
        assert qlstop.value(policy).price == pytest.approx(3.87068, abs=1e-3)
