"""Implied volatilities by strike and expiry, simulated so that they are repriced."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from qlstop._errors import QlstopError, increasing, number
from qlstop._words import When
from qlstop.models.curves import (
    Curve,
    Term,
    accrued,
    levels,
    lowest_volatility,
    nearest_total_variance,
    term_text,
)
from qlstop.models.equity.volatility.arbitrage import Calls, nearest_calls
from qlstop.models.equity.volatility.bass import REACH, SPACING, expected, fit_maps
from qlstop.models.equity.volatility.ruler import Ruler
from qlstop.models.equity.volatility.surfaces import Stepper, Surface
from qlstop.numerics.arrays import Doubles, Floats, Reals, floats
from qlstop.numerics.black import black_call
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import interpolate, log
from qlstop.numerics.lanes import LANES, load, store

_PLACES = 2048  # log prices at which a step tabulates W
_ROUNDING = 1e-6  # years


@dataclass(frozen=True)
class Smile(Surface):
    """A surface of implied volatilities.

    At each of `times`: the forward, and a row of `strikes` with their implied volatilities.

    The quotes may hold arbitrage; the nearest prices without any are simulated. `at_the_money`
    says when the variance arrives between two expiries. `from_local` means that the quotes are
    those of a local surface, which a change of rates then leaves as it is.
    """

    times: Sequence[float]
    forwards: Sequence[float]
    strikes: Sequence[Sequence[float]]
    values: Sequence[Sequence[float]]
    at_the_money: Curve
    from_local: bool = False

    def __post_init__(self) -> None:
        self._set(times=increasing("A smile's times", self.times))
        number("A smile's first time", self.times[0], 0, above=True)
        self._set(forwards=tuple(number("A forward", f, 0, above=True) for f in self.forwards))
        strikes, values = ([np.array(row, float) for row in t] for t in (self.strikes, self.values))
        if not (
            isinstance(self.at_the_money, Curve)
            and len(self.times) == len(self.forwards) == len(strikes) == len(values)
            and all(map(_is_an_expiry, self.forwards, strikes, values))
        ):
            raise QlstopError(
                "A smile needs, for each time, a forward, increasing strikes on both sides of it "
                "and a volatility from 0 up for each; got others."
            )
        self._set(strikes=_rows(strikes), values=_rows(values))

    @cached_property
    def quoted(self) -> list[Calls]:
        """The quoted calls, in units of each expiry's forward."""
        quoted = []
        for time, forward, row, values in zip(
            self.times, self.forwards, self.strikes, self.values, strict=True
        ):
            strikes = np.array(row) / forward
            quoted.append(Calls(strikes, black_call(strikes, np.square(values) * time)))
        return quoted

    @cached_property
    def calls(self) -> list[Calls]:
        """The prices that are simulated."""
        return nearest_calls(self.quoted)

    def moved_chance(self, strike: float) -> float:
        """What removing arbitrage added to the chance of ending above a strike."""
        ends = strike / self.forwards[-1] * np.array([0.999, 1.001])
        moves = self.calls[-1].at(ends) - self.quoted[-1].at(ends)
        return float((moves[0] - moves[1]) / (ends[1] - ends[0]))

    @cached_property
    def maps(self) -> list[Doubles]:
        return fit_maps(self.calls)

    def variance(self, times: Doubles, spot: float) -> Doubles:
        knots = np.array((0.0, *self.at_the_money.times))
        totals = nearest_total_variance(accrued(self.at_the_money, knots, power=2))
        return np.interp(times, knots, totals)

    def knots(self) -> Sequence[float]:
        return self.times

    def in_words(self, when: When) -> str:
        at_the_money = term_text(self.at_the_money, when)
        return f"a smile, read at {len(self.times)} expiries; at the money, {at_the_money}"

    def lowest(self) -> float:
        return lowest_volatility(self.at_the_money)

    def shifted(self, size: float, unit: Term) -> Self:
        rows = zip(self.values, size * levels(unit, np.array(self.times), power=2), strict=True)
        return replace(self, values=[np.maximum(np.add(*each), 0) for each in rows])

    def with_rate_shift(self, size: float, unit: Term = 1.0) -> Self:
        """The forwards move, and each strike keeps its volatility."""
        if self.from_local:
            return self
        growth = np.exp(size * accrued(unit, np.array(self.times)))
        return replace(self, forwards=(self.forwards * growth).tolist())

    def stepper(self, times: Doubles, carry: Floats) -> Stepper:
        if times[-1] > self.times[-1] + _ROUNDING:
            raise QlstopError(
                f"This smile ends at {self.times[-1]:g} years; got a maturity of {times[-1]:g}. "
                "Price through the QuantLib engine, which reads as much of it as is needed."
            )
        return _BassStepper(self, times, carry)


