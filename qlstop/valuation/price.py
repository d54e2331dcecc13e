"""What a policy earns on paths that it never saw, which no best policy can fall short of."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from qlstop._errors import QlstopError
from qlstop._limits import MAX_PATHS
from qlstop.core.problem import Problem
from qlstop.core.walk import Walk
from qlstop.learning.settings import Settings
from qlstop.numerics.arrays import Integers
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.moments import Moments
from qlstop.numerics.workers import Workers
from qlstop.valuation.rollout import Rollout
from qlstop.valuation.sampling import Sampler

_PILOT_PATHS = 4_096, 65_536  # the fewest and the most
_LONG_RUN = 1_000_000  # paths
_FEWEST_PAYING = 10
_MOST_SEARCHED = 20_000_000  # steps of all paths, in search of those


@dataclass(frozen=True)
class Tally:
    """What some blocks of pricing paths come to."""

    paths: int
    moments: Moments  # of the policy's value, of holding to maturity and, for an American, of its
    # value on the grid and of what that grid loses
    exercised: Integers  # paths that took a reward other than zero, on each date
    outcomes: Counter[str]  # summed over the paths
    has_cash: bool

    def __add__(self, other: "Tally") -> "Tally":
        outcomes = self.outcomes.copy()
        outcomes.update(other.outcomes)  # A sum of counters would drop the zeros.
        sums = self.paths + other.paths, self.moments + other.moments
        return Tally(
            *sums, self.exercised + other.exercised, outcomes, self.has_cash or other.has_cash
        )


def tally_paths(rollout: Rollout, settings: Settings, workers: Workers) -> Tally:
    """Price on the number of paths asked for or, given a tolerance, on as many as meet it."""
    tolerance, most = settings.tolerance, settings.max_paths
    first = min(_pilot_paths(rollout, tolerance), most) if tolerance else settings.paths
    sampler = Sampler(rollout.problem, settings, first)

    def run(paths: int) -> Tally:
        tally: Tally = sampler.sum(partial(_tally, rollout), paths, workers, "price")
        return tally

    tally = run(first)
    search = min(_MOST_SEARCHED // max(rollout.problem.resolved.grid.size - 1, 1), most)
    while tolerance and pays_too_seldom(rollout.problem, tally) and 2 * tally.paths <= search:
        tally += run(tally.paths)
    while tolerance and (error := tally.moments.std_error[0]) > tolerance:
        needed = tally.paths * min(error / tolerance, 1e9) ** 2
        room = (most - tally.paths) // sampler.unit * sampler.unit
        if room < 2 * sampler.unit or needed > 1.2 * MAX_PATHS:
            remedy = (
                f"Allow about {needed:,.0f} paths (max_paths, or maxSamples in QuantLib), or "
                "loosen the tolerance."
            )
            if needed > MAX_PATHS:
                least = 1.1 * error * math.sqrt(tally.paths / MAX_PATHS)
                remedy = f"No job may be that large: loosen the tolerance to {least:.2g} or more."
            price = rollout.problem.sign * tally.moments.mean[0]
            raise QlstopError(
                f"The standard error must reach the tolerance of {tolerance:g} within {most:,} "
                f"paths; after {tally.paths:,} the price is {price:.6g} with a "
                f"standard error of {error:.3g}. {remedy}"
            )
        # The error of few paths is too rough to size a long run by, so that stops short at first.
        is_long = needed > _LONG_RUN and needed > 2 * tally.paths
        margin = 0.95 if is_long else 1.01 if needed > _LONG_RUN else 1.05
        tally += run(min(math.ceil(margin * needed) - tally.paths, room))
    return tally


def date_stopped_today(problem: Problem, exercised: Iterable[float]) -> int | None:
    """The date on which the policy stops today, if it does, from its exercises on each date."""
    found = zip(problem.dates, problem.steps, exercised, strict=True)
    return next((date for date, step, count in found if count and not step), None)


def pays_too_seldom(problem: Problem, tally: Tally) -> bool:
    """Whether the price rests on so few paths that its standard error says little."""
    today = date_stopped_today(problem, tally.exercised)
    if tally.has_cash or today is not None or tally.exercised.sum() >= _FEWEST_PAYING:
        return False
    if abs(tally.moments.mean[0]) > 5 * tally.moments.std_error[0]:  # Many are paid a rebate.
        return False
    walk = Walk(problem, Draws(0, Stream.PILOT, 0, 2))
    *_, state = walk.state, *walk.states()
    quoted = state.market[: problem.model.dimension]
    return bool(np.ptp(quoted, axis=1).any())  # In a market that cannot move, one path tells all.


def _pilot_paths(rollout: Rollout, tolerance: float) -> int:
    """How many paths the first round needs, for its standard error to be trusted.

    A standard error says nothing of an event that no path met, whose chance may be about
    1 / paths. Even if it costs the whole price, or a whole spot, that must be within the tolerance.
    """
    paths = max(rollout.stake / tolerance, rollout.policy.settings.train_paths)
    return int(np.clip(paths, *_PILOT_PATHS))


def _tally(rollout: Rollout, draws: Draws) -> Tally:
    value, held, loss, exercised, outcomes, has_cash = rollout.from_today(draws)
    rows = [value, held] + ([] if loss is None else [value - loss * rollout.extrapolates, loss])
    moments = Moments.of(draws.samples(np.array(rows, float)))
    return Tally(draws.paths, moments, exercised, outcomes, has_cash)
