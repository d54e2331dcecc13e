"""The market as a user's function reads it: share prices, discount bonds and rates."""

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, number, whole
from qlstop._limits import MAX_YEARS
from qlstop.contracts.bond_prices import BondPrices
from qlstop.core.model import Model
from qlstop.models.equity.base import PRICES
from qlstop.numerics.arrays import Doubles, Floats, floats

_SHORTEST_TENOR = 1 / 366  # years
_ROUNDING = 1e-4  # Years. A maturity this near to now is now, and no period is so short.


class FunctionMarket(BondPrices):
    """The observables of one model on one grid. A function gets whichever it asks for."""

    def __init__(
        self,
        model: Model,
        grid: Doubles,
        curve_end: float = math.inf,
        dates: Sequence[datetime.date] = (),
    ) -> None:
        """Nothing is known of the yield curve beyond `curve_end`, in years. `dates` has the day of
        each time of the grid, if the contract has days."""
        super().__init__(model, grid)
        self.dates = dates
        self.assets, self.curve_end = self.shares.dimension if self.shares else 0, curve_end


class MarketNow:
    """That market at one place of the grid, on a block of paths."""

    def __init__(self, market: FunctionMarket, place: int, state: Floats) -> None:
        self._market, self._place, self._state = market, place, state
        self._time, self.paths = float(market.grid[place]), state.shape[1]

    def date(self) -> datetime.date | None:
        return self._market.dates[self._place] if self._market.dates else None

    def prices(self) -> Floats:
        if not self._market.shares:
            PRICES.of(self._market.model, "A function that reads now.prices")
        prices = self._state[: self._market.assets].T
        prices.flags.writeable = False
        return prices

    def bond(self, maturity: Any) -> Floats:
        name = f"At {self._time:.6g} years, the maturity of now.bond, in years from today,"
        given = number(name, maturity, high=2 * MAX_YEARS)
        if given < self._time - _ROUNDING - 2e-5 * self._time:
            raise QlstopError(
                f"{name} must be at least now.time; got {given:g}, which has passed. For a bond "
                "with so many years left, add now.time."
            )
        return self._bonds(max(given, self._time))[0]

    def _tenor(self, method: str, given: Any) -> float:
        name = f"At {self._time:.6g} years, the tenor of now.{method}, in years,"
        if (years := number(name, given, high=MAX_YEARS)) < _SHORTEST_TENOR:
            raise QlstopError(
                f"{name} must be at least a day; got {years:g}. Do not read it on a date when no "
                "time is left."
            )
        return years

    def rate(self, tenor: Any) -> Floats:
        """The simple rate (1 / P(tenor) - 1) / tenor."""
        years = self._tenor("rate", tenor)
        bond = self._bonds(self._time + years)[0]
        return (1 - bond) / (bond * np.float32(years))

    def swap_rate(self, tenor: Any, frequency: Any) -> Floats:
        """The par rate (1 - P(tenor)) / the sum of accrual x P(payment). A short period comes
        first."""
        years = self._tenor("swap_rate", tenor)
        frequency = whole("The frequency of now.swap_rate", frequency, 1, 12)
        periods = math.ceil((years - _ROUNDING) * frequency)
        payments = years - np.arange(periods)[::-1] / frequency
        bonds = self._bonds(*(self._time + payments).tolist())
        annuity = np.einsum("b,bp->p", floats(np.diff(payments, prepend=0)), bonds)
        return floats((1 - bonds[-1]) / annuity)

    def _bonds(self, *maturities: float) -> Floats:
        if max(maturities) > self._market.curve_end + _ROUNDING:
            raise QlstopError(
                f"The function may read the yield curve up to {self._market.curve_end:.4g} years; "
                f"got {max(maturities):.4g}. Extend the curve, or enable its extrapolation."
            )
        return self._market.at(self._place, maturities, self._state)

    def in_words(self, path: int) -> str:
        """The state of one path, for a message."""
        if self._market.shares:
            return f"prices {self.prices()[path, :8].tolist()}"
        return f"the model's state {self._market.model.observed(self._state)[:8, path].tolist()}"
