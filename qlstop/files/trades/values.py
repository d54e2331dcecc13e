"""A table's cells as the values of a contract file. A cell that has two meanings is refused."""

import datetime
import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from qlstop._errors import QlstopError
from qlstop.files import cells
from qlstop.files.contracts.spelling import holds_a_time, with_plain_keys
from qlstop.files.trades.sheets import Percentage, Unreadable

_TRUTHS = dict.fromkeys(("true", "yes", "wahr", "vrai", "verdadero", "vero", "waar"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "falsch", "faux", "falso", "onwaar"), False)
_UNIT = re.compile(r"(.*?) ?(%|bps?)?", re.IGNORECASE)
_UNEVEN_GROUPS = re.compile(r"\d[ '’](?!\d{3}(?!\d))\d")
_COMMA_IN_DIGITS = re.compile(r"\d,\d")
_THOUSANDS_IN_A_LIST = re.compile(r"\d,0\d|\d,\d{3}\b.*, |, .*\d,\d{3}\b")
_PRICES = "spot", "initial"  # whose lists may look like one number, as 100,110 does
_COUNTS = "dates", "fixings", "knock_in_dates"
_TENOR = re.compile(r"-?(\d+ ?[ymwd] ?)+", re.IGNORECASE)
_FIRST_DAY = datetime.date(1899, 12, 30)  # of a spreadsheet's count of days


class Habits(NamedTuple):
    """How a table spells numbers and dates. Each is None if no cell shows it."""

    decimal: str | None
    day_first: bool | None
    is_in_doubt: bool = False  # Something speaks for the other decimal mark.

    def or_those_of(self, found: Iterable[tuple[str, Any]], delimiter: str | None) -> "Habits":
        """These habits where they are set, and otherwise those that the cells show. Each cell comes
        with its key."""
        marks, orders = Counter[str | None](), set[bool]()
        for key, cell in found:
            if type(cell) is not str:
                continue
            items = _items(cell, None) if _is_parted(cell) or ", " in cell else None
            for text in items or [cell]:
                if holds_a_time(key) and (match := cells.match_date(text)):
                    orders.update(_orders(match, dots_tell=True))
                elif _is_parted(cell) or not (items or (key in _PRICES and delimiter == ",")):
                    marks[cells.mark_shown(_without_unit(text)[0])] += 1
        day_first = orders.pop() if len(orders) == 1 else None
        habits = self._replace(day_first=day_first if self.day_first is None else self.day_first)
        if self.decimal or not (marks["."] or marks[","] or delimiter == ","):
            return habits
        is_in_doubt = bool(marks[","] and (marks["."] or delimiter == ","))
        return habits._replace(decimal=max(".,", key=marks.__getitem__), is_in_doubt=is_in_doubt)


def _orders(match: re.Match[str], dots_tell: bool = False) -> Iterator[bool]:
    """Whether the day comes first, if this date shows that. Those who write dots put it first."""
    if cells.is_unordered(match):
        if max(int(match["first"]), int(match["second"])) > 12:
            yield int(match["first"]) > 12
        elif dots_tell and match.string[match.end("first")] == ".":
            yield True


def value_of(cell: Any, key: str, habits: Habits) -> Any:
    """What a contract file would have for a cell that is not empty. `key` is the last part of its
    column's name."""
    if isinstance(cell, Unreadable):
        raise QlstopError(f"a cell must have a value; got {cell}.")
    if isinstance(cell, datetime.datetime):
        return cell.date()
    if isinstance(cell, Percentage | bool | datetime.date):
        return str(cell) if isinstance(cell, str) else cell
    if isinstance(cell, int | float):
        return _serial_or_number(cell, key)
    text = str(cell)
    if text.startswith("{") or re.match(r"\[ ?[\[{]", text):
        return _nested(text, habits)
    if (items := _items(text, habits)) is None:
        return _scalar(text, key, habits)
    if not (_is_parted(text) or any("," in item for item in items)):
        # A list that is parted by commas has decimal points, whatever the other cells have.
        habits = habits._replace(decimal=".", is_in_doubt=False)
    return [_scalar(item, key, habits) for item in items]


def _nested(text: str, habits: Habits) -> Any:
    if habits.decimal == "," and _COMMA_IN_DIGITS.search(text):
        raise QlstopError(
            f"a nested list or table must have decimal points, and a space after each comma; got "
            f"{text[:60]!r}."
        )
    try:
        return with_plain_keys(tomllib.loads(f"value = {text}")["value"])
    except (ValueError, RecursionError):
        raise QlstopError(
            f"a nested list or table must be written as in a contract file; got {text[:60]!r}."
        ) from None


def _is_parted(text: str) -> bool:
    return ";" in text or "|" in text


