"""Stored policies: of format 1 on what commit 0eb4635 lacked, and of formats 2 and 3.

The fixtures never change. A price and its error rest on every feature and on the whole hedge.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import qlstop
from qlstop.policies.policy import unwrap

FIXTURES = Path(__file__).parents[1] / "fixtures"
RECORDED = {
    f"{folder}/{name}": then
    for folder in ("v1/later", "v2", "v3")
    for name, then in json.loads((FIXTURES / folder / "recorded.json").read_text()).items()
}


def geometric_average(now):
    if now.is_observation:
        now.count += 1
        now.mean *= (now.prices[:, 0] / now.mean) ** (1 / now.count)
    return np.maximum(100 - now.mean, 0)


def steepener(now):
    return 1e4 * np.maximum(now.swap_rate(10) - now.rate(1) - 0.008, 0)


def load(name):
    functions = {"geometric_average": geometric_average, "steepener": steepener}
    return qlstop.load_policy(FIXTURES / f"{name}.json", functions)


def decisions(policy):
    problem, waves = unwrap(policy).problem, 1.3 + np.arange(len(policy.state_names))
    today, memory = problem.dynamics.initial, problem.first_memory(1)
    usual = np.append(today[: len(policy.model.state_names)], [] if memory is None else memory)
    if isinstance(policy.contract, qlstop.Asian):
        usual[-1] = usual[0]
    moves = np.sin(np.outer(np.arange(1, 65), waves))
    states = usual * np.exp(0.3 * moves) + 0.02 * moves * (usual == 0) * (usual[0] == 0)
    return [np.packbits(policy.stops(date, states)).tobytes().hex() for date in policy.dates]


@pytest.mark.parametrize("name", RECORDED)
def test_a_policy_decides_and_prices_as_it_did(name):
    policy, then = load(name), RECORDED[name]
    assert decisions(policy) == then["stops"]
    result = qlstop.value(policy)
    assert result.price == pytest.approx(then["price"], abs=0.1 * then["std_error"])
    assert result.std_error == pytest.approx(then["std_error"], rel=0.02)


@pytest.mark.parametrize(
    "name", ["v1/later/note", "v2/plain_note", "v2/heston_put", "v3/hybrid_note"]
)
def test_a_policy_is_saved_again_in_its_own_format(name, tmp_path):
    load(name).save(tmp_path / "p.json")
    then, now = (
        json.loads(p.read_text()) for p in (FIXTURES / f"{name}.json", tmp_path / "p.json")
    )
    assert then | {"written_by": ""} == now | {"written_by": ""}
