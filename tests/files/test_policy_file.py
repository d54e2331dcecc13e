import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qlstop as q
from experiments import cases
from markets import FAST
from qlstop import QlstopError

FIXTURES = Path(__file__).parents[1] / "fixtures"
SMILE = q.LocalVolatility([1], [70, 130], [[0.3, 0.15]])
JUMPY = q.Bates(
    100,
    v0=0.04,
    kappa=1,
    theta=0.04,
    sigma=0.4,
    rho=-0.5,
    jump_rate=1,
    jump_mean=0,
    jump_volatility=0.1,
)
PROBLEMS = {
    "best": (*cases.max_call("asymmetric", 3), {}),
    "paper": (*cases.knock_out(2), {"preset": "paper"}),
    "lsm": (*cases.put(dates=5), {"engine": "lsm", "antithetic": True}),
    "smile": (
        q.BlackScholes(100, SMILE, q.Curve([1], [0.05]), dividends=[(0.1, 2)]),
        q.Contract(
            q.Put(100), q.American(0.2, dates=6), q.Barrier("down-and-in", 95, 1, continuous=True)
        ),
        {"preset": "readable"},
    ),
    "bates": (JUMPY, q.Contract(q.Gap("put", 95, 99), q.Bermudan([0, 0.1, 0.2])), {}),
}


@pytest.mark.parametrize(("model", "contract", "chosen"), PROBLEMS.values(), ids=PROBLEMS)
def test_a_loaded_policy_decides_and_prices_as_before(tmp_path, model, contract, chosen):
    before = q.price(model, contract, **FAST, **chosen)
    before.policy.save(tmp_path / "p.json")
    policy = q.load_policy(tmp_path / "p.json")
    after = q.value(policy)
    assert (policy.model, policy.contract, policy.settings) == (model, contract, before.settings)
    assert (after.price, after.std_error) == (before.price, before.std_error)
    states = np.random.default_rng(0).uniform(60, 150, (500, len(policy.state_names)))
    for date in policy.dates:
        assert (policy.stops(date, states) == before.policy.stops(date, states)).all()


@pytest.mark.parametrize("name", ["max_call", "heston_barrier", "smile", "paper"])
def test_files_of_format_version_1_price_as_when_they_were_written(name):
    recorded = json.loads((FIXTURES / "v1" / "prices.json").read_text())[name]
    result = q.value(q.load_policy(FIXTURES / "v1" / f"{name}.json"))
    assert result.price == pytest.approx(recorded["price"], abs=0.05 * recorded["std_error"])
    assert result.std_error == pytest.approx(recorded["std_error"], rel=0.01)


def test_functions_are_stored_by_name_and_passed_again(tmp_path):
    functions = {"payoff": lambda s: np.maximum(100 - s[:, 0], 0), "square": lambda s: s[:, 0] ** 2}
    contract = q.Contract(q.CustomPayoff(functions["payoff"]), q.Bermudan([0.5, 1]))
    before = q.price(cases.put()[0], contract, features={"square": functions["square"]}, **FAST)
    before.policy.save(tmp_path / "p.json")
    assert q.value(q.load_policy(tmp_path / "p.json", functions)).price == before.price
    assert "square" in q.explain(q.load_policy(tmp_path / "p.json")).text()
    with pytest.raises(QlstopError, match="needs the Python function 'payoff'"):
        q.value(q.load_policy(tmp_path / "p.json"))


@pytest.fixture(scope="module")
def text():
    return (FIXTURES / "v1" / "max_call.json").read_text()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "whole JSON"),
        (lambda text: "[1, 2]", "not a qlstop policy"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer qlstop"),
        (lambda text: text.replace('"feature": [', '"feature": [99, ', 1), "malformed"),
        (lambda text: text.replace("BlackScholes", "os.system"), "no class is called"),
        (lambda text: text.replace('"rate": 0.05, ', ""), "lacks rate"),
        (lambda text: text.replace('"on": "max"', '"on": "average"'), "was altered"),
    ],
)
def test_a_spoilt_file_is_refused(tmp_path, text, spoil, message):
    (tmp_path / "p.json").write_text(spoil(text))
    with pytest.raises(QlstopError, match=message):
        q.load_policy(tmp_path / "p.json")


