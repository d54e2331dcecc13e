"""Find the table in a text file: its delimiter, its header, and its column of dates."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from qlstop._errors import QlstopError
from qlstop.files.cells import cleaned, is_number, is_serial, match_date
from qlstop_sklearn._prices.cells import is_epoch

_DELIMITERS = "\t", ";", "|", ",", " "
_TIME_HEADING = r"t|ts|(?:open.?)?(?:date|time|datetime|timestamp|unix|epoch)\W?(?:\(?m?s\)?|time)?"
_SUMMARY = (
    r"(?:grand |sub.?)?(?:totals?|totale|sum|summe|gesamt|average|avg|mean|median|count"
    r"|max(?:imum)?|min(?:imum)?|high(?:est)?|low(?:est)?)\W?"
)
_GLANCE = 200  # rows that are enough to tell a delimiter by


class Table(NamedTuple):
    """Text, indexed by row number in the file."""

    dates: Any
    cells: Any  # the other columns, by position
    names: dict[int, str]
    tickers: dict[int, str]  # where a second header row gives them
    delimiter: str


def _split(text: str, delimiter: str) -> Any:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cleaned(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise QlstopError(f"row {reader.line_num} must be CSV; {error}.") from None
    width = max((len(row) for _, row in rows), default=0)
    kept = {line: row + [""] * (width - len(row)) for line, row in rows if any(row)}
    return pd.DataFrame.from_dict(kept, orient="index").astype(object)


def _is_date(grid: Any) -> Any:
    """Five-digit numbers count as dates only under a heading that says so."""
    headed = grid.map(str.lower).isin(["date", "dates", "datum", "day", "fecha", "data"]).cummax()
    dates = grid.map(lambda cell: bool(match_date(cell))) | (headed & grid.map(is_serial))
    if dates.sum().max() > len(grid) / 4:
        return dates
    # Failing those, an epoch; but a volume can look like one, so it must be headed or come first.
    headed = grid.map(lambda cell: bool(re.fullmatch(_TIME_HEADING, cell.lower()))).cummax()
    return dates | (grid.map(is_epoch) & (headed if headed.any(axis=None) else grid.columns == 0))


def _dated_rows(grid: Any) -> Any:
    """The places where a cell is a date, and its row also holds a number."""
    dates = _is_date(grid)
    numbers = grid.map(is_number)
    return dates & numbers.rsub(numbers.sum(axis=1), axis=0).gt(0)


def find_table(text: str, delimiters: Sequence[str] = _DELIMITERS) -> Table:
    """Find the header and the dated rows among a file's cells, past any titles and notes."""
    top = "\n".join([line for line in text.split("\n") if line.strip()][:_GLANCE])
    scores = {mark: _dated_rows(_split(top, mark)).sum() for mark in delimiters if mark in top}
    counts = {mark: score.max() for mark, score in scores.items() if score.any()}
    if not counts:
        raise QlstopError("rows must hold a date and a price, such as 2026-03-02,101.5; none does.")
    delimiter = next(mark for mark in counts if counts[mark] >= 0.9 * max(counts.values()))
    grid, column = _split(text, delimiter), scores[delimiter].idxmax()
    first = _dated_rows(grid.iloc[:_GLANCE])[column].idxmax()
    above = grid.loc[: first - 1]
    headers = above[
        ~_is_date(above)[column].astype(bool) & (above.ne("").sum(axis=1) > (column == 0))
    ]
    while len(headers) and _is_unnamed_data(headers.iloc[-1], column):
        first, headers = headers.index[-1], headers.iloc[:-1]
    header = headers.iloc[-1] if len(headers) else None
    tickers = {}
    if len(headers) > 1 and (rows := _fields_and_tickers(headers.iloc[-2:], column)):
        header, tickers = rows[0], rows[1].to_dict()
    body = grid.loc[headers.index[-1] + 1 if len(headers) else first :]

    # Notes, footers and repeated headers hold neither a date nor a number.
    body = body[body.map(is_number).any(axis=1) | body[column].str.match(r"\d")]
    while len(body) > 1 and _is_summary(body.iloc[-1], column):
        body = body.iloc[:-1]
    filled = [position for position in body if body[position].ne("").any() and position != column]
    names = {position: "" if header is None else header[position] for position in filled}
    last_named = max(header[header.ne("")].index) if header is not None else max(filled)
    if extra := [position for position in filled if position > max(last_named, column)]:
        row = body[extra[0]].ne("").idxmax()
        raise QlstopError(
            f"row {row} must have no more cells than the header; it also has "
            f"{body.loc[row, extra[0]]!r}. Put quotes round numbers that contain {delimiter!r}."
        )
    if header is None:
        names = {position: f"price_{index}" for index, position in enumerate(filled, 1)}
    if not tickers and len(set(names.values())) < len(names) and len(headers) > 1:
        # Bloomberg repeats a field's name under each ticker, with rows of labels between.
        apart = [
            row
            for _, row in headers.iterrows()
            if row[filled].ne("").all() and row[filled].is_unique
        ]
        tickers = apart[-1].to_dict() if apart else {}
    return Table(body[column], body[filled], names, tickers, delimiter)


def _fields_and_tickers(rows: Any, column: int) -> tuple[Any, Any] | None:
    """The two header rows that yfinance saves, which come in either order."""
    for fields, tickers in (rows.iloc[0], rows.iloc[1]), (rows.iloc[1], rows.iloc[0]):
        same_cells = fields.drop(column).ne("").equals(tickers.drop(column).ne(""))
        unlabelled = same_cells and not tickers[column] and not fields[column]
        if tickers[column].lower() == "ticker" or (unlabelled and fields.eq("Close").any()):
            return fields, tickers
    return None


def _is_summary(row: Any, column: int) -> bool:
    """A last row such as "Total" has numbers, a word that says what they are, and no date."""
    return not re.search(r"\d", row[column]) and row.str.lower().str.fullmatch(_SUMMARY).any()


def _is_unnamed_data(row: Any, column: int) -> bool:
    """A first row whose date is mistyped must not pass for the header."""
    return (
        bool(re.match(r"\d|$", row[column])) and row.drop(column).str.fullmatch(r"\d+[.,]\d+").any()
    )
