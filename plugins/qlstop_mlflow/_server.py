"""mlflow's web application, set to open on runs. Its own default is a page of traces."""

from pathlib import Path
from typing import Any

# mlflow keeps the choice between the two in the browser.
_CHOICE = (
    """<script>localStorage.setItem("mlflow.workflowType_v1", '"machine_learning"')</script>"""
)


def create_app() -> Any:
    """``mlflow server --app-name qlstop`` calls this."""
    from mlflow import server
    from mlflow.server.fastapi_app import app

    page = Path(server.app.static_folder, "index.html").read_text(encoding="utf-8")
    server.app.view_functions["serve"] = lambda: page.replace("<head>", f"<head>{_CHOICE}", 1)
    return app
