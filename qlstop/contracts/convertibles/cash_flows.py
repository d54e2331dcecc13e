"""A convertible as a plain bond: its coupons, the amounts of its calls and puts, and its floor."""

from functools import cached_property
from typing import Any

import numpy as np

from qlstop.contracts.bond_prices import BondPrices
from qlstop.contracts.convertibles.rights import Offer
from qlstop.contracts.rates.fixings import Fixings, Span, todays_rate
from qlstop.contracts.rates.flows import Coupon, Payment
from qlstop.core.grids import ROUNDING, places
from qlstop.core.model import Model
from qlstop.core.observation import Memory, Observation, State
from qlstop.models.credit import CREDIT
from qlstop.numerics.arrays import Doubles, Floats

_DAYS_A_YEAR = 365


class CashFlows:
    """A convertible's cash flows at its `times`. `known` has the coupons that are not floating."""

    def __init__(self, bond: Any, model: Model, times: Doubles, grid: Doubles) -> None:
        self._bond, self._times, self._credit = bond, times, CREDIT.find(model)
        self._bonds, self._places = BondPrices(model, grid), places(grid, times).tolist()
        self._floating: list[Coupon] = [each for each in bond.coupons if isinstance(each, Coupon)]
        self.known = np.zeros(times.size)
        for each in bond.coupons:
            if isinstance(each, Payment):
                self.known[places(times, np.array(each.payment))] += each.amount
        spans, self._paid_at = [], dict[int, list[int]]()
        for number, each in enumerate(self._floating):
            spans.append(Span(each, *places(grid, np.array([each.fixing, each.payment])).tolist()))
            self._paid_at.setdefault(int(places(times, np.array(each.payment))), []).append(number)
        self.fixings = Fixings(spans, self._bonds)

    def remembered(self, step: int, state: State) -> Memory:
        """The memory with any rate that fixes at this step."""
        if state.memory is None:
            return None
        return self.fixings.remembered(self._places[step], state.market, state.memory)

    def _rate(self, number: int, seen: Observation) -> Floats:
        return self.fixings.rate(number, self._places[seen.step], seen.state.market, seen.memory)

    def coupon(self, seen: Observation) -> Floats | None:
        """What each path is paid in coupons at this observation, if anything is."""
        if not (self.known[seen.step] or seen.step in self._paid_at):
            return None
        paid = np.full_like(seen.reward, self.known[seen.step])
        for number in self._paid_at.get(seen.step, ()):
            paid += self._rate(number, seen) * np.float32(self._floating[number].size)
        return paid

    def amount(self, offer: Offer, seen: Observation) -> Floats:
        """What a call or a put pays on each path, with its accrued interest."""
        amounts = np.full_like(seen.reward, offer.amount)
        if offer.accrued:
            unpaid = (n for n, c in enumerate(self._floating) if c.payment > offer.time + ROUNDING)
            amounts += self._rate(next(unpaid), seen) * np.float32(offer.accrued)
        return amounts

    def _survival(self, times: Doubles) -> Doubles:
        return self._credit.survival(times) if self._credit else np.ones(times.size)

    @cached_property
    def bond_floor(self) -> float:
        """Today's value of the coupons, the redemption and the recovery alone."""
        bond, flows = self._bond, self.known.copy()
        for step, numbers in self._paid_at.items():
            coupons = map(self._floating.__getitem__, numbers)
            flows[step] += sum(each.size * todays_rate(each, self._bonds) for each in coupons)
        flows[-1] += bond.redemption
        promised = flows @ (self._bonds.today(self._times) * self._survival(self._times))
        days = np.linspace(0, bond.maturity, int(_DAYS_A_YEAR * bond.maturity) + 2)
        defaults = -np.diff(self._survival(days)) @ self._bonds.today((days[1:] + days[:-1]) / 2)
        return float(
            promised + (self._credit.recovery if self._credit else 0) * bond.face * defaults
        )

    @cached_property
    def lives(self) -> list[float]:
        """The mean years until default or each of the times, whichever comes first."""
        survival = self._survival(self._times)
        spans = np.diff(self._times) * (survival[1:] + survival[:-1]) / 2
        return [0.0, *np.cumsum(spans).tolist()]