@settings(max_examples=300)
@given(st.randoms(), st.sampled_from([None, -7, 10**12, 1e300, "x", [], {}, [[1]], True]))
def test_any_one_change_is_refused_or_harmless(tmp_path_factory, text, random, junk):
    node = document = json.loads(text)
    while True:
        key = random.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not isinstance(node[key], dict | list) or not node[key] or random.random() < 0.15:
            break
        node = node[key]
    node[key] = junk
    path = tmp_path_factory.getbasetemp() / "changed.json"
    path.write_text(json.dumps(document))
    try:
        policy = q.load_policy(path)
    except QlstopError:
        return
    assert policy.stops(policy.dates[0], np.full((70, 3), 110.0)).shape == (70,)


def test_a_failed_write_loses_nothing(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "p.json").write_text("precious")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(QlstopError, match="No space left"):
        q.load_policy(FIXTURES / "v1" / "paper.json").save(tmp_path / "p.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    """A valuation whose rules have no learned feature, and its policy's file."""
    result = q.price(*cases.max_call(assets=3), preset="readable", **FAST)
    result.policy.save(path := tmp_path_factory.mktemp("named") / "p.json")
    return result, path.read_text()


def loaded(document, tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(document))
    return q.load_policy(tmp_path / "p.json")


def test_features_are_found_by_name_in_any_order_and_from_any_set(named, tmp_path):
    result, document = named[0], json.loads(named[1])
    count, document["features"] = len(document["features"]), [*document["features"][::-1], "gap"]
    for rule, ranges in zip(document["rules"], document["ranges"], strict=True):
        for tree in rule["trees"] if rule else ():
            tree["feature"] = [-1 if each < 0 else count - 1 - each for each in tree["feature"]]
        for row in ranges or ():
            row[:] = *row[::-1], 0.0
    policy = loaded(document, tmp_path)
    assert q.value(policy).price == result.price
    assert policy.decide(3, [120, 105, 90]).features["gap"] == 15


def test_the_hedges_terms_are_found_by_name_and_one_that_is_left_out_counts_for_nothing(
    named, tmp_path
):
    document, hedges = json.loads(named[1]), np.array(json.loads(named[1])["hedges"])
    terms = document["hedge_terms"]
    hedges[:, :, 1], hedges[:, :, :, 1] = 0, 0
    zeroed = q.value(loaded(document | {"hedges": hedges.tolist()}, tmp_path))
    rows = [row for row in reversed(range(hedges.shape[2])) if row != 1]
    document["hedges"] = hedges[:, :, rows][..., [0, 3, 2]].tolist()
    terms["increments"] = [terms["increments"][row] for row in rows]
    terms["sensitivities"] = [terms["sensitivities"][column] for column in (2, 1)]
    picked = q.value(loaded(document, tmp_path))
    assert (picked.price, picked.std_error) == (zeroed.price, zeroed.std_error)
    assert picked.std_error > named[0].std_error


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"premium_far"', '"premium_soon"', "was altered"),
        ('"payoff_chance_far"', '"payoff_chance_soon"', "was altered"),
        ('"payoff_doubt_far"', '"payoff_chance_far"', "was altered"),
        ('"day_counts": null', '"day_counts": {"class": "European", "maturity": 1}', "misplaced"),
    ],
)
def test_a_name_that_the_pair_does_not_have_is_refused(named, tmp_path, old, new, message):
    with pytest.raises(QlstopError, match=message):
        loaded(json.loads(named[1].replace(old, new)), tmp_path)
