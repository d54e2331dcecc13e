"""``qlstop ui``, and what the flag ``--track`` calls."""

import os
import shutil
import socket
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qlstop._errors import QlstopError
from qlstop_mlflow._api import track, track_a_profile
from qlstop_mlflow._server import prepare_first_page
from qlstop_mlflow._store import (
    FOLDER,
    existing_stores,
    first_line,
    is_ours,
    quiet_and_impatient,
    set_defaults,
    tracking_uri,
)

if TYPE_CHECKING:
    from qlstop import Valuation

_LOOPBACK = "127.0.0.1"


def how_to_browse() -> str:
    program = "qlstop" if shutil.which("qlstop") else Path(sys.executable).with_name("qlstop")
    if isinstance(program, Path) and program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    return f"To browse it, run: {program} ui"


def track_and_tell(valuation: "Valuation", name: str) -> None:
    _tell(track(valuation, name))


def track_an_exposure(profile: Any, name: str, cva: Any, terms: dict[str, Any]) -> None:
    _tell(track_a_profile(profile, name, cva, terms))


def _tell(run: str | None) -> None:
    if run:
        print(f"Tracked as run {run}. {how_to_browse()}", file=sys.stderr)


def ui(port: Annotated[int, Option(min=1, max=65535, help="The port to serve on.")] = 5000) -> None:
    """Browse tracked runs and sweeps in mlflow, on this machine only."""
    set_defaults()
    if tracking_uri().startswith(("http:", "https:")):
        print("MLFLOW_TRACKING_URI names a server already: open that address.")
        return
    store, *others = existing_stores() or [""]
    if not store or (is_ours(store) and not (FOLDER / "mlflow.db").exists()):
        raise QlstopError(
            f"There are no runs in {FOLDER.resolve()}. Run `qlstop price --track` or `qlstop tune` "
            "here first."
        )
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError as error:
        raise QlstopError(
            f"--port must be free; {port} is not ({error}). Choose another."
        ) from None
    try:
        with quiet_and_impatient():
            page = prepare_first_page(store)
    except Exception as error:
        raise QlstopError(
            f"The store must open; it says: {first_line(error)}. Check MLFLOW_TRACKING_URI and "
            "the mlruns folder."
        ) from None
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "WARNING")
    print(f"Open http://{_LOOPBACK}:{port}/{page} (Ctrl-C stops the server).", flush=True)
    for other in others:
        print(f"mlflow's default store is here too. To see it, set MLFLOW_TRACKING_URI={other}")
    sys.stdout.flush()
    places = "--backend-store-uri", store, "--artifacts-destination", str(FOLDER / "artifacts")
    address = "--host", _LOOPBACK, "--port", str(port), "--workers", "1", "--app-name", "qlstop"
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", "server", *places, *address])
