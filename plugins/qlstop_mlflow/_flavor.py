"""A policy as an mlflow model. It is stored as its JSON file, so loading runs no pickle."""

import re
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import qlstop
from qlstop import Policy, QlstopError, load_policy
from qlstop_mlflow._runs import Tracker
from qlstop_mlflow._store import (
    active_run,
    existing_stores,
    first_line,
    follow_a_move,
    is_ours,
    pointed_at,
    tracking_uri,
)

_POLICY = "data/policy.json"  # in a model's folder
_PARAMS = "preset", "engine", "bags", "max_depth", "min_node_size", "train_paths", "seed"


class _Decisions:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def predict(self, model_input: Any, params: Any = None) -> Any:
        """ "stop" or "continue" for each row of `date` and the policy's `state_names`."""
        names = ["date", *self._policy.state_names]
        table = pd.DataFrame(model_input)
        if list(table.columns) == list(range(len(names))):
            table.columns = names
        if missing := [name for name in names if name not in table]:
            raise QlstopError(f"The input needs the columns {names}; it lacks {missing}.")
        stops = np.zeros(len(table), bool)
        for date, rows in table.groupby("date", dropna=False).indices.items():
            stops[rows] = self._policy.stops(date, table.iloc[rows][names[1:]])
        return np.where(stops, "stop", "continue")


def _load_pyfunc(path: str) -> _Decisions:
    """mlflow calls this by name, and stored models name this module: neither may move."""
    return _Decisions(load_policy(path))


def log_policy(
    tracker: Tracker,
    run: str | None,
    policy: Policy,
    name: str,
    params: Mapping[str, Any] | None = None,
    as_artifact: bool = False,
) -> Any:
    """Log the policy as a model, and return its ``ModelInfo``. Its params are the settings of its
    fit, and any other `params`.

    `as_artifact` also copies it into the run, so that runs:/ID/model loads it whatever its name.
    """
    from mlflow import pyfunc
    from mlflow.entities import LoggedModelOutput
    from mlflow.models import Model

    client = tracker.client
    params = {key: getattr(policy.settings, key) for key in _PARAMS} | dict(params or {})
    model = client.create_logged_model(
        tracker.experiment,
        re.sub(r"""[/:.%"']""", "_", name),  # mlflow allows none of these
        run,
        params={key: str(value) for key, value in params.items()},
        model_type="policy",
    )
    described = Model(artifact_path=model.artifact_location, run_id=run, model_id=model.model_id)
    described.add_flavor("qlstop", policy=_POLICY, qlstop_version=qlstop.__version__)
    with tempfile.TemporaryDirectory() as folder:
        policy.save(data := Path(folder, "policy.json"))
        # qlstop is not listed: a package index may hold a stranger's project of that name.
        pyfunc.save_model(
            f"{folder}/model",
            loader_module=__name__,
            data_path=str(data),
            mlflow_model=described,
            pip_requirements=["mlflow"],
        )
        client.log_model_artifacts(model.model_id, f"{folder}/model")
        if run and as_artifact:
            tracker.log_folder(run, f"{folder}/model", "model")
    client.finalize_logged_model(model.model_id, "READY")
    if run:
        client.log_outputs(run, [LoggedModelOutput(model.model_id, 0)])
    return described.get_model_info(client.get_logged_model(model.model_id))


def log_for_user(policy: Policy, name: str, registered_name: str | None) -> Any:
    """Log a policy under the active run, if any, and register it if it has a `registered_name`."""
    import mlflow

    tracker, run = Tracker(), active_run()
    info = log_policy(tracker, run and run.run_id, policy, name)
    if registered_name:
        with pointed_at(tracking_uri()):
            registered = mlflow.register_model(info.model_uri, registered_name)
        info.registered_model_version = registered.version
    return info


def load(uri: str, functions: Mapping[str, Callable[..., Any]] | None) -> Policy:
    """The policy of a model in a folder, at an address, or in any store that we log to."""
    from mlflow.artifacts import download_artifacts

    if Path(uri).is_dir():
        return _policy_in(Path(uri), uri, functions)
    reason = "there is no store here"
    is_in_a_store = uri.startswith(("models:", "runs:", "mlflow-artifacts:"))
    for store in existing_stores() if is_in_a_store else [""]:
        with tempfile.TemporaryDirectory() as folder, pointed_at(store):
            try:
                if is_ours(store):
                    follow_a_move()
                found = Path(download_artifacts(uri, dst_path=folder))
            except Exception as error:
                reason = f"mlflow says: {first_line(error)}"
                continue
            return _policy_in(found, uri, functions)
    raise QlstopError(
        f"model_uri must name a logged model, as sweep.model_uri does; for {uri!r}, {reason}. "
        "Check it, the working directory and MLFLOW_TRACKING_URI."
    )


def _policy_in(folder: Path, uri: str, functions: Any) -> Policy:
    if not (folder / _POLICY).is_file():
        raise QlstopError(
            f"model_uri must name a model that qlstop logged; {uri!r} has no {_POLICY}. Load it "
            "with its own flavor."
        )
    return load_policy(folder / _POLICY, functions)
