"""Whole paths from our simulator, for the figures and the rivals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from experiments.cases import Case
from qlstop import Settings
from qlstop.core.problem import Problem
from qlstop.core.timeline import new_timeline
from qlstop.core.walk import Arrival, Walk
from qlstop.numerics.arrays import Floats
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.workers import blocks


class Paths(NamedTuple):
    prices: Floats  # (times, assets, paths), from today
    rewards: Floats  # (times, paths), in today's money


def in_blocks(case: Case, count: int, stream: Stream) -> Iterator[Paths]:
    """The very paths that `qlstop.price` trains or prices on, at the default seed."""
    problem = Problem(*case, new_timeline(*case, None))
    for block, (start, stop) in enumerate(blocks(count, problem.block_paths)):
        draws = Draws(Settings.seed, stream, block, stop - start)
        seen = [event.observation for event in Walk(problem, draws) if isinstance(event, Arrival)]
        rewards = np.array([each.reward * each.discount for each in seen], np.float32)
        yield Paths(np.array([each.state.market for each in seen]), rewards)


def simulate(case: Case, count: int, stream: Stream) -> Paths:
    parts = zip(*in_blocks(case, count, stream), strict=True)
    return Paths(*(np.concatenate(part, axis=-1) for part in parts))
