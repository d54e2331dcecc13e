"""Dates as times, and term structures as curves."""

import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import QuantLib as ql

from qlstop import Curve, QlstopWarning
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

    def asker(self, structure: Any, ask: Callable[[Any], float]) -> Callable[[int], float]:
        """What a term structure has accrued by each day, counted from its own reference date."""
        first = structure.referenceDate() - self.today
        if abs(first) > 7:
            warnings.warn(
                f"A curve starts on {structure.referenceDate()}, but the discount curve on "
                f"{self.today}. Each accrues from its own start, as in QuantLib's formulas.",
                QlstopWarning,
                stacklevel=2,
            )
        return lambda day: ask(self.today + max(day, first))

    def interest(self, curve: Any) -> Callable[[int], float]:
        discount = curve.discount
        return self.asker(curve, lambda date: -math.log(discount(date)))

    def term(self, accrued: Callable[[int], float], power: int = 1) -> Term:
        """The rate (power 1) or volatility (power 2) whose integral to each day is `accrued`."""
        levels = np.array([accrued(day) / day for day in self.probe_days]) * DAYS_A_YEAR
        if np.ptp(levels) < 1e-11:
            return float(levels[-1] ** (1 / power))
        days = range(1, self.last_day + 1)
        values = tuple((accrued(day) * DAYS_A_YEAR / day) ** (1 / power) for day in days)
        return Curve(tuple(day / DAYS_A_YEAR for day in days), values)
