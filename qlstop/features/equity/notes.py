"""The features and the hedge of a note. docs/features.md defines the features."""

import numpy as np

from qlstop.contracts.notes.resolved import PerformanceObservation, ResolvedNote
from qlstop.core.basis import Basis, FeatureGroup, HedgeRows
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
from qlstop.numerics.arrays import Floats, empty

# Beside a knock-in's own terms, these together remove a twentieth of the variance that is left, and
# would more than double the time of the hedge's fit.
_RETIRED = (
    "loss_chance_far",
    "loss_doubt_near",
    "knock_in_chance_far",
    "knocked_in_loss_chance_near",
    "knocked_in_loss_doubt_near",
    "knocked_in",
    "coupon_chance_far",
    "autocall_chance_far",
)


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
        self._every_term = (
            *chance_terms("loss"),
            *(() if schedule.knock_in is None else knock_in),
            *(name for trigger in self._triggers for name in chance_terms(trigger)),
            *stretch_terms(note.shares),
        )
        retired = () if schedule.knock_in is None else _RETIRED
        super().__init__(
            note.shares,
            forecaster_of(note.performance.underlying),
            note.times,
            note.times[note.coupon_steps],
            sensitivities=[name for name in self._every_term if name not in retired],
            memory_names=note.terms.memory_names,
        )

    def with_retired_terms(self) -> Basis:
        whole = super().with_retired_terms()
        whole.terms = whole.terms._replace(sensitivities=self._every_term)
        return whole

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
        levels, paths = self._schedule, hedge.paths
        rows = dict(zip(self.terms.sensitivities, hedge.sensitivities, strict=True))
        stretch = hedge.sensitivities[len(rows) - len(stretch_terms(self._model)) :]
        forecast = self._forecast(observation, observation.performances, stretch)
        market = forecast.forward, forecast.deviation, True, self._discounts(observation.step)
        found = empty(4, paths)

        def value_a_put(level: float) -> None:
            european_values(
                *market, -1.0, level, -1.0, level, hedge.estimates, found[:2], found[2:]
            )

        def keep(event: str, weight: Floats | float = 1.0) -> None:
            for name, values in zip(chance_terms(event), found, strict=True):
                if name in rows:
                    np.multiply(values, weight, out=rows[name])

        for trigger, each in self._triggers.items():
            value_a_put(float(np.clip(each[observation.step], 0, 1e3)))
            keep(trigger)
        value_a_put(levels.strike or 1.0)
        keep("loss")
        risk = found[1].copy()
        if levels.knock_in is not None:
            assert observation.memory is not None
            knocked_in, intact = observation.memory[0], 1 - observation.memory[0]
            keep("knocked_in_loss", knocked_in)
            loss = hedge.estimates[1] * knocked_in
            value_a_put(levels.knock_in)
            keep("knock_in", intact)
            risk += intact * (found[1] - risk)
            hedge.estimates[0] = loss
            if "knocked_in" in rows:
                rows["knocked_in"][:] = knocked_in
        return Europeans(observation.level, forecast, risk, hedge)
