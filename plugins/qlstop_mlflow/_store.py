"""Where runs are kept."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

FOLDER = Path("mlruns")

# Without the last two, a server that is down takes minutes to be reported.
_WHILE_WE_LOG = {
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}
_ARTIFACT_COLUMNS = {
    "experiments": "artifact_location",
    "runs": "artifact_uri",
    "logged_models": "artifact_location",
}


def set_defaults() -> None:
    """mlflow reads this as it is imported. It is the one setting that we leave changed."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")


@contextmanager
def quiet_and_impatient() -> Iterator[None]:
    """Our settings for mlflow, where the user has none, and only while we call it."""
    set_defaults()
    import mlflow

    ours = {name: value for name, value in _WHILE_WE_LOG.items() if name not in os.environ}
    logger = logging.getLogger(mlflow.__name__)
    level = logger.level
    os.environ.update(ours)
    if "MLFLOW_LOGGING_LEVEL" not in os.environ:
        logger.setLevel(max(level, logging.WARNING))
    try:
        yield
    finally:
        logger.setLevel(level)
        for name in ours:
            os.environ.pop(name, None)


def sqlite_uri(name: str) -> str:
    """Of a database in FOLDER, whatever characters its path holds."""
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(FOLDER.resolve() / name)).render_as_string()


def _chosen_experiment() -> str | None:
    """The id that ``mlflow.set_experiment`` has chosen, in mlflow's own current store."""
    return os.environ.get("MLFLOW_EXPERIMENT_ID") or None


def tracking_uri() -> str:
    if _chosen_experiment():
        import mlflow

        return str(mlflow.get_tracking_uri())
    return os.environ.get("MLFLOW_TRACKING_URI") or sqlite_uri("mlflow.db")


def is_ours(uri: str) -> bool:
    """Whether it names the store in FOLDER."""
    from sqlalchemy import make_url

    database = make_url(uri).database if uri.startswith("sqlite:") else None
    return Path(database or "").resolve() == FOLDER.resolve() / "mlflow.db"


def connect() -> tuple[Any, str]:
    """A client and the experiment's id. mlflow's global state is left as the user has it."""
    set_defaults()
    from filelock import FileLock
    from mlflow import MlflowClient

    if not is_ours(uri := tracking_uri()):
        return (client := MlflowClient(uri)), _experiment(client, None)
    FOLDER.mkdir(exist_ok=True)
    artifacts = (FOLDER.resolve() / "artifacts").as_uri()
    with FileLock(FOLDER / "mlflow.lock"):  # Processes race on creating the database.
        _follow_a_move(artifacts)
        return (client := MlflowClient(uri)), _experiment(client, artifacts)


def _follow_a_move(artifacts: str) -> None:
    """mlflow stores absolute paths, which a moved or copied folder leaves behind.

    This also fails at once on a file that is no database, where mlflow would retry for minutes.
    """
    with closing(sqlite3.connect(FOLDER / "mlflow.db", timeout=30)) as database, database:
        tables = {name for (name,) in database.execute("select name from sqlite_master")}
        if not tables >= _ARTIFACT_COLUMNS.keys():
            return
        ours = """select distinct artifact_location as old from experiments
                  where old like 'file:%/mlruns/artifacts' and old != ?"""
        for (old,) in database.execute(ours, [artifacts]).fetchall():
            for table, column in _ARTIFACT_COLUMNS.items():
                database.execute(
                    f"""update {table} set {column} = :new || substr({column}, length(:old) + 1)
                        where substr({column}, 1, length(:old)) = :old""",
                    {"old": old, "new": artifacts},
                )


def _experiment(client: Any, artifacts: str | None) -> str:
    if chosen := _chosen_experiment():
        return chosen
    name = os.environ.get("MLFLOW_EXPERIMENT_NAME") or "qlstop"
    found = client.get_experiment_by_name(name)
    if found and found.lifecycle_stage != "deleted":
        return str(found.experiment_id)
    if found:  # It holds on to its name, and only a live one can be renamed.
        client.restore_experiment(found.experiment_id)
        client.rename_experiment(found.experiment_id, f"{name} (deleted, {found.experiment_id})")
        client.delete_experiment(found.experiment_id)
    kind = {"mlflow.experimentKind": "custom_model_development"}
    return str(client.create_experiment(name, artifacts, kind))
