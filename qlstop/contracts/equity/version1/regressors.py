"""An equity option's features and hedge, both built on the values of two European options."""

from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from qlstop.contracts.equity.barrier import Barrier
from qlstop.contracts.equity.observation import EquityObservation
from qlstop.contracts.equity.payoffs import Payoff, Striked, Terms
from qlstop.contracts.equity.version1.closed_forms import european_values
from qlstop.contracts.equity.version1.features import BarrierChances, Europeans, Premiums, TopTwo
from qlstop.contracts.equity.version1.forecasts import Horizons, forecaster_of
from qlstop.contracts.equity.version1.increments import (
    increments_for_each_exposure,
    write_increments,
)
from qlstop.contracts.observation import Observation
from qlstop.contracts.regressors import (
    FeatureGroup,
    HedgeBasis,
    HedgeShape,
    MarketState,
    Regressors,
    Reward,
)
from qlstop.models.base import Move
from qlstop.models.correlation import mixer
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.dynamics import EquityMove
from qlstop.numerics.arrays import Doubles, Floats, floats


class _Sensitivities(NamedTuple):
    """The hedge's sensitivities by name, in their stored order. Any that do not apply are empty."""

    payoff: Floats  # the chances of paying at the two horizons, then their doubts
    barrier: Floats  # the same of being beyond the barrier
    knocked_in: Floats  # 1 once it has
    payoff_once_in: Floats
    factor: Floats  # how far the model's factors stretch the near deviation, from 0 to 1


class EquityRegressors(Regressors):
    """The near horizon is the next exercise date, and the far one is set by the underlying."""

    def __init__(
        self,
        model: EquityModel,
        payoff: Payoff,
        barrier: Barrier | None,
        times: Doubles,
        exercise_times: Doubles,
    ) -> None:
        self._model, self._payoff, self._barrier = model, payoff, barrier
        self._forecaster = forecaster = forecaster_of(payoff.underlying(model.dimension))
        self._mixer, self._now = mixer(model.correlation, model.dimension), times[:-1]
        self._horizons = self._ahead(times, exercise_times)
        self._step_deviation = _root(np.diff(model.variance(times), axis=0))
        knocks_in = bool(barrier and barrier.knocks_in)
        sizes = 4, 4 * bool(barrier), knocks_in, 4 * knocks_in, bool(model.factors)
        ends = list(accumulate(sizes))
        self._spans = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        self._own_increments = forecaster.exposures * increments_for_each_exposure(
            forecaster.curved
        )
        self.hedge_shape = HedgeShape(ends[-1], self._own_increments + model.extras, model.jumps)

    def _ahead(self, times: Doubles, dates: Doubles) -> tuple[Floats, Floats, Floats, Floats]:
        """The arrays of the `Horizons`, with a first axis for the step."""
        model, now = self._model, self._now
        near = dates[np.searchsorted(dates, now, side="right")]
        ends = near, np.maximum(near, now + self._forecaster.reach * (times[-1] - now))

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
        model = self._model
        if paper_set == "four":
            return [Reward(), TopTwo(model.dimension)]
        if paper_set:
            return [MarketState(model), *[Reward()] * (paper_set == "state+reward")]
        return [
            Premiums(self._europeans, self._forecaster, bool(model.factors), learned),
            MarketState(model, first=0 if self._forecaster.opaque else model.dimension),
            *[BarrierChances(self._europeans)] * bool(self._barrier),
        ]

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
        return basis

    def _europeans(self, observation: Observation) -> Europeans:
        assert isinstance(observation, EquityObservation)
        if observation.closed_forms is None:
            observation.closed_forms = self._compute(observation)
        europeans: Europeans = observation.closed_forms
        return europeans

    def _compute(self, observation: EquityObservation) -> Europeans:
        step, market, assets = observation.step, observation.state.market, self._forecaster.assets
        growth, deviation, discount, years = (each[step] for each in self._horizons)
        horizons = Horizons(growth, deviation, discount, years, self._mixer)
        forecast = self._forecaster.forecast(market[:assets], observation.level, horizons)
        basis = HedgeBasis.blank(self.hedge_shape, observation.level.size)
        named = _Sensitivities(*(basis.sensitivities[span] for span in self._spans))
        scale = self._model.deviation_scale(self._now[step], years, market[assets:])
        if scale is not None:
            forecast.deviation[:] *= scale
            named.factor[:] = scale[0] / (1 + scale[0])

        def value(terms: Terms, sensitivities: Floats) -> None:
            market = forecast.forward, forecast.deviation, self._forecaster.positive, discount
            european_values(*market, *terms, basis.estimates, sensitivities[:2], sensitivities[2:])

        if barrier := self._barrier:  # The payoff's values then overwrite its unwanted ones.
            value(Terms(barrier.side, barrier.level, 0.0, 0.0), named.barrier)
        if isinstance(self._payoff, Striked):
            value(self._payoff.terms, named.payoff)
        else:  # The level is the reward itself, which is taken whatever its sign.
            value(Terms(1.0, 0.0, 1.0, 0.0), named.payoff)
            basis.estimates[:] = forecast.forward * discount[:, None]
        if len(named.knocked_in):  # Once in, it is another option.
            named.knocked_in[:] = observation.memory
            named.barrier[:] *= 1 - named.knocked_in
            named.payoff_once_in[:] = named.payoff * named.knocked_in
        return Europeans(observation.level, forecast, named.barrier[:2], basis)


def _root(variance: Doubles) -> Floats:
    return floats(np.sqrt(np.maximum(variance, 1e-14)))
