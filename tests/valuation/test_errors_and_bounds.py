"""Standard errors, tolerances and the upper bound say what they claim."""

import numpy as np
import pytest

import qlstop
from experiments import cases
from markets import FAST, assert_close_below, may_never_pay, on_few_paths
from qlstop import Bermudan, BlackScholes, Contract, Put, QlstopError
from qlstop.numerics.workers import Workers
from qlstop.valuation.revaluation import compare

MODES = [
    {},
    {"antithetic": True},
    {"sampling": "lowdiscrepancy"},
    {"sampling": "lowdiscrepancy", "antithetic": True},
]
PUT = BlackScholes(85, 0.3, 0.06), Contract(Put(100), Bermudan([120 / 365, 240 / 365, 360 / 365]))
TRUTH = 17.0019  # QuantLib's finite differences, 1500 by 1500


@pytest.mark.parametrize("hedge", [True, False])
@pytest.mark.parametrize("mode", MODES, ids=str)
def test_the_standard_error_is_the_spread_over_seeds(mode, hedge):
    policy = qlstop.fit(*PUT, hedge=hedge, paths=8_192, threads=1, **mode)
    results = [qlstop.value(policy, seed=seed) for seed in range(200)]
    prices, errors = np.array([(result.price, result.std_error) for result in results]).T
    assert errors.mean() == pytest.approx(prices.std(ddof=1), rel=0.15)
    assert_close_below(prices.mean(), prices.std() / np.sqrt(200), TRUTH, 1e-4)


@on_few_paths
def test_the_interval_covers_the_truth():
    results = [
        qlstop.price(*PUT, preset="paper", train_paths=500, paths=2_000, seed=seed, upper=True)
        for seed in range(40)
    ]
    assert sum(result.interval[0] <= TRUTH <= result.interval[1] for result in results) >= 37


def test_a_poor_policy_still_bounds_the_truth_from_above():
    poor = qlstop.price(
        *cases.max_call(assets=2), preset="paper", max_depth=1, hedge=True, upper=True
    )
    assert poor.price + 10 * poor.std_error < 13.902 < poor.interval[1]


def test_each_kind_of_variance_reduction_reduces_variance():
    def error(**settings):
        return qlstop.price(*cases.max_call(assets=2), paths=65_536, **settings).std_error

    plain = error(hedge=False)
    assert error() < plain / 7
    assert error(hedge=False, antithetic=True) < plain * 0.95
    assert error(hedge=False, sampling="lowdiscrepancy") < plain * 0.7


def test_the_hedge_leaves_the_papers_policy_alone():
    plain, hedged = (qlstop.price(*PUT, preset="paper", hedge=h, **FAST) for h in (False, True))
    assert hedged.exercise_probabilities == plain.exercise_probabilities
    assert hedged.std_error < plain.std_error / 5


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_a_tolerance_adds_paths_alike_on_any_number_of_threads(mode):
    one, three = (
        qlstop.price(*PUT, tolerance=0.001, threads=n, upper=True, **mode) for n in (1, 3)
    )
    assert 0.0005 < one.std_error <= 0.001
    assert (one.price, one.paths, one.interval) == (three.price, three.paths, three.interval)


def test_running_out_of_paths_says_how_far_it_got():
    with pytest.raises(QlstopError, match=r"after 100,000 the price is 17.0.*error of 0.00"):
        qlstop.price(*PUT, tolerance=1e-4, max_paths=100_000)


def test_a_fitted_policy_keeps_its_fitting_settings():
    with pytest.raises(QlstopError, match="bags is fixed"):
        qlstop.value(qlstop.fit(*PUT, **FAST), bags=3)


def test_paths_that_are_asked_for_replace_the_policys_own_tolerance():
    policy = qlstop.fit(*PUT, tolerance=0.05)
    assert qlstop.value(policy, paths=50_000).paths == 50_000
    assert qlstop.value(policy, paths=50_000, tolerance=0.05).paths < 20_000


def test_a_tolerance_sizes_the_training_and_keeps_the_loss_within_itself():
    model, contract = cases.max_call(assets=2)
    loose, tight = (qlstop.price(model, contract, tolerance=each) for each in (0.02, 0.001))
    assert loose.settings.train_paths <= 8_192 < 65_536 <= tight.settings.train_paths
    for result in loose, tight:  # 13.902 is Broadie and Cao's lattice value.
        assert result.std_error <= result.settings.tolerance
        assert abs(13.902 - result.price) <= result.settings.tolerance + 3 * result.std_error
    with Workers() as workers:
        assert compare(tight.policy, loose.policy, qlstop.Settings(), workers).value < 0.02


@pytest.mark.parametrize(
    ("given", "paths"), [({"train_paths": 9_000}, 9_000), ({"preset": "paper"}, 100_000)]
)
def test_a_tolerance_sizes_neither_given_paths_nor_the_papers(given, paths):
    assert qlstop.fit(*PUT, tolerance=0.5, **given).settings.train_paths == paths


@pytest.mark.parametrize(("spot", "paths"), [(190, 65_536), (400, 4_194_304)])
@may_never_pay
def test_a_value_that_rests_on_few_paths_gets_the_usual_training(spot, paths):
    """Where no path pays, pricing goes on in search of one."""
    result = qlstop.price(*cases.put(spot, dates=4), tolerance=0.01)
    assert (result.settings.train_paths, result.paths) == (100_000, paths)


@pytest.mark.parametrize("coarse", [{"min_node_size": 200}, {"bags": 100}])
def test_a_tolerance_leaves_room_for_large_leaves_and_many_bags(coarse):
    result = qlstop.price(*cases.put(dates=10), tolerance=0.01, **coarse)
    assert result.price == pytest.approx(6.0336, abs=0.01)  # The European is worth 5.57.


def test_a_tolerance_is_not_met_by_missing_a_rare_loss():
    """It is never called, so it is a bond less a put that knocks in once in 7,000 paths."""
    model, exercise = BlackScholes(100, 0.2, 0.05), Bermudan.evenly(1, 4)
    note = qlstop.Note(exercise, coupon=1, knock_in=0.5, knock_in_dates=1, by="issuer")
    loss = qlstop.Gap("put", strike=50, payoff_strike=100)
    put = qlstop.price(model, Contract(loss, qlstop.European(1)), paths=4e6).price
    truth = sum(np.exp(-0.05 * np.arange(1, 5) / 4)) + 100 * np.exp(-0.05) - put
    for seed in (2, 4, 18):
        result = qlstop.price(model, note, tolerance=0.001, seed=seed)
        assert result.price == pytest.approx(truth, abs=0.004)
