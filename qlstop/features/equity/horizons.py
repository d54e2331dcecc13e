"""What the bases of all contracts on shares have: a forecast, and the hedge's increments."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qlstop.contracts.on_shares import LevelObservation
from qlstop.core.basis import (
    Basis,
    FeatureGroup,
    HedgeRows,
    HedgeTerms,
)
from qlstop.core.grids import INSTANT
from qlstop.core.opaque import is_transparent
from qlstop.features.equity.forecasts import HORIZONS, Forecast, Forecaster, Horizons
from qlstop.features.equity.increments import (
    CURVED,
    RETURN,
    increment_names,
    write_increments,
)
from qlstop.features.equity.screen_prices import screen_prices, top_two
from qlstop.features.state import REWARD, memory_features, state_features, state_set
from qlstop.models.correlation import mixer
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.dynamics import EquityMove
from qlstop.numerics.arrays import Doubles, Floats, empty, floats

_NO_SCALES = empty(0, 0)


class Europeans(NamedTuple):
    """What closed forms say of the European options that end at the two horizons."""

    level: Floats  # the underlying now
    forecast: Forecast
    chances: Floats  # of an event that the contract has a feature for, such as a knock-out
    hedge: HedgeRows  # its estimates are their values; its increments come with the step


def chance_terms(event: str, horizons: Sequence[str] = HORIZONS) -> list[str]:
    """The names of the sensitivities that `european_values` gives for an event."""
    return [f"{event}_{kind}_{horizon}" for kind in ("chance", "doubt") for horizon in horizons]


def stretch_terms(shares: EquityModel) -> list[str]:
    """The name of the sensitivity that says how far a model's factors stretch its deviation."""
    return ["stretch"] if shares.factors else []


