"""Finite differences on common random numbers, with a step that suits the price's curvature.

A central difference with a step h errs by about c h^2. So the same difference with a step of 2h
exceeds it by three times that bias, which a pilot run on other paths measures. The step is halved
while the bias shows beside the noise, and what remains of it is counted in the stated error.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from qlstop._errors import QlstopError
from qlstop.learning.settings import Settings, changed
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.moments import Estimate, Moments
from qlstop.numerics.workers import Workers
from qlstop.valuation.rollout import Rollout
from qlstop.valuation.sampling import Sampler

Combination = list[tuple[Rollout, float]]
"""A weighted sum of prices. A rollout that is in several of them is simulated once."""

Stencil = Callable[[float], Combination]
"""From a multiple of its usual step to a finite difference."""

MOST_AT_ONCE = 64  # sums in one pass, which holds a number for each of them on each path
_MOST_HALVINGS = 5
_PILOT_SHARE, _FEWEST_PILOT_PATHS = 1 / 6, 8_192
_ROUNDING = 2e-7  # of an amount in float32


def combined(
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
        problem = batch[0][0][0].problem
        sampler = Sampler(problem, changed(settings, tolerance=None), settings.paths, stream)
        moments = sampler.sum(partial(_weighted_sums, batch), settings.paths, workers, stage)
        means, errors = (problem.sign * moments.mean + 0.0).tolist(), moments.std_error.tolist()
        if not np.isfinite([means, errors]).all():
            raise QlstopError(
                "Simulated values must stay finite; got others in a moved market. Check its units."
            )
        estimates += map(Estimate, means, errors)
    return estimates


def _weighted_sums(combinations: Sequence[Combination], draws: Draws) -> Moments:
    uses: dict[int, tuple[Rollout, list[tuple[int, float]]]] = {}
    for row, combination in enumerate(combinations):
        for rollout, weight in combination:
            uses.setdefault(id(rollout), (rollout, []))[1].append((row, weight))
    sums = np.zeros((len(combinations), draws.paths))
    for rollout, weights in uses.values():
        values = rollout.from_today(draws, whole=False).value.astype(float)
        for row, weight in weights:
            sums[row] += weight * values
    return Moments.of(draws.samples(sums))


def derivatives(
    stencils: Sequence[Stencil], settings: Settings, workers: Workers, stage: str
) -> list[Estimate]:
    """Each stencil's difference at a step that suits it, with an error that covers its bias."""
    estimates = []
    for first in range(0, len(stencils), MOST_AT_ONCE // 2):
        batch = stencils[first : first + MOST_AT_ONCE // 2]
        combinations, biases = _refined(batch, settings, workers, stage)
        found = combined(combinations, settings, workers, stage)
        for (value, error), bias, combination in zip(found, biases, combinations, strict=True):
            # With no noise, rounding does not average out.
            if value and 100 * error < _rounding(combination):
                error = _rounding(combination)
            estimates.append(Estimate(value, math.hypot(error, bias)))
    return estimates


def _refined(
    stencils: Sequence[Stencil], settings: Settings, workers: Workers, stage: str
) -> tuple[list[Combination], list[float]]:
    """Each stencil at its chosen step, and a generous estimate of its bias there."""
    paths = min(max(round(_PILOT_SHARE * settings.paths), _FEWEST_PILOT_PATHS), settings.paths)
    pilot, quieter = changed(settings, paths=paths), math.sqrt(paths / settings.paths)
    chosen, biases = [stencil(2.0) for stencil in stencils], [0.0] * len(stencils)
    unsettled = list(range(len(stencils)))
    for halvings in range(_MOST_HALVINGS + 1):
        rows = []
        for place in unsettled:
            wider, chosen[place] = chosen[place], stencils[place](0.5**halvings)
            rows += [chosen[place], wider + [(each, -weight) for each, weight in chosen[place]]]
        found, too_wide = combined(rows, pilot, workers, stage, Stream.PILOT), []
        for place, own, gap in zip(unsettled, found[::2], found[1::2], strict=True):
            noise = math.hypot(gap.std_error, _rounding(chosen[place]))
            biases[place] = math.sqrt(max(gap.value**2 - (2 * noise) ** 2, 0)) / 2
            if abs(gap.value) > max(3 * noise, 1.5 * quieter * own.std_error):
                too_wide.append(place)
        unsettled = too_wide
    return chosen, biases


def _rounding(combination: Combination) -> float:
    """What float32 alone may add to it."""
    return _ROUNDING * combination[0][0].stake * sum(abs(weight) for _, weight in combination)