def _is_an_expiry(forward: float, strikes: Doubles, values: Doubles) -> bool:
    return bool(
        strikes.shape == values.shape == (strikes.size,)
        and strikes.size > 2
        and 0 < strikes[0] < forward < strikes[-1] < np.inf
        and (np.diff(strikes) > 0).all()
        and ((values >= 0) & (values < np.inf)).all()
    )


def _rows(rows: list[Doubles]) -> tuple[tuple[float, ...], ...]:
    return tuple(tuple(row.tolist()) for row in rows)


class _Step(NamedTuple):
    """W is counted in nodes. A path's return is after(W + deviation * z) / before(W) - 1."""

    places: Floats  # W at evenly spaced log prices
    lowest: float  # the first of those log prices
    density: float  # how many of them fall in a unit
    before: Floats  # the price at each node of W, in units of the forward
    after: Floats
    deviation: float

    @staticmethod
    def of(before: Doubles, after: Doubles, variance: float, log_forward: float) -> "_Step":
        ruler = _ruler(before, log_forward, variance**0.5 / SPACING)
        return _Step(*ruler[:3], floats(before), floats(after), ruler.unit)


def _ruler(prices: Reals, log_forward: float, deviation: float) -> Ruler:
    """W by the log price, from the price at each node of W in units of the forward."""
    nodes = np.arange(REACH, prices.size - REACH)  # A step from these stays in the table.
    logs = np.log(prices[nodes], dtype=float) + log_forward
    places = np.interp(np.linspace(logs[0], logs[-1], _PLACES), logs, nodes)
    density = float((_PLACES - 1) / max(logs[-1] - logs[0], 1e-12))
    return Ruler(floats(places), float(logs[0]), density, deviation)


class _BassStepper(Stepper):
    """The tables are by price, so a bumped spot or a dividend meets the same local volatility."""

    def __init__(self, smile: Smile, times: Doubles, carry: Floats) -> None:
        expiries, self._carry = np.array((0.0, *smile.times)), carry
        ends = np.minimum(np.searchsorted(expiries, times[1:]), expiries.size - 1).clip(1)
        assert (times[:-1] > expiries[ends - 1] - _ROUNDING).all(), "a step crosses an expiry"

        def clock(at: Doubles) -> Doubles:  # Where no variance arrives, W's still must.
            return smile.variance(at, 0) + 1e-9 * at

        shares = np.diff(clock(times)) / np.diff(clock(expiries))[ends - 1]
        unspent = (clock(expiries)[ends] - clock(times[1:])) / np.diff(clock(expiries))[ends - 1]
        growth = np.append(0, np.cumsum(np.log1p(carry, dtype=float)))
        growth_to_expiry = np.interp(expiries[ends], times, growth) - growth[:-1]
        log_forwards = np.log(smile.forwards)[ends - 1] - growth_to_expiry
        self._steps: list[_Step] = []
        self._log_forwards = log_forwards
        for end, share, left, log_forward in zip(ends, shares, unspent, log_forwards, strict=True):
            after = expected(smile.maps[end - 1], max(left, 0))
            self._steps.append(_Step.of(expected(after, share), after, share, log_forward))

    def advance(
        self, step: int, prices: Floats, shocks: Floats, moved: Floats, returns: Floats
    ) -> None:
        _advance(prices, shocks, *self._steps[step], self._carry[step], moved, returns)

    def rulers(self, step: int) -> tuple[Ruler, Ruler]:
        """W is the Brownian motion itself, so a bridge on it is exact for a straight barrier."""
        start = self._steps[step]
        return Ruler(*start[:3], start.deviation), self._end_rulers[step]

    @cached_property
    def _end_rulers(self) -> list[Ruler]:
        steps = zip(self._steps, self._log_forwards + np.log1p(self._carry), strict=True)
        return [_ruler(each.after, log_forward, each.deviation) for each, log_forward in steps]


@kernel
def _advance(
    prices: Floats,
    shocks: Floats,
    places: Floats,
    lowest: float,
    density: float,
    before: Floats,
    after: Floats,
    deviation: float,
    carry: float,
    moved: Floats,
    returns: Floats,
) -> None:
    """`before` is the mean of `after`, so the return has mean zero wherever W is taken to be."""
    for p in range(0, prices.size, LANES):
        price = load(prices, p)
        place = interpolate(places, (log(price) - lowest) * density)
        mean = interpolate(before, place)
        surprise = (interpolate(after, place + load(shocks, p) * deviation) - mean) / mean
        price += price * surprise
        store(moved, p, price + price * carry)
        store(returns, p, surprise)
