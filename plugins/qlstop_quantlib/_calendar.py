"""Dates as times, and term structures as curves."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import QuantLib as ql

from qlstop import QlstopError
from qlstop.models.curves import Term

DAYS_A_YEAR = 365.0


class Calendar:
    """Time is Actual/365 from the discount curve's reference date, where QuantLib's NPV lives.

    It is only an axis: every term structure is asked by date, under its own day counter.
    """

    def __init__(self, today: Any, dates: Iterable[Any]) -> None:
        self.today = today
        self._evaluation_date = ql.Settings.instance().evaluationDate
        days = [date - today for date in dates]
        self.last_day = max(*days, 1)
        spread = np.linspace(1, self.last_day, 24).astype(int).tolist()
        self.probe_days = sorted({day for day in (*days, *spread) if day > 0})

    def is_past(self, date: Any) -> bool:
        return bool(date < self._evaluation_date)

    def time(self, date: Any) -> float:
        return float(max(date - self.today, 0) / DAYS_A_YEAR)

    def term(self, accrued: Callable[[Any], float], power: int = 1) -> Term:
        """The rate (power 1) or volatility (power 2) whose integral to a date is `accrued`."""
        levels = self._levels(accrued, self.probe_days)
        if np.ptp(levels) > 1e-11:
            raise QlstopError(
                "Rates and volatilities must be flat on Actual/365; got one that runs from "
                f"{levels.min():g} to {levels.max():g}. Use flat curves."
            )
        return float(levels[-1] ** (1 / power))

    def _levels(self, accrued: Callable[[Any], float], days: Iterable[int]) -> Any:
        return np.array([accrued(self.today + day) * DAYS_A_YEAR / day for day in days])

    def rate(self, curve: Any) -> Term:
        return self.term(lambda date: -np.log(curve.discount(date)))
