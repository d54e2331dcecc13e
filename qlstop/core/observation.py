"""A block of paths at one time, as a contract sees it. Each array has one item for each path."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qlstop.core.model import Discount
from qlstop.numerics.arrays import Flags, Floats, Integers, floats

Memory: TypeAlias = NDArray[Any] | None
"""A (variables, paths) array, or None for a contract that remembers nothing."""


class Party(IntEnum):
    """Who makes a choice. The holder wants the contract to be worth most, and the issuer least."""

    HOLDER = 1
    ISSUER = -1


HOLDER, ISSUER = Party.HOLDER, Party.ISSUER


class State(NamedTuple):
    """All that decides a path's future, as it arrives at a time."""

    market: Floats  # the model's (rows, paths)
    memory: Memory

    def take(self, paths: Integers) -> "State":
        """The state of some of the paths."""
        memory = None if self.memory is None else self.memory.take(paths, axis=1)
        return State(self.market.take(paths, axis=1), memory)

    def joined(self, other: "State") -> "State":
        """These paths, and then the other's."""
        market = np.hstack([self.market, other.market])
        if self.memory is None or other.memory is None:
            return State(market, None)
        return State(market, np.hstack([self.memory, other.memory]))


class Passage(NamedTuple):
    """One step of the grid, for a contract that watches the market between its times."""

    step: int  # from grid[step] to the next
    before: Floats  # the model's state
    after: Floats
    dynamics: Any  # the model's
    normals: Floats  # the contract's own
    models_normals: Floats  # that made the step; a model's stride may have written over them


class Choice(NamedTuple):
    """One party's right to end the contract now."""

    party: Party
    reward: Floats  # what the holder gets if the right is used
    allowed: Flags | None = None  # the paths that have the right; by default, all
    # What theory says, which spares the trees and the dual bound those paths:
    worthwhile: Flags | None = None  # no best policy needs to use it on the other paths
    sure: Flags | None = None  # a best policy uses it on these, which are none of the worthwhile


class IfHeld(NamedTuple):
    """What becomes of a holder who never exercises, where a forced end stands for an exercise.

    An American knock-out is one such: its holder exercises in the instant before the touch.
    """

    reward: Floats
    ended: Flags | None
    counts_as_exercise: bool  # the forced end of this step is in the exercise probabilities


@dataclass
class Observation:
    """What a contract makes of a state. What it does not have is None, and costs nothing."""

    step: int
    state: State
    reward: Floats  # for ending now: at maturity, by force, or by a lone choice
    _: KW_ONLY
    memory: Memory = None  # brought up to date; by default, as it arrived
    cash: Floats | None = None  # paid now to each path that is alive, whether or not it then ends
    ended: Flags | None = None  # the paths that are forced to end, with their `reward`
    # One for each party of an exercise date, in order. By default its one party may take `reward`.
    choices: Sequence[Choice] | None = None
    if_held: IfHeld | None = None
    discount: Discount = 1.0  # The problem fills this in, with its own sign.
    cache: Any = None  # what the basis has computed, for its features and its hedge to share

    def __post_init__(self) -> None:
        self.reward = floats(self.reward)
        if self.memory is None:
            self.memory = self.state.memory
        if self.cash is not None:
            self.cash = floats(self.cash)
        if self.ended is not None:
            self.ended = np.asarray(self.ended, bool)


@dataclass(slots=True)
class Turn:
    """One choice, as a policy meets it. Each has a date number and a rule of its own."""

    date: int
    side: int  # 1 if its party wants the most of the problem's signed value, and otherwise -1
    observation: Observation  # whose reward is this choice's
    allowed: Flags | None = None
    worthwhile: Flags | None = None
    sure: Flags | None = None
    features: Floats | None = None  # kept by the policy, until the walk goes on

    @property
    def is_open(self) -> bool:
        """Whether every path is `free`."""
        return self.observation.ended is None and self.allowed is None and self.worthwhile is None

    @property
    def entitled(self) -> Flags:
        """The paths on which the terms give the choice."""
        ended, allowed = self.observation.ended, self.allowed
        if ended is None:
            return np.ones(self.observation.reward.size, bool) if allowed is None else allowed
        return ~ended if allowed is None else allowed & ~ended

    @property
    def free(self) -> Flags:
        """The paths on which the choice is worth weighing."""
        return self.entitled if self.worthwhile is None else self.entitled & self.worthwhile
