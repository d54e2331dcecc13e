"""Paired differences: several policies or markets, valued on the same random numbers.

Greeks, scenarios, sensitivities to quotes, sweeps and the report's costs all come from here.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from qlstop._errors import QlstopError
from qlstop.core.problem import Problem
from qlstop.learning.settings import Settings, changed, method_of
from qlstop.numerics.arrays import Doubles
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.moments import Estimate, Moments
from qlstop.numerics.workers import Workers
from qlstop.policies.policy import Policy, unwrap
from qlstop.valuation.rollout import Rollout
from qlstop.valuation.sampling import Sampler

MOST_AT_ONCE = 64  # sums in one pass, which holds a number for each of them on each path

Combination = list[tuple[Rollout, float]]
"""A weighted sum of prices. A rollout that is in several of them is simulated once."""


def revalue(
    combinations: Sequence[Combination],
    settings: Settings,
    workers: Workers,
    stage: str,
    stream: Stream = Stream.PRICE,
) -> list[Estimate]:
    """The value of each combination to the holder, all on the same `settings.paths` paths."""
    estimates: list[Estimate] = []
    for first in range(0, len(combinations), MOST_AT_ONCE):
        batch = combinations[first : first + MOST_AT_ONCE]
        problem, samples = batch[0][0][0].problem, partial(_weighted_sums, batch)
        estimates += means_on_paths(samples, problem, settings, workers, stage, stream)
    return estimates


def advantage(
    first: Rollout, second: Rollout, settings: Settings, stream: Stream, workers: Workers
) -> Estimate:
    """How much more of the problem's signed value the first rollout earns than the second."""
    sign = float(first.problem.sign)
    return revalue([[(first, sign), (second, -sign)]], settings, workers, "compare", stream)[0]


def compare(first: Policy, second: Policy, settings: Settings, workers: Workers) -> Estimate:
    """The first policy's advantage, on the paths that `value` prices with these settings."""
    hedged = method_of(settings).hedged
    ours, theirs = (Rollout.of(unwrap(each))._replace(hedged=hedged) for each in (first, second))
    return advantage(ours, theirs, settings, Stream.PRICE, workers)


def means_on_paths(
    samples: Callable[[Draws], Doubles],
    problem: Problem,
    settings: Settings,
    workers: Workers,
    stage: str,
    stream: Stream = Stream.PRICE,
) -> list[Estimate]:
    """The mean, to the holder, of each row of signed values that `samples` gives for a block."""
    sampler = Sampler(problem, changed(settings, tolerance=None), settings.paths, stream)
    moments = sampler.sum(partial(_moments, samples), settings.paths, workers, stage)
    means, errors = (problem.sign * moments.mean + 0.0).tolist(), moments.std_error.tolist()
    if not np.isfinite([means, errors]).all():
        raise QlstopError(
            "Simulated values must stay finite; got others in a moved market. Check its units."
        )
    return list(map(Estimate, means, errors))


def _moments(samples: Callable[[Draws], Doubles], draws: Draws) -> Moments:
    return Moments.of(draws.samples(samples(draws)))


def _weighted_sums(combinations: Sequence[Combination], draws: Draws) -> Doubles:
    uses: dict[int, tuple[Rollout, list[tuple[int, float]]]] = {}
    for row, combination in enumerate(combinations):
        for rollout, weight in combination:
            uses.setdefault(id(rollout), (rollout, []))[1].append((row, weight))
    sums = np.zeros((len(combinations), draws.paths))
    for rollout, weights in uses.values():
        values = rollout.from_today(draws, whole=False).value.astype(float)
        for row, weight in weights:
            sums[row] += weight * values
    return sums
