"""``qlstop tune``"""

import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from typer import Option

from qlstop._errors import QlstopError
from qlstop.cli import options
from qlstop.cli.cluster import executor_at
from qlstop_mlflow._command import how_to_browse
from qlstop_optuna._result import rows_of


def tune(
    file: options.File = None,
    changes: options.Changes = None,
    trials: Annotated[
        int | None, Option(help="How many the study should have in all. Default: 30.")
    ] = None,
    timeout: Annotated[
        float | None, Option(help="Start no more trials after so many seconds.")
    ] = None,
    study: Annotated[str | None, Option(help="Its name. The same name resumes it.")] = None,
    search: Annotated[
        list[str] | None,
        Option(
            help="A range, choices or a fixed value, as in max-depth=2:6, bags=1,5 or bags=1; or "
            "features or train-paths, to search those too. May be repeated."
        ),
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
    from qlstop.cli.printing import print_rows
    from qlstop.cli.progress import progress_on_stderr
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
            timeout=timeout,
            study=study,
            search=_wishes(search or []),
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
        fields = {name: value for name, value in vars(sweep).items() if name != "study"}
        print(json.dumps({**fields, **valuations, **verdicts}))
    else:
        print_rows(rows_of(sweep))
    if sweep.run_id:
        print(f"Tracked as run {sweep.run_id}. {how_to_browse()}", file=sys.stderr)


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. Finished trials are kept: run the same command to resume.", file=sys.stderr)
        raise


def _wishes(texts: list[str]) -> dict[str, Any]:
    """The command's flags as the `search` that the Python function takes."""
    from optuna.distributions import IntDistribution

    from qlstop_optuna._search import wishes_in

    wishes: dict[str, Any] = {}
    for text in texts:
        name, has_value, given = (part.strip() for part in text.partition("="))
        ends = re.fullmatch(r"(\d{1,12}) *: *(\d{1,12})", given)
        values = [
            int(x) if re.fullmatch(r" *\d{1,12} *", x) else x.strip() for x in given.split(",")
        ]
        if not has_value:
            wishes |= wishes_in(name)
        elif ends and 0 < int(ends[1]) <= int(ends[2]):
            wishes[name] = IntDistribution(int(ends[1]), int(ends[2]))
        elif ":" in given:
            raise QlstopError(f"--search needs a range such as max-depth=2:6; got {text!r}.")
        else:
            wishes[name] = values if len(values) > 1 else values[0]
    return wishes
