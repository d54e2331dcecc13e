"""What to read at each time, and to value on each date, of the claims that a contract leaves."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qlstop.contracts.bond_prices import BondPrices
from qlstop.contracts.rates.claims import NO_RIGHT, Claim, Claims, Lag
from qlstop.contracts.rates.flows import Coupon
from qlstop.core.grids import ROUNDING, SAME_DAY, places
from qlstop.core.model import Model
from qlstop.models.rates.base import Valuer
from qlstop.models.rates.portfolios import Holdings, Portfolios
from qlstop.numerics.arrays import Doubles

Rights = tuple[int, int]  # the first and the last that a path may have used
ALWAYS = 0, NO_RIGHT
_BASE = NO_RIGHT + 1  # in which a range of rights is one number


class Debt(NamedTuple):
    """What a fixed amount is kept under. Until it `grows_until`, the amount is in today's money."""

    payment: float
    rights: Rights
    grows_until: float | None = None

    @staticmethod
    def of(claim: Claim) -> "Debt":
        return Debt(claim.flow.payment, (claim.first, claim.last))


class _Rates(NamedTuple):
    """Coupons whose rates are read together. The valuer has two rows for each of their indices."""

    claims: list[Claim]
    valuer: Valuer


class _Statement(NamedTuple):
    """What is valued on one date. The valuer has a row for each of the `rights`, and `bonds` has
    one for each time that the `debts` name."""

    rights: list[Rights]
    valuer: Valuer | None
    forecasts: _Rates | None  # capped, floored and CMS coupons that are owed and have not fixed
    debts: list[Debt]
    rows: dict[float, int]
    bonds: Valuer | None


def needed(claims: Claims, dates: Sequence[float]) -> tuple[list[Claim], dict[int, Lag]]:
    """The floating coupons and the lags that have fixed and are unpaid on one of the dates."""

    def spans_a_date(start: float, payment: float) -> bool:
        first = bisect_left(dates, start - SAME_DAY)
        return first < len(dates) and dates[first] < payment - ROUNDING

    coupons = [c for c in claims.flows if c.floats and spans_a_date(c.read_at, c.flow.payment)]
    return coupons, {step: lag for step, lag in claims.lags.items() if spans_a_date(*lag[:2])}


class Schedule:
    """What is read and valued at each place of a grid. `dates` has the time of each date of the
    exposure, by its place."""

    def __init__(
        self, claims: Claims, model: Model, grid: Doubles, dates: Mapping[int, float]
    ) -> None:
        self.claims, self.prices, self._grid = claims, BondPrices(model, grid), grid
        coupons, lags = needed(claims, list(dates.values()))
        self.lags = {step: (self._place(lag.time), lag) for step, lag in lags.items()}
        read, self.grown = defaultdict(list), defaultdict[int, set[Debt]](set)
        opened = [(place, Debt(lag.payment, ALWAYS)) for place, lag in self.lags.values()]
        for claim in coupons:
            read[place := self._place(claim.read_at)].append(claim)
            opened.append((place, debt := Debt.of(claim)))
            if index := claim.compounded:
                opened.append((place, growing := debt._replace(grows_until=index.end)))
                if (end := max(self._place(index.end), place)) <= max(dates):
                    self.grown[end].add(growing)
        self.fixings = {place: self._rates(each, place) for place, each in read.items()}
        unfixed, debts = _Unfixed(self.claims.flows), dict[Debt, None]()
        opened.sort(key=lambda each: -each[0])
        self.statements: dict[int, _Statement] = {}
        for place, date in dates.items():
            while opened and opened[-1][0] <= place:
                debts[opened.pop()[1]] = None
            debts = {each: None for each in debts if self._is_open(each, date, place)}
            self.statements[place] = self._statement(unfixed, list(debts), date, place)

    def _place(self, time: float) -> int:
        return int(places(self._grid, np.array(time)))

    def _is_open(self, debt: Debt, date: float, place: int) -> bool:
        has_grown = debt.grows_until is not None and self._place(debt.grows_until) <= place
        return debt.payment > date + ROUNDING and not has_grown

    def _rates(self, claims: list[Claim], place: int) -> _Rates:
        coupons = (claim.flow for claim in claims if isinstance(claim.flow, Coupon))
        parts = [part for each in coupons for index in each.indices for part in index.quotient()]
        return _Rates(claims, self.prices.valuer(place, Portfolios.of(parts)))

    def _statement(
        self, unfixed: "_Unfixed", debts: list[Debt], date: float, place: int
    ) -> _Statement:
        now = float(self._grid[place]) + 2 * ROUNDING
        decided = sum(time <= now for time in self.claims.rights.values())
        rights, portfolios = unfixed.portfolios(date, now, decided)
        limited = unfixed.without_a_formula(date, now, decided)
        times = {
            time for each in debts for time in (each.payment, each.grows_until or each.payment)
        }
        rows = {time: row for row, time in enumerate(sorted(times))}
        bonds = Portfolios(np.array(list(rows)), np.empty((0, 3), int), np.eye(len(rows)))
        return _Statement(
            rights,
            self.prices.valuer(place, portfolios) if portfolios else None,
            self._rates(limited, place) if limited else None,
            debts,
            rows,
            self.prices.valuer(place, bonds) if rows else None,
        )


class _Unfixed:
    """The claims as arrays, which give the portfolios of those that have not fixed by a date."""

    def __init__(self, claims: Sequence[Claim]) -> None:
        self._others = [claim for claim in claims if not claim.flow.is_linear]
        linear = [claim for claim in claims if claim.flow.is_linear]
        held: list[Holdings] = [claim.flow.holdings() for claim in linear]
        self._assets = Portfolios.of([[item for each in held for item in each]])
        column = {asset: place for place, asset in enumerate(self._assets.assets)}
        terms = [
            (column[asset], weight, *claim[1:4], claim.flow.payment, claim.read_at)
            for claim, each in zip(linear, held, strict=True)
            for asset, weight in each
        ]
        self._terms: Any = np.array(terms, float).reshape(-1, 7).T

    def portfolios(
        self, date: float, now: float, decided: int
    ) -> tuple[list[Rights], Portfolios | None]:
        """A portfolio for each range of rights that paths can have used, once so many are
        `decided`."""
        columns, weights, first, last, since, payment, reading = self._terms
        first = np.minimum(first, decided)
        last = np.where(last == NO_RIGHT, last, np.minimum(last, decided - 1))
        live = (first <= last) & (since <= now) & (payment > date + ROUNDING) & (reading > now)
        ranges, rows = np.unique((first * _BASE + last)[live].astype(np.int64), return_inverse=True)
        table = np.zeros((ranges.size, self._assets.weights.shape[1]))
        np.add.at(table, (rows, columns[live].astype(int)), weights[live])
        if not table.any():
            return [], None
        return [divmod(each, _BASE) for each in ranges.tolist()], self._assets.holding(table)

    def without_a_formula(self, date: float, now: float, decided: int) -> list[Claim]:
        """The simulated coupons that a right has earned, and that fix during its notice."""
        return [
            claim
            for claim in self._others
            if claim.first < decided
            and claim.since <= now < claim.read_at
            and claim.flow.payment > date + ROUNDING
        ]
