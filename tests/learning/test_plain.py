"""The preset plain, and policies away from today's market."""

import csv
import re
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qlstop
from experiments import cases
from markets import FAST
from qlstop import Bermudan, BlackScholes, Call, Contract, Put, QlstopError
from qlstop.policies.policy import unwrap
from qlstop.trees.grow import Growth
from qlstop.trees.plain import grow_plain

HESTON = qlstop.Heston(100, v0=0.04, kappa=1.5, theta=0.06, sigma=0.7, rho=-0.6, rate=0.05)
QUARTERLY = Bermudan.evenly(1, 4)


def ranks(prices, names, side=1):
    return dict(zip(names, side * -np.sort(-side * prices, axis=1).T, strict=False))


def note_quantities(states):
    found = ranks(states[:, :3] / 100, ("level", "second_level", "third_level"), -1)
    return found | {"knocked_in": np.maximum(states[:, 3], found["level"] <= 0.7)}


CASES = {
    "max-call": (cases.max_call(), lambda s: ranks(s, ("max", "second", "third"))),
    "worst-of": (
        cases.worst_of_put(),
        lambda s: ranks(s, ("min", "second_lowest", "third_lowest"), -1),
    ),
    "Heston": ((HESTON, Contract(Put(100), QUARTERLY)), lambda s: {"spot": s[:, 0]}),
    "Asian": (cases.example("asian"), lambda s: {"reward": np.maximum(100 - s[:, 1], 0)}),
    "note": (cases.callable_note(3), note_quantities),
}


@cache
def plain(name):
    return qlstop.fit(*CASES[name][0], preset="plain", train_paths=40_000)


def random_states(policy, count=4_000):
    rng = np.random.default_rng(7)
    states = 100 * np.exp(0.25 * rng.normal(size=(count, len(policy.state_names))))
    if policy.state_names[-1] == "variance":
        states[:, -1] = rng.uniform(0, 0.2, count)
    if policy.state_names[-1] == "knocked_in":
        states[:, -1] = rng.integers(0, 2, count)
    return states


def printed_rules(text):
    """By date, each clause as a list of (low, quantity, high)."""
    rules = {}
    for date, block in re.findall(r"^Date (\d+) .*\n((?:  .*\n)+)", text, re.M):
        rules[int(date)] = clauses = [[]] * ("always stop" in block)
        for line in re.findall(r"(?:stop if|   or) (.*)", block):
            clauses.append([])
            for part in line.split(" and "):
                low, quantity, sign, edge = re.fullmatch(
                    r"(?:(\S+) < )?(.*) (<=|>) (\S+)", part
                ).groups()
                span = (float(edge), np.inf) if sign == ">" else (float(low or "-inf"), float(edge))
                clauses[-1].append((span[0], quantity, span[1]))
    return rules


def applied(clauses, quantities):
    stops = np.zeros(len(next(iter(quantities.values()))), bool)
    for clause in clauses:
        values = [eval(text.replace(" x ", " * "), {}, quantities) for _, text, _ in clause]
        holds = [(low < x) & (x <= high) for (low, _, high), x in zip(clause, values, strict=True)]
        stops |= np.all(holds, axis=0)
    return stops


@pytest.mark.parametrize("name", CASES)
def test_the_printed_rule_applied_with_numpy_alone_is_the_policy(name, tmp_path):
    policy, states = plain(name), random_states(plain(name))
    quantities = dict(zip(policy.state_names, states.T, strict=True)) | CASES[name][1](states)
    if name in ("max-call", "worst-of", "Heston"):
        level = quantities[policy.feature_names[0]]
        quantities["reward"] = np.maximum((level - 100) * (1 if name == "max-call" else -1), 0)
    policy.save(tmp_path / "p.json")
    rules = printed_rules(qlstop.explain(qlstop.load_policy(tmp_path / "p.json")).text())
    stopped = 0
    for date in policy.dates[:-1]:
        stops = policy.stops(date, states)
        np.testing.assert_array_equal(applied(rules[date], quantities), stops)
        stopped += stops.mean()
    assert 0.01 < stopped / len(policy.dates) < 0.9
    assert all(
        rule.forest.roots.size == 1 and rule.forest.leaves <= 8
        for rule in unwrap(policy).rules.values()
        if rule
    )


