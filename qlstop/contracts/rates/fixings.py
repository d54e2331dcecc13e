"""Floating coupons' rates on each path: a forecast until they fix, and then a row of the memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlstop.contracts.bond_prices import BondPrices
from qlstop.contracts.rates.flows import Coupon
from qlstop.models.rates.portfolios import Holdings
from qlstop.numerics.arrays import Floats, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import positive_part
from qlstop.numerics.lanes import LANES, load, store

_NO_LIMIT = 1e6


class Span(NamedTuple):
    """The places of the grid at which a coupon fixes, and at which its rate is last needed."""

    coupon: Coupon
    first: int
    last: int


class Fixings:
    """The rates of some coupons. Those that are never needed together share a row of the memory.

    A coupon is known by its place among the `spans`. Its rows are the last of the memory.
    """

    def __init__(self, spans: Sequence[Span], bonds: BondPrices) -> None:
        self._spans, self._bonds = spans, bonds
        self._rows: dict[int, int] = {}  # by coupon, counted back from the memory's end
        self._fixing_at: dict[int, list[int]] = {}
        busy_until: list[int] = []
        for number, (_, first, last) in sorted(enumerate(spans), key=lambda each: each[1].first):
            if first <= last:
                row = next((r for r, end in enumerate(busy_until) if end < first), len(busy_until))
                busy_until[row : row + 1] = [last]
                self._rows[number] = -1 - row
                self._fixing_at.setdefault(first, []).append(number)
        self.rows = len(busy_until)

    def first_memory(self) -> list[float]:
        """Today's forecast of the first rate in each row, for a state that a user types."""
        memory = [0.0] * self.rows
        for number, row in reversed(self._rows.items()):
            memory[row] = todays_rate(self._spans[number].coupon, self._bonds)
        return memory

    def remembered(self, place: int, market: Floats, memory: Floats) -> Floats:
        """The memory with the rates that fix at this place. The one given is not changed."""
        if place in self._fixing_at:
            memory = memory.copy()
            for number in self._fixing_at[place]:
                memory[self._rows[number]] = self._forecast(number, place, market, 0.0)
        return memory

    def rate(
        self, number: int, place: int, market: Floats, memory: Floats | None, deviation: float = 0.0
    ) -> Floats:
        """A coupon's rate as it fixed or, before then, its mean if it has this normal deviation."""
        if place < self._spans[number].first:
            return self._forecast(number, place, market, deviation)
        assert memory is not None
        return floats(memory[self._rows[number]])

    def _forecast(self, number: int, place: int, market: Floats, deviation: float) -> Floats:
        coupon, now = self._spans[number].coupon, float(self._bonds.grid[place])

        def worth(holdings: Holdings) -> Floats:
            times, weights = np.array(holdings, float).T
            prices = self._bonds.at(place, tuple(np.maximum(times, now).tolist()), market)
            return floats(np.einsum("b,bp->p", weights, prices))

        rates = np.full(market.shape[1], coupon.rate, np.float32)
        for gearing, index in zip(coupon.gearings, coupon.indices, strict=True):
            floating, annuity = map(worth, index.quotient())
            rates += np.float32(gearing) * floating / annuity
        if not deviation:
            return rates.clip(*_limits(coupon))
        _held_within(rates, *_limits(coupon), deviation, means := empty(rates.size))
        return means


def todays_rate(coupon: Coupon, bonds: BondPrices) -> float:
    """A coupon's rate if its indices fix at today's forward rates."""

    def worth(holdings: Holdings) -> float:
        times, weights = np.array(holdings, float).T
        return float(weights @ bonds.today(times))

    quotients = (map(worth, index.quotient()) for index in coupon.indices)
    parts = (g * top / bottom for g, (top, bottom) in zip(coupon.gearings, quotients, strict=True))
    return float(np.clip(coupon.rate + sum(parts), *_limits(coupon)))


def _limits(coupon: Coupon) -> tuple[float, float]:
    floor = -_NO_LIMIT if coupon.floor is None else max(coupon.floor, -_NO_LIMIT)
    return floor, _NO_LIMIT if coupon.cap is None else min(coupon.cap, _NO_LIMIT)


@kernel
def _held_within(rates: Floats, floor: float, cap: float, deviation: float, out: Floats) -> None:
    """The rate, plus a put at the floor, less a call at the cap, each by Bachelier's formula."""
    for p in range(0, rates.size, LANES):
        rate = mean = load(rates, p)
        if floor > -_NO_LIMIT:
            mean += positive_part((floor - rate) * (1 / deviation)) * deviation
        if cap < _NO_LIMIT:
            mean -= positive_part((rate - cap) * (1 / deviation)) * deviation
        store(out, p, mean)
