"""Tracking inside the user's own mlflow store, experiment and runs."""

import logging
import os
import subprocess
import sys
from pathlib import Path

import optuna
import pytest
import QuantLib as ql

import qlstop
import qlstop_mlflow
import qlstop_optuna
from experiments import cases, deals
from markets import bermudan, npv, ours, process, put
from qlstop import QlstopError, QlstopWarning

SMALL = {"train_paths": 4_000, "paths": 8_000}
PARENT = "mlflow.parentRunId"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("desk")


@pytest.fixture
def mlflow(folder, monkeypatch, request):
    """With a store and a new experiment of the user's own. Nothing of ours may appear beside it."""
    import mlflow

    monkeypatch.chdir(folder)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", "")  # undone afterwards
    monkeypatch.setattr("mlflow.tracking.fluent._active_experiment_id", None)
    mlflow.set_tracking_uri(f"sqlite:///{folder}/desk.db")
    made = mlflow.create_experiment(request.node.name, (folder / "files").as_uri())
    mlflow.set_experiment(experiment_id=made)
    yield mlflow
    qlstop_mlflow.autolog(disable=True)
    assert mlflow.active_run() is None
    assert not Path("mlruns/mlflow.db").exists()


@pytest.fixture(scope="module")
def result():
    return qlstop.price(*cases.put(dates=4), upper=True, greeks=True, **SMALL)


def runs(mlflow):
    return mlflow.search_runs(output_format="list", order_by=["start_time"])


def files(mlflow, run):
    return {each.path for each in mlflow.MlflowClient().list_artifacts(run)}


def test_track_nests_under_the_active_run_and_leaves_it_as_it_was(mlflow, result):
    with mlflow.start_run(run_name="desk") as outer:
        before = dict(os.environ), logging.getLogger("mlflow").level, mlflow.get_tracking_uri()
        child = mlflow.get_run(qlstop_mlflow.track(result))
        assert (
            dict(os.environ),
            logging.getLogger("mlflow").level,
            mlflow.get_tracking_uri(),
        ) == before
        parent = mlflow.get_run(mlflow.active_run().info.run_id)
    assert (parent.info.run_id, parent.info.status) == (outer.info.run_id, "RUNNING")
    assert (parent.data.metrics, parent.data.params) == ({}, {})
    assert (child.data.tags[PARENT], child.info.status) == (outer.info.run_id, "FINISHED")
    assert child.info.run_name == "Bermudan put on one asset"
    metrics = child.data.metrics
    assert (metrics["price"], metrics["delta"]) == (result.price, result.greeks.delta.value)
    assert "trees.html" in files(mlflow, child.info.run_id)


def test_figures_by_date_are_metrics_with_steps(mlflow, result):
    run, history = qlstop_mlflow.track(result), mlflow.MlflowClient().get_metric_history
    chances = {each.step: each.value for each in history(run, "exercise_probability")}
    assert chances == dict(enumerate(result.exercise_probabilities, 1))
    assert (
        sum(x.value for x in history(run, "leaves_by_date"))
        == runs(mlflow)[0].data.metrics["leaves"]
    )
    for point in history(run, "exercise_boundary"):
        beside = [point.value - 0.1, point.value + 0.1]
        assert result.policy.stops(point.step, beside).tolist() == [True, False]
    assert len(history(run, "exercise_boundary")) == 3


def test_log_valuation_joins_the_active_run(mlflow, result):
    with mlflow.start_run(run_name="desk") as own:
        mlflow.log_param("seed", 99)
        mlflow.log_metric("seconds", 777)
        mlflow.log_text("mine", "rules.txt")
        assert qlstop_mlflow.log_valuation(result) == own.info.run_id
        assert qlstop_mlflow.log_valuation(result) == own.info.run_id
        with pytest.raises(QlstopError, match="holds one valuation"):
            qlstop_mlflow.log_valuation(qlstop.value(result.policy, seed=2))
    (run,) = runs(mlflow)
    assert (run.info.run_name, run.data.metrics["price"]) == ("desk", result.price)
    assert (run.data.params["seed"], run.data.params["qlstop.seed"]) == ("99", "1")
    assert run.data.metrics["seconds"] == 777 > run.data.metrics["qlstop.seconds"]
    assert len(mlflow.MlflowClient().get_metric_history(own.info.run_id, "leaves_by_date")) == 3
    assert {"trees.html", "qlstop.rules.txt"} <= files(mlflow, own.info.run_id)
    assert mlflow.artifacts.load_text(f"{own.info.artifact_uri}/rules.txt") == "mine"
    assert qlstop_mlflow.log_valuation(result) != own.info.run_id


def test_a_model_comes_back_as_a_policy_and_as_a_pyfunc(mlflow, result):
    with mlflow.start_run() as run:
        info = qlstop_mlflow.log_model(result, "put", registered_model_name="desk put")
    alone = qlstop_mlflow.log_model(result.policy)
    assert (info.run_id, int(info.registered_model_version)) == (run.info.run_id, 1)
    assert mlflow.get_logged_model(info.model_id).params["bags"] == "10"
    for uri in (info.model_uri, f"runs:/{info.run_id}/put", "models:/desk put/1", alone.model_uri):
        assert qlstop.value(qlstop_mlflow.load_model(uri)).price == result.price
    assert list(mlflow.pyfunc.load_model(info.model_uri).predict([[3, 70.0]])) == ["stop"]
    assert len(runs(mlflow)) == 1


