"""A callable bond's prices, spread, duration and convexity, with QuantLib's own arguments."""

import math
from typing import TYPE_CHECKING, Any, cast

import QuantLib as ql

import qlstop
from qlstop import QlstopError
from qlstop._errors import number, whole
from qlstop.numerics.moments import Estimate
from qlstop.valuation.api import evaluate
from qlstop_quantlib._arguments import curve_handle_of
from qlstop_quantlib._rates.timetable import readable

if TYPE_CHECKING:
    from qlstop.contracts.rates.deals import CallableBond
    from qlstop_quantlib._rates.reader import RatesReader

# A smaller bump would measure the noise of fitting. These change the result by far less.
_LEAST_BUMPS = {"duration": 10e-4, "convexity": 25e-4}
_NARROWEST_SPREAD, _WIDEST_SPREAD = -0.2, 1.0


def per_hundred(bond: Any, settlement_value: float, settlement: Any) -> float:
    notional = bond.notional(settlement)
    return float(100 * settlement_value / notional) if notional else 0.0


def require_a_convention(given: tuple[Any, ...]) -> None:
    """Refuse what is not a rate's day counter, compounding and frequency."""
    try:
        ql.InterestRate(0.0, *given).compoundFactor(1.0)
    except (TypeError, RuntimeError, OverflowError):
        raise QlstopError(
            "A rate's convention must be a day counter, a compounding and its frequency, such as "
            f"ql.Actual360(), ql.Compounded, ql.Annual; got {', '.join(map(str, given))}."
        ) from None


class Spreads:
    """A spread discounts every amount, as in QuantLib's tree, and the policy is fitted anew to
    each on the same random numbers. `curve` only converts a spread between conventions."""

    def __init__(
        self,
        reader: "RatesReader",
        bond: Any,
        curve: Any,
        convention: tuple[Any, int, int],
        settlement: Any = None,
    ) -> None:
        require_a_convention(convention)
        if not isinstance(settlement, ql.Date | None):
            raise QlstopError(f"settlementDate must be a ql.Date; got {settlement!r}.")
        self._bond, self._convention = bond, convention
        self._curve = curve_handle_of("engineTS", curve)
        with readable():
            self._curve.discount(bond.maturityDate())
        is_unset = settlement is None or settlement == ql.Date()
        self._settlement = bond.settlementDate() if is_unset else settlement
        if self._settlement >= bond.maturityDate():
            raise QlstopError(
                f"A spread needs a bond that settles before its maturity, {bond.maturityDate()}; "
                f"got {self._settlement}."
            )
        self._snapshot, timetable = reader.snapshot(bond, self._settlement), reader.timetable()
        self._start = timetable.years(self._settlement)
        self._unit = per_hundred(bond, 1 / timetable.discount(self._settlement), self._settlement)

    def clean_price(self, oas: float) -> float:
        return float(self._dirty_price(oas) - self._bond.accruedAmount(self._settlement))

    def duration(self, oas: float, bump: float) -> float:
        bump = max(abs(number("bump", bump)), _LEAST_BUMPS["duration"])
        oas = number("oas", oas)
        low, middle, high = (self._dirty_price(oas + side * bump) for side in (-1, 0, 1))
        return (low - high) / (2 * bump * middle) if middle else 0.0

    def convexity(self, oas: float, bump: float) -> float:
        bump = max(abs(number("bump", bump)), _LEAST_BUMPS["convexity"])
        oas = number("oas", oas)
        low, middle, high = (self._dirty_price(oas + side * bump) for side in (-1, 0, 1))
        return (low + high - 2 * middle) / (bump**2 * middle) if middle else 0.0

    def oas(self, clean_price: float, accuracy: float, iterations: int, guess: float) -> float:
        """The option-adjusted spread, by secants of the price's logarithm, until the miss is well
        within the price's own standard error. A call makes that curve flat and then steep, so once
        the answer is bracketed, a secant that gains too little gives way to bisection."""
        wanted = number("cleanPrice", clean_price, 0, above=True)
        wanted += self._bond.accruedAmount(self._settlement)
        spread = number("guess", guess, _NARROWEST_SPREAD, _WIDEST_SPREAD)
        slope, last, low, high, width = -0.7 * self._deal.end, None, -math.inf, math.inf, math.inf
        accuracy = number("accuracy", accuracy, 0)
        for _ in range(whole("maxIterations", iterations, 1, 10**9)):
            price, error = self._priced(spread)
            miss = math.log(max(price, 1e-30) / wanted)
            if last and miss != last[1] and abs(miss - last[1]) * price > 10 * error:
                slope = min((miss - last[1]) / (spread - last[0]), -1e-6)
            elif last:  # The price hardly moved, so go further.
                slope /= 4
            low, high = (spread, high) if miss > 0 else (low, spread)
            last, following = (spread, miss), spread + min(max(-miss / slope, -0.1), 0.1)
            is_inside = low <= following <= high
            if abs(price - wanted) <= max(error / 2, 1e-9 * wanted) or high - low <= accuracy:
                return self._conventional(following if is_inside and error else spread)
            is_slow, width = high - low > 0.7 * width, high - low
            if is_slow or not is_inside:
                following = (low + high) / 2
            spread = min(max(following, _NARROWEST_SPREAD), _WIDEST_SPREAD)
            if spread == last[0]:
                break
        raise QlstopError(
            f"An OAS from -20% to {_WIDEST_SPREAD:.0%} must give the clean price within "
            f"{iterations} iterations; none gave {clean_price:g}. Check that it is per 100."
        )

    @property
    def _deal(self) -> "CallableBond":
        return cast("CallableBond", self._snapshot.contract)

    def _dirty_price(self, oas: float) -> float:
        oas = number("oas (0.01 is 100 bp)", oas, _NARROWEST_SPREAD, _WIDEST_SPREAD)
        return float(self._priced(self._continuous(oas))[0])

    def _priced(self, spread: float) -> Estimate:
        """The dirty price, at a continuously compounded spread."""
        deal = self._deal.at_spread(spread, self._start)
        result = evaluate(qlstop.fit(self._snapshot.model, deal, **self._snapshot.settings), {})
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
