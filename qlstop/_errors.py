"""Refusals, and the checks that raise them."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any


class QlstopError(ValueError, RuntimeError):
    """Input that cannot be priced. The message gives the rule, the value and the remedy.

    It is also a RuntimeError, which is what QuantLib's own engines raise.
    """


class QlstopWarning(UserWarning):
    """The result stands, but something about it deserves attention."""


def refuse_a_vast_integer(name: str, value: Any) -> None:
    """Python can neither print one, nor make it a float."""
    if isinstance(value, int) and value.bit_length() > 200:
        digits = math.floor(math.log10(abs(value))) + 1
        raise QlstopError(f"{name} must be far smaller; got about {digits:,} digits. Correct it.")


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """`value` as a finite float from `low` (or `above` it) to `high`."""
    if type(value) is float and low < value < high:  # A deal has thousands of these.
        return value
    refuse_a_vast_integer(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise QlstopError(f"{name} must be a finite number; got {value!r}.")
    result = float(value)
    if result < low or (above and result == low):
        rule = "above" if above else "at least"
        raise QlstopError(f"{name} must be {rule} {low:g}; got {result:g}.")
    if result > high:
        raise QlstopError(f"{name} must be at most {high:g}; got {result:g}.")
    return result


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int from `low` to `high`."""
    refuse_a_vast_integer(name, value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise QlstopError(f"{name} must be a whole number; got {value!r}.")
    if not low <= int(value) <= high:
        raise QlstopError(f"{name} must be from {low:,} to {high:,}; got {value:,}.")
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """`value` as one of `options`, in any letter case."""
    word = value.strip().lower() if isinstance(value, str) else None
    if word is None or word not in options:
        raise QlstopError(
            f"{name} must be one of {', '.join(options)}; got {value!r}.{hint(str(value), options)}"
        )
    return word


def hint(word: str, options: Collection[str]) -> str:
    close = difflib.get_close_matches(word.lower(), list(options), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def increasing(name: str, values: Any) -> tuple[float, ...]:
    """Numbers from zero up, strictly increasing."""
    if not is_list(values) or len(values) == 0:
        raise QlstopError(f"{name} must list at least one number; got {values!r}.")
    times = tuple(number(name, value, 0.0) for value in values)
    for earlier, later in zip(times, times[1:], strict=False):
        if later <= earlier:
            raise QlstopError(
                f"{name} must increase; got {later:g} after {earlier:g}. Sort them, once each."
            )
    return times


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where a refusal comes from."""
    try:
        yield
    except QlstopError as error:
        raise QlstopError(f"{place} {error}") from None
