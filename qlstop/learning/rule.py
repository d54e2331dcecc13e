"""The decision on one date."""

from typing import NamedTuple

from qlstop.learning.continuation import Continuation
from qlstop.numerics.arrays import Flags, Floats
from qlstop.trees.forest import Forest


class Rule(NamedTuple):
    forest: Forest
    continuation: Continuation | None = None  # if the forest reads it
    above_zero: bool = False  # it stops only for a reward above zero

    def stops(self, features: Floats, reward: Floats, free: Flags) -> Flags:
        """The free paths that stop. Any learned feature is first written to the last row of
        `features`."""
        if self.continuation:
            self.continuation.write(features, 0, free.size)
        return self.forest.vote(features, free, reward if self.above_zero else reward[:0])

    def eligible(self, reward: Floats, free: Flags) -> Flags:
        return free & (reward > 0) if self.above_zero else free
