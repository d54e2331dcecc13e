"""The features and the hedge of a note. docs/features.md defines the features."""

import numpy as np

from qlstop.contracts.notes.resolved import PerformanceObservation, ResolvedNote
from qlstop.core.basis import FeatureGroup, HedgeRows
from qlstop.features.equity.closed_forms import european_values
from qlstop.features.equity.forecasts import forecaster_of
from qlstop.features.equity.horizons import (
    Europeans,
    HorizonBasis,
    chance_terms,
    stretch_terms,
)
from qlstop.features.equity.screen_prices import level_feature, runners_up
from qlstop.features.state import memory_features
from qlstop.numerics.arrays import Floats


class NoteBasis(HorizonBasis):
    """A note's basis. Each level in its terms gives the hedge a digital's sensitivities."""

    def __init__(self, note: ResolvedNote) -> None:
        self._schedule = schedule = note.schedule
        following = np.searchsorted(note.coupon_steps, range(note.times.size - 1), "right")
        levels = {"coupon": schedule.coupon_barriers, "autocall": schedule.autocalls}
        # For each trigger that applies: at each step, its level on the next date.
        self._triggers = {
            k: v[following] for k, v in levels.items() if np.isfinite(v[following]).any()
        }
        knock_in = [*chance_terms("knock_in"), *chance_terms("knocked_in_loss"), "knocked_in"]
        parts = [
            chance_terms("loss"),
            [] if schedule.knock_in is None else knock_in,
            [name for trigger in self._triggers for name in chance_terms(trigger)],
            stretch_terms(note.shares),
        ]
        self._ends = np.cumsum(list(map(len, parts)))
        super().__init__(
            note.shares,
            forecaster_of(note.performance.underlying),
            note.times,
            note.times[note.coupon_steps],
            sensitivities=[name for part in parts for name in part],
            memory_names=note.terms.memory_names,
        )

    def named_features(self, learned: bool) -> list[FeatureGroup]:
        risk = ["risk"] if self._schedule.strike else []
        named = FeatureGroup(("level", *risk, *self._forecaster.features), self._write_named)
        return [named, memory_features(self._memory_names), self._factors]

    def plain_features(self) -> list[FeatureGroup]:
        ranks = "second_level", "third_level"
        others = runners_up(self._forecaster.underlying, ranks, lambda seen: seen.performances)
        return [level_feature("level"), memory_features(self._memory_names), others, self._factors]

    def _write_named(self, observation: PerformanceObservation, out: Floats) -> None:
        level, forecast, risk, _ = self._europeans(observation)
        own = len(out) - len(forecast.features)
        out[0], out[1:own], out[own:] = level, risk, forecast.features

    def _compute(self, observation: PerformanceObservation, hedge: HedgeRows) -> Europeans:
        levels = self._schedule
        put, knock, triggers, stretch = np.split(hedge.sensitivities, self._ends[:-1])
        forecast = self._forecast(observation, observation.performances, stretch)
        market = forecast.forward, forecast.deviation, True, self._discounts(observation.step)

        def below(level: float, out: Floats) -> None:
            european_values(*market, -1.0, level, -1.0, level, hedge.estimates, out[:2], out[2:4])

        for index, each in enumerate(self._triggers.values()):
            below(float(np.clip(each[observation.step], 0, 1e3)), triggers[4 * index :])
        below(levels.strike or 1.0, put)
        risk = put[1].copy()
        if levels.knock_in is not None:
            assert observation.memory is not None
            knocked_in, loss = observation.memory[0], hedge.estimates[1] * observation.memory[0]
            below(levels.knock_in, knock)
            risk += (1 - knocked_in) * (knock[1] - risk)
            knock[:4] *= 1 - knocked_in
            knock[4:8], knock[8], hedge.estimates[0] = put * knocked_in, knocked_in, loss
        return Europeans(observation.level, forecast, risk, hedge)
