"""The features and the hedge of Asians and lookbacks. docs/memory.md defines the features."""

from collections.abc import Callable

import numpy as np

from qlstop.contracts.on_shares import EquityObservation
from qlstop.contracts.options.payoffs import Striked
from qlstop.contracts.underlyings import Single
from qlstop.core.basis import FeatureGroup, HedgeBasis, MarketState
from qlstop.core.grids import places
from qlstop.core.observation import Observation
from qlstop.features.equity import premiums as features
from qlstop.features.equity.closed_forms import european_values
from qlstop.features.equity.forecasts import forecaster_of
from qlstop.features.equity.horizons import HorizonRegressors
from qlstop.features.equity.premiums import Europeans
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import Doubles, Floats, empty, floats

GLOSSARY = features.GLOSSARY | {
    "running_average": "the average of the fixings so far, with this date's",
    "running_max": "the highest price so far",
    "running_min": "the lowest price so far",
    "premium_far": "a closed-form value of holding to maturity, less the reward",
    "excess": "the underlying less the running average",
    "retreat": "how far the price is from its running extreme, as a fraction of that extreme",
}


class _Named(FeatureGroup):
    """The underlying, the memory, a distance between them, and the premiums of two Europeans."""

    def __init__(
        self,
        europeans: Callable[[Observation], Europeans],
        names: tuple[str, str, str],
        distance: Callable[[Floats, Floats], Floats],
    ) -> None:
        self._europeans, self._distance = europeans, distance
        self.names = (*names, "premium_near", "premium_far")

    def write(self, observation: Observation, out: Floats) -> None:
        level, _, _, basis = self._europeans(observation)
        out[0], out[1:2] = level, observation.memory
        out[2] = self._distance(level, out[1])
        np.subtract(basis.estimates, observation.reward, out=out[3:])


class AsianRegressors(HorizonRegressors):
    """At a horizon the average is normal: what is kept of today's, plus the fixings to come."""

    def __init__(
        self,
        model: EquityModel,
        payoff: Striked,
        times: Doubles,
        dates: Doubles,
        grid: Doubles,
        totals: Doubles,
    ) -> None:
        """`totals` is the weight of all that has been fixed, at each time of the grid."""
        forecaster, count = (
            forecaster_of(payoff.underlying(model.dimension)),
            8 + bool(model.factors),
        )
        memory = ("running_average",)
        super().__init__(model, forecaster, times, dates, sensitivities=count, memory_names=memory)
        self._terms = payoff.terms
        growth = np.exp(model.log_growth(grid).mean(axis=1))
        variances = np.diff(model.variance(grid).mean(axis=1))
        grown = np.append(0, np.cumsum(np.diff(totals) * growth[1:]))
        near = dates[np.searchsorted(dates, times[:-1], side="right")]
        self._parts = np.zeros((near.size, 3, 2, 1), np.float32)
        for step, (now, following) in enumerate(
            zip(places(grid, times), places(grid, near), strict=False)
        ):
            for horizon, end in enumerate((max(following, now + 1), grid.size - 1)):
                # The weight of the fixings that each step's shock moves, in forwards of the end.
                moved = (grown[end] - grown[now:end]) / (growth[end] * (totals[end] or 1))
                mean_square = moved**2 @ variances[now:end] / (variances[now:end].sum() + 1e-30)
                kept = totals[now] / totals[end] if totals[end] else 1
                self._parts[step, :, horizon, 0] = kept, moved[0], np.sqrt(mean_square)

    def _named_groups(self, learned: bool) -> list[FeatureGroup]:
        names = self._forecaster.underlying.name, "running_average", "excess"
        factors = MarketState(self._model, first=self._model.dimension)
        return [_Named(self._europeans, names, np.subtract), factors]

    def _compute(self, observation: EquityObservation) -> Europeans:
        assert observation.memory is not None
        basis, average = (
            HedgeBasis.blank(self.hedge_shape, observation.level.size),
            observation.memory[0],
        )
        paying, rising, factor = np.split(basis.sensitivities, [4, 8])
        prices = observation.state.market[: self._forecaster.assets]
        forecast, discounts = (
            self._forecast(observation, prices, factor),
            self._discounts(observation.step),
        )
        kept, coming, spread = self._parts[observation.step]
        # A holder waits while the average is still rising their way, and the delta is then larger.
        excess, scale = forecast.forward - average, forecast.deviation * floats([[1], [0.5]])
        _normal(
            excess, scale, discounts, (self._terms.side, 0.0, 0.0, 0.0), basis.estimates, rising
        )
        means, deviations = kept * average + coming * forecast.forward, spread * forecast.deviation
        _normal(means, deviations, discounts, self._terms, basis.estimates, paying)
        rising *= paying[1]
        return Europeans(observation.level, forecast, factor[:0], basis)


def _normal(
    means: Floats,
    deviations: Floats,
    discounts: Floats,
    terms: tuple[float, ...],
    values: Floats,
    sensitivities: Floats,
) -> None:
    european_values(
        means, deviations, False, discounts, *terms, values, *np.split(sensitivities, 2)
    )


class LookbackRegressors(HorizonRegressors):
    """By reflection, a new extreme adds about twice what a European struck at the old one does."""

    def __init__(
        self, model: EquityModel, side: float, strike: float | None, times: Doubles, dates: Doubles
    ) -> None:
        memory, count = ("running_max" if side > 0 else "running_min",), 6 + bool(model.factors)
        single = forecaster_of(Single(1, None))
        super().__init__(model, single, times, dates, sensitivities=count, memory_names=memory)
        self._side, self._strike = side, strike

    def _named_groups(self, learned: bool) -> list[FeatureGroup]:
        names, factors = (
            ("spot", self._memory_names[0], "retreat"),
            MarketState(self._model, first=1),
        )
        return [_Named(self._europeans, names, self._retreat), factors]

    def _retreat(self, spot: Floats, extreme: Floats) -> Floats:
        return floats(self._side * (extreme - spot) / (extreme + np.float32(1e-12)))

    def _compute(self, observation: EquityObservation) -> Europeans:
        assert observation.memory is not None
        side, spot, hurdle = self._side, observation.level, observation.memory[0]
        basis, discounts = (
            HedgeBasis.blank(self.hedge_shape, spot.size),
            self._discounts(observation.step),
        )
        chances, doubts, others, factor = np.split(basis.sensitivities, [2, 4, 6])
        forecast = self._forecast(observation, spot[None], factor)
        if self._strike is not None:
            hurdle = side * np.maximum(side * hurdle, side * self._strike)
        per_hurdle, options = 1 / (hurdle + np.float32(1e-12)), empty(2, spot.size)
        market = forecast.forward * per_hurdle, forecast.deviation * per_hurdle, True, discounts
        european_values(*market, side, 1.0, side, -side, options, chances, doubts)
        locked = hurdle - (forecast.forward if self._strike is None else self._strike)
        basis.estimates[:] = 2 * options * hurdle + (side * discounts)[:, None] * locked
        others[0], others[1] = chances[1] * doubts[1], doubts[1] * doubts[1]
        return Europeans(spot, forecast, factor[:0], basis)
