"""A right to exercise on one date."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from qlstop._errors import QlstopError, increasing
from qlstop._limits import MAX_DATES
from qlstop._records import Record
from qlstop.contracts.rates.flows import checked_amount, checked_records, checked_time
from qlstop.core.observation import HOLDER, ISSUER, Party


@dataclass(frozen=True)
class Right(Record):
    """A right that is decided at `time`. Exercise then pays the holder `amount` at `payment`."""

    time: float
    amount: float
    payment: float
    issuers: bool = False
    date: str | None = None  # of the decision, as 2027-01-15

    def __post_init__(self) -> None:
        self._set(
            time=checked_time("An exercise time", self.time),
            amount=checked_amount("The amount paid on exercise", self.amount),
            payment=checked_time("The time of the payment on exercise", self.payment),
            issuers=bool(self.issuers),
            date=checked_date(self.date),
        )

    @property
    def party(self) -> Party:
        return ISSUER if self.issuers else HOLDER


def checked_date(text: str | None) -> str | None:
    return None if text is None else date.fromisoformat(text).isoformat()


def checked_rights(given: Sequence[Right], maturity: float) -> tuple[Right, ...]:
    rights: tuple[Right, ...] = checked_records("rights", given, Right)
    if rights:
        times = increasing("Exercise times", [right.time for right in rights])
        if len(times) > MAX_DATES:
            raise QlstopError(
                f"A deal may have {MAX_DATES:,} exercise dates at most; got {len(times):,}. Thin "
                "them, lower timeStepsPerYear, or give a bond's run of calls as callWindows."
            )
        if times[-1] >= maturity:
            raise QlstopError(
                f"Exercise must come before the last payment, at {maturity:g} years; got "
                f"{times[-1]:g}. Leave that date out."
            )
    return rights
