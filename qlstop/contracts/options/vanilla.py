"""An option that remembers nothing, resolved on a grid."""

from typing import Any

import numpy as np

from qlstop.contracts.on_shares import LevelObservation, OnPricesAlone, shares_of
from qlstop.contracts.options.barrier import Barrier
from qlstop.contracts.options.basket_greeks import BasketGreeks
from qlstop.contracts.options.payoffs import Call, Payoff, Put
from qlstop.core.model import Bump, Model, Shifts
from qlstop.core.observation import State
from qlstop.core.opaque import is_transparent
from qlstop.core.timeline import Timeline
from qlstop.models.rates.base import BONDS
from qlstop.numerics.arrays import Doubles, floats

_FIRST = 0.008  # of the life


class Vanilla(OnPricesAlone):
    """A payoff on the prices at exercise. The barrier options build on it."""

    barriers: tuple[Barrier, ...] = ()
    waiting_is_free = True

    def __init__(self, terms: Any, model: Model, timeline: Timeline) -> None:
        super().__init__(terms, model, timeline)
        self.payoff: Payoff = terms.payoff
        self.underlying = self.payoff.underlying(self.shares.dimension)
        self.never_negative = self.payoff.never_negative

    def observe(self, step: int, state: State) -> LevelObservation:
        level = floats(self.underlying.level(state.market[: self.underlying.assets]))
        reward: Any = self.payoff.reward(level)
        return LevelObservation(step, state, reward, level=level)

    def boundary_side(self) -> int:
        """-1 if, under today's yield curve, the best policy stops below one boundary in the price;
        1 if it stops above one; and 0 if theory does not say.

        A call or a put on one asset has one boundary if its delta is within 1, as it is with no
        negative yield. A put also has one with no negative rate and no cash dividend: its value is
        convex, so it stops on an interval, and that then reaches down to 0.
        """
        shares, times, payoff = self.shares, self.times, self.payoff
        is_on_one_asset = self.underlying.name == "spot" and not self.barriers
        if not (isinstance(payoff, Call | Put) and is_on_one_asset and is_transparent(shares)):
            return 0
        rates = -np.diff(np.log(shares.discounts(times)))
        yields = rates - np.diff(shares.log_growth(times)[:, 0])
        reaches_zero = isinstance(payoff, Put) and not shares.cash_dividends and (rates >= 0).all()
        return int(payoff.terms.side) if reaches_zero or (yields > -1e-12).all() else 0

    def exact_reward_today(self, model: Model) -> float:
        return float(self.payoff.reward(self.underlying.level(shares_of(model).spots[:, None]))[0])

    def bumps(self, exercised_today: bool) -> list[Bump]:
        """The model's bumps. If the option is exercised today, there is no noise: they are tiny."""
        fractions = 1e-4 if exercised_today else self._spot_bump_shares()
        spots = self.shares.spots
        # For a spot of 0, a price of the size of the contract's other amounts.
        amount = max(spots.max(), abs(self.exact_reward_today(self.model))) or 1.0
        sizes = np.where(spots > 0, spots, amount / 2) * fractions
        # Theta's step of time may pass the first dates of a graded grid, which are too close.
        first = [t for t in self.terms.continuous_grid or () if 0 < t < self.times[-1] * _FIRST]
        grid = np.setdiff1d(self.times, np.setdiff1d(first, self.model.knots()))
        return self.model.bumps(grid, Shifts(self.clear_of_kinks(sizes)))

    def _spot_bump_shares(self) -> Doubles:
        """Each spot's bump, as a share h of that spot.

        Beside one boundary, the value is near a perpetual option's: a multiple of spot^p, where
            variance x p (p - 1) / 2 + (rate - yield) x p = rate.
        A central difference then errs by h^2 (p - 1) (p - 2) / 6 of the delta. So h is at most a
        tenth of 1 / (|p| + 1.5), unless the wait for the first date smooths the value.
        """
        shares, maturity = self.shares, self.times[-1:]
        usual = shares.spot_bump_shares(maturity[0])
        if not (side := self.boundary_side()) or maturity[0] <= 0:
            return usual
        variance = max(shares.variance(maturity)[0, 0], 1e-12)
        drift = shares.log_growth(maturity)[0, 0] / variance - 0.5
        interest = -np.log(shares.discounts(maturity)[0]) / variance
        power = side * np.sqrt(max(drift**2 + 2 * interest, 0)) - drift
        first = self.times[self.exercisable & (self.times > 0)][0]
        return np.clip(0.1 / (abs(power) + 1.5), shares.spot_bump_shares(first), usual)

    def clear_of_kinks(self, spot_bumps: Doubles) -> Doubles:
        """The spots' bumps, made small enough not to reach a kink in the value."""
        return spot_bumps

    def pathwise(self) -> BasketGreeks | None:
        """Greeks with no bump, for a call or a put on many assets under a known yield curve."""
        payoff, shares = self.payoff, self.shares
        if not isinstance(payoff, Call | Put) or self.barriers or BONDS.find(self.model):
            return None
        if not BasketGreeks.suits(shares, self.times):
            return None
        return BasketGreeks(shares, self.times, self.underlying, payoff.terms.side)
