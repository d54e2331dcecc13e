"""Models and contracts in words, and where two of them differ."""

import dataclasses
import datetime
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from qlstop._records import Record, to_plain
from qlstop._words import When

FROM_MARKET = {"from_market": True}
"""The metadata of a contract's field that is read from the market's curves, and is no term."""

_ROUNDING = 1e-9
_LONGEST = 120  # characters of two values that a message shows


class TermSheet(NamedTuple):
    """What a report says of a contract. A contract gives it by a method `term_sheet(model)`."""

    title: str  # such as "Bermudan put on one asset"
    terms: Mapping[str, str] = {}  # labelled phrases
    held_name: str = "European"  # of its value if nobody exercises before the last date
    outline: Mapping[str, str] | None = None  # labelled lines, if its fields would say little
    quoted_rate: str | None = None  # words for its first plain feature, if that is a rate
    dates: tuple[datetime.date, ...] | None = None  # of exercise, if the terms name them
    choices: tuple[str, ...] = ()  # a verb for each choice of a date, such as "call", in order
    verbs: tuple[str, ...] = ()  # or, if those differ from date to date, one for every choice
    quoted_level: str | None = None  # words for its first plain feature, if that is no rate


def term_sheet_of(contract: Any, model: Any) -> TermSheet:
    """The contract's own term sheet or, if it has none, one with its class and its fields."""
    if not hasattr(contract, "term_sheet"):
        return TermSheet(type(contract).__name__, brief_fields(to_plain(contract)))
    sheet: TermSheet = contract.term_sheet(model)
    return sheet


def market_in_words(model: Any, when: When) -> Mapping[str, str]:
    """Labelled phrases from the model's own `in_words(when)` or, failing that, from its fields."""
    if not hasattr(model, "in_words"):
        return {"Model": type(model).__name__, **brief_fields(to_plain(model))}
    phrases: Mapping[str, str] = model.in_words(when)
    return phrases


def greek_unit(model: Any, greek: str) -> str | None:
    """Words for the unit of a Greek, if the model has them in its `greek_units`."""
    return getattr(model, "greek_units", {}).get(greek)


def brief(plain: Any) -> str:
    """What `to_plain` gave, as one line. Long lists are shortened."""
    if isinstance(plain, dict):
        fields = ", ".join(f"{name} {text}" for name, text in brief_fields(plain).items())
        return f"{plain['class']} ({fields})"
    if isinstance(plain, list):
        items = [brief(item) for item in plain]
        if len(set(items)) == 1 and not isinstance(plain[0], list):
            return items[0] if len(items) == 1 else f"{items[0]} ({len(items)} times)"
        shown = (
            items if len(items) <= 10 else [*items[:3], f"... {len(items) - 4} more ...", items[-1]]
        )
        return f"[{', '.join(shown)}]"
    return f"{plain:.6g}" if isinstance(plain, float) else str(plain)


def brief_fields(plain: dict[str, Any]) -> dict[str, str]:
    """Each field of a plain record that has a value, as one line."""
    return {k: brief(v) for k, v in plain.items() if k != "class" and v not in (None, [])}


def differences(ours: Any, theirs: Any, kind: str, terms_only: bool = False) -> Iterator[str]:
    """Where two of this `kind`, "model" or "contract", differ by more than rounding.

    Functions are not compared. With `terms_only`, nor are the fields that come from the market.
    """
    lines = {
        f"{'.'.join(path) or kind} {_contrast(*values)}": None
        for path, *values in _differing((), ours, theirs, terms_only)
    }
    return iter(lines)


def _differing(
    path: tuple[str, ...], ours: Any, theirs: Any, terms_only: bool
) -> Iterator[tuple[tuple[str, ...], Any, Any]]:
    """The fields' names and the two values of each part that differs. A list of numbers is one."""
    if isinstance(ours, Record) and type(ours) is type(theirs):
        for field in dataclasses.fields(ours):  # type: ignore[arg-type]
            is_left_out = field.name == "function" or (terms_only and field.metadata == FROM_MARKET)
            if field.compare and not is_left_out:
                values = getattr(ours, field.name), getattr(theirs, field.name)
                yield from _differing((*path, field.name), *values, terms_only)
    elif isinstance(ours, tuple) and isinstance(theirs, tuple) and len(ours) == len(theirs):
        pairs = zip(ours, theirs, strict=True)
        found = [part for pair in pairs for part in _differing(path, *pair, terms_only)]
        yield from [(path, ours, theirs)] if found and not isinstance(ours[0], Record) else found
    elif isinstance(ours, float) and isinstance(theirs, float):
        if not math.isclose(ours, theirs, rel_tol=_ROUNDING, abs_tol=_ROUNDING**2):
            yield path, ours, theirs
    elif ours != theirs:
        yield path, ours, theirs


def _contrast(ours: Any, theirs: Any) -> str:
    """The two values, if they are short and show their difference."""
    first, second = (brief(to_plain(each)) for each in (ours, theirs))
    if first != second and len(first) + len(second) <= _LONGEST:
        return f"is {first}, not {second}"
    if isinstance(ours, Record) and type(ours) is not type(theirs):
        return f"is {type(ours).__name__}, not {type(theirs).__name__}"
    return "differs"
