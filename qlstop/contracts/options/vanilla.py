"""An option that remembers nothing, resolved on a grid."""

from typing import Any

import numpy as np

from qlstop.contracts.on_shares import EquityObservation
from qlstop.contracts.options.barrier import Barrier
from qlstop.contracts.options.basket_greeks import BasketGreeks
from qlstop.contracts.options.payoffs import Call, Payoff, Put, Striked
from qlstop.core.basis import FeatureGroup, Regressors
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.model import Bump, Dynamics, Model
from qlstop.core.observation import State
from qlstop.features.equity.american import AmericanRegressors
from qlstop.features.equity.options import EquityRegressors
from qlstop.features.equity.screen_prices import plain_features
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import Doubles, Flags, floats

_FIRST = 0.008  # of the life


class Vanilla(ResolvedContract):
    model: EquityModel
    barriers: tuple[Barrier, ...] = ()
    waiting_is_free = True

    def __init__(
        self,
        contract: BaseContract,
        payoff: Payoff,
        model: EquityModel,
        times: Doubles,
        exercisable: Flags,
    ) -> None:
        super().__init__(contract, model, times, exercisable)
        self.payoff = payoff
        self.underlying = payoff.underlying(model.dimension)
        self.never_negative = payoff.never_negative

    def in_market(self, model: Model) -> ResolvedContract:
        return self  # Its amounts depend on the prices alone.

    def stopping_side(self) -> int:
        """A call or a put on one asset has one boundary if its delta is within 1, as it is with no
        negative yield. A put also has one with no negative rate and no cash dividend: its value is
        convex, so it stops on an interval, and that then reaches down to 0."""
        model, times, payoff = self.model, self.times, self.payoff
        is_plain = isinstance(payoff, Call | Put) and self.underlying.name == "spot"
        if self.barriers or not (isinstance(payoff, Striked) and is_plain and model.transparent):
            return 0
        rates = -np.diff(np.log(model.discounts(times)))
        yields = rates - np.diff(model.log_growth(times)[:, 0])
        reaches_zero = isinstance(payoff, Put) and not model.cash_dividends and (rates >= 0).all()
        return int(payoff.terms.side) if reaches_zero or (yields > -1e-12).all() else 0

    def observe(self, step: int, state: State) -> EquityObservation:
        level = floats(self.underlying.level(state.market[: self.underlying.assets]))
        reward: Any = self.payoff.reward(level)
        return EquityObservation(step, state, reward, level=level)

    def plain_features(self) -> list[FeatureGroup]:
        return plain_features(self.model, self.underlying, self.times)

    def regressors(self, version: int, dynamics: Dynamics) -> Regressors:
        dates = self.times[self.exercisable]
        if version > 1 and self.stopping_side() and self.contract.spare_times(self.model).size:
            assert isinstance(self.payoff, Call | Put)
            return AmericanRegressors(self.model, self.payoff, self.times, dates)
        return EquityRegressors(self.model, self.payoff, self.barriers, self.times, dates)

    def exact_reward_today(self, model: Model) -> float:
        assert isinstance(model, EquityModel)
        return float(self.payoff.reward(self.underlying.level(model.spots[:, None]))[0])

    def bumps(self, exercised_today: bool) -> list[Bump]:
        """The reward itself has no noise, so its bumps can be tiny."""
        shares = 1e-4 if exercised_today else self._spot_bump_shares()
        spots = self.model.spots
        # For a spot of 0, a price of the size of the contract's other amounts.
        amount = max(spots.max(), abs(self.exact_reward_today(self.model))) or 1.0
        sizes = np.where(spots > 0, spots, amount / 2) * shares
        # Theta's step of time may pass the first dates of a graded grid, which are too close.
        first = [t for t in self.contract.continuous_grid or () if 0 < t < self.times[-1] * _FIRST]
        grid = np.setdiff1d(self.times, np.setdiff1d(first, self.model.knots()))
        return self.model.bumps(grid, self.clear_of_kinks(sizes))

    def _spot_bump_shares(self) -> Doubles:
        """Beside one boundary, the value is near a perpetual option's: a multiple of spot^p, where

            variance x p (p - 1) / 2 + (rate - yield) x p = rate.

        A central difference of a share h then errs by h^2 (p - 1) (p - 2) / 6 of the delta. So h is
        at most a tenth of 1 / (|p| + 1.5), unless the wait for the first date smooths the value.
        """
        model, maturity = self.model, self.times[-1:]
        shares = model.spot_bump_shares(maturity[0])
        if not (side := self.stopping_side()) or maturity[0] <= 0:
            return shares
        variance = max(model.variance(maturity)[0, 0], 1e-12)
        drift = model.log_growth(maturity)[0, 0] / variance - 0.5
        interest = -np.log(model.discounts(maturity)[0]) / variance
        power = side * np.sqrt(max(drift**2 + 2 * interest, 0)) - drift
        first = self.times[self.exercisable & (self.times > 0)][0]
        return np.clip(0.1 / (abs(power) + 1.5), model.spot_bump_shares(first), shares)

    def pathwise(self) -> BasketGreeks | None:
        is_smooth = isinstance(self.payoff, Call | Put) and not self.barriers
        if not (is_smooth and BasketGreeks.suits(self.model, self.times)):
            return None
        assert isinstance(self.payoff, Striked)
        return BasketGreeks(self.model, self.times, self.underlying, self.payoff.terms.side)

    def clear_of_kinks(self, spot_bumps: Doubles) -> Doubles:
        return spot_bumps
