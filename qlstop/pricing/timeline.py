"""The grid of times that paths are simulated on."""

from typing import NamedTuple

import numpy as np

from qlstop._arrays import Doubles, Flags, Floats
from qlstop._errors import QlstopError
from qlstop._limits import MAX_STEPS
from qlstop.contracts.contract import Contract
from qlstop.contracts.exercise import INSTANT
from qlstop.models.base import Model


class Timeline(NamedTuple):
    times: Doubles  # from today, which is always there, to maturity
    exercisable: Flags
    drops: Doubles  # the cash dividend in the step that starts at each time

    @property
    def last(self) -> int:
        return self.times.size - 1

    @property
    def dates(self) -> Doubles:
        return self.times[self.exercisable]

    def after_dividend(self, step: int, state: Floats) -> Floats:
        """Take the step's dividend, if any, off the price at its end, in place."""
        if drop := float(self.drops[step]):
            np.maximum(state[0] - drop, 1e-12, out=state[0])
        return state


def timeline(model: Model, contract: Contract, steps_per_year: float | None) -> Timeline:
    """Exercise dates and ex-dates, with steps between them that add no right to exercise."""
    ex_dates, amounts = np.array(model.dividends, float).reshape(-1, 2).T
    dates = contract.exercise.schedule(ex_dates)
    maturity, paid = dates[-1], ex_dates < dates[-1]
    drop_times = ex_dates[paid], ex_dates[paid] + INSTANT
    knots = np.unique(np.concatenate([[0.0], dates, *drop_times, model.knots()]))
    knots = knots[knots <= maturity]
    longest = model.longest_step(maturity)
    if contract.barrier and contract.barrier.continuous:
        longest = min(longest / 2, 1 / 100, maturity / 50)
    if steps_per_year and np.isfinite(longest):  # An exact model gains nothing from more steps.
        longest = min(longest, 1 / steps_per_year)
    counts = np.maximum(np.ceil(np.diff(knots) / longest - 1e-6), 1)
    if counts.sum() > MAX_STEPS:
        raise QlstopError(
            f"A path may have {MAX_STEPS:,} steps at most; {maturity:g} years in steps of "
            f"{longest:.2g} need {counts.sum():,.0f}. Lower the maturity or steps_per_year."
        )
    steps = zip(knots[:-1], knots[1:], counts.astype(int), strict=True)
    times = np.concatenate([*(np.linspace(*step, endpoint=False) for step in steps), [maturity]])
    drops = np.bincount(np.searchsorted(times, ex_dates[paid]), amounts[paid], times.size)
    return Timeline(times, np.isin(times, dates), drops.astype(float))
