"""What the regressors of every contract on prices share: a forecast, and the hedge's increments."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from qlstop.contracts.on_shares import EquityObservation
from qlstop.core.basis import (
    FeatureGroup,
    HedgeBasis,
    HedgeShape,
    MarketState,
    Regressors,
    Remembered,
    Reward,
)
from qlstop.core.model import INSTANT, Move
from qlstop.core.observation import Observation
from qlstop.features.equity.forecasts import Forecast, Forecaster, Horizons
from qlstop.features.equity.increments import (
    increments_for_each_exposure,
    write_increments,
)
from qlstop.features.equity.premiums import Europeans, TopTwo
from qlstop.models.correlation import mixer
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.dynamics import EquityMove
from qlstop.numerics.arrays import Doubles, Floats, floats


class HorizonRegressors(Regressors, ABC):
    """The near horizon is the next date, and the far one is `reach` of the way to maturity."""

    def __init__(
        self,
        model: EquityModel,
        forecaster: Forecaster,
        times: Doubles,
        dates: Doubles,
        *,
        sensitivities: int,
        reach: float = 1.0,
        memory_names: Sequence[str] = (),
    ) -> None:
        self._model, self._forecaster, self._memory_names = model, forecaster, memory_names
        self._mixer, self._now = mixer(model.correlation, model.dimension), times[:-1]
        ahead = self._ahead(times, dates, reach)
        self._horizons = [Horizons(*each, self._mixer) for each in zip(*ahead, strict=True)]
        self._step_deviation = _root(np.diff(model.variance(times), axis=0))
        own = forecaster.exposures * increments_for_each_exposure(forecaster.curved)
        self._own_increments = own
        # A leader may be far ahead on every training path, and the terms of its rivals then vanish.
        rare = own + model.extras - 1 if forecaster.curved else model.jumps
        self.hedge_shape = HedgeShape(sensitivities, own + model.extras, rare)
        # Over the instant of a dividend, the terms of a curved level are all rounding.
        self._unhedged = (np.diff(times) < 4 * INSTANT) & forecaster.curved

    def _ahead(
        self, times: Doubles, dates: Doubles, reach: float
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The arrays of the `Horizons`, with a first axis for the step."""
        model, now = self._model, self._now
        near = dates[np.searchsorted(dates, now, side="right")]
        ends = near, np.maximum(near, now + reach * (times[-1] - now))

        def ahead(cumulative: Callable[[Doubles], Doubles]) -> Doubles:
            return np.stack([cumulative(end) - cumulative(now) for end in ends], axis=1)

        growth, paid = floats(np.exp(ahead(model.log_growth))), model.drops(times)
        drops = ahead(lambda at: np.interp(at, times, np.cumsum(paid) - paid))[:, :, None]
        growth *= np.maximum(1 - drops / np.maximum(model.spots, 1e-30), 0.01)  # as if a yield
        discount = floats(np.exp(ahead(lambda at: np.log(model.discounts(at)))))
        return growth, _root(ahead(model.variance)), discount, floats(ahead(lambda at: at))

    def usual_set(self, improved: bool) -> str | None:
        if improved and self._model.transparent:
            return None
        return "four" if self._model.dimension > 1 else "state+reward" if improved else "state"

    def feature_groups(self, paper_set: str | None, learned: bool) -> list[FeatureGroup]:
        model, memory = self._model, Remembered(self._memory_names)
        if paper_set == "four":
            return [Reward(), TopTwo(model.dimension), memory]
        if paper_set:
            return [MarketState(model), memory, *[Reward()] * (paper_set == "state+reward")]
        return self._named_groups(learned)

    @abstractmethod
    def _named_groups(self, learned: bool) -> list[FeatureGroup]: ...

    def hedge_basis(self, observation: Observation, move: Move) -> HedgeBasis:
        assert isinstance(move, EquityMove)
        _, forecast, _, basis = self._europeans(observation)
        write_increments(
            forecast.exposures,
            move.returns,
            move.shocks,
            self._step_deviation[observation.step],
            self._mixer.common,
            self._mixer.matrix,
            self._forecaster.curved,
            basis.increments,
        )
        if self._model.extras:
            extras = basis.increments[self._own_increments :]
            np.multiply(move.extras, observation.state.market[0], out=extras)
        if self._unhedged[observation.step]:
            basis.increments[:] = 0
        return basis

    def _europeans(self, observation: Observation) -> Europeans:
        assert isinstance(observation, EquityObservation)
        if observation.closed_forms is None:
            observation.closed_forms = self._compute(observation)
        europeans: Europeans = observation.closed_forms
        return europeans

    @abstractmethod
    def _compute(self, observation: EquityObservation) -> Europeans: ...

    def _forecast(self, observation: EquityObservation, prices: Floats, factor: Floats) -> Forecast:
        """Of the observation's level. If the model has factors, `factor` is filled with how far
        they stretch the near deviation, from 0 to 1."""
        step, market = observation.step, observation.state.market
        horizons = self._horizons[step]
        forecast = self._forecaster.forecast(prices, observation.level, horizons)
        scale = self._model.deviation_scale(self._now[step], horizons.years, market[len(prices) :])
        if scale is not None:
            forecast.deviation[:] *= scale
            factor[:] = scale[0] / (1 + scale[0])
        return forecast

    def _discounts(self, step: int) -> Floats:
        """To each horizon."""
        return self._horizons[step].discount


def _root(variance: Doubles) -> Floats:
    return floats(np.sqrt(np.maximum(variance, 1e-14)))
