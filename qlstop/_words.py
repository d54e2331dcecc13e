"""Numbers, lists and times as a report words them."""

import math
from collections.abc import Callable, Iterable
from typing import Any

When = Callable[[float], str]
"""Words a time: as a calendar date if that is known, and otherwise in years."""

_MOST_LISTED = 12


def in_years(time: float) -> str:
    return f"year {time:.4g}" if time else "today"


def amount(value: float) -> str:
    return f"{value:,.8g}"


def digits(value: float, significant: int) -> str:
    """A number to so many digits, with no exponent for an amount in the millions."""
    text = f"{value:z.{significant}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e15 else text


def _decimals(error: float) -> int:
    """Enough to show two digits of a standard error."""
    return min(max(1 - math.floor(math.log10(error)), 2), 8) if error > 1e-7 else 4


def decimals_of(value: float, error: float) -> int:
    """An error within the rounding of the value is no error."""
    places = _decimals(error if error > 1e-7 * abs(value) else 0)
    if 10 * error < abs(value) < 0.01:  # A price in a small unit keeps its digits.
        places = min(1 - math.floor(math.log10(max(error, 1e-5 * abs(value)))), 14)
    return places


def with_error(value: float, error: float) -> str:
    places = decimals_of(value, error)
    return f"{value:z.{places}f} ± {error:.{places}f}"


def percent(fraction: float) -> str:
    return f"{100 * fraction:.4g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(words: Iterable[str]) -> str:
    """Words joined as in "a, b and c". A long list shows only its ends."""
    *first, last = words
    if len(first) >= _MOST_LISTED:
        return f"{', '.join(first[:3])}, ... and {last} ({len(first) + 1:,} in all)"
    return f"{', '.join(first)} and {last}" if first else last


def one_or_each(values: Any, word: Callable[[Any], str]) -> str:
    """One value for all, or one for each asset or date."""
    words = [word(value) for value in (values if isinstance(values, tuple) else [values])]
    if len(set(words)) == 1:
        return words[0]
    return "; ".join(words) if any("," in text[:-4] for text in words) else listed(words)


def on_dates(times: Any, when: When) -> str:
    if len(times) <= 6:
        return f"on {listed(map(when, times))}".replace("on today", "today")
    return f"on {len(times):,} dates from {when(times[0])} to {when(times[-1])}"
