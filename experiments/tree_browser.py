"""What the tree browser costs a tracked sweep, in time and on disk."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack, chdir
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import patch

import qlstop
import qlstop_optuna
from experiments import cases
from experiments.harness import Harness, Row
from experiments.isolation import in_new_process


def _case(name: str) -> tuple[Any, Any]:
    if name in ("put", "swaption"):
        return qlstop.load_contract(cases.EXAMPLES / f"{name}.toml")[:2]
    model, contract = cases.put() if name == "American put" else cases.max_call()
    exercise = qlstop.American(3) if name.startswith("American") else contract.exercise
    return model, qlstop.Contract(contract.payoff, exercise)


def _tracked_sweep(name: str, trials: int, sizes: Row) -> Row:
    """Warm, so that no import flatters the share."""
    from qlstop_mlflow import _content
    from qlstop_optuna import _journal

    parts = (_content, "quick_view"), (_journal, "quick_view"), (_content, "trees_html")

    spent = 0.0

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal spent
            started, result = perf_counter(), function(*arguments)
            spent += perf_counter() - started
            return result

        return call

    with tempfile.TemporaryDirectory() as folder, chdir(folder), ExitStack() as patches:
        patches.enter_context(patch.dict("os.environ", MLFLOW_TRACKING_URI=""))
        qlstop_optuna.tune(*_case(name), trials=1, study="warm-up", **sizes)
        for owner, part in parts:
            patches.enter_context(patch.object(owner, part, timed(getattr(owner, part))))
        started = perf_counter()
        sweep = qlstop_optuna.tune(*_case(name), trials=trials, **sizes)
        whole = perf_counter() - started
        page = Path("mlruns/artifacts", str(sweep.run_id), "artifacts/trees.html")
        megabytes = page.stat().st_size / 1e6
    dates = len(sweep.best.exercise_times)
    return {
        "dates": dates,
        "seconds": whole,
        "added": spent / (whole - spent),
        "megabytes": megabytes,
    }


def tree_browser(harness: Harness) -> None:
    """`added` is the browser's time over the rest's. `megabytes` is of the sweep's own page, which
    holds the winner and the defaults."""
    names = "max-call", "put", "swaption", "American put", "American max-call"
    trials, sizes = (2, harness.default_paths) if harness.quick else (30, {})
    harness.table(
        "tree_browser",
        [{"contract": name} for name in names],
        ["contract"],
        lambda row: in_new_process(_tracked_sweep, row["contract"], trials, sizes),
    )
