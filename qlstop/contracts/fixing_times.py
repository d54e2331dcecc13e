"""The times at which a contract reads the market's close, and how they meet dividends."""

from typing import Any

import numpy as np

from qlstop._errors import QlstopError, choice, is_list, number, whole
from qlstop._limits import MAX_STEPS
from qlstop._words import When, on_dates
from qlstop.contracts.exercise import Exercise
from qlstop.core.grids import INSTANT, JUST_BEFORE, ROUNDING, drawn_to, merged, places
from qlstop.core.model import Model
from qlstop.models.equity.base import ex_dates_of
from qlstop.numerics.arrays import Doubles, Integers

CONTINUOUS = "continuous"

Closes = int | tuple[float, ...]
"""A count of equally spaced times, the last at maturity; or the times themselves."""


def checked_exercise(exercise: Any) -> float:
    """The maturity of an exercise schedule. Anything that is no schedule is refused."""
    if not isinstance(exercise, Exercise):
        raise QlstopError(
            f"exercise must be an object such as Bermudan([0.5, 1.0]); got {exercise!r}."
        )
    return float(exercise.schedule(np.empty(0))[-1])


def checked_closes(name: str, given: Any, maturity: float) -> Closes:
    """A count of closes or their times. A time may repeat, as when two fixings roll to one day."""
    if not is_list(given):
        return whole(f"{name}, if it is no list of times,", given, 1, MAX_STEPS)
    if len(given) > MAX_STEPS:
        raise QlstopError(f"{name} may list {MAX_STEPS:,} times at most; got {len(given):,}.")
    times = tuple(number(f"Each of {name}, in years from today,", each, 0) for each in given)
    for earlier, later in zip(times, times[1:], strict=False):
        if later < earlier:
            raise QlstopError(
                f"{name} must be in order of time; got {later:g} after {earlier:g}. Sort them."
            )
    if times and times[-1] > maturity + ROUNDING:
        raise QlstopError(
            f"{name} must end by maturity, at {maturity:g} years; got {times[-1]:g}. Leave it out, "
            "or move the last exercise date."
        )
    return times


def checked_fixings(given: Any, maturity: float) -> Closes | str:
    if isinstance(given, str):
        return choice("fixings, if it is no count or list,", given, [CONTINUOUS])
    return checked_closes("fixings", given, maturity)


def times_of(closes: Closes, maturity: float) -> Doubles:
    if isinstance(closes, int):
        return maturity * np.arange(1, closes + 1) / closes
    return np.minimum(np.array(closes, float), maturity)


def after_dividends(model: Model, times: Doubles) -> Doubles:
    """The times, with any that is an ex-date moved to the instant after the price has dropped."""
    times = drawn_to(ex_dates := ex_dates_of(model), times, 2 * INSTANT)
    return times + INSTANT * np.isin(times, ex_dates)


def counts_on(grid: Doubles, model: Model, times: Doubles) -> Integers:
    """How many of these closes fall on each time of the grid."""
    return np.bincount(places(grid, after_dividends(model, times)), minlength=grid.size)


def exercise_closes(exercise: Exercise, model: Model, closes: Doubles) -> Doubles:
    """Exercise times that see their own day's close. An American's include every close."""
    plain = exercise.schedule(np.empty(0))
    if not exercise.is_open(plain[-1]):
        return np.unique(after_dividends(model, plain))
    closes = np.unique(closes[closes >= plain[0]])
    inner = drawn_to(closes, plain[1:-1], np.diff(plain).max(initial=0) / 2)
    ex_dates = ex_dates_of(model)
    ex_dates = ex_dates[(ex_dates >= plain[0]) & (ex_dates <= plain[-1])]
    ends = np.unique(np.concatenate([plain[[0, -1]], ex_dates, ex_dates + INSTANT]))
    return merged(merged(ends, closes), inner)


def exercise_around_events(exercise: Exercise, model: Model, events: Doubles) -> Doubles:
    """The times of `exercise_closes` and, for an American, the instant before each event, in which
    a holder who sees a bad close coming exercises."""
    before = [time for time in np.unique(events) - JUST_BEFORE if exercise.is_open(time)]
    return merged(exercise_closes(exercise, model, events), np.array(before))


def hedge_step(model: Model, maturity: float) -> float:
    """The years between two adjustments of the hedge, however many closes lie between them."""
    return min(model.longest_step(maturity), max(maturity / 24, 1 / 52), 1 / 12)


def require_unit(name: str, levels: Doubles, prices: Doubles) -> None:
    """Refuse past levels that no market leads to: fractions, sums, or pence for pounds."""
    if prices.any() and ((levels < prices / 20).all() or (levels > prices * 80).all()):
        raise QlstopError(
            f"{name} must be in the unit of the prices, such as {prices[0]:g}; got {levels[0]:g}. "
            "Give levels, not fractions or sums."
        )


def closes_text(given: Closes | str, maturity: float, when: When) -> str:
    """When the market is read, in words."""
    if isinstance(given, str):
        return "at every moment"
    times = times_of(given, maturity)
    return on_dates(times, when) if times.size else "on no further date"
