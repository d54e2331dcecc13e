"""Exercise at any moment: the chosen grid, what it loses, and the interval."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qlstop
from experiments.american import CALL, PUT, true_value
from markets import FAST, on_few_paths
from qlstop import American, BlackScholes, Call, Contract, Curve, Put, QlstopError, QlstopWarning

pytestmark = pytest.mark.usefixtures("in_january")
MODEL = BlackScholes(100, 0.2, 0.05)


@pytest.mark.parametrize(
    "case",
    [
        (PUT, 365, 100.0, 0.05, 0.0, 0.2),
        (PUT, 365, 81.5, 0.05, 0.0, 0.2),  # just above the boundary
        (PUT, 730, 100.0, 0.12, 0.0, 0.15),
        (CALL, 1_000, 120.0, 0.02, 0.09, 0.45),
    ],
)
def test_the_default_is_the_continuous_value(case):
    side, days, spot, rate, dividend_yield, volatility = case
    contract = Contract((Put if side == PUT else Call)(100), American(days / 365))
    result = qlstop.price(
        BlackScholes(spot, volatility, rate, dividend_yield), contract, upper=True
    )
    truth, (low, high) = true_value(*case), result.interval
    assert result.price == pytest.approx(truth, abs=2e-4 * truth + 3 * result.std_error)
    assert low < truth < high < low + 0.01 * truth
    assert result.grid.price < result.lower_bound < result.price < result.upper_bound
    assert result.price == pytest.approx(result.grid.price + result.grid.loss, rel=1e-6)


def test_a_put_at_the_money_is_bracketed_to_a_tenth_of_a_percent():
    low, high = qlstop.price(MODEL, Contract(Put(100), American(1)), upper=True).interval
    assert low < 6.09037 < high < 1.001 * low


def test_on_two_assets_the_lower_bound_stays_that_of_the_grid():
    model, contract = (
        BlackScholes(100, 0.2, 0.05, assets=2),
        Contract(Put(100, "min"), American(0.25)),
    )
    result = qlstop.price(model, contract, upper=True, **FAST)
    assert result.lower_bound == result.grid.price < result.price


@pytest.mark.slow
def test_the_hedge_stays_sound_where_few_paths_live_through_thousands_of_steps():
    """A one-touch that is all but sure to be touched, beside its closed form."""
    rate, drift, variance = 0.003, 0.003 - 0.04 - 0.05**2 / 2, 0.05**2
    truth = 100 * 0.95 ** ((drift + np.sqrt(drift**2 + 2 * rate * variance)) / variance)
    contract = Contract(qlstop.CashOrNothing("put", 95, 100), American(20))
    model = BlackScholes(100, 0.05, rate, 0.04)
    result = qlstop.price(model, contract, train_paths=4_000, paths=20_000, bags=2)
    assert result.price == pytest.approx(truth, abs=3 * result.std_error + 0.005)
    assert result.std_error < 0.03


def test_the_users_own_steps_are_priced_and_their_loss_is_reported():
    result = qlstop.price(MODEL, Contract(Put(100), American(1, dates=50)), upper=True, **FAST)
    assert result.price == result.grid.price == pytest.approx(6.0786, abs=0.002)
    assert not result.grid.extrapolated
    assert result.grid.loss == pytest.approx(6.09037 - 6.07863, rel=0.15)
    assert result.upper_bound < 6.085


@pytest.mark.slow
def test_greeks_are_extrapolated_too():
    greeks = qlstop.price(MODEL, Contract(Put(100), American(1)), greeks=True).greeks

    def slope(place, size):
        up, down = ([PUT, 365, 100.0, 0.05, 0.0, 0.2] for _ in range(2))
        up[place] += size
        down[place] -= size
        return (true_value(*up) - true_value(*down)) / (2 * size)

    wanted = slope(2, 0.1), slope(5, 1e-3), slope(3, 1e-3), -365 * slope(1, 1)
    found = greeks.delta, greeks.vega, greeks.rho, greeks.theta
    for (value, error), truth in zip(found, wanted, strict=True):
        assert error < 0.02 * abs(truth)
        assert value == pytest.approx(truth, abs=0.002 * abs(truth) + 3 * error)


@pytest.mark.parametrize(("days", "rate", "volatility"), [(3_650, 0.08, 0.15), (1_825, 0.1, 0.1)])
@pytest.mark.slow
def test_delta_is_right_where_high_carry_bends_the_value(days, rate, volatility):
    model, contract = BlackScholes(100, volatility, rate), Contract(Put(100), American(days / 365))
    delta = qlstop.price(model, contract, greeks=True, paths=50_000).greeks.delta
    up, down = (true_value(PUT, days, spot, rate, 0.0, volatility) for spot in (100.05, 99.95))
    assert delta.value == pytest.approx((up - down) / 0.1, rel=0.005)


@pytest.mark.parametrize(
    "model", [BlackScholes(70, 0.2, 0.05), BlackScholes(70, 0.1, -0.01, dividend_yield=-0.04)]
)
def test_deep_in_the_money_every_seed_exercises_today(model):
    for seed in range(1, 7):
        result = qlstop.price(model, Contract(Put(100), American(3)), seed=seed, paths=1_000)
        assert (result.price, result.exercise_probabilities[0]) == (30, 1)


def test_a_saved_policy_keeps_its_grid_and_its_price(tmp_path):
    result = qlstop.price(MODEL, Contract(Put(100), American(0.25)), **FAST)
    result.policy.save(file := tmp_path / "p.json")
    again = qlstop.value(qlstop.load_policy(file))
    assert (again.price, again.grid) == (result.price, result.grid)
    assert again.policy.contract == Contract(Put(100), American(0.25))
    stored = json.loads(file.read_text())
    for spoilt in ({"american_grid": stored["american_grid"][1:]}, {"coarse_rules": [None]}):
        file.write_text(json.dumps(stored | spoilt))
        with pytest.raises(QlstopError, match="malformed"):
            qlstop.load_policy(file)


@on_few_paths
def test_dates_that_are_a_term_and_the_papers_preset_keep_the_even_grid():
    watched = Contract(Put(100), American(0.1), qlstop.Barrier("down-and-out", 90))
    few = {"train_paths": 2_000, "paths": 2_000}
    first = qlstop.price(MODEL, watched, **few)
    second = qlstop.price(MODEL, Contract(Put(100), American(0.1)), preset="paper", **few)
    assert first.exercise_times == second.exercise_times == tuple(np.linspace(0, 0.1, 101))
    assert (first.grid.extrapolated, second.grid) == (False, None)


@pytest.mark.slow
def test_a_ridge_warns_and_its_interval_allows_for_it():
    model = BlackScholes([100, 95], [0.2, 0.3], 0.05, correlation=0.3)
    with pytest.warns(QlstopWarning, match="two prices meet"):
        result = qlstop.price(model, Contract(Put(100, "max"), American(1)), upper=True, **FAST)
    assert result.interval[0] < 4.5585 < result.interval[1]  # by finite differences


@given(
    st.floats(1e-4, 30),
    st.floats(0, 0.99),
    st.floats(-0.05, 0.3),
    st.floats(0, 1),
    st.lists(st.floats(0, 1), max_size=4),
)
def test_any_grid_spans_its_window_and_its_spare_dates_are_its_own(
    years, late, rate, volatility, paid
):
    dividends = [(share * years, 0.5) for share in sorted(set(paid))]
    model = BlackScholes(100, volatility, rate, dividends=dividends)
    contract = Contract(Put(100), American(years, start=late * years))
    contract = contract.on_grid(contract.chosen_grid(model))
    times, spare = contract.exercise_times(model), contract.spare_times(model)
    assert (times[0], times[-1]) == pytest.approx((late * years, years), abs=3e-7)
    assert (np.diff(times) > 0).all()
    assert 12 <= np.isin(spare, times).sum() <= 340
    assert not np.isin(spare, model.knots()).any()


@pytest.mark.parametrize(
    ("model", "truth"),  # by finite differences
    [
        (BlackScholes(80, 0.2, Curve([180 / 365, 1], [-0.05, 9.5 / 365])), 22.9151),
        (
            BlackScholes(100, Curve([170 / 365, 172 / 365, 400 / 365], [0.1, 0.2, 0.16]), 0.05),
            4.8805,
        ),
    ],
)
def test_the_grid_has_the_breaks_of_the_curves(model, truth):
    result = qlstop.price(model, Contract(Put(100), American(1)))
    assert result.price == pytest.approx(truth, abs=4e-4 * truth + 3 * result.std_error)
