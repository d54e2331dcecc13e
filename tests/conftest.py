import sys
from types import SimpleNamespace

import pytest
import QuantLib as ql
from hypothesis import settings

import qlstop_quantlib
from experiments import deals
from markets import TODAY
from qlstop import QlstopError
from qlstop.cli.app import build_app
from qlstop_mlflow._store import set_defaults

set_defaults()  # before any test imports mlflow, so that it sends no telemetry

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def registered():
    qlstop_quantlib.register()
    ql.Settings.instance().evaluationDate = TODAY
    yield
    qlstop_quantlib.unregister()


@pytest.fixture
def in_january(registered):
    """The day of the swaptions and bonds in `experiments.deals`."""
    deals.begin()
    yield
    ql.IndexManager.instance().clearHistories()


@pytest.fixture(autouse=True)
def _own_store(monkeypatch):
    """No test logs to a store that the developer, or another test, has set up."""
    for name in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID"):
        monkeypatch.delenv(name, raising=False)
    yield
    if mlflow := sys.modules.get("mlflow"):
        mlflow.set_tracking_uri(None)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """The command line, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        try:
            build_app()([str(argument) for argument in arguments], prog_name="qlstop")
        except SystemExit as stop:
            code = stop.code
        except QlstopError as error:
            print(error, file=sys.stderr)
            code = 2
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return invoke
