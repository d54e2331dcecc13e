"""``qlstop price``"""

import json
import sys
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from qlstop._errors import QlstopError
from qlstop.cli import options
from qlstop.cli.cluster import executor_at

if TYPE_CHECKING:
    from qlstop import Policy


def price(
    file: options.File = None,
    changes: options.Changes = None,
    preset: options.Preset = None,
    engine: options.Engine = None,
    features: options.Features = None,
    bags: options.Bags = None,
    max_depth: options.MaxDepth = None,
    min_node_size: options.MinNodeSize = None,
    train_paths: options.TrainPaths = None,
    paths: options.Paths = None,
    tolerance: options.Tolerance = None,
    max_paths: options.MaxPaths = None,
    sampling: options.Sampling = None,
    antithetic: options.Antithetic = None,
    hedge: options.Hedge = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    upper: Annotated[bool, Option("--upper", help="Add an upper bound and an interval.")] = False,
    greeks: Annotated[bool, Option("--greeks", help="Add the Greeks that the model has.")] = False,
    save_policy: Annotated[Path | None, Option(help="Write the policy to this JSON file.")] = None,
    policy: Annotated[Path | None, Option(help="Price this saved policy, with no fit.")] = None,
    report: Annotated[Path | None, Option(help="Write an HTML report to this file.")] = None,
    title: Annotated[str | None, Option(help="The report's title.")] = None,
    track: Annotated[bool, Option("--track", help="Log the run to mlflow.")] = False,
    as_json: options.Json = False,
) -> None:
    """Price a contract file. Flags override its engine table."""
    import qlstop
    from qlstop.cli.progress import progress_on_stderr
    from qlstop.report.summary import print_summary

    if policy and changes and not file:
        raise QlstopError("--set changes a contract file; got only --policy. Name the file too.")
    if title and not report:
        raise QlstopError("--title names a report; got no --report. Add it, or leave --title out.")
    options.require_writable(save_policy, "--save-policy", file, report)
    options.require_writable(report, "--report", file, policy)
    model, contract, settings = options.load(file, changes)
    saved = qlstop.load_policy(policy) if policy else None
    if saved and file:
        _require_same(saved, model, contract, f"{policy} and {file}")
    settings |= options.given(
        preset=preset,
        features=features,
        bags=bags,
        max_depth=max_depth,
        min_node_size=min_node_size,
        train_paths=train_paths,
        paths=paths,
        engine=engine,
        tolerance=tolerance,
        max_paths=max_paths,
        sampling=sampling,
        antithetic=antithetic,
        hedge=hedge,
        seed=seed,
        threads=threads,
    )
    if paths is not None and tolerance is None:
        settings["tolerance"] = None  # One from a file would override the flag.
    with executor_at(scheduler) as executor, progress_on_stderr() as progress:
        fitted = saved or qlstop.fit(model, contract, progress=progress, **settings)
        valuation = qlstop.value(
            fitted,
            upper=upper,
            greeks=greeks,
            progress=progress,
            executor=executor,
            **(settings if saved else {}),
        )
    if as_json:
        print(json.dumps(valuation.to_dict(), allow_nan=False))
    else:
        print_summary(valuation)
    sys.stdout.flush()
    if save_policy:
        fitted.save(save_policy)
    if report:
        qlstop.write_report(valuation, report, title=title)
    for tracker in entry_points(group="qlstop.trackers") if track else ():
        tracker.load()(valuation, (file or policy or options.EXAMPLE).stem)


def _require_same(saved: "Policy", model: object, contract: object, files: str) -> None:
    from qlstop.report.terms import differences

    found = differences(saved.model, model, "model") + differences(
        saved.contract, contract, "contract"
    )
    if found:
        raise QlstopError(
            f"{files} must have the same model and contract; the policy's {'; '.join(found[:4])}. "
            "Leave out the contract file to price the policy's own, or fit a new policy."
        )
