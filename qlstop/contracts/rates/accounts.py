"""The value of a contract's `Claims` along paths. It needs no regression.

A flow that has not fixed is a portfolio of discount bonds. One that has fixed is an amount on each
path, times the bond of its payment. An overnight coupon that is running grows with the numeraire.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from qlstop.contracts.rates.claims import NO_RIGHT, Claim, Claims
from qlstop.contracts.rates.flows import Coupon, scaled
from qlstop.contracts.rates.statements import ALWAYS, Debt, Rights, Schedule, needed
from qlstop.core.model import Model
from qlstop.core.observation import Observation
from qlstop.core.walk import Cash, Decided, Event, ForcedEnd, Maturity
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers
from qlstop.numerics.jit import kernel

# An overnight rate compounds at each step's own rate. Over the first six years the steps are at
# most a fiftieth of (the time + 1/3), which loses 0.5% at most of a running coupon's deviation.
_ROLLS = (np.expm1(np.arange(1, 150) / 50) / 3).tolist()
_ONE = np.empty(0, np.float32)


class Receivables:
    """Some claims, as an exposure uses them. They meet `positions.Receivables`."""

    def __init__(self, claims: Claims) -> None:
        self.claims, self.outlasts_exercise = claims, claims.outlasts_exercise
        paid = *(claim.flow for claim in claims.flows), *claims.lags.values()
        self.end = max((each.payment for each in paid), default=0.0)

    @staticmethod
    def netted(parts: Sequence[tuple["Receivables", float]]) -> "Receivables":
        """So many of each of several that have no rights and no lags, as one."""
        flows = (scaled(c.flow, quantity) for each, quantity in parts for c in each.claims.flows)
        return Receivables(Claims(list(map(Claim, flows))))

    def times(self, dates: Sequence[float]) -> list[float]:
        """The times at which rates must be read, for a value on each of the dates."""
        coupons, _ = needed(self.claims, dates)
        periods = {(each.start, each.end) for claim in coupons if (each := claim.compounded)}
        later = {t for start, end in periods for t in (end, *_ROLLS) if start < t <= end}
        return [*(claim.read_at for claim in coupons), *(t for t in later if t <= dates[-1])]

    def accounts(
        self, model: Model, grid: Doubles, dates: Mapping[int, float]
    ) -> Callable[[int], "Account"]:
        """What opens an account for so many paths."""
        return partial(Account, Schedule(self.claims, model, grid, dates))


class Account:
    """What the claims come to on one block of paths. It meets `positions.Account`."""

    def __init__(self, schedule: Schedule, paths: int) -> None:
        self._schedule, self._owed = schedule, dict[Debt, Floats]()
        self._numbers = {step: number for number, step in enumerate(schedule.claims.rights)}
        self._used: Integers = np.full(paths, NO_RIGHT, np.int32)

    @property
    def fixing_places(self) -> set[int]:
        return {*self._schedule.fixings, *self._schedule.grown}

    def record(self, event: Event, alive: Flags) -> None:
        """Note the rights that are used, and the amounts that are paid with a lag."""
        match event:
            case Cash(seen) if seen.cash is not None and seen.step in self._schedule.lags:
                excepted = np.float32(self._schedule.lags[seen.step][1].excepted)
                self._defer(seen, seen.cash - excepted, alive)
            case Decided(turn, paths):
                self._end(turn.observation, paths)
            case ForcedEnd(seen, paths):
                self._end(seen, paths)
            case Maturity(seen, paths):  # The last right lapses where it would pay nothing.
                self._end(seen, paths & (seen.reward != 0))

    def _end(self, seen: Observation, paths: Flags) -> None:
        if (number := self._numbers.get(seen.step)) is not None:
            self._used -= np.int32(NO_RIGHT - number) * paths
        if seen.step in self._schedule.lags:
            self._defer(seen, seen.reward, paths)

    def _defer(self, seen: Observation, values: Floats, paths: Flags) -> None:
        place, lag = self._schedule.lags[seen.step]
        bond = self._schedule.prices.paid_at(lag.payment, place, seen.state.market)
        self._owe(Debt(lag.payment, ALWAYS), values * paths / bond)

    def _owe(self, debt: Debt, amounts: Floats) -> None:
        self._owed[debt] = amounts + self._owed[debt] if debt in self._owed else amounts

    def fix(self, place: int, market: Floats, discount: Callable[[], Floats]) -> None:
        """Read the rates that fix at a place of the grid, and close the coupons that have grown."""
        if rates := self._schedule.fixings.get(place):
            values = rates.valuer(market)
            for claim, parts in _with_parts(rates.claims, values):
                self._read(claim, parts, discount)
        for debt in sorted(self._schedule.grown.get(place, ())):
            if debt in self._owed:
                self._owe(debt._replace(grows_until=None), self._owed.pop(debt) / discount())

    def _read(self, claim: Claim, parts: Floats, discount: Callable[[], Floats]) -> None:
        """An overnight coupon is size x (spread + gearing x (basis x growth - 1) / accrual). The
        growth is the numeraire's, so it is kept as so many units of that."""
        coupon, debt = claim.flow, Debt.of(claim)
        assert isinstance(coupon, Coupon)
        if index := claim.compounded:
            geared = coupon.size * coupon.gearings[0]
            units = (parts[0] + parts[1] / np.float32(index.accrual)) * np.float32(geared)
            self._owe(debt._replace(grows_until=index.end), units * discount())
            rest = coupon.size * coupon.rate - geared / index.accrual
            self._owe(debt, np.full_like(units, rest))
        else:
            self._owe(debt, _amounts(coupon, parts))

    def add_value(
        self, place: int, market: Floats, discount: Floats, size: float, sums: Floats
    ) -> None:
        """Add `size` times what is owed after a date, in that date's money, to each path's sum."""
        rights, valuer, forecasts, debts, rows, bonds = self._schedule.statements[place]

        def add(rights: Rights, amounts: Floats, prices: Floats = _ONE) -> None:
            _add_owed(amounts, prices, size, self._used, *rights, sums)

        for each, values in zip(rights, valuer(market), strict=True) if valuer else ():
            add(each, values)
        self._owed = {debt: self._owed[debt] for debt in debts if debt in self._owed}
        prices = bonds(market) if bonds else market[:0]
        for debt, amounts in self._owed.items():
            if debt.grows_until is not None:
                amounts = amounts / (prices[rows[debt.grows_until]] * discount)
            add(debt.rights, amounts, prices[rows[debt.payment]])
        for claim, parts in (
            _with_parts(forecasts.claims, forecasts.valuer(market)) if forecasts else ()
        ):
            assert isinstance(claim.flow, Coupon)
            bond = self._schedule.prices.paid_at(claim.flow.payment, place, market)
            add((claim.first, claim.last), _amounts(claim.flow, parts), bond)


