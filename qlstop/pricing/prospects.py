"""What closed forms say about holding on: the source of the named features and of the hedge."""

from collections.abc import Callable

import numpy as np

from qlstop._arrays import Doubles, Floats, empty, floats
from qlstop.contracts.barrier import Barrier
from qlstop.contracts.outlook import expect
from qlstop.contracts.payoffs import Payoff
from qlstop.contracts.underlyings import Underlying
from qlstop.models.base import Forecast, Model, Move
from qlstop.models.correlation import mixer
from qlstop.pricing.hedge import ESTIMATES, Basis, increments_for_each_exposure, write_increments
from qlstop.pricing.scene import Prospect, Scene
from qlstop.pricing.timeline import Timeline

_GATES = 4  # rows that `expect` writes after the values


class Forecaster:
    """The near horizon is the next exercise date, and the far one is set by the underlying."""

    def __init__(
        self,
        model: Model,
        payoff: Payoff,
        underlying: Underlying,
        barrier: Barrier | None,
        timeline: Timeline,
    ) -> None:
        self._model, self._payoff, self._underlying = model, payoff, underlying
        self._barrier, self._mixer = barrier, mixer(model.correlation, underlying.assets)
        times, self._now = timeline.times, timeline.times[:-1]
        near = timeline.dates[np.searchsorted(timeline.dates, self._now, side="right")]
        ends = near, np.maximum(near, self._now + underlying.reach * (times[-1] - self._now))

        def ahead(cumulative: Callable[[Doubles], Doubles]) -> Doubles:
            return np.stack([cumulative(end) - cumulative(self._now) for end in ends], axis=1)

        self._growth = floats(np.exp(ahead(model.log_growth)))
        self._deviation = _root(ahead(model.variance))
        self._discount = floats(np.exp(ahead(lambda at: np.log(model.discounts(at)))))
        self._years = floats(ahead(lambda at: at))
        paid = np.cumsum(timeline.drops) - timeline.drops
        drops = ahead(lambda at: np.interp(at, times, paid))[:, :, None]
        spots = np.maximum(model.spots, 1e-30)
        self._growth *= np.maximum(1 - drops / spots, 0.01)  # dividends, as if a yield
        self._step_deviation = _root(np.diff(model.variance(times), axis=0))
        barrier_gates = 0 if barrier is None else _GATES + barrier._knocks_in * (1 + _GATES)
        self.gates = _GATES + barrier_gates + bool(model.factors)
        increments = underlying.exposures * increments_for_each_exposure(underlying.curved)
        self.basis_rows = ESTIMATES + self.gates + increments + model.extras

    def prospect(self, scene: Scene) -> Prospect:
        step, underlying, barrier = scene.step, self._underlying, self._barrier
        discount, years, prices = self._discount[step], self._years[step], scene.prices
        forecast = Forecast(self._growth[step], self._deviation[step], discount, years, self._mixer)
        outlook = underlying.outlook(prices, scene.level, forecast)
        rows = empty(self.basis_rows, scene.level.size)
        gates = rows[ESTIMATES : ESTIMATES + self.gates]
        scale = self._model.deviation_scale(
            self._now[step], years, scene.state.market[len(prices) :]
        )
        if scale is not None:
            outlook.deviation[:] *= scale
            gates[-1] = scale[0] / (1 + scale[0])
        if barrier:  # Its gates follow the payoff's, which then overwrite its unwanted values.
            terms = barrier._side, barrier.level, 0.0, 0.0
            expect(*outlook[:2], underlying.positive, discount, *terms, rows[_GATES:])
        self._payoff.expect(outlook, underlying.positive, discount, rows)
        if barrier and barrier._knocks_in:  # Once in, it is another option.
            touched = gates[2 * _GATES]
            touched[:] = scene.state.touched
            gates[_GATES : 2 * _GATES] *= 1 - touched
            gates[2 * _GATES + 1 : 3 * _GATES + 1] = gates[:_GATES] * touched
        return Prospect(outlook, rows[:ESTIMATES], gates[_GATES:][:2], Basis(rows, self.gates))

    def complete(self, scene: Scene, prospect: Prospect, move: Move) -> None:
        """Write the step's increments into the prospect's basis."""
        increments = prospect.basis.rows[ESTIMATES + self.gates :]
        write_increments(
            prospect.outlook.exposures,
            move.returns,
            move.shocks,
            self._step_deviation[scene.step],
            self._mixer.common,
            self._mixer.matrix,
            self._underlying.curved,
            increments,
        )
        if self._model.extras:
            np.multiply(move.extras, scene.prices, out=increments[-self._model.extras :])


def _root(variance: Doubles) -> Floats:
    return floats(np.sqrt(np.maximum(variance, 1e-14)))
