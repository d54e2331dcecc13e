"""The basis of a user's function of share prices, whose terms are hidden from us.

Nothing is known of where its value bends, so the hedge gets ramps over the ranges that paths visit.
"""

from functools import cached_property

import numpy as np

from qlstop.contracts.on_shares import LevelObservation
from qlstop.contracts.underlyings import Underlying
from qlstop.core.basis import FeatureGroup, HedgeRows
from qlstop.core.problem import Problem
from qlstop.features.equity.forecasts import forecaster_of
from qlstop.features.equity.horizons import Europeans, HorizonBasis, stretch_terms
from qlstop.features.ramps import LEADING_KNOTS, OTHER_KNOTS, ramp_names, sampled_knots, write_ramps
from qlstop.features.state import REWARD, memory_features, state_features
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import Floats

_MOST_FLAGS, _MOST_NUMBERS, _FEW_ASSETS = 1, 2, 10
_RAMPS = len(LEADING_KNOTS) - 1


class FunctionBasis(HorizonBasis):
    """A basis on the level, the reward, and the first flag and first numbers of the state."""

    def __init__(self, problem: Problem, shares: EquityModel, underlying: Underlying) -> None:
        terms, timeline = problem.resolved.terms, problem.timeline
        self._problem, names, fields = problem, terms.memory_names, terms.fields
        self._lone = [field.rows.start for field in fields if not field.is_list]
        self._listed = [row for row in range(len(names)) if row not in self._lone]
        self._flags = [field.rows.start for field in fields if field.is_flag][:_MOST_FLAGS]
        self._numbers = [row for row in self._lone if row not in self._flags][:_MOST_NUMBERS]
        each_price_matters = terms.on is None and 1 < shares.dimension <= _FEW_ASSETS
        self._market_rows = slice(
            0 if each_price_matters else shares.dimension, len(shares.variables)
        )
        sensitivities = ["is_paying", *ramp_names("level", LEADING_KNOTS)]
        for row in self._flags:
            sensitivities += [
                f"flag_{row + 1}",
                *ramp_names(f"flag_{row + 1}_level", LEADING_KNOTS),
            ]
        numbers = [f"number_{row + 1}" for row in self._numbers]
        for number in (*numbers, *(f"{each}_over_level" for each in numbers)):
            sensitivities += ramp_names(number, OTHER_KNOTS)
        forecaster = forecaster_of(underlying)
        super().__init__(
            shares,
            forecaster,
            timeline.times,
            timeline.exercise_times,
            sensitivities=[*sensitivities, *stretch_terms(shares)],
            reach=forecaster.reach,
            memory_names=names,
        )

    def named_features(self, learned: bool) -> list[FeatureGroup]:
        """The features in order of weight, for the regression is quadratic in the first few alone.
        It also gets the hedge's ramps in the level, which let it bend where the value does."""
        own = self._memory_names
        ours = [self._forecaster.underlying.name, "reward", *self._forecaster.features]
        ours += self._model.state_names[self._market_rows]
        first, *rest = (f"{name}_" if name in own else name for name in ours)  # The user's stay.
        names = [first, *(own[row] for row in self._lone), *rest, *(own[r] for r in self._listed)]
        count = _RAMPS * (1 + len(self._flags)) if learned else 0
        ramps = [f"ramp_{number + 1}" for number in range(count)]
        return [
            FeatureGroup(names, self._write_named),
            FeatureGroup(ramps, self._write_ramps, ramps),
        ]

    def plain_features(self) -> list[FeatureGroup]:
        return [REWARD, memory_features(self._memory_names), state_features(self._model)]

    def _write_named(self, observation: LevelObservation, out: Floats) -> None:
        level, forecast, _, _ = self._europeans(observation)
        memory = out[:0] if observation.memory is None else observation.memory
        market = observation.state.market[self._market_rows]
        parts = level[None], memory[self._lone], observation.reward[None], forecast.features
        np.concatenate([*parts, market, memory[self._listed]], out=out)

    def _write_ramps(self, observation: LevelObservation, out: Floats) -> None:
        rows = [row + 1 + row // _RAMPS for row in range(len(out))]  # A flag leads each run.
        np.take(self._europeans(observation).hedge.sensitivities, rows, axis=0, out=out)

    def _quantities(self, observation: LevelObservation) -> list[Floats]:
        """The level; then each number of the state, alone and over the level."""
        level, memory = observation.level, observation.memory
        numbers = [] if memory is None else [memory[row] for row in self._numbers]
        return [level, *numbers, *(each / (np.abs(level) + np.float32(1e-12)) for each in numbers)]

    @cached_property
    def _knots(self) -> list[list[Floats]]:
        return sampled_knots(self._problem, self._quantities)

    def _compute(self, observation: LevelObservation, hedge: HedgeRows) -> Europeans:
        rows, prices = hedge.sensitivities, observation.state.market[: self._forecaster.assets]
        stretch = rows[len(rows) - len(stretch_terms(self._model)) :]
        forecast = self._forecast(observation, prices, stretch)
        hedge.estimates[0], hedge.estimates[1] = observation.level, observation.reward
        knots = self._knots[observation.step]
        level, *others = zip(self._quantities(observation), knots, strict=True)
        rows[0], row = observation.reward > 0, 1 + _RAMPS
        write_ramps(*level, level_ramps := rows[1:row])
        for flag in () if observation.memory is None else observation.memory[self._flags]:
            rows[row] = flag
            np.multiply(level_ramps, flag, out=rows[row + 1 : (row := row + 1 + _RAMPS)])
        for values, own in others:
            write_ramps(values, own, rows[row : (row := row + own.size - 1)])
        return Europeans(observation.level, forecast, rows[:0], hedge)
