"""Finite differences on common random numbers, with a step that suits the price's curvature.

A central difference with a step h errs by about c h^2. So the same difference with a step of 2h
exceeds it by three times that bias, which a pilot run on other paths measures. The step is halved
while the bias shows beside the noise, and what remains of it is counted in the stated error.
"""

import math
from collections.abc import Callable, Sequence

from qlstop.learning.settings import Settings, changed
from qlstop.numerics.draws import Stream
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.valuation.revaluation import MOST_AT_ONCE, Combination, revalue

Stencil = Callable[[float], Combination]
"""From a multiple of its usual step to a finite difference."""

_MOST_HALVINGS = 5
_PILOT_SHARE, _FEWEST_PILOT_PATHS = 1 / 6, 8_192
_ROUNDING = 2e-7  # of an amount in float32


def derivatives(
    stencils: Sequence[Stencil], settings: Settings, workers: Workers, stage: str
) -> list[Estimate]:
    """Each stencil's difference at a step that suits it, with an error that covers its bias."""
    estimates = []
    for first in range(0, len(stencils), MOST_AT_ONCE // 2):
        batch = stencils[first : first + MOST_AT_ONCE // 2]
        combinations, biases = _refined(batch, settings, workers, stage)
        found = revalue(combinations, settings, workers, stage)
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
        found, too_wide = revalue(rows, pilot, workers, stage, Stream.PILOT), []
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
