"""What a pricer needs of a market model."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

import numpy as np

from qlstop._arrays import Doubles, Floats
from qlstop._errors import QlstopError, QlstopWarning, is_list, number, whole
from qlstop._limits import MAX_AMOUNT, MAX_ASSETS
from qlstop._records import Record
from qlstop.models.correlation import Correlations, Mixer, mixer
from qlstop.models.curves import Curve, Term, accrued, shifted, term
from qlstop.models.draws import Draws

_SUSPECT_RATE = 0.5  # from here up, a percentage was more likely meant


class Move(NamedTuple):
    """One step of a block of paths."""

    state: Floats  # (assets + factors, paths), after the step
    returns: Floats  # (assets, paths): each price's surprise as a fraction, with mean zero
    shocks: Floats  # (assets, paths): the correlated standard normals behind the returns
    extras: Floats  # (Model.extras, paths): the step's other surprises, each with mean zero


class Forecast(NamedTuple):
    """A lognormal sketch of the assets at a near and a far horizon.

    Features and the hedge are built on it. It need not be exact: a poor sketch makes a worse
    policy and a noisier price, never a biased one.
    """

    growth: Floats  # (horizons, assets): the forward over today's price
    deviation: Floats  # (horizons, assets): of the log price
    discount: Floats  # (horizons,)
    years: Floats  # (horizons,)
    mixer: Mixer

    @property
    def arrays(self) -> tuple[Any, ...]:
        return self.growth, self.deviation, self.years, self.mixer.common, self.mixer.matrix


class Model(Record, ABC):
    """A snapshot of the market. Times are years from today.

    A state is an array with a column for each path: the assets' prices, then the model's factors.
    """

    factors: Sequence[str] = ()
    extras: ClassVar[int] = 0
    jumps: ClassVar[bool] = False
    transparent: ClassVar[bool] = True  # it runs on our normals, from any state

    spot: Any
    rate: Term
    dividend_yield: Any
    correlation: Correlations = 0.0
    dividends: Sequence[tuple[float, float]] = ()

    @property
    def spots(self) -> Doubles:
        return np.atleast_1d(np.array(self.spot, float))

    @property
    def yields(self) -> Sequence[Term]:
        return self.dividend_yield if is_list(self.dividend_yield) else [self.dividend_yield]

    def discounts(self, times: Doubles) -> Doubles:
        return np.exp(-accrued(self.rate, times))

    def log_growth(self, times: Doubles) -> Doubles:
        """(times, assets): the log of each forward over its spot."""
        interest = accrued(self.rate, times)
        return np.stack([interest - accrued(each, times) for each in self.yields], axis=1)

    def knots(self) -> Sequence[float]:
        """Times that no step may cross."""
        return ()

    def longest_step(self, maturity: float) -> float:
        """In years, for the scheme's error to be negligible."""
        return math.inf

    def deviation_scale(self, now: float, years: Floats, factors: Floats) -> Floats | None:
        """(horizons, paths): how the factors stretch a forecast's deviation, if they do."""
        return None

    def refuse(self, what: str) -> NoReturn:
        raise QlstopError(
            f"{what} needs a Black-Scholes, Heston or Bates model; got paths from QuantLib's "
            "generator. Leave it out, or use one of those."
        )

    @abstractmethod
    def variance(self, times: Doubles) -> Doubles:
        """(times, assets): the expected variance of each log price from today."""

    @abstractmethod
    def dynamics(self, times: Doubles) -> "Dynamics":
        """The model resolved on a grid of times that starts at 0."""

    @abstractmethod
    def with_volatility_shift(self, asset: int, size: float, unit: Term = 1.0) -> Self:
        """The model for measuring vega: `size` x `unit` is added to the implied volatilities."""

    @abstractmethod
    def lowest_volatility(self, asset: int) -> float:
        """How far down that shift can go."""

    def with_spot(self, asset: int, spot: float) -> Self:
        spots = [spot if index == asset else old for index, old in enumerate(self.spots)]
        return self._unchecked(spot=tuple(spots) if is_list(self.spot) else spot)

    def with_rate_shift(self, size: float, unit: Term = 1.0) -> Self:
        return self._unchecked(rate=shifted(self.rate, size, unit))

    def _check_assets(self, assets: int | None, **others: Callable[[str, Any], Any]) -> int:
        """Check the rate, and give spot, dividend_yield and `others` one value for each asset."""
        checks = {"spot": check_spot, "dividend_yield": check_rate, **others}
        given = {name: getattr(self, name) for name in checks}
        lists = {name: len(value) for name, value in given.items() if is_list(value)}
        if is_list(self.correlation):
            lists["correlation"] = len(self.correlation)  # type: ignore[arg-type]
        source = "assets" if assets is not None else next(iter(lists), "spot")
        count = whole("assets", lists.get(source, 1) if assets is None else assets, 1, MAX_ASSETS)
        for name, check in checks.items():
            if lists.get(name, count) != count:
                raise QlstopError(
                    f"{name} must be one value or a list of {count}, to match {source}; "
                    f"got a list of {lists[name]}."
                )
            values = given[name] if name in lists else [given[name]] * count
            self._set(**{name: tuple(check(name, value) for value in values)})
        self._set(rate=check_rate("rate", self.rate), dividends=_checked_dividends(self.dividends))
        if self.dividends and count > 1:
            raise QlstopError(
                f"Cash dividends need a model of one asset; got {count}. Use dividend yields."
            )
        return count


