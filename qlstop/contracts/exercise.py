"""When the holder may exercise."""

from collections.abc import Sequence
from dataclasses import dataclass

from qlstop._errors import QlstopError, increasing, number, whole
from qlstop._limits import MAX_DATES
from qlstop._records import Record


@dataclass(frozen=True)
class Bermudan(Record):
    """Exercise at the given times, in years. 0 is today; a single time is a European option."""

    times: Sequence[float]

    def __post_init__(self) -> None:
        self._set(times=increasing("times", self.times))
        if len(self.times) > MAX_DATES:
            raise QlstopError(
                f"times may list {MAX_DATES:,} dates at most; got {len(self.times):,}. Thin them."
            )

    @staticmethod
    def evenly(maturity: float, dates: int) -> "Bermudan":
        """`dates` equally spaced dates: the last at maturity, and none today."""
        maturity = number("maturity", maturity, 0, above=True)
        dates = whole("dates", dates, 1, MAX_DATES)
        return Bermudan([maturity * (date / dates) for date in range(1, dates + 1)])
