"""A note on a grid of times."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qlstop._errors import QlstopWarning, number, whole
from qlstop.contracts import fixing_times
from qlstop.contracts.notes.performance import Performance
from qlstop.contracts.on_shares import PerformanceObservation
from qlstop.core.basis import FeatureGroup, Regressors
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.grids import places
from qlstop.core.model import Bump, Dynamics, Model
from qlstop.core.observation import Memory, Observation, Passage, State
from qlstop.features.equity.notes import NoteLevels, NoteRegressors
from qlstop.features.equity.screen_prices import plain_features
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import Doubles, Flags, Floats, floats

_SLACK = 1e-6  # A level that equals a trigger but for rounding has met it.
_RECENT = 8 / 365  # A knock-in that is next read this soon was likely read as lately.


class NoteSchedule(NamedTuple):
    """The arrays have an item for each date. A trigger that does not apply is infinite."""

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


class ResolvedNote(ResolvedContract):
    """Its memory has the knock-in flag and then the missed coupons, where it has those terms."""

    model: EquityModel
    pays_cash = True

    def __init__(
        self,
        note: BaseContract,
        schedule: NoteSchedule,
        performance: Performance,
        model: EquityModel,
        times: Doubles,
        exercisable: Flags,
    ) -> None:
        super().__init__(note, model, times, exercisable)
        self._terms, self._performance = schedule, performance
        self.can_end = bool(np.isfinite(schedule.autocalls).any())
        self._steps = places(times, fixing_times.after_dividends(model, schedule.dates))
        self._dates = {step: date for date, step in enumerate(self._steps.tolist())}
        self._watches = fixing_times.counts_on(self.grid, model, np.array(note.watch_times())) > 0
        self._knocked_in = schedule.knocked_in
        if self._watches[0]:  # Today's close is read once, for no bump to move it.
            today = self._touched(floats(model.spots[:, None]), floats([[0]]))
            self._knocked_in, self._watches[0] = bool(today.item()), False
        self._watches_at = self._watches[self.places]
        self.negligible = 2e-5 * schedule.notional

    def in_market(self, model: Model) -> ResolvedContract:
        return self  # Its initial levels do not move with the spots.

    def warn_of_limits(self) -> None:
        spots, first = floats(self.model.spots[:, None]), floats([[0]])
        if self._watches.any() and not self._knocked_in and self._touched(spots, first).item():
            watches = self.grid[self._watches]
            if watches.size > self._terms.dates.size or watches[0] < _RECENT:
                warnings.warn(
                    f"The note's level is at or below its knock-in of {self._terms.knock_in:g} "
                    "today, but it is priced as not knocked in until its next close. If a close "
                    "has been there already, set knocked_in to true.",
                    QlstopWarning,
                    stacklevel=4,
                )

    def standing_rules(self) -> Sequence[str]:
        return ["The rules apply only if the note does not autocall on that date."] * self.can_end

    def require_possible(self, state: Mapping[str, float]) -> None:
        whole("knocked_in", state.get("knocked_in", 0), 0, 1)
        number("missed_coupons", state.get("missed_coupons", 0), 0)

    def first_memory(self, paths: int) -> Memory:
        terms = self._terms
        rows = [float(self._knocked_in)] * (terms.knock_in is not None)
        rows += [] if terms.missed_coupons is None else [terms.missed_coupons]
        return np.repeat(floats(rows)[:, None], paths, axis=1) if rows else None

    def _touched(self, market: Floats, memory: Memory) -> Floats:
        assert memory is not None and self._terms.knock_in is not None
        return self._performance.touched(market, self._terms.knock_in + _SLACK, memory)

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        return self._touched(passage.after, memory) if self._watches[passage.step + 1] else memory

    def observe(self, step: int, state: State) -> PerformanceObservation:
        terms, performances = self._terms, self._performance.each(state.market)
        level = floats(self._performance.underlying.level(performances))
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
        owed = np.full_like(seen.level, self._terms.coupons[date])
        is_paid = seen.level >= float(self._terms.coupon_barriers[date]) - _SLACK
        if self._terms.missed_coupons is not None:
            assert seen.memory is not None
            owed += seen.memory[-1]
            seen.memory = np.vstack([seen.memory[:-1], owed * ~is_paid])
        seen.cash = owed * is_paid

    def _redeem(self, seen: PerformanceObservation, date: int) -> None:
        terms = self._terms
        autocalled = seen.level >= float(terms.autocalls[date]) - _SLACK
        if date == terms.dates.size - 1:
            share = np.minimum(seen.level / np.float32(terms.strike), 1) if terms.strike else 1
            at_risk = terms.knock_in is None or (seen.memory is not None and seen.memory[0] != 0)
            seen.reward[:] = terms.notional * np.where(at_risk & ~autocalled, share, 1)
        elif self.can_end:
            seen.reward[autocalled], seen.ended = terms.notional, autocalled

    def outcomes(self, observation: Observation, leaving: Flags) -> Sequence[float]:
        step, count = observation.step, int(leaving.sum())
        life = count * float(self.times[step])
        if step == self.times.size - 1:
            lost = observation.reward < np.float32(self._terms.notional)
            return 0, 0, int((leaving & lost).sum()), life
        forced = 0 if observation.ended is None else int((leaving & observation.ended).sum())
        return count - forced, forced, 0, life

    def bumps(self, exercised_today: bool) -> list[Bump]:
        """Near a trigger, the value bends within the move that is left before that is next read."""
        terms, model = self._terms, self.model
        shares = model.spot_bump_shares(self.times[-1])
        level = self._performance.underlying.level(
            (model.spots / self._performance.initial)[:, None]
        )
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
        sizes = np.where(model.spots, model.spots, self._performance.initial) * shares
        return model.bumps(self.grid, sizes)

    def plain_features(self) -> list[FeatureGroup]:
        return plain_features(
            self.model,
            self._performance.underlying,
            self.times,
            self.contract.memory_names,
            of_a_note=True,
        )

    def regressors(self, version: int, dynamics: Dynamics) -> Regressors:
        terms, following = (
            self._terms,
            np.searchsorted(self._steps, range(self.times.size - 1), "right"),
        )
        triggers = [each[following] for each in (terms.coupon_barriers, terms.autocalls)]
        used = [each for each in triggers if np.isfinite(each).any()]
        levels = NoteLevels(terms.notional, terms.strike, terms.knock_in, used)
        names, underlying = self.contract.memory_names, self._performance.underlying
        return NoteRegressors(
            self.model, underlying, levels, names, self.times, self.times[self._steps]
        )
