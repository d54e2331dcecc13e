"""Options on the average of an underlying over time."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from qlstop._descriptions import TermSheet
from qlstop._errors import QlstopError, choice, is_list, number
from qlstop._limits import MAX_AMOUNT, MAX_YEARS
from qlstop._words import amount, listed
from qlstop.contracts import fixing_times
from qlstop.contracts.american import WithExercise
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.fixing_times import CONTINUOUS
from qlstop.contracts.on_shares import LevelObservation, OnPricesAlone, shares_of
from qlstop.contracts.options import wording
from qlstop.contracts.options.payoffs import Striked
from qlstop.core.contract import ResolvedContract
from qlstop.core.model import Model
from qlstop.core.observation import HOLDER, Choice, Memory, Passage, State
from qlstop.core.timeline import Timeline
from qlstop.core.variables import Variable
from qlstop.models.equity.base import ex_dates_of
from qlstop.numerics.arrays import Doubles, Floats, Reals, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import exp, log
from qlstop.numerics.lanes import LANES, load, store


@dataclass(frozen=True)
class Asian(WithExercise):
    """Exercise pays `payoff` on the average so far, with that date's fixing and past ones.

    `fixings` is a list of times, a count of equally spaced ones that end at maturity, or
    "continuous". `average` is "arithmetic" or "geometric". Discrete fixings may have
    `past_fixings`, which are levels. A continuous average runs from `start`; if that is below 0,
    it needs its `past_average`.
    """

    payoff: Striked
    exercise: Exercise
    fixings: Any
    average: str = "arithmetic"
    _: KW_ONLY
    past_fixings: Sequence[float] = ()
    start: float = 0.0
    past_average: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.payoff, Striked):
            raise QlstopError(
                f"An Asian's payoff must have a strike, as Call(100) does; got {self.payoff!r}. "
                "Write any other as a CustomContract."
            )
        self._set(
            fixings=fixing_times.checked_fixings(self.fixings, self.maturity),
            average=choice("average", self.average, ("arithmetic", "geometric")),
            start=number("start", self.start, -MAX_YEARS, self.maturity),
        )
        if not is_list(self.past_fixings):
            raise QlstopError(f"past_fixings must list levels; got {self.past_fixings!r}.")
        self._set(past_fixings=tuple(self._level("past_fixings", f) for f in self.past_fixings))
        if self.past_average is not None:
            self._set(past_average=self._level("past_average", self.past_average))
        self._require_one_past()

    def _level(self, name: str, value: Any) -> float:
        positive = self.average == "geometric"
        return number(name, value, 0 if positive else -MAX_AMOUNT, MAX_AMOUNT, above=positive)

    def _require_one_past(self) -> None:
        if self.fixings != CONTINUOUS:
            if self.start or self.past_average is not None:
                raise QlstopError(
                    "start and past_average are for a continuous average; got discrete fixings. "
                    "List the past ones in past_fixings."
                )
            if not (self.fixings or self.past_fixings):
                raise QlstopError("An Asian needs a fixing; fixings and past_fixings are empty.")
        elif self.past_fixings or (self.start < 0) != (self.past_average is not None):
            raise QlstopError(
                "A continuous average has a past_average if its start is below 0, and only then, "
                f"and no past_fixings; got a start of {self.start:g} and a past_average of "
                f"{self.past_average}."
            )

    @property
    def maturity(self) -> float:
        return fixing_times.checked_exercise(self.exercise)

    @property
    def remembered(self) -> Sequence[Variable]:
        return [Variable("running_average", usual=None)]

    def term_sheet(self, model: Model) -> TermSheet:
        payoff = wording.payoff_title(self.payoff, model.dimension)
        fixings = fixing_times.closes_text(self.fixings, self.maturity, self.when)
        if self.fixings == CONTINUOUS:
            fixings += f" from {self.when(self.start)}"
        terms = {
            "Exercise pays": wording.payoff_text(self.payoff, "the average so far"),
            "The holder may exercise": self.exercise.in_words(self.when),
            "Average": f"{self.average}, of {wording.underlying_text(self.payoff)} {fixings}",
        }
        if self.past_fixings:
            terms["Past fixings"] = listed(map(amount, self.past_fixings))
        if self.past_average:
            terms["Past average"] = amount(self.past_average)
        return TermSheet(f"{type(self.exercise).__name__} Asian {payoff}", terms)

    def exercise_times(self, model: Model) -> Doubles:
        if self.fixings == CONTINUOUS:
            return self.exercise.schedule(ex_dates_of(model))
        return fixing_times.exercise_around_events(self.exercise, model, self.watch_times())

    def event_times(self) -> Sequence[float]:
        return [self.start] if self.start > 0 else []

    def watch_times(self) -> Any:
        """The times of the fixings. A continuous average is taken by n trapezoids, and then lacks
        1 / 4n^2 of its variance. An American's own dates serve for those."""
        if self.fixings != CONTINUOUS:
            return fixing_times.times_of(self.fixings, self.maturity)
        start = max(self.start, 0)
        times = np.linspace(
            start, self.maturity, max(math.ceil(100 * (self.maturity - start)), 100) + 1
        )
        dense = self.exercise.schedule(np.empty(0)).size >= 50
        return [time for time in times if not (dense and self.exercise.is_open(time))]

    def longest_step(self, model: Model, maturity: float) -> float:
        return fixing_times.hedge_step(model, maturity)

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        return ResolvedAsian(self, model, timeline)


