"""The features and the hedge of a note. docs/notes.md defines the features."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qlstop.contracts.on_shares import EquityObservation, PerformanceObservation
from qlstop.contracts.underlyings import Underlying
from qlstop.core.basis import FeatureGroup, HedgeBasis, MarketState, Remembered
from qlstop.core.observation import Observation
from qlstop.features.equity import premiums as features
from qlstop.features.equity.closed_forms import european_values
from qlstop.features.equity.forecasts import forecaster_of
from qlstop.features.equity.horizons import HorizonRegressors
from qlstop.features.equity.premiums import Europeans
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import Doubles, Floats

GLOSSARY = features.GLOSSARY | {
    "level": "the note's underlying, as a fraction of its initial level",
    "knocked_in": "1 once the level has closed at or below the knock-in",
    "missed_coupons": "the coupons that are owed, if a later date's level earns them",
    "risk": "the chance of ending below the knock-in or, once knocked in, below the strike",
}


class NoteLevels(NamedTuple):
    notional: float
    strike: float
    knock_in: float | None
    triggers: Sequence[Doubles]  # for coupons and autocalls: at each step, the next date's level


class _Named(FeatureGroup):
    def __init__(
        self, europeans: Callable[[Observation], Europeans], own: Sequence[str], risky: bool
    ) -> None:
        self._europeans, self._risky = europeans, risky
        self.names = ("level", *["risk"] * risky, *own)

    def write(self, observation: Observation, out: Floats) -> None:
        level, forecast, risk, _ = self._europeans(observation)
        out[0], out[1 : 1 + self._risky], out[1 + self._risky :] = level, risk, forecast.features


class NoteRegressors(HorizonRegressors):
    """Each level in the terms bends the value, and gives the hedge a digital's sensitivities."""

    def __init__(
        self,
        model: EquityModel,
        underlying: Underlying,
        levels: NoteLevels,
        memory_names: Sequence[str],
        times: Doubles,
        dates: Doubles,
    ) -> None:
        self._levels, forecaster = levels, forecaster_of(underlying)
        sizes = 4, 9 * (levels.knock_in is not None), 4 * len(levels.triggers), bool(model.factors)
        self._ends = np.cumsum(sizes)
        count = int(self._ends[-1])
        super().__init__(
            model,
            forecaster,
            times,
            dates,
            sensitivities=count,
            memory_names=memory_names,
        )

    def _named_groups(self, learned: bool) -> list[FeatureGroup]:
        named = _Named(self._europeans, self._forecaster.features, bool(self._levels.strike))
        factors = MarketState(self._model, first=self._model.dimension)
        return [named, Remembered(self._memory_names), factors]

    def _compute(self, observation: EquityObservation) -> Europeans:
        assert isinstance(observation, PerformanceObservation)
        basis, levels = HedgeBasis.blank(self.hedge_shape, observation.level.size), self._levels
        put, knock, triggers, factor = np.split(basis.sensitivities, self._ends[:-1])
        forecast = self._forecast(observation, observation.performances, factor)
        market = forecast.forward, forecast.deviation, True, self._discounts(observation.step)

        def below(level: float, out: Floats) -> None:
            european_values(*market, -1.0, level, -1.0, level, basis.estimates, out[:2], out[2:4])

        for index, each in enumerate(levels.triggers):
            below(float(np.clip(each[observation.step], 0, 1e3)), triggers[4 * index :])
        below(levels.strike or 1.0, put)
        risk = put[1].copy()
        if levels.knock_in is not None:
            assert observation.memory is not None
            knocked_in, loss = observation.memory[0], basis.estimates[1] * observation.memory[0]
            below(levels.knock_in, knock)
            risk += (1 - knocked_in) * (knock[1] - risk)
            knock[:4] *= 1 - knocked_in
            knock[4:8], knock[8], basis.estimates[0] = put * knocked_in, knocked_in, loss
        return Europeans(observation.level, forecast, risk, basis)
