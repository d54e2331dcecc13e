"""Dates and numbers as people type them into the cells of a table."""

import re
import unicodedata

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


def cleaned(cell: str) -> str:
    """A cell without invisible characters, or the marks that keep a spreadsheet off a number."""
    visible = (c for c in unicodedata.normalize("NFKC", cell) if unicodedata.category(c) != "Cf")
    return re.sub(r'^="(.*)"$|^\'(?=\d)', lambda m: m[1] or "", " ".join("".join(visible).split()))


def match_date(text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text.lower()) for pattern in _DATES)), None)


def bare_number(text: str) -> str:
    return _DECORATION.sub("", text.lower())


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[\d.,]*\d[.,]?(?:e[+-]?\d+)?", bare_number(text)))


def is_serial(text: str) -> bool:
    """A spreadsheet's count of days, from 1954 to 2119."""
    return bool(re.fullmatch(r"[2-7]\d{4}(?:[.,]0+)?", text))


def is_unordered(match: re.Match[str] | None) -> bool:
    """Whether a date's spelling leaves open which of its day and its month comes first."""
    return match is not None and "first" in match.groupdict()


def iso_moment(match: re.Match[str], day_first: bool) -> str:
    """A matched date and its time of day, as in 2026-03-02T00:00:00. It may not exist."""
    parts = match.groupdict()
    if is_unordered(match):
        parts["day"], parts["month"] = match.group("first", "second")[:: 1 if day_first else -1]
    month = _MONTHS.index(parts["name"]) + 1 if "name" in parts else int(parts["month"])
    year = int(parts["year"])
    year += 0 if year > 99 else 1900 if year > 68 else 2000
    clock, half = match.groups()[-2:]
    hour, minute, second, *_ = map(int, f"{clock or '0:0'}:0".split(":"))
    hour = hour % 12 + 12 * (half == "pm") if half else hour
    return f"{year:04}-{month:02}-{int(parts['day']):02}T{hour:02}:{minute:02}:{second:02}"


def mark_shown(text: str) -> str | None:
    """The decimal mark of a number that can be read in one way only. 1,000 shows none."""
    bare = bare_number(text)
    marks = re.findall("[.,]", bare) if is_number(text) else []
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    if marks and not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", bare):
        return str(marks[-1])
    return None


def number_pattern(decimal: str) -> str:
    """A number with no sign and this decimal mark. It may have the other between thousands."""
    group = "," if decimal == "." else "."
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})"
    return rf"{whole}(?:[{decimal}]\d*)?(?:e[+-]?\d+)?"
