"""A block of paths as the holder sees it at one time."""

from dataclasses import dataclass
from typing import NamedTuple

from qlstop._arrays import Flags, Floats, Integers, Reals


class State(NamedTuple):
    """All that a path remembers."""

    market: Floats  # (assets + factors, paths)
    touched: Flags | None  # the barrier, if there is one

    def take(self, paths: Integers) -> "State":
        touched = None if self.touched is None else self.touched[paths]
        return State(self.market.take(paths, axis=1), touched)


@dataclass
class Scene:
    step: int
    state: State
    prices: Floats  # (assets, paths)
    level: Reals  # the payoff's underlying
    reward: Floats  # undiscounted
    ended: Flags | None  # knocked out: these take `reward` and have no choice
