"""Sweeps and tracking, against real SQLite stores."""

import json
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import pandas as pd
import pytest
import QuantLib as ql

import qlstop
import qlstop_mlflow
import qlstop_optuna
from experiments import cases, deals
from markets import bermudan, process, put
from qlstop import QlstopError, QlstopWarning
from qlstop_mlflow._store import connect, tracking_uri

SMALL = {"train_paths": 4_000, "paths": 8_000}
FLAGS = ["--train-paths", "4000", "--paths", "8000"]
FILES = {"policy.json", "rules.txt", "tree.png", "trees.html"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One store for the module, because making one takes seconds."""
    return tmp_path_factory.mktemp("store")


@pytest.fixture
def store(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return connect()


def children(store, parent):
    return store[0].search_runs([store[1]], f"tags.`mlflow.parentRunId` = '{parent}'")


def artifacts(store, run):
    return {file.path for file in store[0].list_artifacts(run)}


def test_a_single_run(store):
    result = qlstop.price(*cases.max_call(), upper=True, **SMALL)
    run = store[0].get_run(qlstop_mlflow.track(result, "one"))
    assert run.info.status == "FINISHED"
    assert [run.data.params[name] for name in ("bags", "max_depth", "min_node_size")] == ["10"] * 3
    assert run.data.metrics["lower_bound"] == result.price
    assert set(run.data.metrics) >= {"std_error", "fit_seconds", "price_seconds", "upper_bound"}
    assert artifacts(store, run.info.run_id) == FILES


def test_a_sweep_its_model_and_its_resumption(store, monkeypatch):
    import mlflow

    case, chosen = cases.max_call(assets=2), {"study": "it's <b>", "preset": "paper", **SMALL}
    sweep = qlstop_optuna.tune(*case, trials=9, **chosen)
    runs = {f"trial {run.data.tags['qlstop.trial']}": run for run in children(store, sweep.run_id)}
    assert runs["trial 0"].info.run_name == "trial 0: Bermudan call on the best of 2 assets"
    assert all("price" in run.data.metrics for run in runs.values())
    assert len(runs) == sweep.trials == 9 > sweep.pruned > 0
    assert runs["trial 0"].data.params["min_node_size"] == "10"
    assert artifacts(store, runs["trial 8"].info.run_id) == FILES
    assert artifacts(store, sweep.run_id) == FILES | {
        "report.html",
        "history.png",
        "importance.png",
        "model",
    }
    pruned = [run.data.metrics for run in runs.values() if run.data.tags["pruned"] == "true"]
    assert len(pruned) == sweep.pruned
    assert all("pruned_estimate" in each and "lower_bound" not in each for each in pruned)
    model = store[0].get_logged_model(sweep.model_uri.removeprefix("models:/"))
    assert (model.name, model.params["bags"]) == ("it_s <b>", str(sweep.best_params["bags"]))
    assert {each.key: each.value for each in model.metrics}["lower_bound"] == sweep.best.price
    assert sweep.gain == pytest.approx(sweep.best.price - sweep.default.price, abs=1e-9)
    assert sweep.default.price == qlstop.price(*case, preset="paper", **SMALL).price
    assert sweep.default.price != runs["trial 0"].data.metrics["lower_bound"]  # other paths

    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking_uri())
    states = pd.DataFrame({"date": [8, 8, 9], "spot_1": [170, 101, 50], "spot_2": [60, 100, 50]})
    for uri in (sweep.model_uri, f"runs:/{sweep.run_id}/model"):
        assert list(mlflow.pyfunc.load_model(uri).predict(states)) == ["stop", "continue", "stop"]

    longer = qlstop_optuna.tune(*case, trials=11, **chosen)
    assert (longer.run_id, len(children(store, sweep.run_id))) == (sweep.run_id, 11)
    with pytest.raises(QlstopError, match="Choose a new name"):
        qlstop_optuna.tune(*cases.max_call(assets=3), **chosen)


def test_an_executor_changes_nothing(store):
    def sweep(name, executor):
        chosen = {"search": ["features", "train_paths"], "track": False, **SMALL}
        return qlstop_optuna.tune(
            *cases.max_call(assets=2), trials=7, study=name, executor=executor, **chosen
        )

    with ThreadPoolExecutor(2) as pool:
        here, there = sweep("here", None), sweep("there", pool)
    assert (here.best_params, here.gain, here.pruned) == (
        there.best_params,
        there.gain,
        there.pruned,
    )


def test_a_quantlib_option_on_a_front(store, registered):
    option = ql.VanillaOption(put(), bermudan(120, 240, 360))
    sweep = qlstop_optuna.tune(option, process(85), trials=4, pareto=True, **SMALL)
    assert sweep.best.price == pytest.approx(17.002, abs=0.1)
    assert "pareto.png" in artifacts(store, sweep.run_id)
    for key in ("seconds", "lower_bound"):
        assert [point[key] for point in sweep.front] == sorted(point[key] for point in sweep.front)


def finished_trials():
    query = """select number from trials join studies using (study_id)
               where study_name = 'killed' and state in ('COMPLETE', 'PRUNED')"""
    with (
        suppress(sqlite3.OperationalError),
        closing(sqlite3.connect("mlruns/optuna.db")) as database,
    ):
        return {number for (number,) in database.execute(query)}
    return set()


@pytest.mark.slow
def test_a_killed_sweep_resumes(store):
    command = [
        sys.executable,
        "-m",
        "qlstop",
        "tune",
        "--study",
        "killed",
        "--trials",
        "12",
        *FLAGS,
    ]
    with subprocess.Popen(command) as victim:
        while len(finished_trials()) < 6 and victim.poll() is None:
            time.sleep(0.02)
        victim.kill()
    before = finished_trials()
    assert 6 <= len(before) < 12
    result = json.loads(
        subprocess.run([*command, "--json"], capture_output=True, check=True).stdout
    )
    assert before < finished_trials()
    done = [run for run in children(store, result["run_id"]) if run.info.status == "FINISHED"]
    assert sorted(int(run.data.tags["qlstop.trial"]) for run in done) == sorted(finished_trials())
    assert result["trials"] == len(done) == 12
    assert not store[0].search_runs([store[1]], "attributes.status = 'RUNNING'")


@pytest.mark.parametrize("command", [["price", "--track"], ["tune", "--trials", 2]])
def test_the_price_survives_a_broken_store(run, command):
    Path("mlruns").mkdir()
    Path("mlruns/mlflow.db").write_text("not a database, and long enough to show it")
    with pytest.warns(QlstopWarning, match="Tracking failed"):
        result = run(*command, *FLAGS, "--json")
    assert result.code == 0
    assert json.loads(result.out)


def test_the_ui_needs_a_store(run):
    assert "no runs" in run("ui").err


def test_another_python_payoff_is_another_problem(store):
    def tune(function):
        contract = qlstop.Contract(qlstop.CustomPayoff(function), qlstop.Bermudan([0.5, 1]))
        qlstop_optuna.tune(cases.put()[0], contract, trials=1, study="own", track=False, **SMALL)

    tune(lambda prices: 100 - prices)
    tune(lambda prices: 100 - prices)
    with pytest.raises(QlstopError, match="Choose a new name"):
        tune(lambda prices: 101 - prices)


@pytest.mark.usefixtures("in_january")
def test_an_issuers_sweep_looks_for_the_lowest_price(store):
    calls, model = [(deals.year(n), 100) for n in (2, 4, 6)], deals.g2(deals.flat(0.04))
    sweep = qlstop_optuna.tune(deals.bond(calls), model, trials=4, preset="readable", **SMALL)
    prices = [run.data.metrics["upper_bound"] for run in children(store, sweep.run_id)]
    assert sweep.front[-1]["upper_bound"] == min(prices) < max(prices)
    assert sweep.gain == pytest.approx(sweep.default.price - sweep.best.price, abs=1e-5)
    with pytest.raises(QlstopError, match="both calls and puts"):
        qlstop_optuna.tune(deals.bond(calls, [(deals.year(3), 98)]), model)


def test_a_study_knows_a_contracts_function_by_what_it_pays(store):
    def contract(strike):
        return qlstop.CustomContract(
            lambda now: (strike - now.prices).clip(0), qlstop.Bermudan([0.1, 0.2])
        )

    model, few = cases.put()[0], SMALL | {"trials": 1, "track": False, "study": "a function"}
    assert qlstop_optuna.tune(model, contract(100), **few).best.price > 0
    with pytest.raises(QlstopError, match="started with others"):
        qlstop_optuna.tune(model, contract(101), **few)


def test_ctrl_c_says_how_to_resume(run, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("qlstop_optuna._trials.Trials.run", interrupted)
    result = run("tune", "--no-track", *FLAGS)
    assert result.code != 0 and "run the same command to resume" in result.err


def test_a_sweep_finds_the_smallest_rules_within_a_loss(store):
    chosen = {"preset": "plain", "trials": 5, "study": "small", **SMALL}
    loose = qlstop_optuna.tune(*cases.max_call(), max_loss=0.02, **chosen)
    strict = qlstop_optuna.tune(*cases.max_call(), max_loss=0.0, track=False, **chosen)
    leaves, prices = ([point[key] for point in loose.front] for key in ("leaves", "lower_bound"))
    assert (leaves, prices) == (sorted(set(leaves)), sorted(set(prices)))
    assert loose.best_leaves == leaves[0] <= 16 < strict.best_leaves <= strict.default_leaves
    assert 0 < loose.loss < 0.02
    assert {"front.png", "front.csv"} <= artifacts(store, loose.run_id)
    runs = children(store, loose.run_id)
    assert {run.data.metrics["trees"] for run in runs} == {8}
    assert set(leaves) <= {run.data.metrics["leaves"] for run in runs}


def test_the_command_takes_a_loss_as_a_percentage(run):
    result = run("tune", "--trials", 2, "--max-loss", "1%", "--no-track", "--json", *FLAGS)
    found = json.loads(result.out)
    assert (found["max_loss"], found["best_params"]["bags"]) == (0.01, 1)
    assert found["best_leaves"] < found["default_leaves"] / 5
    assert "0.0005 is 0.05%" in run("tune", "--max-loss", "0.05").err
    assert "got both" in run("tune", "--size", "--pareto").err
