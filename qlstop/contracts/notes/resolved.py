"""A note on a grid of times."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qlstop._errors import QlstopWarning
from qlstop.contracts import fixing_times
from qlstop.contracts.notes.performance import Performance
from qlstop.contracts.on_shares import LevelObservation, OnPricesAlone
from qlstop.core.contract import BaseContract
from qlstop.core.grids import places
from qlstop.core.model import Bump, Model, Shifts
from qlstop.core.observation import Memory, Passage, State
from qlstop.core.timeline import Timeline
from qlstop.numerics.arrays import Doubles, Flags, Floats, floats

_SLACK = 1e-6  # A level that equals a trigger but for rounding has met it.
_RECENT = 8 / 365  # A knock-in that is next read this soon was likely read as lately.


class NoteSchedule(NamedTuple):
    """A note's terms, with an item for each date. A trigger that does not apply is infinite."""

    dates: Doubles
    coupons: Doubles
    coupon_barriers: Doubles
    autocalls: Doubles
    notional: float
    exercise_amount: float
    strike: float  # 0 if the notional is safe
    knock_in: float | None
    knocked_in: bool
    missed_coupons: float | None  # None if coupons have no memory


@dataclass(kw_only=True)
class PerformanceObservation(LevelObservation):
    performances: Floats  # (assets, paths): each price over its initial level
    lost: Flags | None = None  # at maturity, the paths that get less than the notional


class ResolvedNote(OnPricesAlone):
    """A note on a grid. Its memory is the knock-in flag and the missed coupons, if it has them."""

    def __init__(
        self,
        note: BaseContract,
        model: Model,
        timeline: Timeline,
        schedule: NoteSchedule,
        performance: Performance,
    ) -> None:
        super().__init__(note, model, timeline)
        self.schedule, self.performance = schedule, performance
        self._autocalls = bool(np.isfinite(schedule.autocalls).any())
        self.coupon_steps = places(self.times, fixing_times.after_dividends(model, schedule.dates))
        self._dates = {step: date for date, step in enumerate(self.coupon_steps.tolist())}
        self._watches = fixing_times.counts_on(self.grid, model, np.array(note.watch_times())) > 0
        self._knocked_in = schedule.knocked_in
        if self._watches[0]:  # Today's close is read once, for no bump to move it.
            self._knocked_in, self._watches[0] = self._is_beyond_knock_in_today(), False
        self._watches_at = self._watches[self.places]
        self.negligible = 2e-5 * schedule.notional

    def _is_beyond_knock_in_today(self) -> bool:
        return bool(self._touched(floats(self.shares.spots[:, None]), floats([[0]])).item())

    def warn_of_limits(self) -> None:
        if self._watches.any() and not self._knocked_in and self._is_beyond_knock_in_today():
            watches = self.grid[self._watches]
            if watches.size > self.schedule.dates.size or watches[0] < _RECENT:
                warnings.warn(
                    f"The note's level is at or below its knock-in of {self.schedule.knock_in:g} "
                    "today, but it is priced as not knocked in until its next close. If a close "
                    "has been there already, set knocked_in to true.",
                    QlstopWarning,
                    stacklevel=4,
                )

    def standing_rules(self) -> Sequence[str]:
        if not self._autocalls:
            return ()
        return ["The rules apply only if the note does not autocall on that date."]

    def first_memory(self) -> list[float]:
        first = {"knocked_in": self._knocked_in, "missed_coupons": self.schedule.missed_coupons}
        return [float(first[name] or 0) for name in self.terms.memory_names]

    def _touched(self, market: Floats, memory: Memory) -> Floats:
        assert memory is not None and self.schedule.knock_in is not None
        return self.performance.touched(market, self.schedule.knock_in + _SLACK, memory)

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        return self._touched(passage.after, memory) if self._watches[passage.step + 1] else memory

    def observe(self, step: int, state: State) -> PerformanceObservation:
        terms, performances = self.schedule, self.performance.each(state.market)
        level = floats(self.performance.underlying.level(performances))
        memory = (
            self._touched(state.market, state.memory) if self._watches_at[step] else state.memory
        )
        reward = np.full_like(level, terms.exercise_amount)
        seen = PerformanceObservation(
            step, state, reward, memory=memory, level=level, performances=performances
        )
        if step in self._dates:
            self._pay_coupon(seen, self._dates[step])
            self._redeem(seen, self._dates[step])
        return seen

    def _pay_coupon(self, seen: PerformanceObservation, date: int) -> None:
        owed = np.full_like(seen.level, self.schedule.coupons[date])
        is_paid = seen.level >= float(self.schedule.coupon_barriers[date]) - _SLACK
        if self.schedule.missed_coupons is not None:
            assert seen.memory is not None
            owed += seen.memory[-1]
            seen.memory = np.vstack([seen.memory[:-1], owed * ~is_paid])
        seen.cash = owed * is_paid

    def _redeem(self, seen: PerformanceObservation, date: int) -> None:
        terms = self.schedule
        autocalled = seen.level >= float(terms.autocalls[date]) - _SLACK
        if date == terms.dates.size - 1:
            share = np.minimum(seen.level / np.float32(terms.strike), 1) if terms.strike else 1
            at_risk = terms.knock_in is None or (seen.memory is not None and seen.memory[0] != 0)
            seen.reward[:] = terms.notional * np.where(at_risk & ~autocalled, share, 1)
            seen.lost = seen.reward < np.float32(terms.notional)
        elif self._autocalls:
            seen.reward[autocalled], seen.ended = terms.notional, autocalled

    def outcomes(self, observation: PerformanceObservation, leaving: Flags) -> Mapping[str, float]:
        """The note's statistics, each summed over some paths that end at this observation."""
        step, count = observation.step, int(leaving.sum())
        chosen = autocalled = lost = 0
        if observation.lost is not None:
            lost = int((leaving & observation.lost).sum())
        else:
            if observation.ended is not None:
                autocalled = int((leaving & observation.ended).sum())
            chosen = count - autocalled
        return {
            f"{'put' if self.terms.by == 'holder' else 'call'}_probability": chosen,
            "autocall_probability": autocalled,
            "loss_probability": lost,
            "expected_life": count * float(self.times[step]),
        }

    def bumps(self, exercised_today: bool) -> list[Bump]:
        """The model's bumps, which are smaller near a trigger: the value bends there within the
        move that is left before the trigger is next read."""
        terms, model = self.schedule, self.shares
        shares = model.spot_bump_shares(self.times[-1])
        level = self.performance.underlying.level((model.spots / self.performance.initial)[:, None])
        triggers = [
            (terms.dates[0], terms.coupon_barriers[0]),
            (terms.dates[0], terms.autocalls[0]),
        ]
        if self._watches[1:].any():
            triggers.append((self.grid[1:][self._watches[1:]][0], terms.knock_in))
        for time, trigger in triggers:
            if trigger and np.isfinite(trigger) and level[0]:
                deviations = np.sqrt(model.variance(np.array([time]))[0])
                room = np.maximum(deviations, abs(np.log(level[0] / trigger))) / 4
                shares = np.minimum(shares, np.maximum(room, 1e-3))
        sizes = np.where(model.spots, model.spots, self.performance.initial) * shares
        return self.model.bumps(self.grid, Shifts(sizes))
