"""``qlstop tune``"""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qlstop._internal.commands import executor_at, options
from qlstop_mlflow._command import how_to_browse

if TYPE_CHECKING:
    from qlstop_optuna._result import Sweep


def tune(
    file: options.File = None,
    changes: options.Changes = None,
    trials: Annotated[int, Option(help="How many the study should have in all.")] = 30,
    study: Annotated[str | None, Option(help="Its name. The same name resumes it.")] = None,
    search: Annotated[
        list[str] | None, Option(help="Also search features or train-paths. May be repeated.")
    ] = None,
    pareto: Annotated[bool, Option("--pareto", help="Trade price against time.")] = False,
    size: Annotated[bool, Option("--size", help="Trade price against leaves.")] = False,
    max_loss: Annotated[
        float | None,
        Option(
            help="Find the smallest rules that lose no more than this, such as 0.05%.",
            parser=options.share,
            metavar="SHARE",
        ),
    ] = None,
    track: Annotated[bool, Option(help="Log the sweep to mlflow.")] = True,
    preset: options.Preset = None,
    features: options.Features = None,
    train_paths: options.TrainPaths = None,
    paths: options.Paths = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Search bag count, depth and node size with optuna, for price or for small rules."""
    from qlstop._internal.reports import print_rows, progress_on_stderr
    from qlstop_optuna._api import tune as run_sweep

    model, contract, settings = options.load(file, changes)
    settings |= options.given(
        preset=preset,
        features=features,
        train_paths=train_paths,
        paths=paths,
        seed=seed,
        threads=threads,
    )
    with _resumable(), executor_at(scheduler) as executor, progress_on_stderr() as progress:
        sweep = run_sweep(
            model,
            contract,
            trials=trials,
            study=study,
            search=search or (),
            pareto=pareto,
            size=size,
            max_loss=max_loss,
            track=track,
            executor=executor,
            progress=progress,
            **settings,
        )
    if as_json:
        valuations = {"best": sweep.best.to_dict(), "default": sweep.default.to_dict()}
        verdicts = {"significant": sweep.significant, "loss": sweep.loss}
        print(json.dumps({**vars(sweep), **valuations, **verdicts}))
    else:
        print_rows(_rows(sweep, pareto or size or max_loss is not None))
    if sweep.run_id:
        print(f"Tracked as run {sweep.run_id}. {how_to_browse()}", file=sys.stderr)


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. Finished trials are kept: run the same command to resume.", file=sys.stderr)
        raise


def _rows(sweep: "Sweep", has_front: bool) -> list[tuple[str, str]]:
    from qlstop._internal.reports import with_error

    def listed(params: dict[str, Any]) -> str:
        return ", ".join(f"{name} {params[name]}" for name in sweep.best_params)

    rows = [
        ("Winner", listed(sweep.best_params)),
        ("Its price", f"{with_error(sweep.best.price, sweep.best.std_error)} on fresh paths"),
        (
            "The defaults'",
            f"{with_error(sweep.default.price, sweep.default.std_error)} on the same",
        ),
        _verdict(sweep),
        ("Leaves", f"{sweep.best_leaves:,}, against the defaults' {sweep.default_leaves:,}"),
        ("Study", f"{sweep.name}: {sweep.trials} trials, {sweep.pruned} of them pruned"),
    ]
    for point in sweep.front if has_front else ():
        price = point.get("lower_bound", point.get("upper_bound"))
        cost = (
            f"with {point['leaves']:,} leaves"
            if "leaves" in point
            else f"in {point['seconds']:.2f} s"
        )
        rows.append(("Front", f"{price:.7g} {cost}: {listed(point)}"))
    return rows + [("Model", sweep.model_uri or "")] * bool(sweep.model_uri)


def _verdict(sweep: "Sweep") -> tuple[str, str]:
    from qlstop._internal.reports import with_error

    if sweep.max_loss is not None:
        side = "within" if sweep.loss <= sweep.max_loss else "on these paths more than"
        lost = f"{with_error(-sweep.gain, sweep.gain_std_error)}, or {sweep.loss:z.3%}"
        return "Loss", f"{lost}: {side} the {100 * sweep.max_loss:g}% allowed"
    verdict = "is within the noise: keep the defaults"
    if sweep.significant:
        verdict = "exceeds the noise" + ": keep the defaults" * (sweep.gain < 0)
    return "Gain", f"{with_error(sweep.gain, sweep.gain_std_error)}, which {verdict}"
