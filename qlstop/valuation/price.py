"""What a policy earns on paths that it never saw, which no best policy can fall short of."""

import math
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from qlstop._errors import QlstopError
from qlstop._limits import MAX_PATHS
from qlstop.core.problem import Problem
from qlstop.learning.settings import Settings, method_of
from qlstop.numerics.arrays import Doubles, Integers
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.moments import Estimate, Moments
from qlstop.numerics.workers import Workers
from qlstop.policies.policy import Policy, unwrap
from qlstop.valuation.rollout import Rollout
from qlstop.valuation.sampling import Sampler

_PILOT_PATHS = 4_096, 65_536  # the fewest and the most
_FEWEST_PAYING = 10
_MOST_SEARCHED = 20_000_000  # steps of all paths, in search of those


@dataclass(frozen=True)
class Tally:
    paths: int
    moments: Moments  # of the policy's value, of holding to maturity and, for an American, of its
    # value on the grid and of what that grid loses
    exercised: Integers  # paths that took a reward other than zero, at each time
    outcomes: Doubles  # summed over the paths

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*map(add, vars(self).values(), vars(other).values()))


def tally_paths(rollout: Rollout, settings: Settings, workers: Workers) -> Tally:
    """On the number of paths asked for or, given a tolerance, on as many as meet it."""
    tolerance, most = settings.tolerance, settings.max_paths
    first = min(_pilot_paths(rollout, tolerance), most) if tolerance else settings.paths
    sampler = Sampler(rollout.problem, settings, first)

    def run(paths: int) -> Tally:
        tally: Tally = sampler.sum(partial(_tally, rollout), paths, workers, "price")
        return tally

    tally = run(first)
    search = min(_MOST_SEARCHED // max(rollout.problem.contract.grid.size - 1, 1), most)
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
        tally += run(min(math.ceil(1.05 * needed) - tally.paths, room))
    return tally


def pays_too_seldom(problem: Problem, tally: Tally) -> bool:
    """Whether the price rests on so few paths that its standard error says little."""
    if problem.contract.pays_cash or tally.exercised[0] or tally.exercised.sum() >= _FEWEST_PAYING:
        return False
    if abs(tally.moments.mean[0]) > 5 * tally.moments.std_error[0]:  # Many are paid a rebate.
        return False
    draws = Draws(0, Stream.PILOT, 0, 2)
    state = problem.start(draws)
    for step in range(problem.timeline.last):
        state = problem.skip(step, state, draws)
    quoted = state.market[: problem.model.dimension]
    return bool(np.ptp(quoted, axis=1).any())  # In a market that cannot move, one path tells all.


def _pilot_paths(rollout: Rollout, tolerance: float) -> int:
    """A standard error says nothing of an event that no path met, whose chance may be about
    1 / paths. Even if it costs the whole price, or a whole spot, that must be within the tolerance.
    """
    paths = max(rollout.stake / tolerance, rollout.policy.settings.train_paths)
    return int(np.clip(paths, *_PILOT_PATHS))


def _tally(rollout: Rollout, draws: Draws) -> Tally:
    value, held, loss, exercised, outcomes = rollout.from_today(draws)
    rows = [value, held] + ([] if loss is None else [value - loss * rollout.extrapolates, loss])
    return Tally(draws.paths, Moments.of(draws.samples(np.array(rows, float))), exercised, outcomes)


def advantage(
    first: Rollout, second: Rollout, settings: Settings, stream: Stream, workers: Workers
) -> Estimate:
    """How much more the first policy earns. On the same paths, most of the noise cancels."""
    sampler = Sampler(first.problem, settings, settings.paths, stream)
    moments = sampler.sum(partial(_difference, first, second), settings.paths, workers, "compare")
    return Estimate(float(moments.mean[0]), float(moments.std_error[0]))


def _difference(first: Rollout, second: Rollout, draws: Draws) -> Moments:
    ours, theirs = (
        rollout.from_today(draws, whole=False).value[None].astype(float)
        for rollout in (first, second)
    )
    return Moments.of(draws.samples(ours - theirs))


def compare(first: Policy, second: Policy, settings: Settings, workers: Workers) -> Estimate:
    """The first policy's advantage, on the paths that `value` prices with these settings."""
    hedged = method_of(settings).hedged
    ours, theirs = (Rollout.of(unwrap(each))._replace(hedged=hedged) for each in (first, second))
    return advantage(ours, theirs, settings, Stream.PRICE, workers)
