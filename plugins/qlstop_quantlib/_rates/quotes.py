"""A callable bond's prices, spread, duration and convexity, with QuantLib's own arguments."""

import math
from dataclasses import replace
from typing import Any

import QuantLib as ql

import qlstop
from qlstop import QlstopError
from qlstop._internal.checks import number
from qlstop._internal.numerics import Estimate
from qlstop._internal.rates import CallableBond
from qlstop_quantlib._arguments import curve_handle_of
from qlstop_quantlib._rates.reader import RatesReader
from qlstop_quantlib._rates.timetable import readable

# A smaller bump would measure the noise of fitting. These change the result by far less.
_LEAST_BUMPS = {"duration": 10e-4, "convexity": 25e-4}
_WIDEST_SPREAD = 1.0


def per_hundred(bond: Any, settlement_value: float, settlement: Any) -> float:
    notional = bond.notional(settlement)
    return float(100 * settlement_value / notional) if notional else 0.0


class Spreads:
    """A spread discounts every amount, as in QuantLib's tree, and the policy is fitted anew to
    each on the same random numbers. `curve` only converts a spread between conventions."""

    def __init__(
        self,
        reader: RatesReader,
        bond: Any,
        curve: Any,
        convention: tuple[Any, int, int],
        settlement: Any = None,
    ) -> None:
        self._bond, self._convention = bond, convention
        self._curve = curve_handle_of("engineTS", curve)
        with readable():
            self._curve.discount(bond.maturityDate())
        self._settlement = bond.settlementDate() if settlement in (None, ql.Date()) else settlement
        self._snapshot, timetable = reader.snapshot(bond, self._settlement), reader.timetable()
        self._start = timetable.years(self._settlement)
        self._unit = per_hundred(bond, 1 / timetable.discount(self._settlement), self._settlement)

    def clean_price(self, oas: float) -> float:
        return float(self._dirty_price(oas) - self._bond.accruedAmount(self._settlement))

    def duration(self, oas: float, bump: float) -> float:
        bump = max(abs(number("bump", bump)), _LEAST_BUMPS["duration"])
        low, middle, high = (self._dirty_price(oas + side * bump) for side in (-1, 0, 1))
        return (low - high) / (2 * bump * middle) if middle else 0.0

    def convexity(self, oas: float, bump: float) -> float:
        bump = max(abs(number("bump", bump)), _LEAST_BUMPS["convexity"])
        low, middle, high = (self._dirty_price(oas + side * bump) for side in (-1, 0, 1))
        return (low + high - 2 * middle) / (bump**2 * middle) if middle else 0.0

    def oas(self, clean_price: float, accuracy: float, iterations: int, guess: float) -> float:
        """By secants of the price's logarithm, which is nearly straight, until the miss is well
        within the price's own standard error."""
        wanted = number("cleanPrice", clean_price, 0, above=True)
        wanted += self._bond.accruedAmount(self._settlement)
        spread, slope, last = number("guess", guess), -0.7 * self._deal.end, None
        for _ in range(iterations):
            price, error = self._priced(spread)
            if not price:
                break
            miss = math.log(price / wanted)
            if last and abs(miss - last[1]) > 10 * error / price:
                slope = min((miss - last[1]) / (spread - last[0]), -1e-3)
            last, step = (spread, miss), min(max(-miss / slope, -0.05), 0.05)
            spread += step
            if abs(price - wanted) <= error / 2 or abs(step) <= accuracy:
                return self._conventional(spread)
            if not -0.2 <= spread <= _WIDEST_SPREAD:
                break
        raise QlstopError(
            f"An OAS from -20% to {_WIDEST_SPREAD:.0%} must give the clean price within "
            f"{iterations} iterations; none gave {clean_price:g}. Check that it is per 100."
        )

    @property
    def _deal(self) -> CallableBond:
        assert isinstance(self._snapshot.contract, CallableBond)
        return self._snapshot.contract

    def _dirty_price(self, oas: float) -> float:
        oas = number("oas (0.01 is 100 bp)", oas, -0.2, _WIDEST_SPREAD)
        return float(self._priced(self._continuous(oas))[0])

    def _priced(self, spread: float) -> Estimate:
        """The dirty price, at a continuously compounded spread."""

        def discounted(items: tuple[Any, ...]) -> tuple[Any, ...]:
            factors = (math.exp(-spread * (each.payment - self._start)) for each in items)
            return tuple(
                replace(e, amount=e.amount * f) for e, f in zip(items, factors, strict=True)
            )

        deal = self._deal
        deal = replace(deal, flows=discounted(deal.flows), rights=discounted(deal.rights))
        result = qlstop.price(self._snapshot.model, deal, **self._snapshot.settings)
        return Estimate(result.price * self._unit, result.std_error * self._unit)

    def _continuous(self, oas: float) -> float:
        return self._converted(oas, self._convention[1:], (ql.Continuous, ql.NoFrequency))

    def _conventional(self, spread: float) -> float:
        return self._converted(spread, (ql.Continuous, ql.NoFrequency), self._convention[1:])

    def _converted(self, spread: float, given: tuple[int, int], wanted: tuple[int, int]) -> float:
        """The spread that changes the zero rate to the bond's maturity by as much."""
        days, dates = self._convention[0], (self._curve.referenceDate(), self._bond.maturityDate())
        zero = self._curve.zeroRate(dates[1], days, *given).rate()
        plain, wider = (
            ql.InterestRate(rate, days, *given).equivalentRate(days, *wanted, *dates).rate()
            for rate in (zero, zero + spread)
        )
        return float(wider - plain)
