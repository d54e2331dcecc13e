"""What people type, as what the tables take: keys in any case, percentages, tenors and dates."""

import re
from calendar import monthrange
from collections.abc import Callable
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

from qlstop._errors import QlstopError, within
from qlstop.core.calendar import Calendar, DayCount

# A percentage of anything else, such as a coupon or a variance, could mean two things.
_FRACTIONS = {
    "autocall", "correlation", "coupon_barrier", "coupon_rate", "displacement", "dividend_yield",
    "drop", "exercise_price", "fixed_rate", "floor", "forecast_rate", "fraction", "hazard_rate",
    "jump_mean", "jump_volatility", "knock_in", "rate", "rate_correlation", "recovery",
    "reversion", "rho", "running_rate", "sigma", "spread", "trigger", "values", "volatility",
    "weights",
}  # fmt: skip
_TIMES = {
    "conversion_end", "conversion_start", "dates", "end", "exercise_times", "fixings",
    "knock_in_dates", "maturity", "payment_dates", "start", "step_times", "tenor_times", "time",
    "times",
}  # fmt: skip
_COUNTS = {"dates", "fixings", "knock_in_dates"}  # or lists of times

# For each kind of contract that may have begun, the tables whose dates may have passed.
_SEASONED = {"note": ("note", "exercise"), "convertible": ("convertible",), "swap": ("swap",)}
_PERCENTAGE = re.compile(r"([-+]?(?:\d{1,9}\.?\d*|\.\d+))\s*(%|bps?)")
_TENOR = re.compile(r"(-?)(?=\d)" + "".join(rf"(?:(\d{{1,5}}){unit})?" for unit in "ymwd"))
_NUMBER = re.compile(r"[-+]?(?:\d{1,18}(?:_\d{3})*(\.\d*)?|(\.\d+))(e[-+]?\d{1,2})?")
_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\u200b\u2060\ufeff]")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def with_plain_spaces(text: str) -> str:
    """Text pasted from a document has spaces that do not break, and some that have no width."""
    return _INVISIBLE.sub("", _SPACES.sub(" ", text))


def plain_key(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def holds_a_time(key: str) -> bool:
    """Whether a key's value, or each item of its list, may be a date."""
    return key in _TIMES or key == "today"


def with_plain_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [with_plain_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    typed: dict[str, str] = {}
    for key in value:
        if (other := typed.setdefault(plain_key(key), key)) != key:
            raise QlstopError(f"a key may stand once in a table; got {other} and {key}. Keep one.")
    return {plain: with_plain_keys(value[key]) for plain, key in typed.items()}


def with_plain_values(tables: dict[str, Any]) -> tuple[dict[str, Any], Calendar | None]:
    """Without the key `today`, which is the date that the others count from; and its calendar."""
    clock = Clock(tables.get("today"), counts_months="swaption" in tables or "swap" in tables)
    plain, may_have_begun = {}, _SEASONED.get(next(filter(_SEASONED.get, tables), ""), ())
    for name, table in tables.items():
        with within(f"[{name}]"):
            clock.takes_the_past = name in may_have_begun
            plain[name] = _plain(name, name, table, clock)
    plain.pop("today", None)
    return plain, clock.calendar


def _plain(table: str, key: str, value: Any, clock: "Clock") -> Any:
    if isinstance(value, dict) and key == "past_closes":
        return {
            _time_of_a_close(day, clock): _plain(table, "", x, clock) for day, x in value.items()
        }
    if isinstance(value, dict):
        return {name: _plain(table, name, item, clock) for name, item in value.items()}
    if isinstance(value, list):
        each = f"each of {key}" if key in _COUNTS else key
        return [_plain(table, each, item, clock) for item in value]
    readers: list[Callable[[Any], float | None]] = [_quoted_number]
    if key in _FRACTIONS or (table, key) == ("note", "strike"):
        readers.append(fraction)
    if key.removeprefix("each of ") in _TIMES and key not in _COUNTS:
        readers += clock.after, lambda given: clock.until(key, given)
    if key == "notice":
        readers.append(Clock(None, counts_months=False).after)
    return next((found for read in readers if (found := read(value)) is not None), value)


def _time_of_a_close(key: str, clock: "Clock") -> float:
    if (time := clock.until("A key of past_closes", key.replace("_", "-"))) is None:
        raise QlstopError(f"a key of past_closes must be a date, such as 2026-01-15; got {key!r}.")
    return time


def _quoted_number(value: Any) -> float | None:
    """What the same text would be without its quotes."""
    found = isinstance(value, str) and _NUMBER.fullmatch(value.strip().lower())
    if not found:
        return None
    return float(found[0]) if any(found.groups()) else int(found[0])


def fraction(value: Any) -> float | None:
    found = isinstance(value, str) and _PERCENTAGE.fullmatch(value.strip().lower())
    return float(Decimal(found[1]) / (100 if found[2] == "%" else 10_000)) if found else None


def _as_date(value: Any) -> date | None:
    if isinstance(value, str) and _ISO_DATE.fullmatch(value.strip()):
        try:
            return date.fromisoformat(value.strip())
        except ValueError:
            raise QlstopError(f"a date must exist; got {value!r}. Write year-month-day.") from None
    return value if isinstance(value, date) and not isinstance(value, datetime) else None


def months_after(day: date, months: int) -> date:
    """The same day of another month or, if that month is too short, its last."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


class Clock:
    """Years are Actual/365. If it `counts_months` they are 30/360, which keeps periods equal."""

    takes_the_past = False

    def __init__(self, today: Any, counts_months: bool) -> None:
        self._today, self._counts_months = _as_date(today), counts_months
        if today is not None and not (self._today and self._today.year < 9_000):
            raise QlstopError(f"today must be a date, such as 2026-03-02; got {today!r}.")

    @property
    def calendar(self) -> Calendar | None:
        day_count: DayCount = "30/360" if self._counts_months else "Actual/365"
        return Calendar(self._today, day_count) if self._today else None

    def after(self, value: Any) -> float | None:
        """A tenor. With no date to count from, a month is a twelfth of a year."""
        found = isinstance(value, str) and _TENOR.fullmatch(value.lower().replace(" ", ""))
        if not found:
            return None
        years, months, weeks, days = (int(found[1] + (part or "0")) for part in found.groups()[1:])
        months, days = months + 12 * years, days + 7 * weeks
        if self._today is None or self._counts_months or abs(months) > 12_000:
            return months / 12 + days / 365
        return (months_after(self._today, months) + timedelta(days) - self._today).days / 365

    def until(self, key: str, value: Any) -> float | None:
        """A date. Unless the clock `takes_the_past`, only an average's start may have passed."""
        day, today = _as_date(value), self._today
        if day is None:
            return None
        if today is None:
            raise QlstopError(
                f"{key} is the date {day}, so the file needs a date to count from. Add a first "
                "line such as today = 2026-03-02."
            )
        if day < today and not self.takes_the_past and (key != "start" or self._counts_months):
            raise QlstopError(f"{key} must not be before today, {today}; got {day}. Leave it out.")
        if not self._counts_months:
            return (day - today).days / 365
        months = 12 * (day.year - today.year) + day.month - today.month
        return (30 * months + min(day.day, 30) - min(today.day, 30)) / 360
