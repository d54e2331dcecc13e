"""Discount bonds on a grid of times, for a contract that reads them under any model."""

from functools import cached_property

import numpy as np

from qlstop.core.model import Model
from qlstop.models.equity.base import PRICES
from qlstop.models.rates.base import BONDS, Valuer, Valuers
from qlstop.models.rates.portfolios import Portfolios
from qlstop.numerics.arrays import Doubles, Floats, floats


class BondPrices:
    """Under a model of shares alone the yield curve is known, so all paths share a bond."""

    def __init__(self, model: Model, grid: Doubles) -> None:
        self.model, self.grid = model, grid
        self.shares, self.bonds = PRICES.find(model), BONDS.find(model)
        self._valuers: dict[tuple[int, tuple[float, ...]], Valuer] = {}

    @cached_property
    def _valuers_on_grid(self) -> Valuers:
        return BONDS.of(self.model, "A function that reads rates").valuers(self.grid)

    def today(self, maturities: Doubles) -> Doubles:
        """Today's price of the bond that pays 1 at each of the maturities."""
        curve = self.shares or BONDS.of(self.model).rates
        return curve.discounts(maturities)

    def at(self, place: int, maturities: tuple[float, ...], state: Floats) -> Floats:
        """The (maturities, paths) prices of discount bonds at a place of the grid."""
        if self.shares and not self.bonds:
            today = self.today(np.array([self.grid[place], *maturities]))
            return np.repeat(floats(today[1:, None] / today[0]), state.shape[1], axis=1)
        if (place, maturities) not in self._valuers:
            each = Portfolios.of([[(maturity, 1.0)] for maturity in maturities])
            self._valuers[place, maturities] = self.valuer(place, each)
        return self._valuers[place, maturities](state)

    def valuer(self, place: int, portfolios: Portfolios) -> Valuer:
        """What values portfolios of bonds in any state at a place of the grid."""
        if self.shares and not self.bonds:
            bonds = self.today(portfolios.times) / self.today(self.grid[place : place + 1])
            values = floats(np.einsum("pa,a->p", portfolios.weights, portfolios.prices(bonds)))
            return lambda state: np.repeat(values[:, None], state.shape[1], axis=1)
        if self.bonds:
            self.bonds.rates.require_bonds(portfolios.times[-1])
        return self._valuers_on_grid(place, portfolios)

    def paid_at(self, time: float, place: int, state: Floats) -> Floats:
        """Each path's value, at a place of the grid, of 1 that is paid then or at a later time."""
        return self.at(place, (max(time, float(self.grid[place])),), state)[0]

    def periods_read(self) -> Doubles:
        """A row for each time at which random rates have been read, with their last maturity."""
        periods = [(self.grid[place], max(maturities)) for place, maturities in self._valuers]
        return np.array(periods).reshape(-1, 2)
