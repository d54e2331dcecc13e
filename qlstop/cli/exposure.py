"""``qlstop exposure``"""

import json
import sys
import warnings
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from qlstop._disk import write_atomically
from qlstop._errors import QlstopError, QlstopWarning, number
from qlstop.cli import options
from qlstop.cli.cluster import executor_at

if TYPE_CHECKING:
    from qlstop.cli.book import Book
    from qlstop.numerics.moments import Estimate
    from qlstop.valuation.exposure.profile import Profile

_MOST_SHOWN = 10  # errors


def _fraction(text: str) -> Any:
    return Option(help=text, parser=options.share, metavar="FRACTION", show_default=False)


def exposure(
    table: Annotated[Path, Argument(help="A table of trades, which is one netting set.")],
    market: options.Market = None,
    dates: Annotated[
        str | None, Option(help="Dates, tenors or years, such as 6m,1y,2028-01-15.")
    ] = None,
    every: Annotated[
        str | None,
        Option(help="Or a step until the last payment, such as 1m. Default: by its life."),
    ] = None,
    quantile: Annotated[float | None, _fraction("Of the PFE. Default: 97.5%.")] = None,
    hazard_rate: Annotated[float | None, _fraction("The counterparty's. It adds the CVA.")] = None,
    recovery: Annotated[float | None, _fraction("Of the CVA. Default: 40%.")] = None,
    csv: Annotated[Path | None, Option(help="Write one row for each date to this CSV.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the profile in this PNG, SVG or PDF.")] = None,
    track: Annotated[bool, Option("--track", help="Log the run to mlflow.")] = False,
    changes: options.Changes = None,
    decimal: options.Decimal = None,
    day_first: options.DayFirst = None,
    preset: options.Preset = None,
    train_paths: options.TrainPaths = None,
    paths: options.Paths = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Give a netting set's expected and potential exposure through time, and its CVA."""
    from qlstop.cli.book import Request, book_of_a_table
    from qlstop.cli.netting import NettedBook
    from qlstop.cli.progress import progress_on_stderr
    from qlstop.valuation.exposure.profile import flat_cva

    if recovery is not None and hazard_rate is None:
        raise QlstopError(
            "--recovery is for a CVA; got no --hazard-rate. Add that, or leave it out."
        )
    recovery = number("--recovery (0.4 is 40%)", 0.4 if recovery is None else recovery, 0, 1)
    number("--hazard-rate (0.02 is 2%)", hazard_rate or 0.0, 0, 1)
    options.require_a_csv(csv, table, market, plot)
    options.require_picture(plot, "--plot")
    flags = options.given(
        preset=preset, train_paths=train_paths, paths=paths, seed=seed, threads=threads
    )
    habits = options.habits_of(decimal, day_first)
    book = book_of_a_table(table, market, habits, changes, Request(flags, keeps_valuations=True))
    book.read()
    _require_every_trade(book)
    netted = NettedBook(book, dates, every, habits, 0.975 if quantile is None else quantile)
    with executor_at(scheduler) as executor, progress_on_stderr() as progress:
        book.price(executor, progress)
        _require_every_trade(book)
        for line in book.lines:
            for text in line.warnings:
                warnings.warn(f"Row {line.row}: {text}", QlstopWarning, stacklevel=1)
        profile = netted.profile(flags, progress)
    cva = None if hazard_rate is None else flat_cva(profile, hazard_rate, recovery)
    _give_out(profile, cva, csv, plot, as_json)
    for tracker in entry_points(group="qlstop.exposure_trackers") if track else ():
        terms = {"hazard_rate": hazard_rate, "recovery": recovery} if cva else {}
        tracker.load()(profile, table.stem, cva, terms)


def _require_every_trade(book: "Book") -> None:
    """A netting set that lacks a trade has another exposure, so one bad row refuses them all."""
    errors = [line.error for line in book.lines if line.error and line.has_failed]
    if errors:
        more = [f"... and {len(errors) - _MOST_SHOWN:,} more."] if errors[_MOST_SHOWN:] else []
        head = f"An exposure needs every trade; {len(errors):,} of {len(book.lines):,} failed."
        raise QlstopError("\n".join([head, *errors[:_MOST_SHOWN], *more]))


def _give_out(
    profile: "Profile", cva: "Estimate | None", csv: Path | None, plot: Path | None, as_json: bool
) -> None:
    from qlstop.cli.printing import print_columns, print_rows
    from qlstop.report import exposure as report

    if as_json:
        print(json.dumps(report.as_plain(profile, cva), allow_nan=False))
    else:
        print_columns(report.profile_rows(profile), "<>>>>")
        print()
        print_rows(report.summary_rows(profile, cva))
    sys.stdout.flush()
    if csv:
        write_atomically(csv, report.profile_csv(profile))
    if plot:
        options.save_picture(report.profile_figure(profile), plot)
