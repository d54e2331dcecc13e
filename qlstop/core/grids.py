"""Lining up sets of times."""

import numpy as np

from qlstop.numerics.arrays import Doubles, Integers

ROUNDING = 1e-9  # Years. Times that are nearer than this are one.
INSTANT = 1e-7  # Years between the moments just before and just after a known jump.
JUST_BEFORE = 3 * INSTANT  # How long before an event an American's holder has a last chance.
SAME_DAY = 10 * INSTANT  # What happens so soon after a date's time belongs to that date.


def nearest(targets: Doubles, times: Doubles) -> Doubles:
    """For each of the times, the nearest of the increasing targets."""
    return targets[np.searchsorted((targets[1:] + targets[:-1]) / 2, times)]


def merged(times: Doubles, more: Doubles) -> Doubles:
    """The times, and those of `more` that are none of them."""
    return np.union1d(times, more[np.abs(nearest(times, more) - more) > ROUNDING])


def drawn_to(targets: Doubles, times: Doubles, reach: Doubles | float) -> Doubles:
    """Each time moves to the nearest target, if one is within reach."""
    if not targets.size:
        return times
    found = nearest(targets, times)
    return np.where(np.abs(found - times) <= reach, found, times)


def places(grid: Doubles, times: Doubles) -> Integers:
    """Where each of the times is on a grid that has them all."""
    return np.searchsorted(grid, times - 2 * ROUNDING)
