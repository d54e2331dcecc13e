"""The features and the hedge of a contract whose terms are hidden in a function.

Nothing is known of where its value bends. So a small, fixed sample of paths shows where each
quantity lies at each time, and the hedge gets broken lines over those ranges.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from qlstop.contracts.on_shares import EquityObservation
from qlstop.contracts.underlyings import Underlying
from qlstop.core.basis import FeatureGroup, HedgeBasis
from qlstop.core.contract import ResolvedContract
from qlstop.core.model import Dynamics
from qlstop.core.observation import Observation, State
from qlstop.features.equity.forecasts import forecaster_of
from qlstop.features.equity.horizons import HorizonRegressors
from qlstop.features.equity.premiums import Europeans
from qlstop.models.equity.base import of_prices
from qlstop.numerics.arrays import Floats, floats
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import larger, smaller
from qlstop.numerics.lanes import LANES, load, store

_PATHS = 4_096
_LEVEL_KNOTS = (0.002, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97, 0.998)  # as quantiles
_OTHER_KNOTS = (0.01, 0.3, 0.7, 0.99)
_MOST_FLAGS, _MOST_NUMBERS, _FEW_ASSETS = 1, 2, 10


class _Named(FeatureGroup):
    """In order of weight, for the regression is quadratic in the first few alone."""

    def __init__(
        self,
        europeans: Callable[[Observation], Europeans],
        names: Sequence[str],
        lone: list[int],
        others: list[int],
        market_rows: list[int],
    ) -> None:
        self._europeans, self.names = europeans, names
        self._lone, self._others, self._market_rows = lone, others, market_rows

    def write(self, observation: Observation, out: Floats) -> None:
        level, forecast, _, _ = self._europeans(observation)
        memory = out[:0] if observation.memory is None else observation.memory
        market = observation.state.market[self._market_rows]
        parts = level[None], memory[self._lone], observation.reward[None], forecast.features
        np.concatenate([*parts, market, memory[self._others]], out=out)


class _Ramps(FeatureGroup):
    """The hedge's broken lines in the level, which let the regression bend where the value does."""

    def __init__(self, europeans: Callable[[Observation], Europeans], rows: list[int]) -> None:
        self._europeans, self._rows = europeans, rows
        self.names = self.redundant = [f"ramp_{number + 1}" for number in range(len(rows))]

    def write(self, observation: Observation, out: Floats) -> None:
        np.take(self._europeans(observation).basis.sensitivities, self._rows, axis=0, out=out)


class SampledRegressors(HorizonRegressors):
    def __init__(
        self,
        contract: ResolvedContract,
        underlying: Underlying,
        each_price_matters: bool,
        lone: list[int],
        flags: list[int],
        dynamics: Dynamics,
    ) -> None:
        """`lone` are the memory's rows that are no part of a list, and `flags` some of those."""
        model, times = of_prices(contract.model), contract.times
        self._contract, self._dynamics, self._lone = contract, dynamics, lone
        self._prices = each_price_matters and 1 < model.dimension <= _FEW_ASSETS
        self._flags = flags[:_MOST_FLAGS]
        self._numbers = [row for row in lone if row not in self._flags][:_MOST_NUMBERS]
        self._ramps = len(_LEVEL_KNOTS) - 1
        count = self._ramps + (len(_OTHER_KNOTS) - 1) * 2 * len(self._numbers)
        count += (1 + self._ramps) * len(self._flags) + 1 + bool(model.factors)
        forecaster, names = forecaster_of(underlying), contract.contract.memory_names
        dates, reach = times[contract.exercisable], forecaster.reach
        super().__init__(
            model, forecaster, times, dates, sensitivities=count, reach=reach, memory_names=names
        )

    def _named_groups(self, learned: bool) -> list[FeatureGroup]:
        model, own = self._model, self._memory_names
        market = list(range(0 if self._prices else model.dimension, len(model.state_names)))
        others = [row for row in range(len(own)) if row not in self._lone]
        ours = [self._forecaster.underlying.name, "reward", *self._forecaster.features]
        ours += [model.state_names[row] for row in market]
        first, *rest = (f"{name}_" if name in own else name for name in ours)  # The user's stay.
        names = [first, *(own[row] for row in self._lone), *rest, *(own[row] for row in others)]
        named = _Named(self._europeans, names, self._lone, others, market)
        rows = [
            row
            for row in range((1 + self._ramps) * (1 + len(self._flags)))
            if row % (1 + self._ramps)
        ]
        return [named, *[_Ramps(self._europeans, rows)] * learned]

    def _quantities(self, observation: EquityObservation) -> list[Floats]:
        """The level; then each number of the state, alone and over the level."""
        level, memory = observation.level, observation.memory
        numbers = [] if memory is None else [memory[row] for row in self._numbers]
        return [level, *numbers, *(each / (np.abs(level) + np.float32(1e-12)) for each in numbers)]

    @cached_property
    def _knots(self) -> list[list[Floats]]:
        """By step and quantity."""
        contract, draws = self._contract, Draws(0, Stream.PILOT, 0, _PATHS)
        state, knots = State(self._dynamics.start(draws), contract.first_memory(_PATHS)), []
        for step in range(contract.times.size - 1):
            observation = contract.observe(step, state)
            assert isinstance(observation, EquityObservation)
            level, *others = self._quantities(observation)
            found = [
                np.quantile(level, _LEVEL_KNOTS),
                *(np.quantile(x, _OTHER_KNOTS) for x in others),
            ]
            knots.append([floats(each) for each in found])
            state = contract.move(observation, self._dynamics, draws)[0]
        return knots

    def _compute(self, observation: EquityObservation) -> Europeans:
        basis = HedgeBasis.blank(self.hedge_shape, observation.level.size)
        rows, has_factors = basis.sensitivities, bool(self._model.factors)
        prices = observation.state.market[: self._forecaster.assets]
        forecast = self._forecast(observation, prices, rows[len(rows) - has_factors :])
        basis.estimates[0], basis.estimates[1] = observation.level, observation.reward
        level, *others = zip(
            self._quantities(observation), self._knots[observation.step], strict=True
        )
        rows[0], row = observation.reward > 0, 1 + self._ramps
        _ramps(*level, rows[1:row])
        for flag in () if observation.memory is None else observation.memory[self._flags]:
            rows[row] = flag
            np.multiply(
                rows[1 : 1 + self._ramps], flag, out=rows[row + 1 : (row := row + 1 + self._ramps)]
            )
        for values, knots in others:
            _ramps(values, knots, rows[row : (row := row + knots.size - 1)])
        return Europeans(observation.level, forecast, rows[:0], basis)


@kernel
def _ramps(values: Floats, knots: Floats, out: Floats) -> None:
    """Row k rises from 0 at knot k to 1 at the next. If those two are one, it stays 0."""
    for row in range(len(out)):
        low, width = knots[row], knots[row + 1] - knots[row]
        slope = np.float32(1 / width if width > 1e-5 * abs(low) + 1e-20 else 0)
        for p in range(0, values.size, LANES):
            store(out, (row, p), smaller(larger((load(values, p) - low) * slope, 0.0), 1.0))
