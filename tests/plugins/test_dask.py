import json
import os
import signal

import pytest

import qlstop
import qlstop_optuna
import qlstop_quantlib
from experiments import cases, deals

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    chosen = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**chosen) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_the_command_line_prices_alike_on_a_cluster(client, run):
    flags = "price", "--json", "--greeks", "--upper", "--paths", 50_000
    here, there = (
        json.loads(run(*flags, *more).out)
        for more in ([], ["--scheduler", client.scheduler.address])
    )
    for key in ("price", "greeks", "interval"):
        assert here[key] == there[key]


def test_a_book_prices_alike_on_a_cluster(client, run):
    files = [cases.EXAMPLES / f"{name}.toml" for name in ("basket", "swaption", "none")]
    flags = "price", *files, "--json", "--paths", 5_000, "--train-paths", 5_000
    here, there = (
        [each.get("price") for each in json.loads(run(*flags, *more).out)["contracts"]]
        for more in ([], ["--scheduler", client.scheduler.address])
    )
    assert here == there
    assert [price is None for price in here] == [False, False, True]


def test_a_sweep_runs_on_a_cluster(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small = {"trials": 3, "track": False, "train_paths": 4_000, "paths": 8_000}
    here, there = (
        qlstop_optuna.tune(*cases.max_call(), study=name, executor=executor, **small)
        for name, executor in (("here", None), ("there", client.get_executor()))
    )
    assert here.best.price == there.best.price


@pytest.mark.usefixtures("in_january")
def test_a_swaption_prices_alike_on_a_cluster(client):
    option, model = deals.cancellable("cancellable inverse floater")
    few = {"seed": 1, "requiredSamples": 20_000, "nCalibrationSamples": 4_000}
    here = qlstop_quantlib.MCDeltaTreeEngine(model, **few).valuation(option)
    assert qlstop.value(here.policy, executor=client.get_executor()).price == here.price


def test_a_function_with_state_prices_alike_on_a_cluster(client):
    def highest(now):
        now.high = now.prices.max(axis=1).clip(now.high)
        return now.high - 100

    terms = {"state": {"high": 100}, "observations": 20}
    contract = qlstop.CustomContract(highest, qlstop.Bermudan.evenly(1, 2), **terms)
    here = qlstop.price(cases.max_call(assets=2)[0], contract, train_paths=2_000, paths=4_000)
    assert qlstop.value(here.policy, executor=client.get_executor()).price == here.price


@pytest.mark.slow
def test_a_killed_worker_changes_nothing(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill(stage, done):
        if victims and done > 0.1:
            os.kill(victims.pop(), signal.SIGKILL)

    policy = qlstop.fit(*cases.max_call(), paths=2_000_000)
    there = qlstop.value(policy, executor=client.get_executor(), progress=kill)
    assert not victims
    assert there.price == qlstop.value(policy).price


@pytest.mark.slow
def test_a_table_prices_alike_on_a_cluster(client, run):
    table = cases.EXAMPLES / "book/trades.csv", "--market", cases.EXAMPLES / "book/market.toml"
    flags = "price", *table, "--json", "--paths", 5_000, "--train-paths", 5_000
    here, there = (
        json.loads(run(*flags, *more).out)
        for more in ([], ["--scheduler", client.scheduler.address])
    )
    assert (here["total"], here["complete"]) == (there["total"], True)
