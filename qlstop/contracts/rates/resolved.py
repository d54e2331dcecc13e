"""A deal on a grid of times. This one class prices every swaption and every bond."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from qlstop._errors import QlstopWarning
from qlstop.contracts.rates.buckets import Buckets, holds_alike
from qlstop.contracts.rates.coupons import LiveCoupons, SimulatedCoupons
from qlstop.contracts.rates.delivery import Delivery, Rates
from qlstop.contracts.rates.observation import DealObservation, Risks, later_rights
from qlstop.core.basis import FeatureGroup, Regressors
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.model import Dynamics, Model
from qlstop.core.observation import State
from qlstop.features.rates.deals import DealRegressors
from qlstop.features.rates.screen_rates import ScreenRates
from qlstop.models.rates.base import LOSS_MATTERS, RateModel, Valuer
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers

_RATES = len(Rates._fields)
_NEGLIGIBLE_RATE = 0.05e-4  # a year, on the notional


class _Stage(NamedTuple):
    """What is valued at one time: the rates, the swaps from the last to the first, the coupons."""

    valuer: Valuer
    swaps: int
    coupons: LiveCoupons | None
    decides: bool
    known: int  # how many of the later swaps differ from the first by amounts that are known


class ResolvedDeal(ResolvedContract):
    """The reward is the value of what exercise delivers.

    A bond pays its whole value today as cash, and exercise then hands back the cancelled flows,
    so only the option is left to chance. Simulated coupons make the deal `net_of_holding`.
    """

    def __init__(
        self,
        contract: BaseContract,
        delivery: Delivery,
        model: RateModel,
        times: Doubles,
        exercisable: Flags,
    ) -> None:
        super().__init__(contract, model, times, exercisable)
        self._delivery, self._rate_model, portfolios = delivery, model, delivery.portfolios
        model.require_bonds(portfolios.times[-1])
        self.net_of_holding, self.pays_cash = bool(delivery.simulated), delivery.runs_on
        self.waiting_is_free = self.never_negative = not delivery.runs_on
        self._is_game = contract.holder_decides and contract.issuer_decides
        self._dynamics, self._bonds = model.dynamics(times), model.discounts(portfolios.times)
        self._prices = portfolios.prices(self._bonds)
        self._held = -float(delivery.all_flows @ self._prices) if delivery.is_held else 0.0
        self.negligible = _NEGLIGIBLE_RATE * delivery.annuity
        self._coupons = None
        if delivery.simulated:
            self._coupons = SimulatedCoupons(delivery, self._bonds, self._dynamics, times)
        self._steps = np.searchsorted(times, [right.time for right in delivery.rights])
        parties = [right.issuers for right in delivery.rights] or [False]
        next_rights = np.searchsorted(self._steps, np.arange(times.size))
        self._issuers_turns: list[bool] = np.take(parties, next_rights, mode="clip").tolist()
        self._stages = [self._stage(step) for step in range(times.size)]

    def _valued_rights(self, step: int) -> Integers:
        """The first right that is left, and those that stand for the ones after this step."""
        first, later = (np.searchsorted(self._steps, step, side) for side in ("left", "right"))
        return np.append(first, later_rights(int(later), self._steps.size))

    def _stage(self, step: int) -> _Stage:
        delivery, rights = self._delivery, self._valued_rights(step)
        coupons = self._coupons.live(step, rights) if self._coupons else None
        if rights[0] < self._steps.size:
            rows = [delivery.rates[rights[0]], delivery.values[rights[::-1]]]
        else:  # All have lapsed. The last bond stands in for the annuities.
            rows = [np.zeros((_RATES + 1, delivery.values.shape[1]))]
            rows[0][1:_RATES:2, delivery.portfolios.times.size - 1] = 1
        known = rights.size - 1
        if coupons and self._coupons:
            rows.append(coupons.weights)
            unknown = self._coupons.steps > step
            known = int(np.sum(rights[1:] <= delivery.last_rights[unknown].min(initial=rights[-1])))
        valuer = self._dynamics.valuer(step, delivery.portfolios.holding(np.concatenate(rows)))
        return _Stage(valuer, rights.size, coupons, step in self._steps, known)

    def issuers_turn(self, step: int) -> bool:
        return self._issuers_turns[step]

    def observe(self, step: int, state: State) -> DealObservation:
        stage = self._stages[step]
        values = stage.valuer(state.market)
        rates, parts = values[:_RATES], values[_RATES + stage.swaps :]
        swaps = values[_RATES : _RATES + stage.swaps]
        reward = swaps[-1].copy() if stage.decides else np.zeros_like(swaps[-1])
        cash = np.full_like(reward, self._held) if self._held and step == 0 else None
        unlimited = worthwhile = None
        if stage.coupons:
            due, unlimited = stage.coupons.appraise(parts, swaps)
            cash, reward = -due, reward + due * stage.decides
        if step == self.times.size - 1:
            reward = np.maximum(reward, 0)
        elif stage.decides and not self._is_game:
            worthwhile = self._beats_waiting(swaps[-1 - stage.known :], self.issuers_turn(step))
        return DealObservation(
            step,
            state,
            reward,
            cash=cash,
            worthwhile=worthwhile,
            rates=rates,
            swaps=swaps,
            unlimited=unlimited,
        )

    def _beats_waiting(self, swaps: Floats, issuers: bool) -> Flags:
        """No best policy exercises for less than it is sure of by exercising on a later date, or
        by never doing so. Neither our policy nor its rivals in the dual bound then need to."""
        if issuers:
            return np.less(swaps[-1], swaps[:-1].min(axis=0, initial=0))
        never = -np.inf if self.net_of_holding else 0
        return np.greater(swaps[-1], swaps[:-1].max(axis=0, initial=never))

    def warn_of_limits(self) -> None:
        """Each right counts by its swap's length and the root of its time, as its vega does."""
        portfolios, expiries = self._delivery.portfolios, self.times[self._steps]
        if not expiries.any():
            return
        sizes = np.abs(self._risks.exposures)
        used = sizes > 1e-9 * sizes.max(axis=1, keepdims=True)
        starts = np.maximum(np.where(used, portfolios.times, np.inf).min(axis=1), expiries)
        ends, live = np.where(used, portfolios.times, 0).max(axis=1), used.any(axis=1)
        expiries, starts, ends = expiries[live], starts[live], ends[live]
        vegas = (ends - starts) * np.sqrt(expiries)
        lost = self._rate_model.lost_volatility(expiries, starts, ends) @ vegas
        if lost > LOSS_MATTERS * vegas.sum():
            warnings.warn(
                f"Exercise falls within the model's periods, whose forwards have fixed by then. "
                f"That loses about {lost / vegas.sum():.0%} of the option's volatility. Add the "
                "dates on which its coupons start to the model's.",
                QlstopWarning,
                stacklevel=4,
            )

    @cached_property
    def _risks(self) -> Risks:
        delivery, portfolios = self._delivery, self._delivery.portfolios
        values, annuity = delivery.values @ self._prices, delivery.rates[:, 1]
        annuities = annuity @ self._prices
        exposures = portfolios._replace(weights=delivery.values).exposures(self._bonds)
        if self._coupons:
            values, exposures = values + self._coupons.values, exposures + self._coupons.exposures
        of_annuity = portfolios._replace(weights=annuity).exposures(self._bonds)
        exposures -= (values / annuities)[:, None] * of_annuity
        return Risks(annuities, delivery.rates[:, 0] @ self._prices / annuities, exposures)

    def regressors(self, version: int, dynamics: Dynamics) -> Regressors:
        times, steps = self._delivery.portfolios.times, range(self.times.size)
        return DealRegressors(
            self._rate_model,
            self._risks,
            [self._dynamics.loadings(step, times) for step in steps[:-1]],
            self._steps,
            [self._valued_rights(step) for step in steps],
            [-1 if self.issuers_turn(step) else 1 for step in steps],
            self.net_of_holding,
        )

    def plain_features(self) -> list[FeatureGroup]:
        return [ScreenRates(self._rate_model)]

    def has_its_paths(self, model: Model, contract: BaseContract) -> bool:
        delivery = getattr(contract, "delivery", None)
        is_near = delivery is not None and holds_alike(self._delivery, delivery)
        return is_near and self._rate_model.has_its_paths(model)

    def changes(self, markets: Sequence[tuple[Model, Any]]) -> Buckets:
        others = [(cast(RateModel, model), deal.delivery) for model, deal in markets]
        rights = {step: right for right, step in enumerate(self._steps.tolist())}
        own = self._rate_model, self._delivery
        return Buckets([own, *others], self._dynamics, rights, self.times.size - 1)

    def exact_reward_today(self, model: Model) -> float | None:
        delivery = self._delivery
        if self.net_of_holding:
            return float("nan")  # What it delivers is known only by simulation.
        assert isinstance(model, RateModel)
        prices = delivery.portfolios.prices(model.discounts(delivery.portfolios.times))
        weights = delivery.values[:1].sum(axis=0) - delivery.is_held * delivery.all_flows
        return float(weights @ prices)
