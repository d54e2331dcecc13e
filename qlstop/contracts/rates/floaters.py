"""Callable bonds with floating coupons, whose calls may fall within a coupon's period."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from qlstop._errors import whole
from qlstop._records import Record
from qlstop.contracts.bond_prices import BondPrices
from qlstop.contracts.rates.claims import Claims, with_extras
from qlstop.contracts.rates.deals import Deal, bond_title
from qlstop.contracts.rates.delivery import Delivery
from qlstop.contracts.rates.fixings import Fixings, Span
from qlstop.contracts.rates.flows import Coupon, Flow, Payment, checked_records, scaled
from qlstop.contracts.rates.observation import DealObservation
from qlstop.contracts.rates.resolved import ResolvedDeal
from qlstop.contracts.rates.rights import Right
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.grids import places
from qlstop.core.model import Model
from qlstop.core.observation import State
from qlstop.core.timeline import Timeline


@dataclass(frozen=True)
class BrokenPeriod(Record):
    """A `coupon` that the holder also gets if the right of this number is used. It is the accrued
    part of a floating coupon or, with a negative size, the coupon that is given up."""

    right: int
    coupon: Coupon

    def __post_init__(self) -> None:
        checked_records("A broken period's coupon", [self.coupon], Coupon)


@dataclass(frozen=True)
class CallableFloater(Deal):
    """Exercise pays the right's amount and its `broken_periods`. It cancels the known amounts that
    come after that payment, and the floating coupons that start then or later."""

    flows: tuple[Flow, ...]
    rights: tuple[Right, ...]
    end_date: str | None = None
    broken_periods: tuple[BrokenPeriod, ...] = ()
    receiver = "Until exercise, the holder"

    def __post_init__(self) -> None:
        self._check(Payment, Coupon)
        self._set(
            broken_periods=checked_records("broken_periods", self.broken_periods, BrokenPeriod)
        )
        for each in self.broken_periods:
            whole("A broken period's right", each.right, 0, len(self.rights) - 1)

    @property
    def title(self) -> str:
        return bond_title(self.rights, "floating-rate bond")

    @cached_property
    def delivery(self) -> Delivery:
        flows = sorted(self.flows, key=_last_cancellation)
        lasts = list(map(_last_cancellation, flows))
        firsts = np.searchsorted(lasts, [right.payment for right in self.rights])
        return Delivery([scaled(flow, -1) for flow in flows], self.rights, firsts, is_held=True)

    @cached_property
    def extras(self) -> list[BrokenPeriod]:
        """All that the rights pay beyond their `delivery`.

        A simulated coupon is paid to the paths that are alive as it is read. With a notice period,
        a right may end a path before then and not cancel the coupon, so it pays that too.
        """
        delivery, extras = self.delivery, list(self.broken_periods)
        simulated = zip(
            delivery.simulated, delivery.last_rights, delivery.reading_times, strict=True
        )
        for coupon, last, reading in simulated:
            later = enumerate(self.rights[last + 1 :], int(last) + 1)
            extras += [BrokenPeriod(n, scaled(coupon, -1)) for n, r in later if r.time <= reading]
        return extras

    @cached_property
    def readings(self) -> dict[Coupon, float]:
        """The time at which each rate of the `extras` is read."""
        delivery = self.delivery
        simulated = dict(
            zip(map(_rate_of, delivery.simulated), delivery.reading_times, strict=True)
        )
        rates = (_rate_of(each.coupon) for each in self.extras)
        return {rate: simulated.get(rate, rate.fixing) for rate in rates}

    def event_times(self) -> Sequence[float]:
        return [*super().event_times(), *self.readings.values()]

    def _claims(self, right_steps: Sequence[int]) -> Claims:
        extras = [(x.right, x.coupon, self.readings[_rate_of(x.coupon)]) for x in self.extras]
        return with_extras(super()._claims(right_steps), extras)

    def at_spread(self, spread: float, start: float) -> Self:
        broken = tuple(
            replace(
                each, coupon=scaled(each.coupon, math.exp(-spread * (each.coupon.payment - start)))
            )
            for each in self.broken_periods
        )
        return replace(super().at_spread(spread, start), broken_periods=broken)

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        return (_WithExtras if self.extras else ResolvedDeal)(self, model, timeline)


def _last_cancellation(flow: Flow) -> float:
    """The latest payment of a right that cancels the whole of this flow."""
    return flow.start if isinstance(flow, Coupon) else math.nextafter(flow.payment, -1)


def _rate_of(coupon: Coupon) -> Coupon:
    """The coupon with nothing left of it but what decides its rate."""
    return replace(coupon, start=coupon.fixing, payment=coupon.fixing, size=1.0)


class _Extra(NamedTuple):
    coupon: Coupon
    rate: int  # its number among the fixings
    deviation: float  # of its rate until that is read, if a cap or a floor may hold it


class _WithExtras(ResolvedDeal):
    """A floater whose rights have extras. Its memory has the rates that those need.

    A rate that has not fixed by the decision is valued at its forward, and any cap or floor by
    Bachelier's formula. That stands in for the model over the notice period alone.
    """

    def __init__(self, deal: CallableFloater, model: Model, timeline: Timeline) -> None:
        super().__init__(deal, model, timeline)
        numbers = {rate: number for number, rate in enumerate(deal.readings)}
        simulated = {_rate_of(each): n for n, each in enumerate(deal.delivery.simulated)}
        self._extras, lasts = dict[int, list[_Extra]](), dict.fromkeys(numbers, 0)
        for each in deal.extras:
            step, rate, deviation = int(self.right_steps[each.right]), _rate_of(each.coupon), 0.0
            if self._coupons and rate in simulated:
                deviation = self._coupons.deviation(step, simulated[rate])
            self._extras.setdefault(step, []).append(_Extra(each.coupon, numbers[rate], deviation))
            lasts[rate] = max(lasts[rate], step)
        firsts = places(self.times, np.array(list(deal.readings.values()))).tolist()
        self._prices_of_bonds = BondPrices(model, self.times)
        self._fixings = Fixings(
            list(map(Span, numbers, firsts, lasts.values())), self._prices_of_bonds
        )

    def first_memory(self) -> list[float]:
        return self._fixings.first_memory()

    def observe(self, step: int, state: State) -> DealObservation:
        seen, market = super().observe(step, state), state.market
        seen.choices = None  # What later rights are sure to pay leaves out their extras.
        if state.memory is not None:
            seen.memory = self._fixings.remembered(step, market, state.memory)
        for coupon, number, deviation in self._extras.get(step, ()):
            rate = self._fixings.rate(number, step, market, seen.memory, deviation)
            value = rate * self._prices_of_bonds.paid_at(coupon.payment, step, market)
            value *= np.float32(coupon.size)
            seen.reward += value
            seen.swaps[-1] += value
        return seen

    def has_its_paths(self, model: Model, contract: BaseContract) -> bool:
        return False

    def exact_reward_today(self, model: Model) -> float | None:
        return float("nan") if self.simulates_coupons else None
