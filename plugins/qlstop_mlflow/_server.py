"""mlflow's web application, set to open on a list of prices and not on its page of traces."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from qlstop_mlflow._store import follow_a_move, is_ours

FIRST_PAGE = "QLSTOP_UI_FIRST_PAGE"  # the variable by which `qlstop ui` tells the server

_VIEW = "qlstop"
_WIDTHS = {
    "metrics.`price`": 105,
    "metrics.`std_error`": 105,
    "metrics.`lower_bound`": 125,
    "metrics.`upper_bound`": 125,
    "params.`bags`": 70,
    "params.`max_depth`": 110,
    "params.`min_node_size`": 135,
    "metrics.`leaves`": 85,
    "metrics.`seconds`": 95,
    "tags.`winner`": 280,
}
# mlflow keeps these choices in the browser. The second keeps its assistant's panel shut.
_LOCAL_STORAGE = {
    "mlflow.workflowType_v1": '"machine_learning"',
    "mlflow.assistant.fab.autoOpenedOnFirstLoad_v1": "true",
}


def list_of_runs(store: str) -> str:
    """The address, from its "#", of an experiment's runs with our columns.

    mlflow keeps such a choice of columns as a saved view, in a tag of the experiment.
    """
    from mlflow import MlflowClient

    if is_ours(store):
        follow_a_move()
    client = MlflowClient(store)
    if (experiment := _experiment_to_show(client)) is None:
        return "#/experiments"
    page = f"#/experiments/{experiment}/runs?workflowType=machine_learning"
    view = {"selectedColumns": list(_WIDTHS), "columnOrder": list(_WIDTHS), "columnWidths": _WIDTHS}
    with suppress(Exception):  # A store that cannot be written can still be browsed.
        client.set_experiment_tag(experiment, f"mlflow.sharedViewState.{_VIEW}", json.dumps(view))
        page += f"&viewStateShareKey={_VIEW}"
    return page


def _experiment_to_show(client: Any) -> str | None:
    """The one that the user has named, or else that of the newest price. None is made for it."""
    experiments = {each.name: str(each.experiment_id) for each in client.search_experiments()}
    named = experiments.get(os.environ.get("MLFLOW_EXPERIMENT_NAME", ""))
    if chosen := os.environ.get("MLFLOW_EXPERIMENT_ID") or named:
        return chosen
    newest = client.search_runs(list(experiments.values()), "metrics.std_error >= 0", max_results=1)
    return str(newest[0].info.experiment_id) if newest else experiments.get("qlstop")


def create_app() -> Any:
    """``mlflow server --app-name qlstop`` calls this."""
    from mlflow import server

    steps = [
        f"localStorage.setItem({json.dumps(k)}, {json.dumps(v)})" for k, v in _LOCAL_STORAGE.items()
    ]
    first = json.dumps(os.environ.get(FIRST_PAGE, ""))
    script = f"<script>{';'.join(steps)};location.hash || (location.hash = {first})</script>"
    page = Path(server.app.static_folder, "index.html").read_text(encoding="utf-8")
    server.app.view_functions["serve"] = lambda: page.replace("<head>", f"<head>{script}", 1)
    try:
        from mlflow.server.fastapi_app import app
    except ImportError:  # An older mlflow serves Flask's application itself.
        return server.app
    return app