def test_a_swaptions_printed_rule_needs_only_the_rates():
    model, contract = cases.example("swaption")
    policy = qlstop.fit(model, contract, preset="plain")
    rules = printed_rules(qlstop.explain(policy).text())
    for date in policy.dates[:-1]:
        (((edge, name, _),),) = rules[date]
        assert name == "swap_rate"
        rates = -0.02, edge - 1e-4, edge, edge + 1e-4, 0.2
        stops = [policy.decide(date, {name: rate}).stop for rate in rates]
        assert stops == [False, False, False, True, True]


def test_round_states_on_a_threshold_go_as_they_do_by_hand():
    policy, ties = plain("max-call"), 0
    rules = printed_rules(qlstop.explain(policy).text())
    states = np.random.default_rng(1).integers(70, 150, (20_000, 5)).astype(float)
    for date in policy.dates[:-1]:
        quantities = ranks(states, ("max", "second", "third"))
        quantities["reward"] = np.maximum(quantities["max"] - 100, 0)
        # Whole prices and round weights leave a value on a threshold, or 0.001 from it at least.
        exact = [[(low + 1e-6, text, high + 1e-6) for low, text, high in c] for c in rules[date]]
        wrong = [[(low - 1e-6, text, high - 1e-6) for low, text, high in c] for c in rules[date]]
        ties += np.sum(applied(exact, quantities) != applied(wrong, quantities))
        np.testing.assert_array_equal(applied(exact, quantities), policy.stops(date, states))
    assert ties > 20