def _items(text: str, habits: Habits | None) -> list[str] | None:
    """The items of a list, or None if the text is no list. With no `habits`, any comma parts."""
    has_brackets = text.startswith("[") and text.endswith("]")
    inner = text[1:-1].strip() if has_brackets else text
    if _is_parted(inner):
        items = re.split("[;|]", inner)
    elif not has_brackets and (", " not in inner or cells.match_date(inner)):
        return None
    elif "," not in inner:  # as NumPy prints an array
        items = [inner] if cells.match_date(inner) else inner.split()
    elif not (habits and _COMMA_IN_DIGITS.search(inner)):
        items = inner.split(",")
    elif habits.decimal == "," and ", " in inner:
        items = inner.split(", ")
    elif (habits.decimal == "." or "." in inner) and not _THOUSANDS_IN_A_LIST.search(inner):
        items = inner.split(",")
    else:
        raise QlstopError(
            f"a list's commas must have one meaning; got {text[:60]!r}. Part its items by "
            "semicolons."
        )
    return [item.strip().strip("\"'") for item in items if item.strip()]


def _without_unit(text: str) -> tuple[str, str]:
    """A number's text with a plain minus sign, and its unit: "", "%" or "bp"."""
    match = _UNIT.fullmatch(re.sub(r"^\((.*)\)$", r"-\1", text).replace("−", "-").replace("–", "-"))
    assert match
    return re.sub(r"^-([$€£¥])", r"\1-", match[1]), match[2] or ""


def _scalar(text: str, key: str, habits: Habits) -> Any:
    if text.lower() in _TRUTHS:
        return _TRUTHS[text.lower()]
    if holds_a_time(key) and (match := cells.match_date(text)):
        return _date(match, habits)
    digits, unit = _without_unit(text)
    if not cells.is_number(digits) or _UNEVEN_GROUPS.search(digits):
        if holds_a_time(key) and key not in _COUNTS and not _TENOR.fullmatch(text):
            raise QlstopError(
                "a time must be a date, a tenor or years, such as 2027-03-04, 18m or 1.5; got "
                f"{text[:40]!r}."
            )
        return text
    if key in _PRICES and _may_be_a_list(digits, habits):
        raise QlstopError(
            f"a price must not look like a list; got {text!r}. Write one price with nothing "
            "between its thousands, or part several by semicolons."
        )
    # No percentage is in the thousands.
    plain = _plain_number(digits, text, habits._replace(is_in_doubt=False) if unit else habits)
    if unit:
        return f"{plain}{unit}"
    is_whole = re.fullmatch(r"[+-]?\d{1,18}", plain)
    return _serial_or_number(int(plain) if is_whole else float(plain), key)


def _may_be_a_list(digits: str, habits: Habits) -> bool:
    """Whether a number's thousands could be prices of like size, as in 100,110 but not 4,500."""
    groups = re.split(" " if habits.decimal == "," else "[, ]", digits)
    if len(groups) < 2 or not all(re.fullmatch(r"[1-9]\d{0,2}", each) for each in groups):
        return False
    return max(map(int, groups)) <= 3 * min(map(int, groups))


def _plain_number(digits: str, text: str, habits: Habits) -> str:
    """A number with a decimal point, and nothing between its thousands."""
    bare = cells.bare_number(digits)
    is_open = re.search("[.,]", bare) and not cells.mark_shown(bare)
    if is_open and (habits.decimal is None or habits.is_in_doubt):
        raise QlstopError(
            f"the decimal mark is ambiguous: got {text!r}, and the other cells do not settle it. "
            "Pass --decimal . or --decimal ,"
        )
    decimal = habits.decimal or cells.mark_shown(bare) or "."
    if not re.fullmatch(f"[+-]?{cells.number_pattern(decimal)}", bare):
        raise QlstopError(
            f"a number must have the table's decimal mark, {decimal!r}; got {text!r}. Correct it, "
            "part a list by semicolons, or see --decimal."
        )
    return bare.replace("," if decimal == "." else ".", "").replace(decimal, ".")


def _serial_or_number(number: float, key: str) -> Any:
    """No contract lasts 20,000 years, so such a time is a spreadsheet's count of days."""
    if holds_a_time(key) and key not in _COUNTS and cells.is_serial(str(number)):
        return _FIRST_DAY + datetime.timedelta(number)
    return number


def _date(match: re.Match[str], habits: Habits) -> datetime.date:
    day_first = next(_orders(match), None) if habits.day_first is None else habits.day_first
    if (
        day_first is None
        and cells.is_unordered(match)
        and int(match["first"]) != int(match["second"])
    ):
        raise QlstopError(
            f"day and month are ambiguous: got {match.string!r}, and the other dates do not settle "
            "it. Pass --day-first or --month-first."
        )
    try:
        return datetime.date.fromisoformat(cells.iso_moment(match, bool(day_first))[:10])
    except ValueError:
        raise QlstopError(
            f"a date must exist; got {match.string!r}. Write year-month-day."
        ) from None
