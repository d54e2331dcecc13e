"""What the holder receives on exercise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qlstop._errors import QlstopError, choice, is_list, number
from qlstop._limits import MAX_AMOUNT
from qlstop._records import Record
from qlstop.contracts.underlyings import UNDERLYINGS, Underlying, underlying
from qlstop.numerics.arrays import Flags, Floats, Reals, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanes import LANES, load, store, where


class Terms(NamedTuple):
    """``slope * level + cash`` is paid where ``side * (level - strike)`` is above zero."""

    side: float
    strike: float
    slope: float
    cash: float


class Payoff(Record, ABC):
    """A reward that depends on the assets' prices at exercise."""

    @abstractmethod
    def underlying(self, assets: int) -> Underlying:
        """The level that the reward depends on. Refuses a number of assets that does not fit."""

    @abstractmethod
    def reward(self, level: Reals) -> Reals:
        """The undiscounted reward at each level, in the precision given."""

    @property
    def never_negative(self) -> bool:
        """Whether the reward is surely never negative. The upper bound may then skip some dates."""
        return False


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

    @property
    @abstractmethod
    def terms(self) -> Terms: ...

    @property
    def leap(self) -> float:
        """The reward just past the strike."""
        return self.terms.slope * self.strike + self.terms.cash

    @property
    def never_negative(self) -> bool:
        return self.leap >= 0 and self.terms.side * self.terms.slope >= 0


def amount(name: str, value: Any) -> float:
    return number(name, value, -MAX_AMOUNT, MAX_AMOUNT)


@dataclass(frozen=True)
class _Vanilla(Striked):
    strike: float
    on: str | None = None
    weights: Sequence[float] | None = None

    def reward(self, level: Reals) -> Reals:
        if level.dtype != np.float32 or level.ndim != 1:
            return np.maximum(
                level - self.strike if self.terms.side > 0 else self.strike - level, 0
            )
        _excess(floats(level), self.terms.side, self.strike, reward := empty(level.size))
        return reward


@kernel
def _excess(level: Floats, side: float, strike: float, out: Floats) -> None:
    for p in range(0, level.size, LANES):
        excess = (load(level, p) - strike) * side
        store(out, p, where(excess <= 0.0, 0.0, excess))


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


class _Digital(Striked):
    type: str

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(type=choice("type", self.type, ("call", "put")))

    @property
    def _side(self) -> float:
        return 1.0 if self.type == "call" else -1.0

    def _pays(self, excess: Reals) -> Flags:
        return excess > 0

    def reward(self, level: Reals) -> Reals:
        side, strike, slope, cash = self.terms
        return np.where(self._pays(side * (level - strike)), slope * level + cash, 0)


@dataclass(frozen=True)
class CashOrNothing(_Digital):
    """Pays `cash` in the money. `type` is "call" or "put"."""

    type: str
    strike: float
    cash: float
    on: str | None = None
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(cash=amount("cash", self.cash))

    @property
    def terms(self) -> Terms:
        return Terms(self._side, self.strike, 0.0, self.cash)


@dataclass(frozen=True)
class AssetOrNothing(_Digital):
    """Pays the underlying in the money. `type` is "call" or "put"."""

    type: str
    strike: float
    on: str | None = None
    weights: Sequence[float] | None = None

    @property
    def terms(self) -> Terms:
        return Terms(self._side, self.strike, 1.0, 0.0)

    @property
    def never_negative(self) -> bool:
        return super().never_negative or (self.on != "spread" and self.weights is None)


@dataclass(frozen=True)
class Gap(_Digital):
    """At or past `strike`, pays as a call or put struck at `payoff_strike`, even if negative."""

    type: str
    strike: float
    payoff_strike: float
    on: str | None = None
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(payoff_strike=amount("payoff_strike", self.payoff_strike))

    def _pays(self, excess: Reals) -> Flags:
        return excess >= 0

    @property
    def terms(self) -> Terms:
        return Terms(self._side, self.strike, self._side, -self._side * self.payoff_strike)