def test_the_rules_as_csv_are_the_policy(tmp_path):
    policy = qlstop.fit(HESTON, Contract(Put(100), QUARTERLY), **FAST)
    qlstop.explain(policy).write_rules(tmp_path / "r.csv")
    with (tmp_path / "r.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["date"] == "2"]
    states, trees = random_states(policy), {}
    for row in rows:
        condition = float(row["above"] or "-inf"), row["quantity"], float(row["up_to"] or "inf")
        trees.setdefault(row["tree"], {}).setdefault(row["clause"], []).append(condition)
    quantities = {"spot": states[:, 0], "variance": states[:, 1]}
    votes = sum(applied(clauses.values(), quantities) for clauses in trees.values())
    stops = (2 * votes >= int(rows[0]["trees"])) & (states[:, 0] < 100)
    np.testing.assert_array_equal(stops, policy.stops(2, states))


def test_plain_loses_little_on_the_max_call():
    result = qlstop.value(plain("max-call"), paths=100_000)
    assert 26.154 * (1 - 0.0025) < result.price < 26.162 + 3 * result.std_error


@given(st.sampled_from([0.3, 0.6, 0.8, 1.2]), st.integers(0, 2**32))
def test_a_planted_rule_is_found(weight, seed):
    rng = np.random.default_rng(seed)
    features = rng.normal(100, 15, (3, 8_000)).astype(np.float32)
    margin = np.minimum(features[0] - weight * features[1] - (100 - 100 * weight), features[2] - 90)
    everyone = np.ones(8_000, bool)
    forest = grow_plain(features, np.arange(3), rng.normal(-margin, 1), everyone, Growth())
    assert np.mean(forest.vote(features, everyone) == (margin > 0)) > 0.97
    assert forest.leaves <= 4


def test_noise_alone_grows_no_cut():
    rng = np.random.default_rng(3)
    features, everyone = rng.normal(size=(3, 20_000)).astype(np.float32), np.ones(20_000, bool)
    forest = grow_plain(features, np.arange(3), rng.normal(0.05, 1, 20_000), everyone, Growth())
    assert forest.leaves == 1


@pytest.mark.parametrize("chosen", [{"bags": 3}, {"engine": "lsm"}])
def test_plain_refuses_what_it_would_ignore(chosen):
    with pytest.raises(QlstopError, match="one Δ-tree a date"):
        qlstop.fit(*cases.put(), preset="plain", **chosen)


@pytest.mark.parametrize("preset", ["best", "readable", "plain"])
def test_a_put_stops_from_deep_in_the_money_up_to_its_true_boundary(preset):
    policy, spots = qlstop.fit(*cases.example("put"), preset=preset), np.arange(20, 110, 0.02)
    for date, truth in zip(policy.dates, cases.put_boundary(), strict=False):
        stops = policy.stops(date, spots)
        assert stops[spots < 0.99 * truth].all()
        assert not stops[spots > 1.01 * truth].any()
        assert np.count_nonzero(np.diff(stops)) == 1


@pytest.mark.parametrize("preset", ["best", "plain"])
def test_a_heston_put_has_no_holes_and_waits_for_its_dividend(preset):
    policy = qlstop.fit(*cases.example("heston"), preset=preset, train_paths=30_000)
    spots = np.arange(20, 110, 0.05)
    for date, time in zip(policy.dates[:-1], policy.exercise_times, strict=False):
        for variance in (0.01, 0.04, 0.2):
            stops = policy.stops(date, np.c_[spots, np.full_like(spots, variance)])
            assert (stops[0], np.count_nonzero(np.diff(stops))) == (time > 0.2, time > 0.2)


def test_negative_rates_keep_their_second_boundary():
    model = BlackScholes(90, 0.1, rate=-0.02, dividend_yield=-0.06)
    policy = qlstop.fit(model, Contract(Put(100), QUARTERLY))
    assert policy.stops(3, [20, 70, 99]).tolist() == [False, True, False]  # From 100 r / q up.


def test_a_basket_is_sensible_far_from_its_spots():
    policy = qlstop.fit(*cases.max_call())
    far, level = [400, 90, 90, 90, 90], [400, 400, 90, 90, 90]
    for date in policy.dates[:-1]:
        assert policy.stops(date, [far, level]).tolist() == [True, False]


def test_scouts_stay_out_of_the_training_price_and_of_a_users_function():
    seen = []

    def call(prices):
        seen.append(prices.max())
        return np.maximum(prices[:, 0] - 100, 0)

    model = BlackScholes(100, 0.1, 0.05)
    own = qlstop.fit(model, Contract(qlstop.CustomPayoff(call), QUARTERLY), **FAST)
    built_in = qlstop.fit(model, Contract(Call(100), QUARTERLY), **FAST)
    assert max(seen) < 250 < unwrap(built_in).ranges[1][1, 0]
    assert [own.train_price, built_in.train_price] == pytest.approx([6.805] * 2, abs=0.03)


def test_a_deal_deep_in_the_money_keeps_its_boundary():
    model = BlackScholes([60, 60], 0.2, 0.05, correlation=0.3)
    policy = qlstop.fit(model, Contract(Put(100, on="average"), QUARTERLY), preset="plain")
    assert policy.stops(1, [[70, 70], [97, 97]]).tolist() == [True, False]


def test_a_strip_is_found_though_neither_of_its_cuts_gains_alone():
    features = np.random.default_rng(5).uniform(0, 100, (1, 5_000)).astype(np.float32)
    inside, everyone = (features[0] > 40) & (features[0] <= 55), np.ones(5_000, bool)
    forest = grow_plain(features, np.arange(1), np.where(inside, -1.0, 1.0), everyone, Growth())
    assert np.mean(forest.vote(features, everyone) == inside) > 0.998


def test_a_straddle_has_a_boundary_on_each_side():
    straddle = Contract(
        qlstop.CustomPayoff(lambda s: np.abs(s[:, 0] - 100)), Bermudan.evenly(5, 10)
    )
    best, small = (
        qlstop.price(BlackScholes(100, 0.3, 0.08, 0.08), straddle, preset=name, **FAST).price
        for name in ("best", "plain")
    )
    assert small == pytest.approx(best, rel=0.002)
