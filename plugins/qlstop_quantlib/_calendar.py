"""Dates as times, and term structures as curves."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
import QuantLib as ql

from qlstop import Curve, QlstopWarning
from qlstop.models.curves import Term
from qlstop.models.equity.base import AGEING
from qlstop.numerics.arrays import Doubles

DAYS_A_YEAR = 365.0
_EVERY_DAY_ALIKE = {"Actual/360", "Actual/364", "Actual/365 (Fixed)", "Actual/365.25", "Actual/366"}


def counts_every_day(structure: Any) -> bool:
    """Whether each day adds as much to a term structure's time as any other."""
    return structure.dayCounter().name() in _EVERY_DAY_ALIKE


class Calendar:
    """Time is Actual/365 from `today`. It is only an axis: every term structure is asked by
    date, under its own day counter, and accrues nothing before its own reference date."""

    def __init__(self, today: Any, dates: Iterable[Any]) -> None:
        self.today = today
        self._date: Callable[[int], Any] = cache(lambda day: today + day)  # for every curve's use
        self._evaluation_date = ql.Settings.instance().evaluationDate
        days = [date - today for date in dates]
        self.last_day = max(*days, 1)
        self.days = range(1, self.last_day + 1)
        self.curve_days: Sequence[int] = self.days  # on which smooth term structures are read
        spread = np.linspace(1, self.last_day, 24).astype(int).tolist()
        self.later_days: Sequence[int] = ()  # after the last, on which only a discount is needed
        self._probe_days = sorted({day for day in (*days, *spread) if day > 0})

    def read_only_at(self, times: Doubles) -> None:
        """Read the curves at these times alone, for a contract to which nothing happens between
        them; and on the first few days, which theta lets pass."""
        days = np.concatenate(
            [np.floor(times * DAYS_A_YEAR + 1e-3), np.ceil(times * DAYS_A_YEAR - 1e-3)]
        )
        first = range(1, math.ceil(AGEING * self.last_day) + 1)
        wanted = {*days.astype(int).tolist(), *first, *self._probe_days}
        self.curve_days = sorted(day for day in wanted if 0 < day <= self.last_day)

    def discount_until(self, dates: Iterable[Any]) -> None:
        """Read the discount curve on those of these dates that come after the last day too."""
        self.later_days = sorted(
            {day for date in dates if (day := date - self.today) > self.last_day}
        )

    def is_past(self, date: Any) -> bool:
        return bool(date < self._evaluation_date)

    def time(self, date: Any) -> float:
        return float(max(date - self.today, 0) / DAYS_A_YEAR)

    def when(self, structure: Any) -> Callable[[int], Any]:
        """For each day, the date or the time at which to ask a term structure."""
        first = structure.referenceDate() - self.today
        return self._date if first <= 0 else lambda day: self._date(max(day, first))

    def own_times(self, structure: Any, times: Doubles) -> Doubles:
        """A term structure's own time at each of ours. It is linear within a day."""
        days = np.union1d(np.floor(times * DAYS_A_YEAR), np.ceil(times * DAYS_A_YEAR)).astype(int)
        own = [structure.timeFromReference(self._date(day)) for day in days.tolist()]
        return np.interp(times * DAYS_A_YEAR, days, np.maximum(own, 0))

    def speed(self, structure: Any) -> float:
        """A term structure's own years to maturity, for one of ours."""
        own = structure.timeFromReference(self.today + self.last_day)
        return float(max(own, 0) / (self.last_day / DAYS_A_YEAR))

    def is_even(self, structure: Any) -> bool:
        """Whether its own time runs at one speed from today."""
        return counts_every_day(structure) and structure.referenceDate() == self.today

    def unit(self, structure: Any, power: int) -> Term:
        """A rate (power 1) or a volatility (power 2) of 1.0 in its own time, on our axis."""
        if self.is_even(structure):
            return self.speed(structure) ** (1 / power)
        own = self.own_times(structure, np.array(self.curve_days) / DAYS_A_YEAR)
        return self.daily(own, power, self.curve_days)

    def warn_of_distant_starts(self, structures: Iterable[Any], discount_curve: Any) -> None:
        for structure in structures:
            if abs(structure.referenceDate() - discount_curve.referenceDate()) > 7:
                warnings.warn(
                    f"A curve starts on {structure.referenceDate()}, but the discount curve on "
                    f"{discount_curve.referenceDate()}. Each accrues from its own start, as in "
                    "QuantLib's formulas.",
                    QlstopWarning,
                    stacklevel=2,
                )

    def interest(self, curve: Any) -> Callable[[int], float]:
        """The interest, continuously compounded, that a yield curve has accrued by each day."""
        discount, when = curve.discount, self.when(curve)
        return lambda day: -math.log(discount(when(day)))

    def term(self, accrued: Callable[[int], float], power: int = 1) -> Term:
        """The rate (power 1) or volatility (power 2) whose integral to each day is `accrued`.

        It is flat if it is so on every exercise date and on 24 other days.
        """
        levels = np.array([accrued(day) / day for day in self._probe_days]) * DAYS_A_YEAR
        if np.ptp(levels) < 1e-11:
            return float(levels[-1] ** (1 / power))
        return self.daily(np.array(list(map(accrued, self.curve_days))), power, self.curve_days)

    def longer_term(self, accrued: Callable[[int], float]) -> Term:
        """As `term` for a rate, which is also right on the `later_days`."""
        if not self.later_days:
            return self.term(accrued)
        days = [*self.curve_days, *self.later_days]
        return self.daily(np.array(list(map(accrued, days))), 1, days)

    def daily(self, totals: Doubles, power: int, only: Sequence[int] | None = None) -> Term:
        """A rate or a volatility from its integral to every day, or to `only` some."""
        days = np.array(only or self.days)
        levels = totals * DAYS_A_YEAR / days
        if np.ptp(levels) < 1e-11:
            return float(levels[-1] ** (1 / power))
        values = tuple(level ** (1 / power) for level in levels.tolist())
        return Curve(tuple((days / DAYS_A_YEAR).tolist()), values)


class AgeingCalendar(Calendar):
    """The calendar for theta, whose first days have their even share of each structure's
    own time."""

    def __init__(self, calendar: Calendar) -> None:
        vars(self).update(vars(calendar))

    def when(self, structure: Any) -> Callable[[int], Any]:
        times = self.own_times(structure, np.arange(self.last_day + 1) / DAYS_A_YEAR).tolist()
        later = super().when(structure)
        return lambda day: times[day] if day <= self.last_day else later(day)

    def own_times(self, structure: Any, times: Doubles) -> Doubles:
        days = np.arange(self.last_day + 1) / DAYS_A_YEAR
        first = days[math.ceil(AGEING * self.last_day)]
        even = np.minimum(days, first) * self.speed(structure)
        later = np.maximum(super().own_times(structure, days), even)
        return np.interp(times, days, np.where(days <= first, even, later))