class HorizonBasis(Basis):
    """A basis that looks ahead to two horizons, with the shares taken as lognormal.

    The near horizon is the next of the `dates`, and the far one is `reach` of the way to maturity.
    """

    def __init__(
        self,
        shares: EquityModel,
        forecaster: Forecaster,
        times: Doubles,
        dates: Doubles,
        *,
        sensitivities: Sequence[str],
        increments: Sequence[str] = (),
        reach: float = 1.0,
        memory_names: Sequence[str] = (),
    ) -> None:
        self._model, self._forecaster, self._memory_names = shares, forecaster, memory_names
        self._times, self._now = times, times[:-1]
        self._factors = state_features(shares, first=shares.dimension)
        correlation, ahead = mixer(shares.correlation, shares.dimension), self._ahead(dates, reach)
        self._horizons = [Horizons(*each, correlation) for each in zip(*ahead, strict=True)]
        self._step_deviation = _root(np.diff(shares.variance(times), axis=0))
        self._more_increments, self.terms = increments, HedgeTerms(tuple(sensitivities), ())
        self.name_increments(forecaster.increments)
        # Over the instant of a dividend, the terms of a curved level are all rounding.
        self._unhedged = (np.diff(times) < 4 * INSTANT) & forecaster.curved

    def name_increments(self, counts: tuple[int, ...]) -> None:
        """Give the hedge so many increments for each exposure."""
        own = [*increment_names(counts, self._forecaster.horizons), *self._more_increments]
        extras = self._model.extras
        self._counts, self._own_increments = np.array(counts), len(own)
        # A leader may be far ahead on every training path, and the terms of its rivals then vanish.
        rare = len(own) + len(extras) - 1 if self._forecaster.curved else self._model.jumps
        self.terms = HedgeTerms(self.terms.sensitivities, (*own, *extras), rare)

    def with_retired_terms(self) -> Basis:
        """A copy in which a near exposure has the terms of a curved level, and not its return
        alone."""
        whole, counts = copy.copy(self), self._forecaster.increments
        whole.name_increments(tuple(CURVED if count == RETURN else count for count in counts))
        return whole

    def _ahead(self, dates: Doubles, reach: float) -> tuple[Floats, Floats, Floats, Floats]:
        """The arrays of the `Horizons`, with a first axis for the step."""
        model, times, now = self._model, self._times, self._now
        near = dates[np.searchsorted(dates, now, side="right")]
        far = np.maximum(near, now + reach * (times[-1] - now))
        ends = [{"near": near, "far": far}[horizon] for horizon in self._forecaster.horizons]

        def ahead(cumulative: Callable[[Doubles], Doubles]) -> Doubles:
            return np.stack([cumulative(end) - cumulative(now) for end in ends], axis=1)

        growth, paid = floats(np.exp(ahead(model.log_growth))), model.drops(times)
        earlier = np.cumsum(paid, axis=0) - paid
        drops = ahead(
            lambda at: earlier[np.searchsorted(times, at - INSTANT / 2).clip(max=len(now))]
        )
        growth *= np.maximum(1 - drops / np.maximum(model.spots, 1e-30), 0.01)  # as if a yield
        discount = floats(np.exp(ahead(lambda at: np.log(model.discounts(at)))))
        return growth, _root(ahead(model.variance)), discount, floats(ahead(lambda at: at))

    def usual_set(self, improved: bool) -> str | None:
        if improved and is_transparent(self._model):
            return None
        return "four" if self._model.dimension > 1 else "state+reward" if improved else "state"

    def paper_features(self, paper_set: str) -> list[FeatureGroup]:
        if paper_set == "four":
            return [REWARD, top_two(self._model.dimension), memory_features(self._memory_names)]
        return state_set(paper_set, self._model, self._memory_names)

    def plain_features(self) -> list[FeatureGroup]:
        underlying = self._forecaster.underlying
        return screen_prices(self._model, underlying, self._times, self._memory_names)

    def hedge_rows(self, observation: LevelObservation, move: EquityMove) -> HedgeRows:
        _, forecast, _, hedge = self._europeans(observation)
        assert move.mixer  # The move's own correlation keeps the means at zero in any market.
        write_increments(
            forecast.exposures,
            move.returns,
            move.shocks,
            self._step_deviation[observation.step],
            move.mixer,
            self._counts,
            hedge.increments,
        )
        self._write_own_increments(observation, move, hedge.increments[: self._own_increments])
        if self._model.extras:
            extras = hedge.increments[self._own_increments :]
            np.multiply(move.extras, observation.state.market[0], out=extras)
        if self._unhedged[observation.step]:
            hedge.increments[:] = 0
        return hedge

    def _write_own_increments(
        self, observation: LevelObservation, move: EquityMove, rows: Floats
    ) -> None:
        """Fill the last of the rows with any `increments` that the subclass named."""

    def _europeans(self, observation: LevelObservation) -> Europeans:
        if observation.cache is None:
            hedge = HedgeRows.blank(self.terms.shape, observation.level.size)
            observation.cache = self._compute(observation, hedge)
        europeans: Europeans = observation.cache
        return europeans

    @abstractmethod
    def _compute(self, observation: Any, hedge: HedgeRows) -> Europeans:
        """Value the two Europeans, and fill the hedge's estimates and sensitivities."""

    def _forecast(self, observation: LevelObservation, prices: Floats, stretch: Floats) -> Forecast:
        """The forecast of the observation's level. `stretch` is filled as by `_scales`."""
        horizons = self._horizons[observation.step]
        forecast = self._forecaster.forecast(prices, observation.level, horizons)
        if (scales := self._scales(observation, stretch)).size:
            forecast.deviation[:] *= scales
        return forecast

    def _scales(self, observation: LevelObservation, stretch: Floats) -> Floats:
        """The (horizons, paths) multiples that the model's factors put on its deviations, or an
        empty array. `stretch` is filled with how far they stretch the near one, from 0 to 1."""
        if not len(stretch):
            return _NO_SCALES
        step, assets = observation.step, self._forecaster.assets
        factors = observation.state.market[assets : assets + len(self._factors.names)]
        scales = self._model.deviation_scale(self._now[step], self._horizons[step].years, factors)
        if scales is None:
            stretch[:] = 0
            return _NO_SCALES
        np.divide(scales[0], np.add(scales[0], 1, out=stretch[0]), out=stretch[0])
        return floats(scales)

    def _discounts(self, step: int) -> Floats:
        """The discount factors from a step to each horizon."""
        return self._horizons[step].discount


def _root(variance: Doubles) -> Floats:
    return floats(np.sqrt(np.maximum(variance, 1e-14)))