class ResolvedAsian(OnPricesAlone):
    """An Asian on a grid. Its memory is the average of all that has been fixed by that time.

    `totals` is the weight of those fixings, at each time of the grid.
    """

    waiting_is_free = True

    def __init__(self, asian: Asian, model: Model, timeline: Timeline) -> None:
        super().__init__(asian, model, timeline)
        self._payoff, self._geometric = asian.payoff, asian.average == "geometric"
        self.underlying = asian.payoff.underlying(self.shares.dimension)
        self.never_negative = asian.payoff.never_negative
        # The weights of the levels at the two ends of each step.
        if asian.fixings == CONTINUOUS:
            spans = np.diff(np.maximum(self.grid, asian.start))
            past, self._past = max(-asian.start, 0), asian.past_average or 0.0
            today, ends = 0.0, np.stack([spans / 2, spans / 2], axis=1)
        else:
            counts = fixing_times.counts_on(self.grid, model, asian.watch_times())
            past, self._past = len(asian.past_fixings), self._mean(asian.past_fixings)
            today, ends = counts[0], np.stack([np.zeros(counts.size - 1), counts[1:]], axis=1)
        self.totals = past + today + np.append(0, ends.sum(axis=1).cumsum())
        self._weights = (ends / np.maximum(self.totals[1:, None], 1e-300)).tolist()
        self._todays_share = today / self.totals[0] if self.totals[0] else 1.0
        begun = self.times >= asian.start if asian.fixings == CONTINUOUS else False
        self._has_begun = (self.totals[self.places] > 0) | begun
        is_a_price = self.underlying.name != "spread" and asian.payoff.weights is None
        if past and is_a_price:
            name = "past_average" if asian.past_average else "The average of past_fixings"
            level = self.underlying.level(self.shares.spots[:, None]).astype(float)
            fixing_times.require_unit(name, np.array([self._past]), level)
        if self._geometric and (self.underlying.weights < 0).any():
            raise QlstopError(
                "A geometric average needs an underlying that stays above 0; got one with a "
                "negative weight. Make the average arithmetic."
            )

    def _mean(self, levels: Sequence[float]) -> float:
        if not levels:
            return 0.0
        return float(np.exp(np.log(levels).mean()) if self._geometric else np.mean(levels))

    def first_memory(self) -> list[float]:
        return [self._past]

    def _level(self, market: Floats) -> Floats:
        return floats(self.underlying.level(market[: self.underlying.assets]))

    def _averaged(self, memory: Memory, before: Floats, after: Floats, *shares: float) -> Floats:
        assert memory is not None
        average = empty(*memory.shape)
        _average(memory[0], before, after, *shares, self._geometric, average[0])
        return average

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        first, second = self._weights[passage.step]
        if not second:
            return memory
        after = self._level(passage.after)
        return self._averaged(
            memory, self._level(passage.before) if first else after, after, first, second
        )

    def observe(self, step: int, state: State) -> LevelObservation:
        level, memory = self._level(state.market), state.memory
        share = self._todays_share if step == 0 else float(not self.totals[self.places[step]])
        if share:  # Until there is an average, the level stands in for it.
            memory = self._averaged(memory, level, level, 0.0, float(share))
        assert memory is not None
        reward: Any = self._payoff.reward(self.paid_on(level, memory[0]))
        if self._has_begun[step]:
            return LevelObservation(step, state, reward, memory=memory, level=level)
        never = Choice(HOLDER, reward * 0, allowed=np.zeros(level.size, bool))
        return LevelObservation(
            step, state, never.reward, memory=memory, choices=[never], level=level
        )

    def exact_reward_today(self, model: Model) -> float:
        level = float(self.underlying.level(shares_of(model).spots[:, None])[0])
        share, past = self._todays_share, self._past
        mixed = (
            past ** (1 - share) * level**share if self._geometric else past + share * (level - past)
        )
        return float(self._payoff.reward(self.paid_on(np.array([level]), np.array([mixed])))[0])

    def paid_on(self, level: Reals, average: Reals) -> Reals:
        """The number that the payoff reads."""
        return average


@kernel
def _average(
    old: Floats,
    before: Floats,
    after: Floats,
    first: float,
    second: float,
    geometric: bool,
    new: Floats,
) -> None:
    """new = old + first x (before - old) + second x (after - old); if geometric, in logarithms."""
    whole = first + second > 1 - 1e-9  # The old value then counts for nothing, and may be 0.
    for p in range(0, new.size, LANES):
        start, end = load(before, p), load(after, p)
        mean = end if whole else load(old, p)
        if geometric:
            per_mean = 1.0 / (mean + 1e-30)
            change = log(end * per_mean) * second
            if first:
                change += log(start * per_mean) * first
            store(new, p, mean * exp(change))
        else:
            store(new, p, mean + ((start - mean) * first + (end - mean) * second))
