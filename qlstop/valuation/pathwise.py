"""Greeks from the paths that give the price, with no bump."""

from typing import Protocol

from qlstop.core.model import Move
from qlstop.core.observation import Observation
from qlstop.numerics.arrays import Floats, Integers


class Tangents(Protocol):
    """The derivatives of one block of paths. Each path's stopping time is held fixed, which is
    exact to first order at the best policy."""

    def follow(self, step: int, move: Move) -> None:
        """Take in the step that starts at times[step]."""

    def at_stop(self, observation: Observation, paths: Integers) -> Floats:
        """(greeks, paths): of the discounted rewards of these paths, which stop now."""


class Pathwise(Protocol):
    """For a contract that pays only its reward. It must pickle."""

    @property
    def greeks(self) -> list[tuple[str, int]]:
        """Those that it gives, named as in a `Bump`."""

    def start(self, paths: int) -> Tangents: ...
