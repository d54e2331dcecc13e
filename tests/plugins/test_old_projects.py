"""The studies, runs and models that each released commit wrote. The fixtures never change."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import qlstop
import qlstop_mlflow
import qlstop_optuna
from qlstop_mlflow._store import connect, tracking_uri

FIXTURES = Path(__file__).parents[1] / "fixtures"
SEARCHES = {"v1": {}, "v2": {"size": True, "search": ["features"]}}


@pytest.fixture(params=SEARCHES)
def version(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES / request.param / "project", tmp_path / "project"))
    for dump in Path("mlruns").glob("*.sql"):
        with closing(sqlite3.connect(dump.with_suffix(".db"))) as database:
            database.executescript(dump.read_text())
    return request.param


def test_a_study_resumes_by_name_and_as_the_users_own(version):
    import optuna

    model, contract, settings = qlstop.load_contract("put.toml")
    chosen = {"track": False, **SEARCHES[version], **settings}
    sweep = qlstop_optuna.tune(model, contract, trials=3, **chosen)
    name = json.loads(Path("sweep.json").read_text())["name"]
    study = optuna.load_study(study_name=name, storage="sqlite:///mlruns/optuna.db")
    assert (sweep.name, sweep.trials) == (name, 3)
    assert "std_error" not in study.trials[0].user_attrs  # as it was written
    assert qlstop_optuna.tune(model, contract, study=study, n_trials=1, **chosen).trials == 4


def test_its_runs_go_on_and_its_model_loads(version, monkeypatch):
    import mlflow.db

    pytest.importorskip("mlflow", "3.18", reason="mlflow opens no store of a newer mlflow")
    mlflow.db.commands(["upgrade", tracking_uri()], standalone_mode=False)  # as a newer mlflow asks
    then = json.loads(Path("sweep.json").read_text())
    assert qlstop_mlflow.load_model(then["model_uri"]).stops(2, [70, 105]).tolist() == [True, False]
    model, contract, settings = qlstop.load_contract("put.toml")
    sweep = qlstop_optuna.tune(model, contract, trials=3, **SEARCHES[version], **settings)
    assert (sweep.name, sweep.run_id, sweep.trials) == (then["name"], then["run_id"], 3)
    client, experiment = connect()
    assert len(client.search_runs([experiment])) == 4
    assert client.get_run(sweep.run_id).data.metrics["price"] == sweep.best.price
    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking_uri())
    decider = mlflow.pyfunc.load_model(then["model_uri"])
    assert list(decider.predict([[2, 70.0], [2, 105.0]])) == ["stop", "continue"]


def test_its_models_folder_loads_with_no_store(version):
    (folder,) = Path("mlruns/artifacts/models").glob("*/artifacts")
    assert qlstop_mlflow.load_model(folder).stops(2, [70, 105]).tolist() == [True, False]
