"""The calendar that a contract's times were counted on. Only reports read it."""

import datetime
from calendar import monthrange
from typing import Literal, NamedTuple, TypeAlias

DayCount: TypeAlias = Literal["Actual/365", "30/360"]


class Calendar(NamedTuple):
    today: datetime.date
    day_count: DayCount | None = "Actual/365"  # None if the contract names its own dates

    def date(self, time: float) -> datetime.date:
        """The day nearest to a time."""
        if self.day_count != "30/360":
            return self.today + datetime.timedelta(round(365 * time))
        months, day = divmod(round(360 * time) + min(self.today.day, 30) - 1, 30)
        year, month = divmod(12 * self.today.year + self.today.month - 1 + months, 12)
        return datetime.date(year, month + 1, min(day + 1, monthrange(year, month + 1)[1]))
