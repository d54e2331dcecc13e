"""A price file as a clean table."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from qlstop._errors import QlstopError, choice, hint
from qlstop._files import StrPath, read_text
from qlstop.contracts.file import within
from qlstop_sklearn._prices import cells
from qlstop_sklearn._prices.table import Table, find_table

# The close is what could be traded that day; an adjusted close is revised by later dividends.
_CLOSES = "close", "closelast", "closingprice", "last", "adjclose", "adjustedclose", "price"
_BARS = {"open", "high", "low", "volume", "vol", "adjclose", "adjustedclose", "change"}
_NOT_PRICES = {"", "unnamed0", "index", "id", "volume", "vol", "dividends", "stocksplits"}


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
    "last". By default the columns are the close, if there is one, or else all that hold prices.
    """
    decimal = decimal and choice("decimal", decimal, (".", ","))
    missing = missing and choice("missing", missing, ("skip", "previous"))
    repeats = repeats and choice("repeats", repeats, ("first", "last"))
    text = read_text(path)
    with within(f"{path}:"):
        table = find_table(text)
        chosen = _price_columns(table, [columns] if isinstance(columns, str) else columns)
        _require_one_ticker(table)
        moments = cells.dates(table.dates, day_first)
        mark = decimal or cells.decimal_mark(table.cells[list(chosen)].stack(), table.delimiter)
        prices = pd.DataFrame(
            {name: cells.prices(table.cells[at].rename(name), mark) for at, name in chosen.items()}
        )
        newest_first = moments.iloc[0] > moments.iloc[-1]
        moments = moments.iloc[:: -1 if newest_first else 1].sort_values(kind="stable")
        days = _without_repeats(moments.dt.normalize(), repeats)
        prices = _without_gaps(prices.loc[days.index], missing)
    return prices.set_axis(pd.DatetimeIndex(days[prices.index], name="date").as_unit("s"))


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _price_columns(table: Table, wanted: Sequence[str]) -> dict[int, str]:
    keys = {at: _key(name) for at, name in table.names.items()}
    for name in wanted:
        if _key(name) not in keys.values():
            known = list(filter(None, table.names.values()))
            raise QlstopError(f"--column must be one of {known}; got {name!r}.{hint(name, known)}")
    close = next((key for key in _CLOSES if key in keys.values()), None)
    if not wanted and close and _BARS & set(keys.values()):
        wanted = [close]
    chosen = [at for name in wanted for at, key in keys.items() if key == _key(name)] or [
        at
        for at, key in keys.items()
        if key not in _NOT_PRICES and table.cells[at].map(cells.is_number).any()
    ]
    names = {at: table.tickers.get(at) or table.names[at] for at in chosen}
    if not names or len(set(map(_key, names.values()))) < len(names):
        raise QlstopError(
            f"prices must be in columns with names of their own; got {list(table.names.values())}. "
            "Name them, or choose with --column."
        )
    return names


def _require_one_ticker(table: Table) -> None:
    for at, name in table.names.items():
        if _key(name) in ("ticker", "symbol") and table.cells[at].nunique() > 1:
            row = table.cells[at].ne(table.cells[at].iloc[0]).idxmax()
            raise QlstopError(
                f"each asset needs a column of its own; under {name!r}, row {row} brings a second, "
                f"{table.cells.loc[row, at]!r}. Keep one asset's rows, or pivot the table."
            )


def _without_repeats(days: Any, keep: str | None) -> Any:
    if keep is None and days.duplicated().any():
        day = days[days.duplicated()].iloc[0]
        first, second, *_ = sorted(days.index[days == day])
        raise QlstopError(
            f"a date may appear once; {day:%Y-%m-%d} repeats in rows {first} and {second}. Remove "
            "one, or pass --repeats first or --repeats last."
        )
    return days.drop_duplicates(keep=keep or "first")


def _without_gaps(prices: Any, missing: str | None) -> Any:
    gaps = prices.isna()
    if missing is None and gaps.any(axis=None):
        row = min(prices.index[gaps.any(axis=1)])
        raise QlstopError(
            f"a price is missing in row {row}, under {gaps.loc[row].idxmax()!r}. Fill it in, or "
            "pass --missing skip or --missing previous."
        )
    complete = (prices.ffill() if missing == "previous" else prices).dropna()
    if complete.empty:
        raise QlstopError("some row must have every price; none does. Choose with --column.")
    return complete
