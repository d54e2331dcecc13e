"""A policy as an mlflow model. It is stored as its JSON file, so loading runs no pickle."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlstop import Policy, QlstopError, load_policy
from qlstop_mlflow._runs import Tracker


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


def log_model(
    tracker: Tracker, run: str, policy: Policy, name: str, params: Mapping[str, Any]
) -> str:
    """Log the policy as the run's model, and return the model's id."""
    from mlflow import pyfunc
    from mlflow.entities import LoggedModelOutput

    client = tracker.client
    model = client.create_logged_model(
        tracker.experiment,
        re.sub(r"""[/:.%"']""", "_", name),  # mlflow allows none of these
        run,
        params={key: str(value) for key, value in params.items()},
        model_type="policy",
    )
    with tempfile.TemporaryDirectory() as folder:
        policy.save(data := Path(folder, "policy.json"))
        # qlstop is not listed: a package index may hold a stranger's project of that name.
        pyfunc.save_model(
            f"{folder}/model",
            loader_module=__name__,
            data_path=str(data),
            pip_requirements=["mlflow"],
        )
        client.log_model_artifacts(model.model_id, f"{folder}/model")
        tracker.log_folder(run, f"{folder}/model", "model")  # so that runs:/ID/model loads it
    client.finalize_logged_model(model.model_id, "READY")
    client.log_outputs(run, [LoggedModelOutput(model.model_id, 0)])
    return str(model.model_id)
