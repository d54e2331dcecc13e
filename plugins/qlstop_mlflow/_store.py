"""Where runs are kept."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

FOLDER = Path("mlruns")

# mlflow reads these as it is imported. Without the last two, a server that is down takes minutes
# to be reported.
_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}


def set_defaults() -> None:
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


def own_uri() -> str | None:
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def tracking_uri() -> str:
    return own_uri() or f"sqlite:///{FOLDER.resolve() / 'mlflow.db'}"


def connect() -> tuple[Any, str]:
    """A client and the experiment's id. mlflow's global state is left as the user has it."""
    set_defaults()
    from filelock import FileLock
    from mlflow import MlflowClient

    name = os.environ.get("MLFLOW_EXPERIMENT_NAME") or "qlstop"

    def open_store(artifacts: str | None) -> tuple[Any, str]:
        client = MlflowClient(tracking_uri())
        found = client.get_experiment_by_name(name)
        kind = {"mlflow.experimentKind": "custom_model_development"}  # opens on runs, not traces
        return client, found.experiment_id if found else client.create_experiment(
            name, artifacts, kind
        )

    if own_uri():
        return open_store(None)
    FOLDER.mkdir(exist_ok=True)
    with FileLock(FOLDER / "mlflow.lock"):  # Processes race on creating the database.
        with closing(sqlite3.connect(FOLDER / "mlflow.db")) as database:
            database.execute("pragma schema_version")  # mlflow would retry a bad file for minutes
        return open_store((FOLDER.resolve() / "artifacts").as_uri())
