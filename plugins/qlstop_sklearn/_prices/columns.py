"""Which cells of a table are prices, and of which asset."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qlstop._errors import QlstopError, hint
from qlstop_sklearn._prices import cells
from qlstop_sklearn._prices.table import Table

# In order of preference. The close is what could be traded that day; an adjusted close is revised
# by later dividends.
_CLOSES = (
    *("close", "closelast", "closingprice", "last", "lastprice", "zamkniecie", "schluss"),
    *("schlusskurs", "cloture", "dernier", "cierre", "ultimo", "chiusura", "fechamento"),
    *("adjclose", "adjustedclose", "price"),
)
_VOLUMES = {"volume", "vol", "volumen", "wolumen", "volumi", "tickvol", "turnover", "umsatz"}
_BARS = {"open", "high", "low", "adjclose", "adjustedclose", "change", *_VOLUMES}
_NOT_PRICES = {
    *("", "unnamed0", "id", "dividends", "stocksplits", "openint", "openinterest"),
    *("time", "timestamp", "unix", "epoch"),
}
_TICKERS = "ticker", "symbol", "name", "security", "instrument"


class Asset(NamedTuple):
    name: str
    texts: Any  # its prices as written, by row
    dates: Any  # likewise


def assets_in(table: Table, wanted: Sequence[str]) -> list[Asset]:
    """The assets that are `wanted`, by column or by ticker. With none, every asset's close is
    taken."""
    labels = _labels(table)
    tickers = [table.tickers[at] for at in table.names if at in table.tickers]
    tickers = list(dict.fromkeys(tickers if labels is None else labels))
    headings = set(map(_key, table.names.values()))
    # LOW is a ticker and Low a column; where the spelling does not tell, it is the ticker.
    spelt, listed = set(table.names.values()) - set(tickers), set(map(_key, tickers))
    fields = [name for name in wanted if name in spelt or _key(name) in headings - listed]
    chosen = [_ticker(name, tickers, table) for name in wanted if name not in fields]
    positions = _price_columns(table, fields)
    if table.tickers and chosen:
        positions = [at for name in chosen for at in positions if table.tickers[at] == name]
    assets = [_asset(table, at) for at in positions]
    if labels is not None and chosen:
        assets = [
            Asset(name, texts[labels == name], dates[labels == name])
            for name in chosen
            for _, texts, dates in assets
        ]
    elif labels is not None and len(tickers) > 1:
        row = labels.ne(tickers[0]).idxmax()
        raise QlstopError(
            f"the rows must be of one asset; row {row} brings a second, {labels[row]!r}. Choose "
            f"among {tickers[:10]} with --column."
        )
    if not assets or len({asset.name.casefold() for asset in assets}) < len(assets):
        raise QlstopError(
            f"prices must be in columns with names of their own; got {list(table.names.values())}. "
            "Name them, or choose with --column."
        )
    return assets


def _labels(table: Table) -> Any:
    """The column that says which asset a row is of, if there is one."""
    columns = {_key(name): table.cells[at] for at, name in table.names.items()}
    found = [columns[key] for key in _TICKERS if key in columns]
    return next((each for each in found if each.ne("").all() and _is_a_label(each)), None)


def _is_a_label(column: Any) -> bool:
    return not column.str.fullmatch(r"\d+[.,]\d+").any()


def _asset(table: Table, position: int) -> Asset:
    """Where dates and prices stand in pairs, side by side, each asset has the dates to its left."""
    texts, dates = table.cells[position], table.dates
    columns = {**dict(table.cells.items()), dates.name: dates}
    dated = [at for at in sorted(columns) if _holds_dates(columns[at])]
    in_pairs = len(dated) > 1 and all(later - at > 1 for at, later in pairwise(dated))
    if in_pairs and dated[0] < position and dated[-1] < max(columns):
        dates = columns[max(at for at in dated if at < position)]
        filled = texts.ne("") | dates.ne("")
        texts, dates = texts[filled], dates[filled]
    return Asset(table.tickers.get(position) or table.names[position], texts, dates)


def _holds_dates(column: Any) -> bool:
    """A date that never changes, such as an expiry, dates nothing."""
    first = column[column.ne("")].head(20)
    return first.nunique() > 1 and all(map(cells.match_date, first))


def _words(name: str) -> list[str]:
    """A heading in lower case, without accents or Bloomberg's prefix."""
    letters = (c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    words = re.findall(r"[^\W_]+", "".join(letters).casefold())
    return words[1:] if len(words) > 1 and words[0] == "px" else words


def _key(name: str) -> str:
    return "".join(_words(name))


def _ticker(name: str, tickers: list[str], table: Table) -> str:
    for same in (str, _key):
        if found := [ticker for ticker in tickers if same(ticker) == same(name)]:
            return found[0]
    known = list(dict.fromkeys(filter(None, [*tickers[:20], *table.names.values()])))
    raise QlstopError(f"--column must be one of {known}; got {name!r}.{hint(name, known)}")


def _price_columns(table: Table, fields: Sequence[str]) -> list[int]:
    keys = {at: _key(name) for at, name in table.names.items()}
    close = next((key for key in _CLOSES if key in keys.values()), None)
    if not fields and close and _BARS & set(keys.values()):
        fields = [close]
    if fields:
        return [at for field in fields for at, key in keys.items() if key == _key(field)]
    numbers = {
        at: _magnitudes(table.cells[at])
        for at, name in table.names.items()
        if keys[at] not in (*_NOT_PRICES, *_TICKERS)
        and not _VOLUMES & set(_words(name))
        and table.cells[at].map(cells.is_number).any()
    }
    # "Index" may head the prices of one, or the numbers of the rows.
    numbers = {at: v for at, v in numbers.items() if keys[at] != "index" or (v % 1 > 0).any()}
    if closes := _closes_of_bars(numbers):
        return closes
    for at, values in numbers.items() if len(numbers) > 1 else ():
        if _looks_like_a_count(values):
            raise QlstopError(
                f"every column must hold prices; {table.names[at]!r} holds whole numbers that leap "
                "about, as a volume does. Choose the prices with --column."
            )
    return list(numbers)


def _magnitudes(column: Any) -> Any:
    """Good enough to tell prices from counts, before the decimal mark is known."""

    def roughly(text: str) -> float:
        whole, *decimals = re.split(r"[.,](?=\d*(?:e[+-]?\d+)?$)", cells.bare_number(text))
        try:
            return float(".".join([re.sub("[.,]", "", whole), *decimals]))
        except ValueError:
            return np.nan

    return np.array([roughly(text) for text in column], float)


def _closes_of_bars(numbers: dict[int, Any]) -> list[int]:
    """Open, high, low and close are known by their order, in any language or with no header."""
    positions, closes = list(numbers), []
    for four in zip(*(positions[first:] for first in range(4)), strict=False):
        bars = np.array([numbers[at] for at in four])
        bars = bars[:, (bars > 0).all(axis=0)]
        ordered = (bars[1] == bars.max(axis=0)) & (bars[2] == bars.min(axis=0))
        # Four assets may keep an order too, but not within a day's range of each other.
        if bars.size and ordered.mean() > 0.95 and 1 < np.median(bars[1] / bars[2]) < 1.15:
            closes.append(four[3])
    return closes


def _looks_like_a_count(values: Any) -> bool:
    values = values[~np.isnan(values)]
    if values.size < 3 or (values % 1).any():
        return False
    return not values.any() or np.median(np.abs(np.diff(np.log1p(np.abs(values))))) > 0.1
