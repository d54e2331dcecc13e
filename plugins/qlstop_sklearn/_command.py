"""``qlstop follow``"""

import json
import math
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from qlstop._errors import QlstopError, choice
from qlstop.cli import options

_TRADING_DAYS = 252
_HISTORY = 60


def _reading(text: str, *flags: str) -> Any:
    return Option(*flags, help=text, rich_help_panel="Reading the file", show_default=False)


def follow(
    file: Annotated[Path, Argument(help="A CSV or .xlsx file of dates and prices.")],
    payoff: Annotated[str, Option(help="put or call.")] = "put",
    strike: Annotated[float | None, Option(help="Default: at the money on day 0.")] = None,
    on: Annotated[str | None, Option(help="max, min, average, geometric or spread.")] = None,
    horizon: Annotated[int, Option(help="Rows after day 0 until the last chance.")] = 60,
    start: Annotated[
        datetime | None,
        Option(formats=["%Y-%m-%d"], help=f"Day 0. Default: after {_HISTORY} rows of history."),
    ] = None,
    from_last: Annotated[
        bool, Option("--from-last", help="Day 0 is the file's last row: decide for today.")
    ] = False,
    rate: Annotated[float, Option(help=f"Discount rate a year of {_TRADING_DAYS} rows.")] = 0.0,
    model: Annotated[str, Option(help="gbm or bootstrap.")] = "gbm",
    window: Annotated[int | None, Option(help="Fit on this many returns. Default: all.")] = None,
    retrain_every: Annotated[int, Option(help="Rows between refits.")] = 10,
    paths: Annotated[
        int, Option(help="Paths simulated for each fit.", parser=options.count, metavar="COUNT")
    ] = 20_000,
    seed: Annotated[int, Option(help="Fixes every random number.")] = 1,
    plot: Annotated[Path | None, Option(help="Draw the run in a PNG, SVG or PDF file.")] = None,
    as_json: options.Json = False,
    column: Annotated[
        list[str] | None, _reading("A column of prices, or a ticker. May be repeated.")
    ] = None,
    day_first: Annotated[
        bool | None, _reading("How to read 01/02/2026.", "--day-first/--month-first")
    ] = None,
    decimal: Annotated[str | None, _reading("The decimal mark: . or ,")] = None,
    missing: Annotated[str | None, _reading("skip the row, or use the previous price.")] = None,
    repeats: Annotated[str | None, _reading("Of a repeated date, keep the first or last.")] = None,
) -> None:
    """Decide day by day, over a price history, when to take a payoff."""
    import qlstop_sklearn as plugin
    from qlstop import Call, Put
    from qlstop.cli.printing import print_rows
    from qlstop.cli.progress import progress_on_stderr
    from qlstop.models.equity.checks import check_rate
    from qlstop_sklearn._retraining.replay import Replay

    options.require_picture(plot, "--plot")
    check_rate("--rate", rate)
    side = {"put": Put, "call": Call}[choice("--payoff", payoff, ("put", "call"))]
    models = {"gbm": plugin.GeometricBrownianMotion, "bootstrap": plugin.BlockBootstrap}
    prices = plugin.read_prices(
        file,
        columns=column or (),
        day_first=day_first,
        decimal=decimal,
        missing=missing,
        repeats=repeats,
    )
    if from_last and start:
        raise QlstopError("Day 0 is set by --start or by --from-last; got both. Keep one.")
    names = list(prices.columns)
    first = _day_zero(prices.index, prices.index[-1] if from_last else start)
    if len(names) > 1 and on is None:
        raise QlstopError(
            f"A payoff needs one price; the file has {names}. Choose one with --column, or combine "
            "them with --on max, min, average, geometric or spread."
        )
    level = side(0, on).underlying(len(names)).level(prices.to_numpy()[first, :, None])[0]
    terms = side(float(level) if strike is None else strike, on)
    usable = len({*names, "reward", "value_of_waiting"}) == len(names) + 2
    follower = plugin.Follower(
        terms,
        horizon,
        models[choice("--model", model, models)](window),
        retrain_every=retrain_every,
        paths=paths,
        discount=math.exp(-rate / _TRADING_DAYS),
        stopper=plugin.DeltaTreeStopper(feature_names=names if usable else None),
        seed=seed,
    )
    with progress_on_stderr() as progress:
        replay = Replay.run(follower, prices, first, horizon, progress)
    if as_json:
        print(json.dumps({"strike": terms.strike, **replay.to_dict()}))
    else:
        what = (f"the {terms.on} of " if on else "") + ", ".join(names)
        print(f"{side.__name__} on {what}, struck at {terms.strike:g}, for {horizon} days.\n")
        print(*replay.lines(), "", sep="\n")
        print_rows(replay.outcome())
    if plot:
        options.save_picture(replay.figure(), plot)


def _day_zero(days: Any, start: datetime | None) -> int:
    """Counted from the top, so that rows added later change no earlier decision."""
    row = _HISTORY if start is None else int(days.searchsorted(start))
    if not 2 <= row < len(days):
        wanted = f"row {_HISTORY + 1}" if start is None else f"{start:%Y-%m-%d}"
        raise QlstopError(
            f"Day 0 must be in the file, after two rows or more of history; got {wanted}, and the "
            f"file has {len(days)} rows from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}. Choose it "
            "with --start or --from-last."
        )
    return row
