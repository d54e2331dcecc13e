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


Dividends: TypeAlias = Sequence[tuple[float, float] | ProportionalDividend]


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
    if pairs and assets > 1:
        raise QlstopError(
            f"Cash dividends need a model of one asset; got {assets}. Use proportional dividends "
            "or yields."
        )
    for each in shares:
        if isinstance(each.fraction, tuple) and len(each.fraction) != assets:
            raise QlstopError(
                f"A dividend's fraction must be one number, or one for each of the {assets} "
                f"assets; got {len(each.fraction)} at {each.time:g} years."
            )
    cash = [
        (number("A dividend's time", time, 0), number("A dividend", amount, 0, MAX_AMOUNT))
        for time, amount in pairs
    ]
    return (*sorted(cash), *sorted(shares, key=lambda each: each.time))
