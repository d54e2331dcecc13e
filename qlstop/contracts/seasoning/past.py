"""Today's place in a term sheet, and the closes before it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from qlstop._errors import QlstopError, is_list, number
from qlstop._limits import MAX_AMOUNT
from qlstop.numerics.arrays import Doubles

CLOSE_SLACK = 1e-11  # A close that equals a trigger but for rounding has met it.
Day: TypeAlias = Any
"""A calendar date, or a time in years. A term sheet uses one of the two throughout."""


def checked_close(day: str, given: Any) -> tuple[float, ...]:
    """A price, or one for each share."""
    prices = given if is_list(given) else [given]
    return tuple(number(f"The close of {day}", each, 0, MAX_AMOUNT) for each in prices)


@dataclass(frozen=True)
class Past:
    """What has happened by `today`. Today's close is the `spots`, unless `closes` has it.

    A fixing on today's date has passed. So has a payment, unless it `pays_today`.
    """

    today: Day
    time: Callable[[Day], float]  # in years; it is below 0 before today
    closes: Mapping[Day, tuple[float, ...]]
    spots: Sequence[float] | None = None  # None if they are not known
    pays_today: bool = False
    name: Callable[[Day], str] = str

    def is_unpaid(self, payment: Day) -> bool:
        return bool(payment > self.today or (payment == self.today and self.pays_today))

    def has_close(self, day: Day) -> bool:
        return day in self.closes or (day == self.today and self.spots is not None)

    def close(self, day: Day, purpose: str) -> Doubles:
        """The shares' prices on a day. If they are missing, the refusal says their `purpose`."""
        if not self.has_close(day):
            raise QlstopError(
                f"past_closes must have each close that the terms read; that of {self.name(day)} "
                f"is missing, and {purpose}. Add it."
            )
        prices = np.array(self.closes.get(day, self.spots), float)
        if self.spots is not None and prices.size != len(self.spots):
            raise QlstopError(
                f"The close of {self.name(day)} must have a price for each of the "
                f"{len(self.spots)} shares; got {prices.size}."
            )
        return prices


def require_in_order(name: str, days: Sequence[Day], text: Callable[[Day], str] = str) -> None:
    for earlier, later in zip(days, days[1:], strict=False):
        if later <= earlier:
            raise QlstopError(
                f"{name} must increase; got {text(later)} after {text(earlier)}. Sort them, once "
                "each."
            )


def checked_payments(
    fixings: Sequence[Day], payments: Sequence[Day] | None, text: Callable[[Day], str] = str
) -> dict[Day, Day]:
    """The day of payment for each day of fixing. By default they are the same."""
    payments = fixings if payments is None else payments
    if len(payments) != len(fixings):
        raise QlstopError(
            f"payment_dates must have one date for each of the {len(fixings)} dates that fix a "
            f"payment; got {len(payments)}."
        )
    for fixing, payment in zip(fixings, payments, strict=True):
        if payment < fixing:
            raise QlstopError(
                f"A payment must not come before its fixing on {text(fixing)}; got "
                f"{text(payment)}. Correct payment_dates."
            )
    return dict(zip(fixings, payments, strict=True))
