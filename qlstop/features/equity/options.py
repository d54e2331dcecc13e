"""An equity option's features and hedge, both built on the values of two European options."""

from itertools import accumulate, pairwise
from typing import NamedTuple

from qlstop.contracts.on_shares import LevelObservation
from qlstop.contracts.options.payoffs import Striked, Terms
from qlstop.contracts.options.vanilla import Vanilla
from qlstop.core.basis import (
    FeatureGroup,
    HedgeRows,
)
from qlstop.features.equity.closed_forms import european_values, lognormal_values
from qlstop.features.equity.forecasts import Forecast, forecaster_of
from qlstop.features.equity.horizons import (
    Europeans,
    HorizonBasis,
    chance_terms,
    stretch_terms,
)
from qlstop.features.state import state_features
from qlstop.numerics.arrays import LANES, Floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanes import load, store


class _Sensitivities(NamedTuple):
    """The hedge's sensitivities by kind. Any that do not apply are empty."""

    payoff: Floats  # the chances of paying at the two horizons, then their doubts
    barrier: Floats  # the same of being beyond the barrier
    knocked_in: Floats  # 1 once it has
    payoff_once_in: Floats
    stretch: Floats  # how far the model's factors stretch the near deviation, from 0 to 1


class OptionBasis(HorizonBasis):
    """An option's basis, whose near horizon is the next exercise date.

    It also knows the side of the exercise boundary, as `learning.features.KnowsTheory` asks.
    """

    def __init__(self, option: Vanilla) -> None:
        shares, self._payoff, self._barriers = option.shares, option.payoff, option.barriers
        forecaster, self.stopping_side = forecaster_of(option.underlying), option.boundary_side()
        self._is_lognormal = option.underlying.name == "spot" and not shares.factors
        barriers = [
            "upper_barrier" if each.side > 0 else "lower_barrier" for each in self._barriers
        ]
        knocks_in = any(each.knocks_in for each in self._barriers)
        parts = [
            chance_terms("payoff"),
            [name for barrier in barriers for name in chance_terms(barrier)],
            ["knocked_in"] if knocks_in else [],
            chance_terms("knocked_in_payoff") if knocks_in else [],
            stretch_terms(shares),
        ]
        self._spans = [slice(*ends) for ends in pairwise(accumulate(map(len, parts), initial=0))]
        super().__init__(
            shares,
            forecaster,
            option.times,
            option.timeline.exercise_times,
            sensitivities=[name for part in parts for name in part],
            reach=forecaster.reach,
        )

    def named_features(self, learned: bool) -> list[FeatureGroup]:
        """The underlying, by how much a European to each horizon beats exercise now, and more."""
        own = self._forecaster.features
        names = self._forecaster.underlying.name, "premium_near", "premium_far", *own
        redundant = own if learned else ()
        if not (own or self._model.factors):  # All are then functions of the underlying.
            redundant = names[1:]
        state = state_features(self._model) if self._forecaster.opaque else self._factors
        chances = ("barrier_chance_near", "barrier_chance_far") if self._barriers else ()
        return [
            FeatureGroup(names, self._write_premiums, redundant),
            state,
            FeatureGroup(chances, self._write_chances),
        ]

    def teachers(self) -> list[FeatureGroup]:
        return []

    def _write_premiums(self, observation: LevelObservation, out: Floats) -> None:
        level, forecast, _, hedge = self._europeans(observation)
        _premiums(level, observation.reward, hedge.estimates, forecast.features, out)

    def _write_chances(self, observation: LevelObservation, out: Floats) -> None:
        out[:] = self._europeans(observation).chances

    def _compute(self, observation: LevelObservation, hedge: HedgeRows) -> Europeans:
        """Value the payoff and each barrier's digital at both horizons."""
        named = _Sensitivities._make(map(hedge.sensitivities.__getitem__, self._spans))
        prices = observation.state.market[: self._forecaster.assets]
        step, level, estimates = observation.step, observation.level, hedge.estimates
        growth, deviation, discount, _, _ = self._horizons[step]
        if self._is_lognormal:
            forecast = Forecast(none := prices[:0], none, none, prices[None])
        else:
            forecast = self._forecast(observation, prices, named.stretch)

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
            hedge.estimates[:] = forecast.forward * discount[:, None]
        if len(named.knocked_in):  # Once in, it is another option.
            named.knocked_in[:] = observation.memory
            named.barrier[:] *= 1 - named.knocked_in
            named.payoff_once_in[:] = named.payoff * named.knocked_in
        chances = (
            named.barrier[:2] + named.barrier[4:6] if len(self._barriers) > 1 else named.barrier[:2]
        )
        return Europeans(observation.level, forecast, chances, hedge)


@kernel
def _premiums(level: Floats, reward: Floats, values: Floats, own: Floats, out: Floats) -> None:
    for p in range(0, level.size, LANES):
        store(out, (0, p), load(level, p))
        for horizon in range(2):
            store(out, (1 + horizon, p), load(values, (horizon, p)) - load(reward, p))
        for row in range(own.shape[0]):
            store(out, (3 + row, p), load(own, (row, p)))
