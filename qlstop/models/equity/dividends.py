"""Dividends by which prices drop: amounts of cash, and fractions of the price."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from qlstop._errors import QlstopError, is_list, number
from qlstop._limits import MAX_AMOUNT
from qlstop._records import Record


@dataclass(frozen=True)
class ProportionalDividend(Record):
    """At `time`, prices drop by this `fraction` of themselves: one for all assets, or a list."""

    time: float
    fraction: float | Sequence[float]

    def __post_init__(self) -> None:
        given: Any = self.fraction
        name = "A dividend's fraction (0.05 is 5%)"
        fractions = tuple(
            number(name, each, 0, 0.99) for each in (given if is_list(given) else [given])
        )
        self._set(
            time=number("A dividend's time", self.time, 0),
            fraction=fractions if is_list(given) else fractions[0],
        )


Dividends: TypeAlias = Sequence[tuple[float, Any] | ProportionalDividend]


def check_dividends(given: Any, assets: int) -> Dividends:
    """The cash dividends in order of time, then the proportional ones."""
    items: Any = given if is_list(given) else [None]
    shares = [each for each in items if isinstance(each, ProportionalDividend)]
    pairs = [each for each in items if is_list(each) and len(each) == 2]
    if len(shares) + len(pairs) < len(items):
        raise QlstopError(
            "dividends must be a list of (time, amount) pairs or ProportionalDividends; got "
            f"{given!r}."
        )
    for each in shares:
        if isinstance(each.fraction, tuple) and len(each.fraction) != assets:
            raise QlstopError(
                f"A dividend's fraction must be one number, or one for each of the {assets} "
                f"assets; got {len(each.fraction)} at {each.time:g} years."
            )
    cash = [(number("A dividend's time", time, 0), _amounts(paid, assets)) for time, paid in pairs]
    return (*sorted(cash), *sorted(shares, key=lambda each: each.time))


def _amounts(given: Any, assets: int) -> float | tuple[float, ...]:
    """A cash dividend's amount or, with several assets, one for each."""
    amounts = given if is_list(given) else [given]
    if len(amounts) != assets:
        raise QlstopError(
            f"Cash dividends need an amount for each of the model's {assets} asset(s), with 0 for "
            f"one that pays nothing then; got {given!r}."
        )
    checked = tuple(number("A dividend", each, 0, MAX_AMOUNT) for each in amounts)
    return checked if assets > 1 else checked[0]
