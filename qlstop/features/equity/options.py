"""An equity option's features and hedge, both built on the values of two European options."""

from itertools import accumulate, pairwise
from typing import NamedTuple, cast

import numpy as np

from qlstop.contracts.on_shares import LevelObservation
from qlstop.contracts.options.payoffs import Striked, Terms
from qlstop.contracts.options.vanilla import Vanilla
from qlstop.core.basis import (
    FeatureGroup,
    HedgeRows,
)
from qlstop.features.equity.closed_forms import european_values, lognormal_values
from qlstop.features.equity.forecasts import Forecast, Forecaster, Ranked, forecaster_of
from qlstop.features.equity.horizons import (
    Europeans,
    HorizonBasis,
    chance_terms,
    stretch_terms,
)
from qlstop.features.equity.increments import write_mirror
from qlstop.features.state import state_features
from qlstop.models.equity.dynamics import EquityMove
from qlstop.numerics.arrays import LANES, Floats, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanes import load, store


class _Sensitivities(NamedTuple):
    """The hedge's sensitivities by kind. Any that do not apply are empty."""

    payoff: Floats  # the chances of paying at the two horizons, then their doubts
    barrier: Floats  # the same of being beyond the barrier
    knocked_in: Floats  # 1 once it has
    payoff_once_in: Floats
    stretch: Floats  # how far the model's factors stretch the near deviation, from 0 to 1
    stretched: Floats  # the payoff's far chance and doubt, times that
    contenders: Floats  # the feature of that name, for a max or a min


class OptionBasis(HorizonBasis):
    """An option's basis, whose near horizon is the next exercise date.

    It also knows the side of the exercise boundary, as `learning.features.KnowsTheory` asks.
    """

    def __init__(self, option: Vanilla, forecaster: Forecaster | None = None) -> None:
        """By default, the forecaster is the underlying's usual one."""
        shares, self._payoff, self._barriers = option.shares, option.payoff, option.barriers
        forecaster = forecaster or forecaster_of(option.underlying)
        self.stopping_side = option.boundary_side()
        self._is_lognormal = option.underlying.name == "spot"
        barriers = [
            "upper_barrier" if each.side > 0 else "lower_barrier" for each in self._barriers
        ]
        knocks_in = any(each.knocks_in for each in self._barriers)
        is_ranked = isinstance(forecaster, Ranked)
        self._mirrors = is_ranked and isinstance(self._payoff, Striked)
        parts = [
            chance_terms("payoff", forecaster.horizons),
            [name for barrier in barriers for name in chance_terms(barrier)],
            ["knocked_in"] if knocks_in else [],
            chance_terms("knocked_in_payoff") if knocks_in else [],
            stretch_terms(shares),
            ["stretched_chance_far", "stretched_doubt_far"] if shares.factors else [],
            ["contenders"] if is_ranked else [],
        ]
        self._spans = [slice(*ends) for ends in pairwise(accumulate(map(len, parts), initial=0))]
        super().__init__(
            shares,
            forecaster,
            option.times,
            option.timeline.exercise_times,
            sensitivities=[name for part in parts for name in part],
            increments=["mirror"] if self._mirrors else [],
            reach=forecaster.reach,
        )
        growth = np.diff(shares.log_growth(option.times), axis=0)
        self._medians = floats(np.exp(growth - self._step_deviation**2 / 2))

    def named_features(self, learned: bool) -> list[FeatureGroup]:
        """The underlying, by how much a European to each horizon beats exercise now, and more."""
        own = self._forecaster.features
        premiums = (f"premium_{horizon}" for horizon in self._forecaster.horizons)
        names = self._forecaster.underlying.name, *premiums, *own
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
        values = hedge.estimates[-len(self._forecaster.horizons) :]
        _premiums(level, observation.reward, values, forecast.features, out)

    def _write_chances(self, observation: LevelObservation, out: Floats) -> None:
        out[:] = self._europeans(observation).chances

    def _write_own_increments(
        self, observation: LevelObservation, move: EquityMove, rows: Floats
    ) -> None:
        if self._mirrors:
            step, prices = observation.step, observation.state.market[: len(move.shocks)]
            rank, terms = cast(Ranked, self._forecaster).side, cast(Striked, self._payoff).terms
            market = prices, move.shocks, self._step_deviation[step], self._medians[step]
            write_mirror(*market, rank, terms.side, terms.strike, rows[-1])

    def _compute(self, observation: LevelObservation, hedge: HedgeRows) -> Europeans:
        """Value the payoff and each barrier's digital at both horizons."""
        named = _Sensitivities._make(map(hedge.sensitivities.__getitem__, self._spans))
        prices = observation.state.market[: self._forecaster.assets]
        growth, deviation, discount, _, _ = self._horizons[observation.step]
        level, horizons = observation.level, discount.size
        estimates = hedge.estimates[-horizons:]
        if self._is_lognormal:
            forecast = Forecast(none := prices[:0], none, none, prices[None])
            lognormal = level, growth, deviation, self._scales(observation, named.stretch), discount
        else:
            forecast = self._forecast(observation, prices, named.stretch)
            if len(named.contenders):
                row = self._forecaster.features.index("contenders")
                named.contenders[0] = forecast.features[row]

        def value(terms: Terms, sensitivities: Floats) -> None:
            if self._is_lognormal:
                lognormal_values(*lognormal, *terms, estimates, sensitivities)
                return
            market = forecast.forward, forecast.deviation, self._forecaster.positive, discount
            chances, doubts = sensitivities[:horizons], sensitivities[horizons:]
            european_values(*market, *terms, estimates, chances, doubts)

        for index, each in enumerate(self._barriers):  # The payoff's values overwrite theirs.
            value(Terms(each.side, each.level, 0.0, 0.0), named.barrier[4 * index : 4 * index + 4])
        if isinstance(self._payoff, Striked):
            value(self._payoff.terms, named.payoff)
        else:  # The level is the reward itself, which is taken whatever its sign.
            value(Terms(1.0, 0.0, 1.0, 0.0), named.payoff)
            hedge.estimates[:] = forecast.forward * discount[:, None]
        if len(named.stretched):
            np.multiply(named.payoff[1::2], named.stretch, out=named.stretched)
        if len(named.knocked_in):  # Once in, it is another option.
            assert observation.memory is not None
            named.knocked_in[:] = observation.memory[0]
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
        for horizon in range(len(values)):
            store(out, (1 + horizon, p), load(values, (horizon, p)) - load(reward, p))
        for row in range(len(own)):
            store(out, (1 + len(values) + row, p), load(own, (row, p)))
