"""Dates and numbers from text. Where a spelling has two meanings, the user must choose.

A column is a pandas Series of text, indexed by its row in the file.
"""

import re
from typing import Any

import pandas as pd

from qlstop._errors import QlstopError

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_ZONE = r" ?(?:z|[a-z]{2,4})?(?:[+-]\d\d:?\d\d)?"
_CLOCK = rf"(?:[ t,]+(\d\d?:\d\d(?::\d\d)?)(?:[.,]\d+)? ?([ap]m)?{_ZONE})?"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*"
_DAY, _YEAR, _GAP = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)", r"[-/., ]+"
_DATES = [
    re.compile(f"{_WEEKDAY}{spelling}{_CLOCK}")
    for spelling in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.]{_DAY}",
        r"(?P<year>(?:19|20|21)\d\d)(?P<month>0\d|1[012])(?P<day>[0-3]\d)",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}",
        rf"{_DAY}[-/., ]*{_NAME}[-/., ]*{_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}{_GAP}{_YEAR}",
        rf"(?P<year>\d{{4}}){_GAP}{_NAME}{_GAP}{_DAY}",
    )
]
_DECORATION = re.compile(
    r"^(?:[a-z]{0,3}[$€£¥]|usd|eur|gbp|chf|jpy)|(?:[$€£¥]|usd|eur|gbp|chf|jpy)$|[ '’]"
)
_EPOCH = r"([1-9]\d{8}|[1-3]\d{9}|40\d{8})(?:\d{3}){0,3}(?:[.,]\d+)?"
_MISSING = r"|--?|[.?]|na|n/a|#n/a.*|nan|null|none"  # Bloomberg gives a reason after its #N/A.


def match_date(text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text.lower()) for pattern in _DATES)), None)


def bare_number(text: str) -> str:
    return _DECORATION.sub("", text.lower())


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[\d.,]*\d[.,]?(?:e[+-]?\d+)?", bare_number(text)))


def is_serial(text: str) -> bool:
    """A spreadsheet's count of days, from 1954 to 2119."""
    return bool(re.fullmatch(r"[2-7]\d{4}(?:[.,]0+)?", text))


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
        pd.Series({row: match and _iso(match, day_first) for row, match in matches.items()}),
        format="ISO8601",
        errors="coerce",
    )
    if moments.isna().any():
        row = moments.isna().idxmax()
        order = f" with the {'day' if day_first else 'month'} first" * _is_unordered(matches[row])
        raise QlstopError(
            f"row {row} must have a date{order}; got {column[row]!r}. Correct or remove that row."
        )
    return moments


def _is_unordered(match: re.Match[str] | None) -> bool:
    return match is not None and "first" in match.groupdict()


def _day_first(matches: dict[int, re.Match[str]]) -> bool:
    pairs = {r: (int(m["first"]), int(m["second"])) for r, m in matches.items() if _is_unordered(m)}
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


def _iso(match: re.Match[str], day_first: bool) -> str:
    parts = match.groupdict()
    if _is_unordered(match):
        parts["day"], parts["month"] = match.group("first", "second")[:: 1 if day_first else -1]
    month = _MONTHS.index(parts["name"]) + 1 if "name" in parts else int(parts["month"])
    year = int(parts["year"])
    year += 0 if year > 99 else 1900 if year > 68 else 2000
    clock, half = match.groups()[-2:]
    hour, minute, second, *_ = map(int, f"{clock or '0:0'}:0".split(":"))
    hour = hour % 12 + 12 * (half == "pm") if half else hour
    return f"{year:04}-{month:02}-{int(parts['day']):02}T{hour:02}:{minute:02}:{second:02}"


def decimal_mark(cells: Any, delimiter: str) -> str:
    """The decimal mark of the first number that can be read in one way only."""
    unclear = None
    for row, text in cells.items():
        bare = bare_number(text)
        marks = re.findall("[.,]", bare) if is_number(text) else []
        if len(marks) > 1 and len(set(marks)) == 1:
            return "," if marks[0] == "." else "."
        if marks and not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", bare):
            return str(marks[-1])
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
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})"
    valid = bare.str.fullmatch(rf"\+?{whole}(?:[{decimal}]\d*)?(?:e[+-]?\d+)?") & column.map(
        is_number
    )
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