def test_what_is_not_our_model_is_refused(mlflow, tmp_path):
    with pytest.raises(QlstopError, match="must name a logged model"):
        qlstop_mlflow.load_model("models:/m-0123")
    with pytest.raises(QlstopError, match="with its own flavor"):
        qlstop_mlflow.load_model(tmp_path.as_uri())
    with pytest.raises(QlstopError, match="needs a Policy"):
        qlstop_mlflow.log_model("policy.json")


@pytest.mark.usefixtures("registered")
def test_autolog_logs_each_price_once(mlflow):
    from qlstop import price

    spot, option = ql.SimpleQuote(100), ql.VanillaOption(put(), bermudan(120, 240))
    engine = ours(process(spot), requiredSamples=8_000, nCalibrationSamples=4_000)
    qlstop_mlflow.autolog()
    with mlflow.start_run() as own:
        first = npv(option, engine)
        option.NPV(), option.errorEstimate()
        bound = engine.valuation(option, upper=True).upper_bound
        spot.setValue(101)
        second = option.NPV()
    qlstop_mlflow.autolog(log_models=False)
    third = price(*cases.put(dates=2), **SMALL).price
    qlstop_mlflow.autolog(disable=True)
    price(*cases.put(dates=2), **SMALL)
    found = runs(mlflow)
    assert [run.data.metrics["price"] for run in found] == [first, second, third]
    assert [run.data.tags.get(PARENT) for run in found] == [None, own.info.run_id, None]
    assert (found[0].info.run_id, found[0].data.metrics["upper_bound"]) == (own.info.run_id, bound)
    assert len(mlflow.search_logged_models()) == 2


@pytest.mark.usefixtures("in_january")
def test_autolog_has_a_run_for_each_trial_and_none_for_a_spreads_inner_prices(mlflow):
    qlstop_mlflow.autolog()
    bond, curve = deals.bond([(deals.year(2), 100)]), deals.flat()
    bond.setPricingEngine(ours(deals.hull_white(curve), requiredSamples=4_000))
    bond.OAS(98, curve, deals.DAYS, ql.Compounded, ql.Annual)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=1))
    with mlflow.start_run() as own:
        study.optimize(qlstop_optuna.Objective(*cases.put(dates=2), **SMALL), n_trials=2)
    _, *trials = runs(mlflow)
    assert [run.data.metrics["price"] for run in trials] == [each.value for each in study.trials]
    assert {run.data.tags[PARENT] for run in trials} == {own.info.run_id}


def test_a_sweep_in_the_users_study_nests_under_their_run(mlflow):
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=1))
    qlstop_mlflow.autolog()
    with mlflow.start_run() as own:
        sweep = qlstop_optuna.tune(*cases.put(dates=2), study=study, n_trials=2, **SMALL)
    _, parent, *trials = runs(mlflow)
    assert (parent.info.run_id, parent.data.tags[PARENT]) == (sweep.run_id, own.info.run_id)
    assert parent.info.run_name == "Sweep, Bermudan put on one asset"
    assert [run.data.tags[PARENT] for run in trials] == [sweep.run_id] * 2
    assert qlstop.value(qlstop_mlflow.load_model(sweep.model_uri)).price == sweep.best.price


def test_autolog_costs_no_price_when_the_store_is_broken(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mlruns").write_text("a file, where a folder should be")
    try:
        qlstop_mlflow.autolog()
        with pytest.warns(QlstopWarning, match="Tracking failed"):
            loud = qlstop.price(*cases.put(dates=2), **SMALL)
        qlstop_mlflow.autolog(silent=True)
        assert qlstop.price(*cases.put(dates=2), **SMALL).price == loud.price
    finally:
        qlstop_mlflow.autolog(disable=True)


@pytest.mark.slow
def test_a_run_in_mlflows_default_store_keeps_its_results_there(tmp_path):
    script = """
import mlflow, pathlib, qlstop, qlstop_mlflow
contract = qlstop.Contract(qlstop.Put(100), qlstop.Bermudan([1, 2]))
result = qlstop.price(qlstop.BlackScholes(100, 0.2, 0.05), contract)
with mlflow.start_run() as run:
    child, info = qlstop_mlflow.track(result), qlstop_mlflow.log_model(result.policy)
assert mlflow.get_run(child).data.tags["mlflow.parentRunId"] == run.info.run_id
assert qlstop.value(qlstop_mlflow.load_model(info.model_uri)).price == result.price
assert not pathlib.Path("mlruns/mlflow.db").exists()
in_ours = qlstop_mlflow.log_model(result.policy)
with mlflow.start_run():
    assert qlstop_mlflow.load_model(in_ours.model_uri).dates == result.policy.dates
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
