"""Dates and numbers from text. Where a spelling has two meanings, the user must choose.

A column is a pandas Series of text, indexed by its row in the file.
"""

import re
from typing import Any

import pandas as pd

from qlstop._errors import QlstopError
from qlstop.files.cells import (
    bare_number,
    is_number,
    is_serial,
    is_unordered,
    iso_moment,
    mark_shown,
    match_date,
    number_pattern,
)

_EPOCH = r"([1-9]\d{8}|[1-3]\d{9}|40\d{8})(?:\d{3}){0,3}(?:[.,]\d+)?"
_MISSING = r"|--?|[.?]|na|n/a|#n/a.*|nan|null|none"  # Bloomberg gives a reason after its #N/A.


def is_epoch(text: str) -> bool:
    """Seconds since 1970, from 1973 to 2099; or their thousandths, millionths or billionths."""
    return bool(re.fullmatch(_EPOCH, text))


def dates(column: Any, day_first: bool | None) -> Any:
    """The moments in a column, on the clock that they were written by; an epoch is in UTC."""
    if column.map(is_serial).all():
        return pd.to_datetime(column.str[:5].astype(int), unit="D", origin="1899-12-30")
    if column.map(is_epoch).mean() > 0.5:
        seconds = pd.to_numeric(column.str.extract(f"^{_EPOCH}$")[0])
        if seconds.isna().any():
            row = seconds.isna().idxmax()
            raise QlstopError(
                f"row {row} must have a time since 1970, as the others do; got {column[row]!r}. "
                "Correct or remove that row."
            )
        return pd.to_datetime(seconds, unit="s")
    matches = {row: match_date(text) for row, text in column.items()}
    found = {row: match for row, match in matches.items() if match}
    if day_first is None:
        day_first = _day_first(found)
    moments = pd.to_datetime(
        pd.Series({row: match and iso_moment(match, day_first) for row, match in matches.items()}),
        format="ISO8601",
        errors="coerce",
    )
    if moments.isna().any():
        row = moments.isna().idxmax()
        order = f" with the {'day' if day_first else 'month'} first" * is_unordered(matches[row])
        raise QlstopError(
            f"row {row} must have a date{order}; got {column[row]!r}. Correct or remove that row."
        )
    return moments


def _day_first(matches: dict[int, re.Match[str]]) -> bool:
    pairs = {r: (int(m["first"]), int(m["second"])) for r, m in matches.items() if is_unordered(m)}
    for first, second in pairs.values():
        if max(first, second) > 12:
            return first > 12
    for row, (first, second) in pairs.items():
        if first != second:
            raise QlstopError(
                f"day and month are ambiguous: row {row} has {matches[row].string!r}, and no row "
                "settles it. Pass --day-first or --month-first."
            )
    return True


def decimal_mark(cells: Any, delimiter: str) -> str:
    """The decimal mark of the first number that can be read in one way only."""
    unclear = None
    for row, text in cells.items():
        if mark := mark_shown(text):
            return mark
        marks = re.findall("[.,]", bare_number(text)) if is_number(text) else []
        if marks and unclear is None and (marks[0], delimiter) != (".", ","):
            unclear = row, text
    if unclear:
        raise QlstopError(
            f"the decimal mark is ambiguous: row {unclear[0]} has {unclear[1]!r}, and no row "
            "settles it. Pass --decimal . or --decimal ,"
        )
    return "."


def prices(column: Any, decimal: str) -> Any:
    """NaN where the price is missing."""
    bare, group = column.map(bare_number), "," if decimal == "." else "."
    valid = bare.str.fullmatch(rf"\+?{number_pattern(decimal)}") & column.map(is_number)
    values = bare[valid].str.replace(group, "").str.replace(decimal, ".").astype(float)
    values = values.reindex(column.index)
    wrong = ~column.str.lower().str.fullmatch(_MISSING) & ~values.between(1e-12, 1e12)
    if wrong.any():
        row = wrong.idxmax()
        raise QlstopError(
            f"row {row} must have a price above zero under {column.name!r}, with {decimal!r} as "
            f"the decimal mark; got {column[row]!r}. Correct it, or see --column and --decimal."
        )
    return values
