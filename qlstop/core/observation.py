"""A block of paths at one time, as a contract sees it."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qlstop.core.model import Discount, Dynamics
from qlstop.numerics.arrays import Flags, Floats, Integers, floats

Memory: TypeAlias = NDArray[Any] | None
"""(memory, paths), or None for a contract that remembers nothing."""


class State(NamedTuple):
    """All that decides a path's future, as it arrives at a time."""

    market: Floats  # (state variables, paths)
    memory: Memory

    def take(self, paths: Integers) -> "State":
        memory = None if self.memory is None else self.memory.take(paths, axis=1)
        return State(self.market.take(paths, axis=1), memory)

    def joined(self, other: "State") -> "State":
        market = np.hstack([self.market, other.market])
        if self.memory is None or other.memory is None:
            return State(market, None)
        return State(market, np.hstack([self.memory, other.memory]))


class Passage(NamedTuple):
    """One step of the grid."""

    step: int  # from grid[step] to the next
    before: Floats  # the market's state
    after: Floats
    dynamics: Dynamics
    normals: Floats  # the contract's own
    models_normals: Floats  # that made the step; a model's stride may have written over them


class Ending(NamedTuple):
    reward: Floats
    ended: Flags | None


@dataclass
class Observation:
    """Each array has one item for each path. What a contract does not have is None."""

    step: int
    state: State
    reward: Floats  # for stopping now, by choice or by force
    _: KW_ONLY
    memory: Memory = None  # brought up to date; by default, as it arrived
    cash: Floats | None = None  # paid now to a path that is alive, whether or not it stops
    ended: Flags | None = None  # forced to stop
    allowed: Flags | None = None  # may stop; by default, all that have not ended
    worthwhile: Flags | None = None  # no best policy stops on the other paths
    ending_is_exercise: bool = False  # it counts in the exercise probabilities
    if_held: Ending | None = None  # for a holder who never exercises early, where that differs
    discount: Discount = 1.0  # the problem fills this in, negative if the issuer decides

    def __post_init__(self) -> None:
        if self.memory is None:
            self.memory = self.state.memory
        elif self.state.memory is None:
            raise TypeError("A contract with memory must name its rows in memory_names.")
        self.reward = floats(self.reward)
        if self.ended is not None:
            self.ended = np.asarray(self.ended, bool)
        if self.allowed is not None:
            self.allowed = np.asarray(self.allowed, bool)

    @property
    def is_open(self) -> bool:
        """Every path is free."""
        return self.ended is None and self.allowed is None and self.worthwhile is None

    @property
    def entitled(self) -> Flags:
        """The paths on which the terms give a choice."""
        if self.ended is None:
            return np.ones(self.reward.size, bool) if self.allowed is None else self.allowed
        return ~self.ended if self.allowed is None else self.allowed & ~self.ended

    @property
    def free(self) -> Flags:
        """The paths on which there is a choice worth weighing."""
        return self.entitled if self.worthwhile is None else self.entitled & self.worthwhile
