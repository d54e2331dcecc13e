"""What the stopping problem needs of a market: a state, its step, and a numeraire."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from qlstop._errors import QlstopError
from qlstop._records import Record
from qlstop.core.observables import Observable
from qlstop.core.variables import Variable
from qlstop.numerics.arrays import Doubles, Floats
from qlstop.numerics.draws import Draws

Discount: TypeAlias = float | Floats
"""Today's numeraire over the numeraire then: one number if it is known, or one for each path."""

Greek: TypeAlias = tuple[str, int]
"""The name of a Greek, and the number of its asset if each asset has one."""


class Model(Record, ABC):
    """A snapshot of a market, as a frozen dataclass. Times are years from today.

    The state of a block of paths is a float32 array with a column for each path. Its first rows
    are the `variables`. Any further rows, such as a running discount, are the model's own affair.
    """

    @property
    @abstractmethod
    def variables(self) -> Sequence[Variable]:
        """The named rows of the state, with their ranges. Rules may read them."""

    @property
    def readers(self) -> Mapping[Observable[Any], Any]:
        """A reader for each observable that this model has."""
        return {}

    @abstractmethod
    def dynamics(self, times: Doubles) -> "Dynamics":
        """The model on a grid of increasing times, which has all its `knots`."""

    def knots(self) -> Sequence[float]:
        """The times that no step may cross, such as those of dividends."""
        return ()

    def longest_step(self, maturity: float) -> float:
        """The longest step, in years, at which the error of the model's scheme is negligible."""
        return math.inf

    def bumps(self, times: Doubles, shifts: "Shifts | None" = None) -> list["Bump"]:
        """The nearby markets whose prices give the Greeks of a contract on this grid."""
        raise QlstopError(f"{type(self).__name__} has no Greeks. Leave them out.")

    def warn_of_limits(self, maturity: float) -> None:
        """Warn if simulation to this maturity may mislead."""

    @property
    def dimension(self) -> int:
        """How many variables, from the first, are quoted in the market. The rest are factors."""
        return len(self.variables)

    def observed(self, state: Floats) -> Floats:
        """The rows of a state that hold the `variables`."""
        return state[: len(self.variables)]

    @property
    def block_paths(self) -> int:
        """Enough paths that kernels outlast the Python between them, and few enough for a cache."""
        return int(np.clip(2**17 // self.dimension // 64 * 64, 256, 2**16))

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)


class Dynamics(ABC):
    """A model on a grid of times. It moves blocks of paths, on several threads at once."""

    initial: Doubles  # today's state, with one number for each row
    normals: int  # how many standard normals a path draws in a step
    increments: int  # how many rows the increments of a move have

    @abstractmethod
    def advance(self, step: int, state: Floats, normals: Floats) -> "Move":
        """Move paths from times[step] to the next time, without changing either array."""

    @abstractmethod
    def discount(self, step: int, state: Floats) -> Discount:
        """The factor that turns money at times[step] into money at times[0]."""

    def start(self, draws: Draws) -> Floats:
        """Today's state, for each path of a block."""
        return np.repeat(self.initial.astype(np.float32)[:, None], draws.paths, axis=1)

    def stride(self, steps: range, state: Floats) -> "Stride":
        """What takes paths from this state through several steps, as one move."""
        return Stride(self)


class Move(Protocol):
    """One step of a block of paths."""

    @property
    def state(self) -> Floats:
        """The (rows, paths) state after the step."""

    @property
    def increments(self) -> Floats:
        """The step's (increments, paths) surprises. Each has mean zero, whatever came before."""


class PlainMove(NamedTuple):
    state: Floats
    increments: Floats


class Stride:
    """Steps of one block of paths that count as one move. By default their increments add up."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._move: Any = None

    def advance(self, step: int, state: Floats, normals: Floats) -> Floats:
        """Take one step, and return the state after it. That may be written over the normals."""
        move = self._dynamics.advance(step, state, normals)
        self._move = move if self._move is None else self.joined(step, self._move, move)
        return move.state

    def joined(self, step: int, earlier: Any, later: Any) -> Move:
        """The move so far and the move of this step, as one."""
        return PlainMove(later.state, earlier.increments + later.increments)

    def move(self) -> Move:
        """All the steps that were taken, as one move."""
        return self._move


class Shifts(NamedTuple):
    """How far each quoted variable should move for delta and gamma.

    A contract gives these if it knows where its value bends, as it does near a barrier.
    """

    sizes: Doubles
    one_way: bool = False  # each moves only in the direction of its size's sign


class Bump(NamedTuple):
    """A market near today's. A Greek is a weighted sum of the changes in price under bumps."""

    model: Model
    weights: dict[Greek, float]
    elapsed: float = 0.0  # years that pass
    scaled: Callable[[float], "Bump"] | None = None  # the same with its size times 2, 1/2, 1/4...


def scalable(bump_at: Callable[[float], Bump]) -> Bump:
    """A bump that can shrink where the price bends, from a function of its size's multiple."""
    return bump_at(1.0)._replace(scaled=bump_at)
