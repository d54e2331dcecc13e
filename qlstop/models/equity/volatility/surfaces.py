"""What a Black-Scholes model needs of a volatility that depends on the price."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from qlstop._records import Record
from qlstop._words import When
from qlstop.models.curves import Term
from qlstop.models.equity.volatility.ruler import Ruler
from qlstop.numerics.arrays import Doubles, Floats


class Stepper(ABC):
    """Moves one asset along a grid of times. Each array has one number for each path."""

    @abstractmethod
    def advance(
        self, step: int, prices: Floats, shocks: Floats, moved: Floats, returns: Floats
    ) -> None:
        """Fill `moved` with the next prices, and `returns` with their surprise as a fraction."""

    @abstractmethod
    def rulers(self, step: int) -> tuple[Ruler, Ruler]:
        """How far apart prices are, in this step's deviations, at its start and at its end."""


class Surface(Record, ABC):
    @abstractmethod
    def variance(self, times: Doubles, spot: float) -> Doubles:
        """Roughly, of the log price from today to each time."""

    @abstractmethod
    def stepper(self, times: Doubles, carry: Floats) -> Stepper:
        """What moves a price on this grid. `carry` is the forward's growth in each step,
        less one."""

    @abstractmethod
    def shifted(self, size: float, unit: Term) -> Self:
        """The surface with `size` x `unit` added to every volatility."""

    @abstractmethod
    def lowest(self) -> float:
        """How far down that shift can go."""

    @abstractmethod
    def in_words(self, when: When) -> str: ...

    def with_rate_shift(self, size: float, unit: Term = 1.0) -> Self:
        return self

    def knots(self) -> Sequence[float]:
        """Times that no step may cross."""
        return ()

    def longest_step(self, maturity: float) -> float:
        return math.inf
