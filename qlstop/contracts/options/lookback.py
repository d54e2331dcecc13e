"""Options on the highest or the lowest price of one asset."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, choice, number
from qlstop._limits import MAX_AMOUNT
from qlstop._words import amount
from qlstop.contracts import fixing_times, wording
from qlstop.contracts.american import WithExercise
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.fixing_times import CONTINUOUS
from qlstop.contracts.on_shares import EquityObservation
from qlstop.contracts.options.bridges import (
    bridge_normals,
    bridge_step,
    bridged_grid,
    bridges,
    warn_of_long_bridges,
)
from qlstop.contracts.underlyings import Single
from qlstop.core.basis import FeatureGroup, Regressors
from qlstop.core.contract import ResolvedContract
from qlstop.core.model import Bump, Dynamics, Model
from qlstop.core.observation import Memory, Passage, State
from qlstop.features.equity import screen_prices as quantities
from qlstop.features.equity.averages_and_extremes import GLOSSARY, LookbackRegressors
from qlstop.features.equity.screen_prices import plain_features
from qlstop.models.equity.base import EquityModel, of_prices
from qlstop.numerics.arrays import Doubles, Flags, Reals


@dataclass(frozen=True)
class Lookback(WithExercise):
    """With a `strike`, a "call" is on the highest price so far and a "put" on the lowest. With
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

    drawn_memory = 1

    @property
    def memory_names(self) -> tuple[str, ...]:
        return ("running_max" if self.side > 0 else "running_min",)

    @property
    def glossary(self) -> Mapping[str, str]:
        return quantities.GLOSSARY | GLOSSARY

    def title(self, model: Model) -> str:
        strike = "floating" if self.strike is None else "fixed"
        return f"{type(self.exercise).__name__} lookback {self.type} with a {strike} strike"

    def in_words(self) -> Mapping[str, str]:
        word, other = ("highest", "lowest")[self.side < 0], self.strike
        sides = f"the {word} price so far", "the price" if other is None else amount(other)
        fixings = wording.closes_text(
            self.fixings, fixing_times.checked_exercise(self.exercise), self.when
        )
        before = "today's" if self.extreme is None else amount(self.extreme)
        return {
            "Exercise pays": f"{' less '.join(sides[:: int(self.side)])}, if that is above 0",
            "The holder may exercise": self.exercise.in_words(self.when),
            "The price is read": f"{fixings}; the {word} until now is {before}",
        }

    def exercise_times(self, model: Model) -> Doubles:
        if self.fixings == CONTINUOUS:
            return self.exercise.schedule(of_prices(model).ex_dates)
        return fixing_times.exercise_closes(self.exercise, of_prices(model), self.watch_times())

    def watch_times(self) -> Any:
        fixings = () if self.fixings == CONTINUOUS else self.fixings
        return fixing_times.times_of(fixings, fixing_times.checked_exercise(self.exercise))

    def longest_step(self, maturity: float, models_own: float) -> float:
        if self.fixings == CONTINUOUS:
            return bridge_step(maturity, models_own / 2)  # Every step's error counts here.
        return fixing_times.hedge_step(maturity, models_own)

    def resolve(self, model: Model, times: Doubles, exercisable: Flags) -> ResolvedContract:
        return ResolvedLookback(self, of_prices(model), times, exercisable)


class ResolvedLookback(ResolvedContract):
    model: EquityModel
    waiting_is_free = never_negative = True

    def __init__(
        self, terms: Lookback, model: EquityModel, times: Doubles, exercisable: Flags
    ) -> None:
        super().__init__(terms, model, times, exercisable)
        self._terms, self._is_continuous = terms, terms.fixings == CONTINUOUS
        self._further = np.maximum if terms.side > 0 else np.minimum
        if model.dimension > 1:
            raise QlstopError(
                f"A lookback needs a model of one asset; got {model.dimension}. Write one on a "
                "basket as a CustomContract."
            )
        if self._is_continuous and not model.transparent:
            model.refuse("A continuous lookback")
        self.normals = bridge_normals(model) if self._is_continuous else 0
        if self._is_continuous:
            self.simulate_on(bridged_grid(model, self.grid))
        spot = float(model.spots[0])
        self._extreme = spot if terms.extreme is None else terms.extreme
        if self._extreme:
            fixing_times.require_unit(
                "extreme (QuantLib's minmax)", np.array([self._extreme]), model.spots
            )
        self._fixes = (
            fixing_times.counts_on(self.grid, model, terms.watch_times()) > 0
        ) | self._is_continuous
        self._fixes_at = self._fixes[self.places]

    def in_market(self, model: Model) -> ResolvedContract:
        return self  # Its amounts depend on the prices alone.

    def warn_of_limits(self) -> None:
        if self._is_continuous:
            warn_of_long_bridges(self.model, self.times)

    def require_possible(self, state: Mapping[str, float]) -> None:
        (name,) = self.contract.memory_names
        number(name, state[name], 0)

    def first_memory(self, paths: int) -> Memory:
        return np.full((1, paths), self._extreme, np.float32)

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        assert memory is not None
        if self._is_continuous:
            extreme = memory.copy()
            for bridge in bridges(passage):
                reached = bridge.extreme(self._terms.side)
                extreme[0, bridge.paths] = self._further(extreme[0, bridge.paths], reached)
            return extreme
        return self._further(memory, passage.after[:1]) if self._fixes[passage.step + 1] else memory

    def observe(self, step: int, state: State) -> EquityObservation:
        spot, memory = state.market[0], state.memory
        assert memory is not None
        if self._fixes_at[step]:
            memory = self._further(memory, spot)
        reward: Any = self._reward(spot, memory[0])
        return EquityObservation(step, state, reward, memory=memory, level=spot)

    def _reward(self, spot: Reals, extreme: Reals) -> Reals:
        strike = spot if self._terms.strike is None else self._terms.strike
        return np.maximum(self._terms.side * (extreme - strike), 0)

    def exact_reward_today(self, model: Model) -> float:
        spot, extreme = of_prices(model).spots, np.array([self._extreme])
        return float(
            self._reward(spot, self._further(extreme, spot) if self._fixes[0] else extreme)[0]
        )

    def bumps(self, exercised_today: bool) -> list[Bump]:
        """The extreme stays as it is. A bump that would pass it goes the other way instead."""
        model, times = self.model, self.times if self._is_continuous else self.grid
        size = np.where(model.spots, model.spots, 1) * model.spot_bump_shares(self.times[-1])
        distance = model.spots[0] - self._extreme
        if not (self._fixes[0] and model.spots[0] and abs(distance) < size[0]):
            return model.bumps(times, size)
        return model.bumps(times, size / 3 * (np.sign(distance) or -self._terms.side), True)

    def plain_features(self) -> list[FeatureGroup]:
        return plain_features(self.model, Single(1, None), self.times, self.contract.memory_names)

    def regressors(self, version: int, dynamics: Dynamics) -> Regressors:
        terms, dates = self._terms, self.times[self.exercisable]
        return LookbackRegressors(self.model, terms.side, terms.strike, self.times, dates)
