"""A price file as a clean table."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from qlstop._disk import StrPath, decoded, read_bytes
from qlstop._errors import QlstopError, choice, within
from qlstop.files.workbooks import is_workbook
from qlstop_sklearn._prices import cells
from qlstop_sklearn._prices.columns import Asset, assets_in
from qlstop_sklearn._prices.table import find_table
from qlstop_sklearn._prices.workbook import table_in_workbook


def read_prices(
    path: StrPath,
    *,
    columns: Sequence[str] = (),
    day_first: bool | None = None,
    decimal: str | None = None,
    missing: str | None = None,
    repeats: str | None = None,
) -> Any:
    """A pandas DataFrame with a row for each date, oldest first, and a column for each asset.

    The options settle what the file leaves open, and are needed only when an error asks for
    them: `decimal` is "." or ","; `missing` is "skip" or "previous"; `repeats` is "first" or
    "last". `columns` names columns or tickers. By default they are the close, if there is one, or
    else all that hold prices.
    """
    decimal = decimal and choice("decimal", decimal, (".", ","))
    missing = missing and choice("missing", missing, ("skip", "previous"))
    repeats = repeats and choice("repeats", repeats, ("first", "last"))
    data = read_bytes(path)
    text = None if is_workbook(data) else decoded(data, path)
    with within(f"{path}:"):
        table = table_in_workbook(data) if text is None else find_table(text)
        assets = assets_in(table, [columns] if isinstance(columns, str) else columns)
        moments = _moments(assets, day_first)
        texts = pd.concat([asset.texts for asset in assets]).sort_index(kind="stable")
        mark = decimal or cells.decimal_mark(texts, table.delimiter)
        prices, rows = {}, {}
        for name, written, dates in assets:
            days = _without_repeats(
                _in_order(moments[dates.name][written.index]).dt.normalize(), repeats
            )
            prices[name] = cells.prices(written.rename(name), mark)[days.index].set_axis(days)
            rows[name] = pd.Series(days.index, days)
        joined = _without_gaps(pd.DataFrame(prices).sort_index(), pd.DataFrame(rows), missing)
    return joined.set_axis(pd.DatetimeIndex(joined.index, name="date").as_unit("s"))


def _moments(assets: list[Asset], day_first: bool | None) -> dict[int, Any]:
    """By the position of each column of dates, which several assets may share."""
    columns: dict[int, Any] = {}
    for _, _, dates in assets:
        columns[dates.name] = dates.combine_first(columns.get(dates.name, dates))
    return {position: cells.dates(column, day_first) for position, column in columns.items()}


def _in_order(moments: Any) -> Any:
    newest_first = moments.iloc[0] > moments.iloc[-1]
    return moments.iloc[:: -1 if newest_first else 1].sort_values(kind="stable")


def _without_repeats(days: Any, keep: str | None) -> Any:
    if keep is None and days.duplicated().any():
        day = days[days.duplicated()].iloc[0]
        first, second, *_ = sorted(days.index[days == day])
        raise QlstopError(
            f"a date may appear once; {day:%Y-%m-%d} repeats in rows {first} and {second}. Remove "
            "one, or pass --repeats first or --repeats last."
        )
    return days.drop_duplicates(keep=keep or "first")


def _without_gaps(prices: Any, rows: Any, missing: str | None) -> Any:
    """`rows` says where each price stands in the file, if it does."""
    gaps = prices.isna()
    if missing is None and gaps.any(axis=None):
        day = rows.loc[gaps.index[gaps.any(axis=1)]].min(axis=1).idxmin()
        row = rows.loc[day, name := gaps.loc[day].idxmax()]
        place = f"on {day:%Y-%m-%d}" if pd.isna(row) else f"in row {row:.0f}"
        raise QlstopError(
            f"a price is missing {place}, under {name!r}. Fill it in, or pass --missing skip or "
            "--missing previous."
        )
    complete = (prices.ffill() if missing == "previous" else prices).dropna()
    if complete.empty:
        raise QlstopError("some row must have every price; none does. Choose with --column.")
    return complete
