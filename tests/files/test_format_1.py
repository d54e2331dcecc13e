"""What commit 0eb4635 wrote and computed. The fixtures are its own output, and never change."""

import json
from pathlib import Path

import numpy as np
import pytest

import qlstop
from markets import on_few_paths
from qlstop.learning.continuation import NAME
from qlstop.numerics.draws import Draws
from qlstop.policies.policy import unwrap

FOLDER = Path(__file__).parents[1] / "fixtures" / "v1"
RECORDED = json.loads((FOLDER / "recorded.json").read_text())
every_policy = pytest.mark.parametrize("name", RECORDED)


def load(name):
    functions = {"payoff": lambda prices: np.abs(prices[:, 0] - prices[:, 1]) - 3}
    return qlstop.load_policy(FOLDER / f"{name}.json", functions)


@every_policy
def test_a_policy_decides_and_prices_as_it_did(name):
    policy, then = load(name), RECORDED[name]
    today, width = unwrap(policy).problem.dynamics.initial, len(policy.state_names)
    states = np.exp(0.3 * np.sin(np.outer(np.arange(1, 65), 1.3 + np.arange(width))))
    states[:, : today.size] *= today
    states[:, today.size :] = np.arange(64)[:, None] % 2
    decided = [np.packbits(policy.stops(date, states)).tobytes().hex() for date in policy.dates]
    assert decided == then["stops"]
    result = qlstop.value(policy)
    assert result.price == pytest.approx(then["price"], abs=0.05 * then["std_error"])
    assert result.std_error == pytest.approx(then["std_error"], rel=0.01)


@every_policy
def test_its_features_and_its_hedge_mean_what_they_did(name):
    (problem, features), draws = unwrap(load(name)).resolved, Draws(1, 0, 0, 2)
    state = problem.move(problem.observe(0, problem.start(draws)), draws)[0]
    observation = problem.observe(1, state)
    close = {"rel": 2e-4, "abs": 2e-4}
    named = features.of(observation)[: len(features.names) - (NAME in features.names)]
    assert named.ravel() == pytest.approx(RECORDED[name]["features"], **close)
    if features.hedge_terms:
        basis = features.basis.hedge_rows(observation, problem.move(observation, draws)[1])
        known, stored = features.hedge_terms, unwrap(load(name)).hedge_terms
        sensitivities = basis.sensitivities[
            list(map(known.sensitivities.index, stored.sensitivities))
        ]
        increments = basis.increments[list(map(known.increments.index, stored.increments))]
        assert np.vstack([basis.estimates, sensitivities, increments]).ravel() == pytest.approx(
            RECORDED[name]["basis"], **close
        )


@on_few_paths
def test_a_policy_keeps_its_grid_when_new_ones_are_chosen_otherwise(monkeypatch):
    monkeypatch.setattr(qlstop.Heston, "longest_step", lambda *_: 1 / 7)
    policy = load("heston_barrier")
    then = RECORDED["heston_barrier"]
    assert qlstop.value(policy).price == pytest.approx(then["price"], abs=0.05 * then["std_error"])
    fresh = qlstop.fit(policy.model, policy.contract, train_paths=100)
    assert unwrap(fresh).times != unwrap(policy).times


@pytest.mark.parametrize(
    "spoil", [lambda t: [*t[:-1], t[-1] + 0.01], lambda t: [t[0], t[2], t[1], *t[3:]]]
)
def test_a_grid_that_is_not_the_contracts_is_refused(tmp_path, spoil):
    document = json.loads((FOLDER / "heston_barrier.json").read_text())
    (tmp_path / "p.json").write_text(json.dumps(document | {"times": spoil(document["times"])}))
    with pytest.raises(qlstop.QlstopError, match="was altered"):
        qlstop.load_policy(tmp_path / "p.json")
