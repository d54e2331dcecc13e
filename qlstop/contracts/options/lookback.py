"""Options on the highest or the lowest price of one asset."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlstop._descriptions import TermSheet
from qlstop._errors import QlstopError, choice, number
from qlstop._limits import MAX_AMOUNT
from qlstop._words import amount
from qlstop.contracts import fixing_times
from qlstop.contracts.american import WithExercise
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.fixing_times import CONTINUOUS
from qlstop.contracts.on_shares import LevelObservation, OnPricesAlone, shares_of
from qlstop.contracts.options.bridges import (
    bridge_normals,
    bridge_step,
    bridged_grid,
    bridges,
    warn_of_long_bridges,
)
from qlstop.core.contract import ResolvedContract
from qlstop.core.model import Bump, Model, Shifts
from qlstop.core.observation import Memory, Passage, State
from qlstop.core.opaque import require_transparent
from qlstop.core.timeline import Timeline
from qlstop.core.variables import Variable
from qlstop.models.equity.base import ex_dates_of
from qlstop.numerics.arrays import Doubles, Reals


@dataclass(frozen=True)
class Lookback(WithExercise):
    """An option on the highest or the lowest price of one asset.

    With a `strike`, a "call" is on the highest price so far and a "put" on the lowest. With
    none, a call buys at the lowest and a put sells at the highest.

    `extreme` is that highest or lowest price until now, and by default today's. `fixings` is
    "continuous", a list of times, or a count of equally spaced ones that end at maturity.
    """

    type: str
    exercise: Exercise
    strike: float | None = None
    extreme: float | None = None
    fixings: Any = CONTINUOUS

    def __post_init__(self) -> None:
        self._set(
            type=choice("type", self.type, ("call", "put")),
            fixings=fixing_times.checked_fixings(
                self.fixings, fixing_times.checked_exercise(self.exercise)
            ),
        )
        for name in ("strike", "extreme"):
            if getattr(self, name) is not None:
                self._set(**{name: number(name, getattr(self, name), 0, MAX_AMOUNT)})

    @property
    def side(self) -> float:
        """1 if it follows the highest price, and -1 if the lowest."""
        return 1.0 if (self.type == "call") == (self.strike is not None) else -1.0

    @property
    def remembered(self) -> Sequence[Variable]:
        return [Variable("running_max" if self.side > 0 else "running_min", low=0, usual=None)]

    def term_sheet(self, model: Model) -> TermSheet:
        word, other = ("highest", "lowest")[self.side < 0], self.strike
        sides = f"the {word} price so far", "the price" if other is None else amount(other)
        fixings = fixing_times.closes_text(
            self.fixings, fixing_times.checked_exercise(self.exercise), self.when
        )
        before = "today's" if self.extreme is None else amount(self.extreme)
        terms = {
            "Exercise pays": f"{' less '.join(sides[:: int(self.side)])}, if that is above 0",
            "The holder may exercise": self.exercise.in_words(self.when),
            "The price is read": f"{fixings}; the {word} until now is {before}",
        }
        strike = "floating" if self.strike is None else "fixed"
        title = f"{type(self.exercise).__name__} lookback {self.type} with a {strike} strike"
        return TermSheet(title, terms)

    def exercise_times(self, model: Model) -> Doubles:
        if self.fixings == CONTINUOUS:
            return self.exercise.schedule(ex_dates_of(model))
        return fixing_times.exercise_closes(self.exercise, model, self.watch_times())

    def watch_times(self) -> Any:
        fixings = () if self.fixings == CONTINUOUS else self.fixings
        return fixing_times.times_of(fixings, fixing_times.checked_exercise(self.exercise))

    def longest_step(self, model: Model, maturity: float) -> float:
        if self.fixings == CONTINUOUS:
            # Every step's error counts here, so steps are half as long as for a barrier.
            return bridge_step(maturity, model.longest_step(maturity) / 2)
        return fixing_times.hedge_step(model, maturity)

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        return ResolvedLookback(self, model, timeline)


class ResolvedLookback(OnPricesAlone):
    """A lookback on a grid. Its memory is the extreme price so far."""

    terms: Lookback
    waiting_is_free = never_negative = True

    def __init__(self, terms: Lookback, model: Model, timeline: Timeline) -> None:
        super().__init__(terms, model, timeline)
        shares, self._is_continuous = self.shares, terms.fixings == CONTINUOUS
        self._further = np.maximum if terms.side > 0 else np.minimum
        if shares.dimension > 1:
            raise QlstopError(
                f"A lookback needs a model of one asset; got {shares.dimension}. Write one on a "
                "basket as a CustomContract."
            )
        if self._is_continuous:
            require_transparent(model, "A continuous lookback")
            self.normals, self.grid = bridge_normals(shares), bridged_grid(shares, self.grid)
        self._extreme = float(shares.spots[0]) if terms.extreme is None else terms.extreme
        if self._extreme:
            name = "extreme (QuantLib's minmax)"
            fixing_times.require_unit(name, np.array([self._extreme]), shares.spots)
        counts = fixing_times.counts_on(self.grid, model, terms.watch_times())
        self._fixes = (counts > 0) | self._is_continuous
        self._fixes_at = self._fixes[self.places]

    def warn_of_limits(self) -> None:
        if self._is_continuous:
            warn_of_long_bridges(self.shares, self.times)

    def first_memory(self) -> list[float]:
        return [self._extreme]

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        assert memory is not None
        if self._is_continuous:
            extreme = memory.copy()
            for bridge in bridges(passage):
                reached = bridge.extreme(self.terms.side)
                extreme[0, bridge.paths] = self._further(extreme[0, bridge.paths], reached)
            return extreme
        return self._further(memory, passage.after[:1]) if self._fixes[passage.step + 1] else memory

    def observe(self, step: int, state: State) -> LevelObservation:
        spot, memory = state.market[0], state.memory
        assert memory is not None
        if self._fixes_at[step]:
            memory = self._further(memory, spot)
        reward: Any = self._reward(spot, memory[0])
        return LevelObservation(step, state, reward, memory=memory, level=spot)

    def _reward(self, spot: Reals, extreme: Reals) -> Reals:
        strike = spot if self.terms.strike is None else self.terms.strike
        return np.maximum(self.terms.side * (extreme - strike), 0)

    def exact_reward_today(self, model: Model) -> float:
        spot, extreme = shares_of(model).spots, np.array([self._extreme])
        return float(
            self._reward(spot, self._further(extreme, spot) if self._fixes[0] else extreme)[0]
        )

    def bumps(self, exercised_today: bool) -> list[Bump]:
        """The model's bumps. One that would pass the fixed extreme goes the other way."""
        spots, times = self.shares.spots, self.times if self._is_continuous else self.grid
        size = np.where(spots, spots, 1) * self.shares.spot_bump_shares(self.times[-1])
        distance = spots[0] - self._extreme
        if not (self._fixes[0] and spots[0] and abs(distance) < size[0]):
            return self.model.bumps(times, Shifts(size))
        away = size / 3 * (np.sign(distance) or -self.terms.side)
        return self.model.bumps(times, Shifts(away, one_way=True))
