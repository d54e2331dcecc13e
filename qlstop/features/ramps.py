"""Ramps: broken lines that let a regression bend, where nothing is known of the value's shape.

A small, fixed sample of paths shows where each quantity lies at each time. Its quantiles there are
the knots, and a ramp rises from 0 at one knot to 1 at the next.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qlstop.core.problem import Problem
from qlstop.core.walk import Moved, Walk
from qlstop.numerics.arrays import LANES, Floats, floats
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import larger, smaller
from qlstop.numerics.lanes import load, store

LEADING_KNOTS = (0.002, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97, 0.998)  # as quantiles
OTHER_KNOTS = (0.01, 0.3, 0.7, 0.99)
_PATHS = 4_096


def sampled_knots(
    problem: Problem, quantities: Callable[[Any], Sequence[Floats]]
) -> list[list[Floats]]:
    """The knots of each step before maturity, for each quantity. The first quantity gets most."""
    knots: list[list[Floats]] = []
    for event in Walk(problem, Draws(0, Stream.PILOT, 0, _PATHS)):
        if isinstance(event, Moved):
            leading, *others = quantities(event.observation)
            found = [np.quantile(leading, LEADING_KNOTS)]
            found += [np.quantile(each, OTHER_KNOTS) for each in others]
            knots.append(list(map(floats, found)))
    return knots


def ramp_names(quantity: str, knots: Sequence[float]) -> list[str]:
    return [f"{quantity}_ramp_{number}" for number in range(1, len(knots))]


@kernel
def write_ramps(values: Floats, knots: Floats, out: Floats) -> None:
    """Row k rises from 0 at knot k to 1 at the next. If those two are one, it stays 0."""
    for row in range(len(out)):
        low, width = knots[row], knots[row + 1] - knots[row]
        slope = np.float32(1 / width if width > 1e-5 * abs(low) + 1e-20 else 0)
        for p in range(0, values.size, LANES):
            store(out, (row, p), smaller(larger((load(values, p) - low) * slope, 0.0), 1.0))