@kernel
def _add_owed(
    amounts: Floats,
    prices: Floats,
    size: float,
    used: Integers,
    first: int,
    last: int,
    sums: Floats,
) -> None:
    """sums += size x amounts x prices, where first <= used <= last. With no prices, each is 1."""
    low, high, factor = np.int32(first), np.int32(last), np.float32(size)
    for path in range(sums.size):
        value = amounts[path] * factor
        if prices.size:
            value *= prices[path]
        sums[path] += value if (used[path] >= low) & (used[path] <= high) else np.float32(0)


def _with_parts(claims: list[Claim], values: Floats) -> list[tuple[Claim, Floats]]:
    """Each claim with the rows of `values` that are its indices' quotients."""
    counts = (2 * len(c.flow.indices) for c in claims if isinstance(c.flow, Coupon))
    row = 0
    return [
        (c, values[row : (row := row + count)]) for c, count in zip(claims, counts, strict=True)
    ]


def _amounts(coupon: Coupon, parts: Floats) -> Floats:
    """What a coupon pays, from the two parts of each of its indices."""
    rates = parts[0] / parts[1] * np.float32(coupon.gearings[0]) + np.float32(coupon.rate)
    if len(parts) > 2:
        rates += parts[2] / parts[3] * np.float32(coupon.gearings[1])
    if coupon.floor is not None or coupon.cap is not None:
        rates = rates.clip(coupon.floor, coupon.cap)
    return rates * np.float32(coupon.size)
