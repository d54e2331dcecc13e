"""The features and the hedge of Asians and lookbacks. docs/features.md defines the features."""

from abc import abstractmethod

import numpy as np

from qlstop.contracts.on_shares import LevelObservation
from qlstop.contracts.options.asian import ResolvedAsian
from qlstop.contracts.options.lookback import ResolvedLookback
from qlstop.contracts.underlyings import Single
from qlstop.core.basis import FeatureGroup, HedgeRows
from qlstop.core.grids import places
from qlstop.features.equity.closed_forms import european_values
from qlstop.features.equity.forecasts import forecaster_of
from qlstop.features.equity.horizons import (
    Europeans,
    HorizonBasis,
    chance_terms,
    stretch_terms,
)
from qlstop.numerics.arrays import Floats, empty, floats


class _RunningBasis(HorizonBasis):
    """A basis whose features are the underlying, the memory, a distance between them, and the
    premiums of two Europeans."""

    distance_name: str

    @abstractmethod
    def _distance(self, level: Floats, remembered: Floats) -> Floats: ...

    def named_features(self, learned: bool) -> list[FeatureGroup]:
        first = self._forecaster.underlying.name, *self._memory_names, self.distance_name
        named = FeatureGroup((*first, "premium_near", "premium_far"), self._write_named)
        return [named, self._factors]

    def _write_named(self, observation: LevelObservation, out: Floats) -> None:
        level, _, _, hedge = self._europeans(observation)
        out[0], out[1:2] = level, observation.memory
        out[2] = self._distance(level, out[1])
        np.subtract(hedge.estimates, observation.reward, out=out[3:])


class AsianBasis(_RunningBasis):
    """An Asian's basis. It takes the average at a horizon as normal: what is kept of today's, plus
    the fixings to come."""

    distance_name = "excess"

    def __init__(self, asian: ResolvedAsian) -> None:
        model, times, grid, totals = asian.shares, asian.times, asian.grid, asian.totals
        dates = asian.timeline.exercise_times
        super().__init__(
            model,
            forecaster_of(asian.underlying),
            times,
            dates,
            sensitivities=[*chance_terms("payoff"), *chance_terms("rise"), *stretch_terms(model)],
            memory_names=asian.terms.memory_names,
        )
        self._payoff_terms = asian.terms.payoff.terms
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
                kept = totals[now] / totals[end] if totals[end] else 1
                # What the payoff reads is linear in the price at the end and in the average.
                moved = asian.paid_on(np.ones(moved.size), moved)
                (kept,) = asian.paid_on(np.zeros(1), np.array([kept]))
                mean_square = moved**2 @ variances[now:end] / (variances[now:end].sum() + 1e-30)
                self._parts[step, :, horizon, 0] = kept, moved[0], np.sqrt(mean_square)

    def _distance(self, level: Floats, remembered: Floats) -> Floats:
        return level - remembered

    def _compute(self, observation: LevelObservation, hedge: HedgeRows) -> Europeans:
        assert observation.memory is not None
        average = observation.memory[0]
        rows = hedge.sensitivities
        paying, rising, stretch = rows[:4], rows[4:8], rows[8:]
        prices = observation.state.market[: self._forecaster.assets]
        forecast, discounts = (
            self._forecast(observation, prices, stretch),
            self._discounts(observation.step),
        )
        kept, coming, spread = self._parts[observation.step]
        # A holder waits while the average is still rising their way, and the delta is then larger.
        excess, scale = forecast.forward - average, forecast.deviation * floats([[1], [0.5]])
        _normal(
            excess,
            scale,
            discounts,
            (self._payoff_terms.side, 0.0, 0.0, 0.0),
            hedge.estimates,
            rising,
        )
        means, deviations = kept * average + coming * forecast.forward, spread * forecast.deviation
        _normal(means, deviations, discounts, self._payoff_terms, hedge.estimates, paying)
        rising *= paying[1]
        return Europeans(observation.level, forecast, stretch[:0], hedge)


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


class LookbackBasis(_RunningBasis):
    """A lookback's basis. By reflection, a new extreme adds about twice what a European struck at
    the old one does."""

    distance_name = "retreat"

    def __init__(self, lookback: ResolvedLookback) -> None:
        terms, products = lookback.terms, ("extreme_chance_by_doubt", "extreme_doubt_square")
        super().__init__(
            lookback.shares,
            forecaster_of(Single(1, None)),
            lookback.times,
            lookback.timeline.exercise_times,
            sensitivities=[*chance_terms("extreme"), *products, *stretch_terms(lookback.shares)],
            memory_names=terms.memory_names,
        )
        self._side, self._strike = terms.side, terms.strike

    def _distance(self, level: Floats, remembered: Floats) -> Floats:
        return floats(self._side * (remembered - level) / (remembered + np.float32(1e-12)))

    def _compute(self, observation: LevelObservation, hedge: HedgeRows) -> Europeans:
        assert observation.memory is not None
        side, spot, hurdle = self._side, observation.level, observation.memory[0]
        discounts = self._discounts(observation.step)
        chances, doubts, others, stretch = np.split(hedge.sensitivities, [2, 4, 6])
        forecast = self._forecast(observation, spot[None], stretch)
        if self._strike is not None:
            hurdle = side * np.maximum(side * hurdle, side * self._strike)
        per_hurdle, options = 1 / (hurdle + np.float32(1e-12)), empty(2, spot.size)
        market = forecast.forward * per_hurdle, forecast.deviation * per_hurdle, True, discounts
        european_values(*market, side, 1.0, side, -side, options, chances, doubts)
        locked = hurdle - (forecast.forward if self._strike is None else self._strike)
        hedge.estimates[:] = 2 * options * hurdle + (side * discounts)[:, None] * locked
        others[0], others[1] = chances[1] * doubts[1], doubts[1] * doubts[1]
        return Europeans(spot, forecast, stretch[:0], hedge)
