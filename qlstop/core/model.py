"""What the stopping problem needs of a market model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple, NoReturn, Protocol, Self, TypeAlias

import numpy as np

from qlstop._errors import QlstopError
from qlstop._records import Record
from qlstop._words import When
from qlstop.numerics.arrays import Doubles, Floats
from qlstop.numerics.draws import Draws

INSTANT = 1e-7  # Years between the moments just before and just after a known jump.
JUST_BEFORE = 3 * INSTANT  # How long before an event an American's holder has a last chance.

Discount: TypeAlias = float | Floats
"""Today's numeraire over the numeraire then: one number if it is known, or one for each path."""


class Move(Protocol):
    """One step of a block of paths."""

    @property
    def state(self) -> Floats:
        """(state variables, paths), after the step."""

    @property
    def increments(self) -> Floats:
        """(increments, paths): the step's surprises. Each has mean zero, whatever came before."""


class PlainMove(NamedTuple):
    state: Floats
    increments: Floats


class Stride:
    """Steps of one block of paths that count as one move. Their increments add up."""

    def __init__(self, dynamics: "Dynamics") -> None:
        self._dynamics = dynamics
        self._move: Move | None = None

    def advance(self, step: int, state: Floats, normals: Floats) -> Floats:
        """The state after the step. It may be written over the normals."""
        move = self._dynamics.advance(step, state, normals)
        self._move = move if self._move is None else self.joined(step, self._move, move)
        return move.state

    def joined(self, step: int, earlier: Move, later: Move) -> Move:
        return PlainMove(later.state, earlier.increments + later.increments)

    def move(self) -> Move:
        assert self._move is not None
        return self._move


class Dynamics(ABC):
    """A model resolved on a grid of times. It moves blocks of paths, on several threads at once."""

    initial: Doubles  # today's state
    normals: int  # that a path draws in a step
    increments: int  # rows of a move's increments
    scatters = False  # it has `scattered`

    def start(self, draws: Draws) -> Floats:
        return np.repeat(self.initial.astype(np.float32)[:, None], draws.paths, axis=1)

    def scattered(self, draws: Draws, far: bool) -> tuple[Floats, Floats]:
        """States around today's for training to start from, and a weight of up to 1 for each.

        They spread about as paths do by the last time or, if they may go `far`, to any state that
        a user might ask about.
        """
        raise NotImplementedError

    def recalled(self, given: Floats) -> Floats:
        """A whole state, from a user's (state_names, paths) numbers."""
        return given

    @abstractmethod
    def advance(self, step: int, state: Floats, normals: Floats) -> Move:
        """From times[step] to the next time. Changes neither argument."""

    def stride(self, steps: range, state: Floats) -> Stride:
        return Stride(self)

    @abstractmethod
    def discount(self, step: int, state: Floats) -> Discount:
        """What turns money at times[step] into money at times[0]."""


Greek: TypeAlias = tuple[str, int]
"""Its name, and its asset if each has one."""


class Bump(NamedTuple):
    """A market near today's. A Greek is a weighted sum of the changes in price under bumps."""

    model: "Model"
    weights: dict[Greek, float]
    elapsed: float = 0.0  # years that pass
    scaled: Callable[[float], "Bump"] | None = None  # the same with its size times 2, 1/2, 1/4...


def scalable(bump_at: Callable[[float], Bump]) -> Bump:
    """From a function of the size's multiple: a bump that can shrink where the price bends."""
    return bump_at(1.0)._replace(scaled=bump_at)


class Model(Record, ABC):
    """A snapshot of a market. Times are years from today.

    A state is an array with a row for each of `state_names` and a column for each path. A model
    that lays it out otherwise overrides `observed`, and its dynamics `recalled`.
    """

    transparent: ClassVar[bool] = True  # it runs on our normals, from any state
    greek_units: ClassVar[Mapping[str, str]] = {}

    @property
    @abstractmethod
    def state_names(self) -> tuple[str, ...]:
        """What can be observed."""

    @property
    def dimension(self) -> int:
        """How many of those, from the first, are quoted in the market. The rest are factors."""
        return len(self.state_names)

    def observed(self, state: Floats) -> Floats:
        """The rows of `state_names`."""
        return state[: len(self.state_names)]

    @property
    def block_paths(self) -> int:
        """Enough that kernels outlast the Python between them, few enough to stay in cache."""
        return int(np.clip(2**17 // self.dimension // 64 * 64, 256, 2**16))

    @abstractmethod
    def dynamics(self, times: Doubles) -> Dynamics:
        """The model resolved on a grid of times that has all its knots."""

    def in_words(self, when: When) -> Mapping[str, str]:
        """The market as labelled phrases, for a report."""
        return {"Model": type(self).__name__}

    def require_possible(self, state: Mapping[str, float]) -> None:
        """Refuse a state, by `state_names`, that no path could be in."""
        return

    def knots(self) -> Sequence[float]:
        """Times that no step may cross."""
        return ()

    def longest_step(self, maturity: float) -> float:
        """In years, for the scheme's error to be negligible."""
        return math.inf

    def bumps(self, times: Doubles) -> list[Bump]:
        """The markets whose prices give the Greeks."""
        raise QlstopError(f"{type(self).__name__} has no Greeks. Leave them out.")

    def hedges_alike(self, other: Self) -> bool:
        """Whether the increments of this model's hedge have mean zero under the other too."""
        return True

    def warn_of_limits(self, maturity: float) -> None:
        """Warn if simulation to this maturity may mislead."""

    def refuse(self, what: str) -> NoReturn:
        """For a model that is not transparent."""
        raise QlstopError(
            f"{what} needs a Black-Scholes, Heston or Bates model; got paths from QuantLib's "
            "generator. Leave it out, or use one of those."
        )
