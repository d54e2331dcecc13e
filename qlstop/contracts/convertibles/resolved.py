"""A convertible on a grid of times."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, QlstopWarning
from qlstop.contracts.convertibles.cash_flows import CashFlows
from qlstop.contracts.convertibles.memory import DefaultClaim, TriggerCount
from qlstop.contracts.convertibles.rights import Offer
from qlstop.contracts.convertibles.wording import call_in_words
from qlstop.contracts.on_shares import LevelObservation, ResolvedOnShares, shares_of
from qlstop.core.grids import ROUNDING, places
from qlstop.core.model import Bump, Model, Shifts
from qlstop.core.observation import HOLDER, ISSUER, Choice, Memory, Party, Passage, State
from qlstop.core.timeline import Timeline
from qlstop.models.credit import CREDIT
from qlstop.models.rates.base import BONDS
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers

CALL, PUT, CONVERT = "call", "put", "convert"
_PARTIES = {CALL: ISSUER, PUT: HOLDER, CONVERT: HOLDER}
_ENDINGS = "conversion", "call", "put", "default", "redemption"
_LOSS_MATTERS = 1.5e-4  # of the parity or the face
_SLACK = 1e-6  # A parity that equals a trigger but for rounding has met it.


@dataclass(kw_only=True)
class ParityObservation(LevelObservation):
    """Its `level` is the parity."""

    shared: dict[str, Any] = field(default_factory=dict)  # by all the choices of its time


class ResolvedConvertible(ResolvedOnShares):
    """A convertible on a grid. Its memory has a `TriggerCount`, a `DefaultClaim` and the floating
    coupons' rates, in that order, of which each is there only if it is needed.

    While the holder may convert, the bond is worth its parity at least. So an issuer who may call
    for less than that is sure to, and a holder who loses no dividend by waiting never converts.
    """

    def __init__(self, bond: Any, model: Model, timeline: Timeline) -> None:
        super().__init__(bond, model, timeline)
        if self.shares.dimension != 1:
            raise QlstopError(f"A convertible needs one share; got {self.shares.dimension}.")
        times, (start, end), self._credit = self.times, bond.window, CREDIT.find(model)
        self.calls, self.puts = self._by_step(bond.calls), self._by_step(bond.puts)
        self._survival = self._credit.survival(times) if self._credit else np.ones(times.size)
        self._default_free_share = shares_of(self._credit.market if self._credit else model)
        self._flows = CashFlows(bond, model, times, self.grid)
        conversions = places(times, bond.conversion_times(model))
        self._may_convert = (times > start - ROUNDING) & (times < end + ROUNDING)
        self._may_convert[conversions] = True
        self._verbs: list[list[str]] = [[] for _ in times]
        for verb, steps in ((CALL, self.calls), (PUT, self.puts), (CONVERT, conversions.tolist())):
            for step in steps:
                self._verbs[step].append(verb)
        self._lowest_conversions = self._conversion_floors(np.unique(conversions))
        self._watchers = self._parts_of_memory()
        self._claim_row = next(
            (rows.start for part, rows in self._watchers if isinstance(part, DefaultClaim)), None
        )
        self.negligible = 5e-5 * bond.face

    def _by_step(self, offers: Sequence[Offer]) -> dict[int, Offer]:
        steps = places(self.times, np.array([offer.time for offer in offers]))
        return dict(zip(steps.tolist(), offers, strict=True))

    def _parts_of_memory(self) -> list[tuple[TriggerCount | DefaultClaim, slice]]:
        bond, grid, credit = self.terms, self.grid, self._credit
        parts: list[TriggerCount | DefaultClaim] = []
        if days := bond.trigger_days:
            soft = [(call.time, call.trigger) for call in bond.calls if call.trigger is not None]
            times, triggers = np.array(soft).T
            following = places(times, np.array(days.closes)).clip(max=times.size - 1)
            parts.append(TriggerCount(days, grid, triggers[following] * (1 - _SLACK) / bond.ratio))
        if credit:
            start, end = bond.window
            is_open = (grid[:-1] > start - ROUNDING) & (grid[1:] < end + ROUNDING)
            left = is_open * bond.ratio * (1 - credit.drop)
            parts.append(DefaultClaim(credit.recovery * bond.face, left, np.isin(grid, self.times)))
        ends = np.cumsum([len(part.first) for part in parts]).tolist()
        return [(p, slice(end - len(p.first), end)) for p, end in zip(parts, ends, strict=True)]

    def _conversion_floors(self, steps: Integers) -> dict[int, float]:
        """For each step of conversion, a parity below which waiting is sure to be as good.

        It is infinite if the right lasts and the share pays nothing until the next such step.
        Otherwise, under a known yield curve, it is the value of the bond's own cash flows.
        """
        times, share = self.times, self._default_free_share
        paid = -(share.log_growth(times)[:, 0] + np.log(share.discounts(times)))
        drops = share.drops(times)[:, 0]
        earlier, (start, end) = np.cumsum(drops) - drops, self.terms.window
        floors = np.zeros(times.size) if BONDS.find(self.model) else self._least_values()
        found = dict(zip(steps.tolist(), floors[steps].tolist(), strict=True))
        if start <= end:
            pays_nothing = (np.diff(paid[steps]) < 1e-12) & (np.diff(earlier[steps]) <= 0)
            found |= dict.fromkeys(steps[:-1][pays_nothing].tolist(), np.inf)
        return found

    def _least_values(self) -> Doubles:
        """At each step, what waiting is worth from the known coupons, the calls and the redemption
        alone, as if every call were hard."""
        discounts = self.shares.discounts(self.times) * self._survival
        values, later = np.zeros(self.times.size), self.terms.redemption
        for step in range(self.times.size - 1, 0, -1):
            if step in self.calls:
                later = min(later, self.calls[step].amount)
            later += self._flows.known[step]
            later = values[step - 1] = later * discounts[step] / discounts[step - 1]
        return values

    def warn_of_limits(self) -> None:
        """Warn if a dividend yield makes the steps between the dates of conversion cost much.

        A holder who must wait for the next date loses about a tenth of the dividends of one step.
        """
        bond, (start, end) = self.terms, self.terms.window
        if start >= end:
            return
        times, share = bond.conversion_times(self.model), self._default_free_share
        paid = -(share.log_growth(times) - share.log_drops(times))[:, 0] - np.log(
            share.discounts(times)
        )
        parity = max(bond.ratio * float(share.spots[0]), bond.face)
        if (loss := 0.1 * parity * float(np.quantile(np.diff(paid), 0.9))) > _LOSS_MATTERS * parity:
            warnings.warn(
                f"Conversion at any time is priced on {times.size:,} dates. At this dividend yield "
                f"the price and its upper bound may be low by about {loss:.2g}. Add dates by "
                "timeStepsPerYear in QuantLib.",
                QlstopWarning,
                stacklevel=4,
            )

    def first_memory(self) -> list[float]:
        watched = [value for part, _ in self._watchers for value in part.first]
        return watched + self._flows.fixings.first_memory()

    def parties_at(self, step: int) -> tuple[Party, ...]:
        return tuple(_PARTIES[verb] for verb in self._verbs[step])

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        if memory is not None and self._watchers:
            memory = memory.copy()
            for part, rows in self._watchers:
                part.watch(passage, memory[rows])
        return memory

    def observe(self, step: int, state: State) -> ParityObservation:
        parity = state.market[0] * np.float32(self.terms.ratio)
        memory = self._flows.remembered(step, state)
        seen = ParityObservation(step, state, parity, memory=memory, level=parity)
        coupon = self._flows.coupon(seen)
        if step == self.times.size - 1:
            self._mature(seen, coupon)
            coupon = None
        elif self._verbs[step]:
            makers = {CALL: self._call, PUT: self._put, CONVERT: self._conversion}
            seen.choices = [makers[verb](seen) for verb in self._verbs[step]]
        claim = None if memory is None or self._claim_row is None else memory[self._claim_row]
        seen.cash = claim if coupon is None else coupon if claim is None else coupon + claim
        return seen

    def _is_triggered(self, seen: ParityObservation, call: Offer) -> Flags | None:
        if call.trigger is None:
            return None
        if seen.memory is not None and (counted := self.terms.trigger_days):
            return np.greater_equal(seen.memory[0], counted.days)
        return seen.level >= np.float32(call.trigger * (1 - _SLACK))

    def _call(self, seen: ParityObservation) -> Choice:
        """The holder answers a call by that day's put, or by converting. A soft call may always be
        answered so, as in QuantLib, and a hard one if the holder may convert then anyway."""
        call = self.calls[seen.step]
        price = self._flows.amount(call, seen)
        answers = [seen.level] if self._may_convert[seen.step] else []
        if seen.step in self.puts:
            answers.append(self._flows.amount(self.puts[seen.step], seen))
        least = np.maximum(*answers) if len(answers) > 1 else answers[0] if answers else None
        reward = price if least is None else np.maximum(price, least)
        if call.trigger is not None:
            reward = np.maximum(reward, seen.level)
        seen.shared[CALL], allowed = reward, self._is_triggered(seen, call)
        if least is None:
            return Choice(ISSUER, reward, allowed)
        sure = reward <= least
        return Choice(ISSUER, reward, allowed, ~sure, sure)

    def _put(self, seen: ParityObservation) -> Choice:
        seen.shared[PUT] = price = self._flows.amount(self.puts[seen.step], seen)
        beats_converting = price > seen.level if CONVERT in self._verbs[seen.step] else None
        return Choice(HOLDER, price, worthwhile=beats_converting)

    def _conversion(self, seen: ParityObservation) -> Choice:
        floor = np.float32(self._lowest_conversions[seen.step])
        return Choice(HOLDER, seen.level, worthwhile=seen.level > floor)

    def _mature(self, seen: ParityObservation, coupon: Floats | None) -> None:
        """The holder takes the redemption and the last coupon, or the shares in place of both."""
        step, cash = seen.step, np.full_like(seen.level, self.terms.redemption)
        may_convert: Any = self._may_convert[step]
        if call := self.calls.get(step):
            allowed = self._is_triggered(seen, call)
            is_called = (call.amount < self.terms.redemption) & (
                True if allowed is None else allowed
            )
            cash[is_called] = call.amount
            may_convert |= is_called & (allowed is not None)
        if put := self.puts.get(step):
            np.maximum(cash, put.amount, out=cash)
        cash += 0 if coupon is None else coupon
        seen.shared[CONVERT] = converts = may_convert & (seen.level > cash)
        seen.reward = np.where(converts, seen.level, cash)

    def outcomes(self, observation: ParityObservation, leaving: Flags) -> Mapping[str, float]:
        """The bond's statistics, each summed over some paths that end at this observation. A path
        stands for those that default on the way too."""
        step, count = observation.step, int(np.count_nonzero(leaving))
        endings, survival = dict.fromkeys(_ENDINGS, 0.0), float(self._survival[step])
        if step == self.times.size - 1:
            converted = int(np.count_nonzero(leaving & observation.shared[CONVERT]))
            endings |= {"conversion": converted, "redemption": count - converted}
        else:
            taken = (v for v in (CALL, PUT) if observation.shared.get(v) is observation.reward)
            endings[next(taken, "conversion")] = count
        chances = {name: paths * survival for name, paths in endings.items()}
        chances["default"] = count * (1 - survival)
        return {
            "bond_floor": count * self._flows.bond_floor,
            "parity": count * self.terms.ratio * float(self.shares.spots[0]),
            **{f"{name}_probability": chance for name, chance in chances.items()},
            "expected_life": count * self._flows.lives[step],
        }

    def rules_of_a_choice(self, step: int, place: int) -> tuple[str | None, str | None]:
        """What the terms and what theory say of a call. It meets `HasRulesByChoice`."""
        if self._verbs[step][place] != CALL:
            return None, None
        return call_in_words(self.calls[step], self.terms.trigger_days, self._may_convert[step])

    def exact_reward_today(self, model: Model) -> float | None:
        if self._verbs[0] != [CONVERT]:
            return None
        return float(self.terms.ratio * shares_of(model).spots[0])

    def bumps(self, exercised_today: bool) -> list[Bump]:
        """The model's bumps. Near a call or a put, the spot's is within the move that is left."""
        share, times = self.shares, self.times
        fraction = 1e-4 if exercised_today else float(share.spot_bump_shares(times[-1])[0])
        parity = self.terms.ratio * float(share.spots[0])
        for offers in filter(None, (self.calls, self.puts)):
            first = offers[min(offers)]
            deviation = float(np.sqrt(share.variance(np.array([first.time]))[0, 0]))
            level = max(first.trigger or 0, first.amount, ROUNDING)
            distance = abs(np.log(max(parity, ROUNDING) / level))
            fraction = min(fraction, max(deviation / 4, distance / 4, 2e-3))
        size = fraction * (share.spots[0] or self.terms.strikes(share.spots)[0])
        return self.model.bumps(self.grid, Shifts(np.array([size])))
