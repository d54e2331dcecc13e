"""Term structures of rates and volatilities."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, QlstopWarning, increasing, is_list, number
from qlstop._records import Record
from qlstop._words import When, percent
from qlstop.numerics.arrays import Doubles

_SUSPECT_RATE = 0.5


@dataclass(frozen=True)
class Curve(Record):
    """Continuously compounded zero rates, or implied volatilities, at times in years.

    Forward rates and forward variances are constant between the times and beyond the last.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        times = increasing("A curve's times", self.times)
        if times[0] == 0:
            raise QlstopError("A curve's times must be above 0; got 0. Leave out today's point.")
        if not is_list(self.values) or len(self.values) != len(times):
            raise QlstopError(
                f"A curve needs one value for each of its {len(times)} times; got {self.values!r}."
            )
        self._set(times=times, values=tuple(number("A curve's value", v) for v in self.values))

    @cached_property
    def points(self) -> Doubles:
        """The times and the values as two rows that start with 0. A curve may have thousands."""
        return np.array([(0.0, *self.times), (0.0, *self.values)])


Term = float | Curve


def term(name: str, value: Any, low: float, high: float) -> Term:
    """`value` as a number or a curve within limits."""
    if not isinstance(value, Curve):
        return number(name, value, low, high)
    number(name, value.values[-1], low, high)  # Over a day or two, a level may be extreme.
    return value


def accrued(level: Term, times: Doubles, power: int = 1) -> Doubles:
    """A rate (power 1) or a squared volatility (power 2), integrated from today to each time."""
    if not isinstance(level, Curve):
        return level**power * times
    knots, values = level.points
    totals = values**power * knots
    last_slope = (totals[-1] - totals[-2]) / (knots[-1] - knots[-2])
    return np.interp(times, knots, totals) + last_slope * np.maximum(times - knots[-1], 0)


def levels(level: Term, times: Doubles, power: int = 1) -> Doubles:
    """The zero rates (power 1) or implied volatilities (power 2) at times above 0."""
    return (accrued(level, times, power) / times) ** (1 / power)


def nearest_total_variance(totals: Doubles) -> Doubles:
    """The sequence that never falls and whose largest distance from `totals` is least."""
    return (np.maximum.accumulate(totals) + np.minimum.accumulate(totals[::-1])[::-1]) / 2


def shifted(level: Term, size: float, unit: Term = 1.0, power: int = 1) -> Term:
    """`level` + `size` x `unit`. A volatility's total variance is kept from falling."""
    if not isinstance(level, Curve) and not isinstance(unit, Curve):
        return level + size * unit
    times = np.union1d(getattr(level, "times", ()), getattr(unit, "times", ()))
    values = levels(level, times, power) + size * levels(unit, times, power)
    if power == 2:
        values = np.sqrt(nearest_total_variance(np.maximum(values, 0) ** 2 * times) / times)
    return Curve(tuple(times.tolist()), tuple(values.tolist()))


def lowest_volatility(volatility: Term) -> float:
    """Days before any variance has arrived do not count."""
    return min(filter(None, getattr(volatility, "values", [volatility])), default=0.0)


def term_text(level: Term, when: When) -> str:
    """A number or a curve in words. A long curve is shown by six of its points."""
    if not isinstance(level, Curve):
        return f"{percent(level)} flat"
    count = len(level.times)
    shown = range(count) if count <= 8 else np.linspace(0, count - 1, 6).round().astype(int)
    points = ", ".join(f"{percent(level.values[at])} to {when(level.times[at])}" for at in shown)
    return f"{points} (6 of {count:,} points)" if count > 8 else points


def warn_of_a_percentage(name: str, rate: Term) -> None:
    """Warn of a rate so large that it was more likely typed as a percentage."""
    levels: list[Any] = [rate]
    if isinstance(rate, Curve):  # Over its first weeks, a level may rightly be extreme.
        first = min(0.1, rate.times[-1])
        levels = [v for t, v in zip(rate.times, rate.values, strict=True) if t >= first]
    if abs(level := max(levels, key=abs)) >= _SUSPECT_RATE:
        warnings.warn(
            f"{name} is {level:g}, which is read as {level:.0%} a year. For {level:g}%, write "
            f"{level / 100:g}.",
            QlstopWarning,
            stacklevel=3,
        )
