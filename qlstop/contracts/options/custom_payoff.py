"""A payoff given as a Python function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qlstop._errors import QlstopError
from qlstop._vectorised import call_vectorised
from qlstop.contracts.options.payoffs import Payoff
from qlstop.contracts.underlyings import Underlying
from qlstop.numerics.arrays import Doubles, Reals


@dataclass(frozen=True)
class CustomPayoff(Payoff):
    """A payoff whose `function` takes prices as a (paths, assets) array, and returns their rewards.

    Rewards may be negative, and the last is taken whatever its sign. Several threads may call
    the function at once.
    """

    function: Callable[[Doubles], Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise QlstopError(f"CustomPayoff needs a function; got {self.function!r}.")

    def underlying(self, assets: int) -> Underlying:
        return _OwnReward(assets, self.function)

    def reward(self, level: Reals) -> Reals:
        return level


class _OwnReward(Underlying):
    """The level of a Python payoff is the reward itself."""

    name = "reward"

    def __init__(self, assets: int, function: Callable[[Doubles], Any]) -> None:
        super().__init__(assets, None)
        self._function = function

    def level(self, prices: Reals) -> Reals:
        return call_vectorised("The payoff", self._function, prices)
