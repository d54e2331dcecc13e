"""What closed forms say about holding on: the source of the named features and of the hedge."""

from collections.abc import Callable

import numpy as np

from qlstop._arrays import Doubles, Floats, empty, floats
from qlstop.contracts.contract import Contract
from qlstop.contracts.outlook import expect
from qlstop.contracts.underlyings import Underlying
from qlstop.models.base import Forecast, Model, Move
from qlstop.models.correlation import mixer
from qlstop.pricing.hedge import ESTIMATES, Basis, increments_for_each_exposure, write_increments
from qlstop.pricing.scene import Prospect, Scene
from qlstop.pricing.timeline import Timeline

_EXPECTED = 6  # rows that `expect` writes


class Forecaster:
    """The near horizon is the next exercise date, and the far one is set by the underlying."""

    def __init__(
        self, model: Model, contract: Contract, underlying: Underlying, timeline: Timeline
    ) -> None:
        self._contract, self._underlying = contract, underlying
        self._mixer = mixer(model.correlation, underlying.assets)
        times, dates = timeline.times, timeline.times[timeline.exercisable]
        now = times[:-1]
        near = dates[np.searchsorted(dates, now, side="right")]
        ends = near, np.maximum(near, now + underlying.reach * (times[-1] - now))

        def ahead(cumulative: Callable[[Doubles], Doubles]) -> Doubles:
            return np.stack([cumulative(end) - cumulative(now) for end in ends], axis=1)

        self._growth = floats(np.exp(ahead(model.log_growth)))
        self._deviation = _root(ahead(model.variance))
        self._discount = floats(np.exp(ahead(lambda at: np.log(model.discounts(at)))))
        self._years = floats(ahead(lambda at: at))
        self._step_deviation = _root(np.diff(model.variance(times), axis=0))
        self._before_increments = _EXPECTED + (_EXPECTED - ESTIMATES if contract.barrier else 0)
        increments = underlying.exposures * increments_for_each_exposure(underlying.curved)
        self.gates = self._before_increments - ESTIMATES
        self.basis_rows = self._before_increments + increments

    def prospect(self, scene: Scene) -> Prospect:
        step, underlying, barrier = scene.step, self._underlying, self._contract.barrier
        arrays = self._growth, self._deviation, self._discount, self._years
        growth, deviation, discount, years = (array[step] for array in arrays)
        forecast = Forecast(growth, deviation, discount, years, self._mixer)
        outlook = underlying.outlook(scene.prices, scene.level, forecast)
        sketch = outlook.forward, outlook.deviation, underlying.positive, discount
        rows = empty(self.basis_rows, scene.level.size)
        if barrier:  # Its gates follow the payoff's, which then overwrite its unwanted values.
            expect(*sketch, barrier.side, barrier.level, 0.0, 0.0, rows[_EXPECTED - ESTIMATES :])
        expect(*sketch, *self._contract.payoff.terms, rows)
        chances = rows[_EXPECTED : _EXPECTED + 2]
        return Prospect(outlook, rows[:ESTIMATES], chances, Basis(rows, self.gates))

    def complete(self, step: int, prospect: Prospect, move: Move) -> None:
        """Write the step's increments into the prospect's basis."""
        write_increments(
            prospect.outlook.exposures,
            move.returns,
            move.shocks,
            self._step_deviation[step],
            self._mixer.common,
            self._mixer.matrix,
            self._underlying.curved,
            prospect.basis.rows[self._before_increments :],
        )


def _root(variance: Doubles) -> Floats:
    return floats(np.sqrt(np.maximum(variance, 1e-14)))
