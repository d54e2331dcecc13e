"""When the holder may exercise."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from qlstop._errors import QlstopError, increasing, number, whole
from qlstop._limits import MAX_DATES, MAX_YEARS
from qlstop._records import Record
from qlstop._words import When, on_dates
from qlstop.core.grids import INSTANT
from qlstop.numerics.arrays import Doubles


class Exercise(Record, ABC):
    @abstractmethod
    def schedule(self, ex_dates: Doubles) -> Doubles:
        """The exercise times, given the times of any cash dividends."""

    def is_open(self, start: float) -> bool:
        """Whether the holder may exercise at every moment from `start` to maturity."""
        return False

    def in_words(self, when: When) -> str:
        return on_dates(self.schedule(np.empty(0)), when)


@dataclass(frozen=True)
class European(Exercise):
    """Exercise at maturity only, after any dividend of that day."""

    maturity: float

    def __post_init__(self) -> None:
        self._set(maturity=number("maturity", self.maturity, 0, MAX_YEARS))

    def schedule(self, ex_dates: Doubles) -> Doubles:
        return np.array([self.maturity + INSTANT * (self.maturity in ex_dates)])


@dataclass(frozen=True)
class Bermudan(Exercise):
    """Exercise at the given times, in years. 0 is today.

    As in QuantLib, exercise on an ex-date comes before the dividend, and at maturity the holder
    may also wait until just after it.
    """

    times: Sequence[float]

    def __post_init__(self) -> None:
        self._set(times=increasing("times", self.times))
        number("The last of times", self.times[-1], 0, MAX_YEARS)
        if len(self.times) > MAX_DATES:
            raise QlstopError(
                f"times may list {MAX_DATES:,} dates at most; got {len(self.times):,}. Thin them."
            )

    @staticmethod
    def evenly(maturity: float, dates: int) -> "Bermudan":
        """`dates` equally spaced dates: the last at maturity, and none today."""
        maturity = number("maturity", maturity, 0, MAX_YEARS, above=True)
        dates = whole("dates", dates, 1, MAX_DATES)
        return Bermudan([maturity * date / dates for date in range(1, dates)] + [maturity])

    def schedule(self, ex_dates: Doubles) -> Doubles:
        times = _snapped(np.array(self.times), ex_dates)
        return np.union1d(times, European(times[-1]).schedule(ex_dates))


@dataclass(frozen=True)
class American(Exercise):
    """Exercise at any time from `start` to `maturity`.

    Given `dates`, it is priced on that many even steps. Otherwise the dates are chosen from the
    contract, and what they lose is added back. (The preset `paper` takes 250 a year, with 100 at
    least and 2,500 at most.) The moments before and after each dividend are always added.
    """

    maturity: float
    start: float = 0.0
    dates: int | None = None

    # Neither is a term. A policy file holds the grid beside its contract.
    is_continuous = False  # the user did not set the dates
    grid = cast(tuple[float, ...] | None, None)  # that stands for the window, once it is chosen

    def __post_init__(self) -> None:
        self._set(maturity=number("maturity", self.maturity, 0, MAX_YEARS))
        self._set(start=number("start", self.start, 0, self.maturity))
        default = min(max(math.ceil(250 * (self.maturity - self.start)), 100), 2_500)
        dates = default if self.dates is None else self.dates
        self._set(is_continuous=self.dates is None, dates=whole("dates", dates, 1, MAX_DATES))

    @property
    def even_grid(self) -> Doubles:
        return np.linspace(self.start, self.maturity, (self.dates or 0) + 1)

    def on_grid(self, grid: Sequence[float] | None) -> "American":
        if grid is None:
            return self._unchecked(grid=None)
        times = increasing("An American's grid", np.unique(grid))
        if (times[0], times[-1]) != (self.start, self.maturity):
            raise QlstopError(f"An American's grid must span its window; got {times[:3]}...")
        return self._unchecked(grid=times, is_continuous=True)

    def schedule(self, ex_dates: Doubles) -> Doubles:
        inside = ex_dates[(ex_dates >= self.start) & (ex_dates <= self.maturity)]
        grid = _snapped(np.array(self.grid or self.even_grid), inside)
        return np.unique(np.concatenate([grid, inside, inside + INSTANT]))

    def is_open(self, start: float) -> bool:
        return start >= self.start

    def in_words(self, when: When) -> str:
        span = f"from {when(self.start)} to {when(self.maturity)}"
        if self.grid:
            return f"at any time {span}; the price is extrapolated from {len(self.grid):,} dates"
        return f"at any time {span}, priced on a grid of {self.dates:,} steps"


def _snapped(times: Doubles, ex_dates: Doubles) -> Doubles:
    """A time that misses an ex-date by rounding is that date."""
    for ex_date in ex_dates:
        times[np.abs(times - ex_date) < 2 * INSTANT] = ex_date
    return times
