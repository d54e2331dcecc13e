"""Whole paths from our simulator, for the figures and the rivals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from experiments.cases import Case
from qlstop import Settings
from qlstop._arrays import Floats
from qlstop._workers import blocks
from qlstop.models.draws import Draws, Stream
from qlstop.pricing.problem import Problem


class Paths(NamedTuple):
    prices: Floats  # (times, assets, paths), from today
    rewards: Floats  # (times, paths), in today's money


def in_blocks(case: Case, count: int, stream: Stream) -> Iterator[Paths]:
    """The very paths that `qlstop.price` trains or prices on, at the default seed."""
    settings = Settings(preset="paper")
    problem = Problem(*case, settings)
    for block, (start, stop) in enumerate(blocks(count, problem.block_paths)):
        draws = Draws(settings.seed, stream, block, stop - start)
        scenes = [problem.observe(0, problem.start(draws))]
        for step in range(problem.timeline.last):
            scenes.append(problem.observe(step + 1, problem.move(step, scenes[-1].state, draws)[0]))
        rewards = np.array([scene.reward for scene in scenes]) * problem.discounts[:, None]
        yield Paths(np.array([scene.prices for scene in scenes]), rewards.astype(np.float32))


def simulate(case: Case, count: int, stream: Stream) -> Paths:
    parts = zip(*in_blocks(case, count, stream), strict=True)
    return Paths(*(np.concatenate(part, axis=-1) for part in parts))
