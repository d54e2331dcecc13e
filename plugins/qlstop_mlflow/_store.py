"""Where runs are kept, and how mlflow is called without a trace in the user's settings."""

import logging
import os
import sqlite3
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import Any

from qlstop._errors import QlstopError, QlstopWarning

FOLDER = Path("mlruns")

# Without the last two, a server that is down takes minutes to be reported.
_WHILE_WE_LOG = {
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}
_ARTIFACT_COLUMNS = {
    "experiments": "artifact_location",
    "runs": "artifact_uri",
    "logged_models": "artifact_location",
}
_in_turn = threading.RLock()  # Two threads would put back each other's settings.


def set_defaults() -> None:
    """mlflow reads this as it is imported. It is the one setting that we leave changed."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")


@contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    """Set those of the variables that the user has not, for a while."""
    ours = {name: value for name, value in settings.items() if not os.environ.get(name)}
    before = {name: os.environ[name] for name in ours if name in os.environ}
    os.environ.update(ours)
    try:
        yield
    finally:
        for name in ours:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def quiet_and_impatient() -> Iterator[None]:
    """Our settings for mlflow, where the user has none, and only while we call it."""
    set_defaults()
    import mlflow

    logger = logging.getLogger(mlflow.__name__)
    with _in_turn, _environment(_WHILE_WE_LOG):
        level = logger.level
        if "MLFLOW_LOGGING_LEVEL" not in os.environ:
            logger.setLevel(max(level, logging.WARNING))
        try:
            yield
        finally:
            logger.setLevel(level)


def pointed_at(store: str) -> AbstractContextManager[None]:
    """Point mlflow at a store for a while.

    It is for functions that take no client. A store that the user has set stays as it is.
    """
    return _environment({"MLFLOW_TRACKING_URI": store})


@contextmanager
def forgiving() -> Iterator[None]:
    """Turn a failure to track into a warning: a result is worth more than its record."""
    try:
        with quiet_and_impatient():
            yield
    except Exception as error:
        warnings.warn(
            f"Tracking failed, so mlflow lacks this result ({type(error).__name__}: "
            f"{first_line(error)}). Check MLFLOW_TRACKING_URI and the mlruns folder.",
            QlstopWarning,
            stacklevel=4,
        )


def first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0][:300]


def sqlite_uri(name: str) -> str:
    """The address of a database in FOLDER, whatever characters its path holds."""
    from sqlalchemy import URL, make_url

    path = str(FOLDER.resolve() / name)
    if make_url(uri := URL.create("sqlite", database=path).render_as_string()).database != path:
        raise QlstopError(
            f"Before SQLAlchemy 2.1, a store's path may have no question mark; got {path}. Upgrade "
            "SQLAlchemy, or work in another folder."
        )
    return uri


def active_run() -> Any:
    """The ``RunInfo`` of the run that the user has open on this thread, or None."""
    mlflow = sys.modules.get("mlflow")
    run = mlflow and hasattr(mlflow, "active_run") and mlflow.active_run()
    return run.info if run else None


def _chosen_experiment() -> str | None:
    """The active run's, or else that of ``mlflow.set_experiment``: an id in mlflow's own store."""
    run = active_run()
    return str(run.experiment_id) if run else os.environ.get("MLFLOW_EXPERIMENT_ID") or None


def tracking_uri() -> str:
    if _chosen_experiment():
        import mlflow

        return str(mlflow.get_tracking_uri())
    return os.environ.get("MLFLOW_TRACKING_URI") or sqlite_uri("mlflow.db")


def existing_stores() -> list[str]:
    """Where results may have gone: the chosen store or, with none, ours and mlflow's default.

    A run that the user started, with no store chosen, took its results to the latter.
    """
    import mlflow

    if os.environ.get("MLFLOW_TRACKING_URI"):
        return [tracking_uri()]
    ours = [sqlite_uri("mlflow.db")] if (FOLDER / "mlflow.db").exists() else []
    if _chosen_experiment():
        return [mlflow.get_tracking_uri(), *ours]
    has_default = Path("mlflow.db").exists() or any(FOLDER.glob("*/meta.yaml"))
    return [*ours, mlflow.get_tracking_uri()] if has_default else ours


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
    with FileLock(FOLDER / "mlflow.lock"):  # Processes race on creating the database.
        follow_a_move()
        return (client := MlflowClient(uri)), _experiment(client, _artifacts_uri())


def _artifacts_uri() -> str:
    return (FOLDER.resolve() / "artifacts").as_uri()


def follow_a_move() -> None:
    """Correct the absolute paths in our store, which a moved or copied folder leaves behind.

    This also fails at once on a file that is no database, where mlflow would retry for minutes.
    """
    artifacts = _artifacts_uri()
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
