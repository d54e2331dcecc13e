"""What the holder receives on exercise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlstop._arrays import Reals
from qlstop._errors import QlstopError, choice, is_list, number
from qlstop._limits import MAX_AMOUNT
from qlstop._records import Record
from qlstop.contracts.outlook import Terms
from qlstop.contracts.underlyings import UNDERLYINGS, Underlying, underlying


class Payoff(Record, ABC):
    """A reward that depends on the assets' prices at exercise."""

    @abstractmethod
    def underlying(self, assets: int) -> Underlying:
        """The level that the reward depends on. Refuses a number of assets that does not fit."""

    @abstractmethod
    def reward(self, level: Reals) -> Reals:
        """The undiscounted reward at each level, in the precision given."""

    @property
    @abstractmethod
    def terms(self) -> Terms:
        """The payoff, or a likeness of it, in a form whose expectation is known."""

    @property
    def never_negative(self) -> bool:
        """If so, waiting cannot lose, and a reward of zero is not worth stopping for."""
        return True


class Striked(Payoff):
    """A payoff that is linear in its underlying on one side of a strike, and zero on the other."""

    strike: float
    on: str | None
    weights: Any

    def __post_init__(self) -> None:
        self._set(strike=amount("strike", self.strike))
        if self.on is not None:
            self._set(on=choice("on", self.on, UNDERLYINGS))
        if self.weights is not None:
            if self.on != "average" or not is_list(self.weights):
                raise QlstopError(
                    f"weights must be a list and go with on = 'average'; got {self.weights!r} "
                    f"with on = {self.on!r}."
                )
            self._set(weights=tuple(amount("weights", weight) for weight in self.weights))

    def underlying(self, assets: int) -> Underlying:
        return underlying(self.on, assets, self.weights)


def amount(name: str, value: Any) -> float:
    return number(name, value, -MAX_AMOUNT, MAX_AMOUNT)


@dataclass(frozen=True)
class _Vanilla(Striked):
    strike: float
    on: str | None = None
    weights: Sequence[float] | None = None

    def reward(self, level: Reals) -> Reals:
        reward = level - self.strike if self.terms.side > 0 else self.strike - level
        return np.maximum(reward, 0, out=reward)


class Call(_Vanilla):
    """Pays the underlying's excess over the strike.

    `on` is "max", "min", "average", "geometric" or "spread" (the first asset less the second),
    and is left out for one asset. An average's `weights` are used as given.
    """

    @property
    def terms(self) -> Terms:
        return Terms(1.0, self.strike, 1.0, -self.strike)


class Put(_Vanilla):
    """Pays the strike's excess over the underlying. The arguments are as for `Call`."""

    @property
    def terms(self) -> Terms:
        return Terms(-1.0, self.strike, -1.0, self.strike)
