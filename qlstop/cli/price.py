"""``qlstop price``"""

import json
import sys
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from qlstop._disk import write_atomically
from qlstop._errors import QlstopError
from qlstop._words import listed
from qlstop.cli import options
from qlstop.cli.cluster import executor_at

if TYPE_CHECKING:
    from qlstop import Policy, Valuation
    from qlstop.cli.book import Book


def price(
    files: Annotated[
        list[Path] | None,
        Argument(
            help="Contract files, or one table of trades. Default: a five-asset max-call.",
            show_default=False,
        ),
    ] = None,
    changes: options.Changes = None,
    market: options.Market = None,
    decimal: options.Decimal = None,
    day_first: options.DayFirst = None,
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
    csv: Annotated[Path | None, Option(help="Write one row for each contract to this CSV.")] = None,
    track: Annotated[bool, Option("--track", help="Log the run to mlflow.")] = False,
    as_json: options.Json = False,
) -> None:
    """Price a contract file, several, or a table of trades. Flags override the engine table."""
    import qlstop
    from qlstop.cli.printing import print_summary
    from qlstop.cli.progress import progress_on_stderr

    flags = options.given(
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
        flags["tolerance"] = None  # One from a file would override the flag.
    of_a_table = options.given(market=market, decimal=decimal, day_first=day_first)
    table = _table_among(files or [], of_a_table)
    if csv or table or len(files or ()) > 1:
        single = options.given(policy=policy, save_policy=save_policy, report=report, title=title)
        if single:
            raise QlstopError(
                f"--{min(single).replace('_', '-')} is for one contract; got several files, a "
                "table or --csv. Price that contract by itself."
            )
        from qlstop.cli import book

        options.require_a_csv(csv, market, *files or ())
        request = book.Request(flags, upper, greeks, keeps_valuations=track)
        if table:
            habits = options.habits_of(decimal, day_first)
            chosen = book.book_of_a_table(table, market, habits, changes, request)
        else:
            entries = [book.entry_of_a_file(file, changes) for file in files or [options.EXAMPLE]]
            chosen = book.Book(entries, request)
        return _price_book(chosen, scheduler, csv, as_json)
    file = files[0] if files else None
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
    settings |= flags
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
    if track:
        _track(valuation, (file or policy or options.EXAMPLE).stem)


def _track(valuation: "Valuation", name: str) -> None:
    for tracker in entry_points(group="qlstop.trackers"):
        tracker.load()(valuation, name)


def _table_among(files: list[Path], flags: dict[str, Any]) -> Path | None:
    """The table of trades, if that is what is to be priced. A table's `flags` show that a file of
    any other name is one."""
    if not (flags or any(map(options.is_a_table, files))):
        return None
    if len(files) != 1 or files[0].suffix.lower() == ".toml":
        what = f"--{min(flags).replace('_', '-')}" if flags else "A book from a table"
        raise QlstopError(
            f"{what} needs one table of trades, such as trades.csv, and no other file; got "
            f"{listed(map(str, files)) if files else 'none'}."
        )
    return files[0]


def _price_book(book: "Book", scheduler: str | None, csv: Path | None, as_json: bool) -> None:
    """What has been priced is given out even after Ctrl-C."""
    from qlstop.cli.book_output import book_csv, book_json, print_book
    from qlstop.cli.progress import progress_on_stderr

    lines, has_ended = book.lines, False
    try:
        with executor_at(scheduler) as executor, progress_on_stderr() as progress:
            book.read()
            book.price(executor, progress)
            has_ended = True
    finally:
        if has_ended or book.has_begun:
            try:
                if csv:
                    write_atomically(csv, book_csv(lines, book.warnings))
            finally:
                if as_json:
                    print(json.dumps(book_json(lines, book.warnings), allow_nan=False))
                else:
                    print_book(lines)
    for line in lines:
        if line.priced and line.priced.valuation:
            _track(line.priced.valuation, line.name if line.row else Path(line.name).stem)
    if failed := [line.name for line in lines if line.error]:
        kind = "trades" if lines[0].row else "files"
        raise QlstopError(
            f"{len(failed)} of {len(lines)} {kind} were not priced: {listed(failed)}."
        )


def _require_same(saved: "Policy", model: object, contract: object, files: str) -> None:
    from qlstop._descriptions import differences

    found = [*differences(saved.model, model, "model")]
    found += differences(saved.contract, contract, "contract")
    if found:
        raise QlstopError(
            f"{files} must have the same model and contract; the policy's {'; '.join(found[:4])}. "
            "Leave out the contract file to price the policy's own, or fit a new policy."
        )
