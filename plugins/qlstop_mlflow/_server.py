"""mlflow's web application, set to open on a list of prices and not on its page of traces.

mlflow keeps a reader's choices in their browser, so `first_page.js` makes them there, and nothing
is written to the store.
"""

import json
import os
import secrets
from pathlib import Path
from typing import Any

from qlstop_mlflow._store import follow_a_move, is_ours

_VARIABLE = "QLSTOP_UI_FIRST_PAGE"  # by which `qlstop ui` tells the server
_COLUMN_WIDTHS = {
    "metrics.`price`": 95,
    "metrics.`std_error`": 95,
    "metrics.`lower_bound`": 110,
    "metrics.`upper_bound`": 110,
    "params.`bags`": 60,
    "params.`max_depth`": 100,
    "params.`min_node_size`": 125,
    "metrics.`leaves`": 70,
    "metrics.`seconds`": 85,
    "tags.`winner`": 300,
}


def prepare_first_page(store: str) -> str:
    """Tell a server that is about to start what to show first. Returns that address, from its #."""
    from mlflow import MlflowClient

    if is_ours(store):
        follow_a_move()
    client = MlflowClient(store)
    if (experiment := _experiment_to_show(client)) is None:
        return ""
    sweeps = client.search_runs([experiment], "tags.`qlstop.study` != ''", max_results=1)
    first = {
        "address": f"#/experiments/{experiment}?workflowType=machine_learning",
        "experiment": experiment,
        "columnWidths": _COLUMN_WIDTHS,
        "sweep": sweeps[0].info.run_id if sweeps else None,
        "launch": secrets.token_hex(8),
    }
    os.environ[_VARIABLE] = json.dumps(first)
    return str(first["address"])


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

    source = Path(__file__).with_name("first_page.js").read_text(encoding="utf-8")
    first = os.environ.get(_VARIABLE, "null").replace("<", "\\u003c")
    script = f"<script>{source}\nopenFirstPage({first});</script>"
    page = Path(server.app.static_folder, "index.html").read_text(encoding="utf-8")
    server.app.view_functions["serve"] = lambda: page.replace("<head>", f"<head>{script}", 1)
    try:
        from mlflow.server.fastapi_app import app
    except ImportError:  # An older mlflow serves Flask's application itself.
        return server.app
    return app
