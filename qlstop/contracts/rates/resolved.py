"""A deal on a grid of times. This one class prices every swaption and every bond."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qlstop._errors import QlstopWarning
from qlstop.contracts.rates.buckets import Buckets, holds_alike
from qlstop.contracts.rates.coupons import LiveCoupons, SimulatedCoupons
from qlstop.contracts.rates.delivery import Delivery, Rates
from qlstop.contracts.rates.observation import DealObservation, Risks, later_rights
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.model import Model
from qlstop.core.observation import HOLDER, ISSUER, Choice, Party, State
from qlstop.core.timeline import Timeline
from qlstop.models.rates.base import BONDS, LOSS_MATTERS, Bonds, Valuer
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
    """A deal on a grid. Its reward is the value of what exercise delivers.

    A bond pays its whole value today as cash, and exercise then hands back the cancelled flows,
    so only the option is left to chance. It pays its simulated coupons as they fix, and those make
    a swaption `net_of_holding`.
    """

    def __init__(self, deal: Any, model: Model, timeline: Timeline) -> None:
        super().__init__(deal, model, timeline)
        bonds, times = bonds_of(model), self.times
        delivery: Delivery = deal.delivery
        self._delivery, self.rates, portfolios = delivery, bonds.rates, delivery.portfolios
        self.rates.require_bonds(portfolios.times[-1])
        self.simulates_coupons = bool(delivery.simulated)
        self.net_of_holding = self.simulates_coupons and not delivery.is_held
        self.waiting_is_free = self.never_negative = not delivery.runs_on
        self._is_game = deal.holder_decides and deal.issuer_decides
        self._dynamics, self._valuers = self.rates.dynamics(times), bonds.valuers(times)
        self._bonds = self.rates.discounts(portfolios.times)
        self._prices = portfolios.prices(self._bonds)
        self._held = -float(delivery.all_flows @ self._prices) if delivery.is_held else 0.0
        self.negligible = _NEGLIGIBLE_RATE * delivery.annuity
        self._coupons = None
        if delivery.simulated:
            self._coupons = SimulatedCoupons(delivery, self._bonds, self._dynamics, times)
        self.right_steps = np.searchsorted(times, [right.time for right in delivery.rights])
        parties = [right.party for right in delivery.rights] or [HOLDER]
        next_rights = np.searchsorted(self.right_steps, np.arange(times.size))
        self.next_parties = [parties[min(right, len(parties) - 1)] for right in next_rights]
        self._stages = [self._stage(step) for step in range(times.size)]

    def valued_rights(self, step: int) -> Integers:
        """The first right that is left, and those that stand for the ones after this step."""
        first, later = (np.searchsorted(self.right_steps, step, side) for side in ("left", "right"))
        return np.append(first, later_rights(int(later), self.right_steps.size))

    def _stage(self, step: int) -> _Stage:
        delivery, rights = self._delivery, self.valued_rights(step)
        coupons = self._coupons.live(step, rights) if self._coupons else None
        if rights[0] < self.right_steps.size:
            rows = [delivery.rates[rights[0]], delivery.values[rights[::-1]]]
        else:  # All have lapsed. The last bond stands in for the annuities.
            rows = [np.zeros((_RATES + 1, delivery.values.shape[1]))]
            rows[0][1:_RATES:2, delivery.portfolios.times.size - 1] = 1
        known = rights.size - 1
        if coupons and self._coupons:
            rows.append(coupons.weights)
            unknown = self._coupons.steps > step
            known = int(np.sum(rights[1:] <= delivery.last_rights[unknown].min(initial=rights[-1])))
        valuer = self._valuers(step, delivery.portfolios.holding(np.concatenate(rows)))
        return _Stage(valuer, rights.size, coupons, step in self.right_steps, known)

    def parties_at(self, step: int) -> tuple[Party, ...]:
        return (self.next_parties[step],)

    def observe(self, step: int, state: State) -> DealObservation:
        stage = self._stages[step]
        values = stage.valuer(state.market)
        rates, parts = values[:_RATES], values[_RATES + stage.swaps :]
        swaps = values[_RATES : _RATES + stage.swaps]
        reward = swaps[-1].copy() if stage.decides else np.zeros_like(swaps[-1])
        cash = np.full_like(reward, self._held) if self._held and step == 0 else None
        unlimited = choices = None
        if stage.coupons:
            due, unlimited = stage.coupons.appraise(parts, swaps)
            cash, reward = (-due if cash is None else cash - due), reward + due * stage.decides
        if step == self.times.size - 1:
            reward = np.maximum(reward, 0)
        elif stage.decides and not self._is_game:
            party = self.next_parties[step]
            worthwhile = self._beats_waiting(swaps[-1 - stage.known :], party)
            choices = [Choice(party, reward, worthwhile=worthwhile)]
        return DealObservation(
            step,
            state,
            reward,
            cash=cash,
            choices=choices,
            rates=rates,
            swaps=swaps,
            unlimited=unlimited,
        )

    def _beats_waiting(self, swaps: Floats, party: Party) -> Flags:
        """The paths on which exercise pays more than a later date, or never, is sure to. No best
        policy exercises elsewhere, so neither ours nor its rivals in the dual bound need to."""
        never = -np.inf if self.simulates_coupons else 0
        if party is ISSUER:
            return np.less(swaps[-1], swaps[:-1].min(axis=0, initial=-never))
        return np.greater(swaps[-1], swaps[:-1].max(axis=0, initial=never))

    def warn_of_limits(self) -> None:
        """Warn if the model's own dates are too far apart for the swaps that the rights deliver."""
        portfolios, expiries = self._delivery.portfolios, self.times[self.right_steps]
        if not expiries.any():
            return
        sizes = np.abs(self.risks.exposures)
        used = sizes > 1e-9 * sizes.max(axis=1, keepdims=True)
        starts = np.maximum(np.where(used, portfolios.times, np.inf).min(axis=1), expiries)
        ends, live = np.where(used, portfolios.times, 0).max(axis=1), used.any(axis=1)
        lost = self.rates.mean_lost_volatility(expiries[live], starts[live], ends[live])
        if lost > LOSS_MATTERS:
            warnings.warn(
                "Exercise falls within the model's periods, whose forwards have fixed by then. "
                f"That loses about {lost:.0%} of the option's volatility. Add the dates on which "
                "its coupons start to the model's.",
                QlstopWarning,
                stacklevel=4,
            )

    @cached_property
    def risks(self) -> Risks:
        """The annuity, the swap rate and the exposures of what each right delivers, today."""
        delivery, portfolios = self._delivery, self._delivery.portfolios
        values, annuity = delivery.values @ self._prices, delivery.rates[:, 1]
        annuities = annuity @ self._prices
        exposures = portfolios._replace(weights=delivery.values).exposures(self._bonds)
        if self._coupons:
            values, exposures = values + self._coupons.values, exposures + self._coupons.exposures
        of_annuity = portfolios._replace(weights=annuity).exposures(self._bonds)
        exposures -= (values / annuities)[:, None] * of_annuity
        return Risks(annuities, delivery.rates[:, 0] @ self._prices / annuities, exposures)

    def loadings(self, step: int) -> Doubles:
        """How a step's normals move the logarithm of each of the deal's bonds."""
        return self._dynamics.loadings(step, self._delivery.portfolios.times)

    def has_its_paths(self, model: Model, contract: BaseContract) -> bool:
        """Whether its own paths also serve this nearby market, in which it has these terms."""
        delivery = getattr(contract, "delivery", None)
        is_near = delivery is not None and holds_alike(self._delivery, delivery)
        return is_near and self.rates.has_its_paths(model)

    def changes(self, markets: Sequence[tuple[Model, Any]]) -> Buckets:
        """The change in its value from its own market to each of some that have its paths."""
        others = [(bonds_of(model).rates, deal.delivery) for model, deal in markets]
        rights = {step: right for right, step in enumerate(self.right_steps.tolist())}
        own = self.rates, self._delivery
        return Buckets([own, *others], self._dynamics, rights, self.times.size - 1)

    def exact_reward_today(self, model: Model) -> float | None:
        delivery = self._delivery
        if self.simulates_coupons:
            return float("nan")  # What it delivers is known only by simulation.
        prices = delivery.portfolios.prices(
            bonds_of(model).rates.discounts(delivery.portfolios.times)
        )
        weights = delivery.values[:1].sum(axis=0) - delivery.is_held * delivery.all_flows
        return float(weights @ prices)


def bonds_of(model: Model) -> Bonds:
    """The model's reader of discount bonds. A model that has none is refused."""
    return BONDS.of(model, "A swaption or a bond")
