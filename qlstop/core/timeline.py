"""The grid of times that paths are simulated on."""

from typing import NamedTuple

import numpy as np

from qlstop._errors import QlstopError
from qlstop._limits import MAX_STEPS
from qlstop.core.contract import BaseContract
from qlstop.core.grids import JUST_BEFORE, ROUNDING, drawn_to, merged, nearest
from qlstop.core.model import Model
from qlstop.numerics.arrays import Doubles, Flags


class Timeline(NamedTuple):
    times: Doubles  # from today, which is always there, to maturity
    exercisable: Flags

    @property
    def last(self) -> int:
        return self.times.size - 1

    @property
    def exercise_times(self) -> Doubles:
        return self.times[self.exercisable]


def require_a_pair(model: Model, contract: BaseContract) -> None:
    """Refuse arguments that are not a model and then a contract."""
    if not isinstance(model, Model) or not isinstance(contract, BaseContract):
        raise QlstopError(
            "Pass a model such as BlackScholes(...), then a Contract(...); got "
            f"{type(model).__name__} and {type(contract).__name__}."
        )


def _required(model: Model, contract: BaseContract) -> tuple[Doubles, Doubles]:
    """The exercise times, and all the times that any grid must have."""
    require_a_pair(model, contract)
    dates = np.asarray(contract.exercise_times(model), float)
    events = np.asarray(contract.event_times(), float)
    if not (dates.size and dates[0] >= 0 and (np.diff(dates) > 0).all()):
        raise QlstopError(f"Exercise times must increase from 0 up; got {dates[:10].tolist()}.")
    if (outside := events[~((events >= 0) & (events <= dates[-1]))]).size:
        raise QlstopError(
            f"A contract's events must be from today to its maturity, {dates[-1]:g}; got "
            f"{outside[0]:g}. Put past ones in its first memory, and later ones in its last reward."
        )
    knots = np.unique(np.concatenate([[0.0], dates, events, model.knots()]))
    return dates, knots[knots <= dates[-1]]


def new_timeline(model: Model, contract: BaseContract, steps_per_year: float | None) -> Timeline:
    """The required times, with steps between them that add no right to exercise."""
    dates, knots = _required(model, contract)
    maturity = dates[-1]
    longest = contract.longest_step(model, maturity)
    if steps_per_year and np.isfinite(longest):  # An exact model gains nothing from more steps.
        longest = min(longest, 1 / steps_per_year)
    counts = np.maximum(np.ceil(np.diff(knots) / longest - 1e-6), 1)
    if counts.sum() > MAX_STEPS:
        raise QlstopError(
            f"A path may have {MAX_STEPS:,} steps at most; {maturity:g} years in steps of "
            f"{longest:.2g} need {counts.sum():,.0f}. Lower the maturity or steps_per_year."
        )
    steps = zip(knots.tolist(), np.diff(knots).tolist(), counts.astype(int).tolist(), strict=False)
    starts = [start + n * (span / count) for start, span, count in steps for n in range(count)]
    times = np.array([*starts, maturity])
    # A time that only shortens a step may as well be one that is simulated anyway.
    fillers, watched = np.setdiff1d(times, knots), np.unique(contract.watch_times())
    times = merged(knots, drawn_to(watched, fillers, longest / 8))
    return Timeline(times, np.isin(times, dates))


def stored_timeline(model: Model, contract: BaseContract, stored: Doubles) -> Timeline | None:
    """The timeline on a policy's `stored` times, or None if they do not suit this pair.

    A policy keeps the grid that it was fitted on, however new grids are chosen.
    """
    dates, knots = _required(model, contract)
    if not stored.size or (np.diff(stored) <= 0).any():
        return None
    # A policy may lack the instants before its contract's events. Pricing it then warns.
    events = np.append(contract.event_times(), contract.watch_times())
    instants = np.intersect1d(dates, events - JUST_BEFORE)
    knots = np.setdiff1d(knots, instants[np.abs(nearest(stored, instants) - instants) > ROUNDING])
    places = np.rint(np.interp(knots, stored, np.arange(stored.size))).astype(int)
    spans_it = places[0] == 0 and places[-1] == stored.size - 1 and np.diff(places).all()
    if not spans_it or np.abs(stored[places] - knots).max() > ROUNDING:
        return None
    times = stored.copy()
    times[places] = knots
    return Timeline(times, np.isin(times, dates))
