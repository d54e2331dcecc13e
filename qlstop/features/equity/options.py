"""An equity option's features and hedge, both built on the values of two European options."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from qlstop.contracts.on_shares import EquityObservation
from qlstop.contracts.options.barrier import Barrier
from qlstop.contracts.options.payoffs import Payoff, Striked, Terms
from qlstop.core.basis import (
    FeatureGroup,
    HedgeBasis,
    MarketState,
)
from qlstop.features.equity.closed_forms import european_values, lognormal_values
from qlstop.features.equity.forecasts import Forecast, forecaster_of
from qlstop.features.equity.horizons import HorizonRegressors
from qlstop.features.equity.premiums import BarrierChances, Europeans, Premiums
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import Doubles, Floats


class _Sensitivities(NamedTuple):
    """The hedge's sensitivities by name, in their stored order. Any that do not apply are empty."""

    payoff: Floats  # the chances of paying at the two horizons, then their doubts
    barrier: Floats  # the same of being beyond the barrier
    knocked_in: Floats  # 1 once it has
    payoff_once_in: Floats
    factor: Floats  # how far the model's factors stretch the near deviation, from 0 to 1


class EquityRegressors(HorizonRegressors):
    """The near horizon is the next exercise date, and the far one is set by the underlying."""

    def __init__(
        self,
        model: EquityModel,
        payoff: Payoff,
        barriers: Sequence[Barrier],
        times: Doubles,
        exercise_times: Doubles,
    ) -> None:
        self._payoff, self._barriers = payoff, barriers
        forecaster = forecaster_of(payoff.underlying(model.dimension))
        self._is_lognormal = forecaster.underlying.name == "spot" and not model.factors
        knocks_in = bool(barriers and barriers[0].knocks_in)
        sizes = 4, 4 * len(barriers), knocks_in, 4 * knocks_in, bool(model.factors)
        ends = list(accumulate(sizes))
        self._spans = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        super().__init__(
            model,
            forecaster,
            times,
            exercise_times,
            sensitivities=ends[-1],
            reach=forecaster.reach,
        )

    def _named_groups(self, learned: bool) -> list[FeatureGroup]:
        model = self._model
        return [
            Premiums(self._europeans, self._forecaster, bool(model.factors), learned),
            MarketState(model, first=0 if self._forecaster.opaque else model.dimension),
            *[BarrierChances(self._europeans)] * bool(self._barriers),
        ]

    def _compute(self, observation: EquityObservation) -> Europeans:
        basis = HedgeBasis.blank(self.hedge_shape, observation.level.size)
        named = _Sensitivities(*(basis.sensitivities[span] for span in self._spans))
        prices = observation.state.market[: self._forecaster.assets]
        step, level, estimates = observation.step, observation.level, basis.estimates
        growth, deviation, discount, _, _ = self._horizons[step]
        if self._is_lognormal:
            forecast = Forecast(prices[:0], prices[:0], prices[:0], prices[None])
        else:
            forecast = self._forecast(observation, prices, named.factor)

        def value(terms: Terms, sensitivities: Floats) -> None:
            if self._is_lognormal:
                lognormal_values(
                    level, growth, deviation, discount, *terms, estimates, sensitivities
                )
                return
            market = forecast.forward, forecast.deviation, self._forecaster.positive, discount
            european_values(*market, *terms, estimates, sensitivities[:2], sensitivities[2:])

        for index, each in enumerate(self._barriers):  # The payoff's values overwrite theirs.
            value(Terms(each.side, each.level, 0.0, 0.0), named.barrier[4 * index : 4 * index + 4])
        if isinstance(self._payoff, Striked):
            value(self._payoff.terms, named.payoff)
        else:  # The level is the reward itself, which is taken whatever its sign.
            value(Terms(1.0, 0.0, 1.0, 0.0), named.payoff)
            basis.estimates[:] = forecast.forward * discount[:, None]
        if len(named.knocked_in):  # Once in, it is another option.
            named.knocked_in[:] = observation.memory
            named.barrier[:] *= 1 - named.knocked_in
            named.payoff_once_in[:] = named.payoff * named.knocked_in
        chances = (
            named.barrier[:2] + named.barrier[4:6] if len(self._barriers) > 1 else named.barrier[:2]
        )
        return Europeans(observation.level, forecast, chances, basis)
