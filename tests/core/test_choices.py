"""An issuer and a holder who act on the same day, against an exact tree."""

import json
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import qlstop
from markets import FAST
from qlstop.contracts.on_shares import ResolvedOnShares
from qlstop.core.contract import BaseContract
from qlstop.core.observation import HOLDER, ISSUER, Choice, Observation
from toys.coin_model import CoinModel
from toys.game import Game, game_value

MODEL = CoinModel(100, 0.04)


@pytest.fixture(scope="module", params=[True, False], ids=["issuer first", "holder first"])
def result(request):
    return qlstop.price(
        MODEL, Game(4, request.param), upper=True, train_paths=40_000, paths=100_000
    )


def test_the_price_and_both_bounds_match_the_exact_tree(result):
    game = result.policy.contract
    exact, reversed_order = (
        game_value(MODEL, game),
        game_value(MODEL, Game(4, not game.issuer_first)),
    )
    assert abs(exact - reversed_order) > 3
    assert result.price == pytest.approx(exact, abs=3.5 * result.std_error + 1e-4)
    assert result.train_price == pytest.approx(exact, abs=0.05)
    assert result.lower_bound <= result.price <= result.upper_bound < result.lower_bound + 0.02


def test_each_choice_has_a_date_and_a_rule_of_its_own(result):
    policy, issuer_first = result.policy, result.policy.contract.issuer_first
    assert (policy.dates, policy.exercise_times) == (range(1, 8), (1, 1, 2, 2, 3, 3, 4))
    assert sum(result.exercise_probabilities) == pytest.approx(1)
    issuers, holders = (1, 2) if issuer_first else (2, 1)
    high, low = [124.8, 0.025, 0.96], [83.2, 0.025, 0.96]
    assert policy.stops(issuers, [high, low]).tolist() == [True, False]
    assert (policy.decide(issuers, high).reward, policy.decide(holders, high).reward) == (
        112,
        124.8,
    )
    assert "no right" in policy.decide(issuers, low).reason
    text = qlstop.explain(policy).text(exact=False)
    assert f"Date {issuers} (1 year), the issuer's, choice {issuers} of 2" in text
    assert f"Date {holders} (1 year), the holder's, choice {holders} of 2" in text


def test_it_is_saved_and_reported(result, tmp_path):
    result.policy.save(tmp_path / "p.json")
    assert json.loads((tmp_path / "p.json").read_text())["times"] == [0, 1, 1, 2, 2, 3, 3, 4]
    for policy in (
        qlstop.load_policy(tmp_path / "p.json"),
        pickle.loads(pickle.dumps(result.policy)),
    ):
        again = qlstop.value(policy)
        assert (again.price, again.exercise_probabilities) == (
            result.price,
            result.exercise_probabilities,
        )
    qlstop.write_report(result, tmp_path / "r.html")
    assert "choice 2 of 2" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("issuer_first", [True, False])
def test_the_dual_bounds_hold_the_truth_under_a_poor_policy(issuer_first):
    game = Game(4, issuer_first)
    poor = {"preset": "paper", "train_paths": 2_000, "bags": 1, "min_node_size": 1_000}
    result = qlstop.price(MODEL, game, upper=True, hedge=True, paths=100_000, **poor)
    assert result.lower_bound - 3.5 * result.lower_std_error < game_value(MODEL, game)
    assert game_value(MODEL, game) < result.upper_bound + 3.5 * result.upper_std_error
    assert result.upper_bound - result.lower_bound > 0.1


@dataclass(frozen=True)
class Today(BaseContract):
    """Today the issuer may pay 150, and then the holder may take the share. In a year it pays 1."""

    parties = (ISSUER, HOLDER)

    def exercise_times(self, model):
        return np.array([0.0, 1.0])

    def resolve(self, *given):
        return ResolvedToday(self, *given)


class ResolvedToday(ResolvedOnShares):
    def observe(self, step, state):
        spot = state.market[0]
        choices = [Choice(ISSUER, np.full_like(spot, 150)), Choice(HOLDER, spot)]
        return Observation(step, state, np.ones_like(spot), choices=choices)


@pytest.mark.parametrize(("spot", "chances", "delta"), [(100, (0, 1, 0), 1), (200, (1, 0, 0), 0)])
def test_a_choice_that_is_taken_today_is_no_estimate(spot, chances, delta):
    result = qlstop.price(qlstop.BlackScholes(spot, 0.2), Today(), greeks=True, **FAST)
    assert (result.price, result.std_error) == (min(spot, 150), 0)
    assert result.exercise_probabilities == chances
    assert result.greeks.delta == pytest.approx((delta, 0), abs=1e-5)
