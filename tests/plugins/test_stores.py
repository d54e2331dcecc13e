"""The stores in the folders that people have, and beside the user's own use of mlflow."""

import logging
import os
import shutil
from pathlib import Path

import pytest

import qlstop
import qlstop_mlflow
import qlstop_optuna
from experiments import cases
from qlstop_mlflow._store import connect, tracking_uri

SMALL = {"train_paths": 2_000, "paths": 2_000}


@pytest.fixture(scope="module")
def result():
    return qlstop.price(*cases.put(dates=2), **SMALL)


def test_a_project_with_an_awkward_name_that_is_then_moved(tmp_path, monkeypatch):
    import mlflow
    import sqlalchemy

    name = "why?" if sqlalchemy.__version__ >= "2.1" else "why"
    first, second = tmp_path / "My%20Project" / name, tmp_path / "é #2"
    first.mkdir(parents=True)
    monkeypatch.chdir(first)
    before = qlstop_optuna.tune(*cases.put(dates=2), trials=1, **SMALL)
    assert before.run_id
    assert (list(tmp_path.iterdir()), list(first.parent.iterdir())) == ([first.parent], [first])
    assert {"mlflow.db", "optuna.db", "artifacts"} <= {p.name for p in Path("mlruns").iterdir()}

    shutil.move(first.parent, second)
    monkeypatch.chdir(second / name)
    after = qlstop_optuna.tune(*cases.put(dates=2), trials=2, **SMALL)
    assert (after.run_id, list(tmp_path.iterdir())) == (before.run_id, [second])
    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking_uri())
    assert list(mlflow.pyfunc.load_model(before.model_uri).predict([[1, 50.0]])) == ["stop"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


def test_a_deleted_experiment_gives_way_to_a_new_one(folder, monkeypatch, result):
    monkeypatch.chdir(folder)
    for _ in range(2):
        old, (client, experiment) = qlstop_mlflow.track(result), connect()
        client.delete_experiment(experiment)
        new = client.get_run(qlstop_mlflow.track(result)).info
        assert client.get_experiment(new.experiment_id).name == "qlstop"
        assert (new.lifecycle_stage, client.get_run(old).info.lifecycle_stage) == (
            "active",
            "deleted",
        )


def test_the_users_experiment_is_used_and_their_settings_are_kept(folder, monkeypatch, result):
    import mlflow

    monkeypatch.chdir(folder)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", "")  # undone afterwards
    monkeypatch.setattr("mlflow.tracking.fluent._active_experiment_id", None)
    mlflow.set_tracking_uri(tracking_uri())
    mlflow.set_experiment("desk")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "600")
    before = dict(os.environ), logging.getLogger("mlflow").level
    run = qlstop_mlflow.track(result)
    assert list(mlflow.search_runs(experiment_names=["desk"])["run_id"]) == [run]
    assert (dict(os.environ), logging.getLogger("mlflow").level) == before
    assert "MLFLOW_HTTP_REQUEST_MAX_RETRIES" not in os.environ