def _checked_dividends(given: Any) -> tuple[tuple[float, float], ...]:
    if not is_list(given) or not all(is_list(pair) and len(pair) == 2 for pair in given):
        raise QlstopError(f"dividends must be a list of (time, amount) pairs; got {given!r}.")
    return tuple(
        sorted(
            (number("A dividend's time", time, 0), number("A dividend", amount, 0, MAX_AMOUNT))
            for time, amount in given
        )
    )


def check_spot(name: str, value: Any) -> float:
    """A price of 0, as of a share in default, stays 0."""
    return number(name, value, 0) and number(name, value, 1 / MAX_AMOUNT, MAX_AMOUNT)


def check_rate(name: str, value: Any) -> Term:
    rate = term(f"{name} (0.05 is 5%)", value, -2, 2)
    levels: list[Any] = [rate]
    if isinstance(rate, Curve):  # Over its first weeks, a level may rightly be extreme.
        levels = [
            v for t, v in zip(rate.times, rate.values, strict=True) if t >= min(0.1, rate.times[-1])
        ]
    if abs(level := max(levels, key=abs)) >= _SUSPECT_RATE:
        warnings.warn(
            f"{name} is {level:g}, which is read as {level:.0%} a year. For {level:g}%, write "
            f"{level / 100:g}.",
            QlstopWarning,
            stacklevel=2,
        )
    return rate


class Dynamics(ABC):
    """Moves blocks of paths along a grid of times."""

    def __init__(self, model: Model, times: Doubles) -> None:
        self.initial = model.spots
        self.assets = self.normals = self.initial.size  # normals that a path draws in a step
        self._variances = np.maximum(np.diff(model.variance(times), axis=0), 0)
        self.mixer = mixer(model.correlation, self.assets)
        # Less one, because a growth factor rounded to float32 would drift over many steps.
        self.carry = np.expm1(np.diff(model.log_growth(times), axis=0)).astype(np.float32)

    def start(self, draws: Draws) -> Floats:
        return np.repeat(self.initial.astype(np.float32)[:, None], draws.paths, axis=1)

    @abstractmethod
    def advance(self, step: int, state: Floats, normals: Floats) -> Move:
        """From times[step] to the next time. Changes neither argument."""

    def step_variance(self, step: int, before: Floats, after: Floats) -> Any:
        """Of the first asset's log price during the step: one number, or one for each path."""
        return self._variances[step, 0]
