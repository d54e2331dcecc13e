"""A convertible's calls and puts, and the closes that a soft call counts."""

from collections.abc import Sequence
from dataclasses import dataclass

from qlstop._errors import QlstopError, increasing, number, whole
from qlstop._limits import MAX_AMOUNT
from qlstop._records import Record
from qlstop.contracts.rates.flows import checked_records, checked_time

MOST_CLOSES = 260  # in a trigger's window


@dataclass(frozen=True)
class Offer(Record):
    """A call or a put at `time`, for an `amount` that includes any interest that is known.

    `accrued` is the notional times the years that the running floating coupon has accrued, if that
    is paid too. A soft call needs the parity to be at its `trigger` or above.
    """

    time: float
    amount: float
    trigger: float | None = None
    accrued: float = 0.0

    def __post_init__(self) -> None:
        self._set(
            time=checked_time("The time of a call or a put", self.time),
            amount=number("The amount of a call or a put", self.amount, high=MAX_AMOUNT),
            accrued=number("accrued", self.accrued, 0),
        )
        if self.trigger is not None:
            self._set(trigger=number("A call's trigger", self.trigger, 0))


def checked_offers(name: str, given: Sequence[Offer], maturity: float) -> tuple[Offer, ...]:
    offers: tuple[Offer, ...] = checked_records(name, given, Offer)
    if offers and increasing(f"The times of {name}", [o.time for o in offers])[-1] > maturity:
        raise QlstopError(
            f"The {name} must end by maturity, at {maturity:g} years; got {offers[-1].time:g}. "
            "Leave that date out."
        )
    return offers


def checked_trigger_days(name: str, given: object) -> tuple[int, int]:
    """So many days, of so many closes."""
    if not (isinstance(given, Sequence) and len(given) == 2) or isinstance(given, str):
        raise QlstopError(
            f"{name} must be two numbers, such as (20, 30) for 20 of the last 30 closes; got "
            f"{given!r}."
        )
    window = whole(f"The second of {name}, a count of closes,", given[1], 1, MOST_CLOSES)
    return whole(f"The first of {name}, a count among those closes,", given[0], 1, window), window


@dataclass(frozen=True)
class TriggerDays(Record):
    """A soft call needs `days` of the last `window` closes to have met its trigger.

    `closes` are the times of those to come. `past` says whether each earlier one met it, with
    today's last.
    """

    days: int
    window: int
    closes: tuple[float, ...]
    past: tuple[bool, ...] = ()

    def __post_init__(self) -> None:
        days, window = checked_trigger_days("trigger_days", (self.days, self.window))
        closes = increasing("The times of the closes", self.closes) if len(self.closes) else ()
        number("The first close to come", min(closes, default=1.0), 0, above=True)
        past = tuple(map(bool, self.past))[-window:]
        self._set(days=days, window=window, closes=closes, past=past)
