"""Watch a barrier along paths."""

import warnings

import numpy as np

from qlstop._arrays import Doubles, Flags, Floats, empty, floats
from qlstop._errors import QlstopError, QlstopWarning
from qlstop._jit import kernel
from qlstop._lanemath import exp, larger, log, normal_cdf
from qlstop._lanes import LANES, load, store
from qlstop.contracts.barrier import Barrier
from qlstop.contracts.contract import Contract
from qlstop.contracts.payoffs import AssetOrNothing, CashOrNothing, Striked
from qlstop.contracts.underlyings import Single, Underlying
from qlstop.models.base import Dynamics, Model
from qlstop.pricing.timeline import Timeline


class Monitor:
    def __init__(
        self, barrier: Barrier, contract: Contract, timeline: Timeline, discounts: Doubles
    ) -> None:
        self.barrier, self._timeline = barrier, timeline
        self.stands_in = contract.barrier is None  # for an American digital's strike
        self.normals = int(barrier.continuous)
        # An American holder exercises in the instant before a knock-out, unless a dividend does it.
        times, drops = timeline.times[:-1], timeline.drops[:-1]
        opened = np.array([False, *map(contract.exercise.is_open, times)]) & np.append(
            0, drops == 0
        )
        near = np.array([barrier.level * (1 + 1e-12), barrier.level * (1 - 1e-12)])
        escape = float(contract.payoff.reward(near).max()) if barrier.continuous else 0.0
        self.exercises = (opened > 0) & (escape > barrier.rebate) & (not barrier._knocks_in)
        # A continuous barrier pays during the step, not at its end.
        self._earlier = np.append(1, discounts[:-1] / discounts[1:]) ** (barrier.continuous / 2)
        self._cash = np.where(self.exercises, escape, barrier.rebate) * self._earlier

    def observe(
        self, step: int, level: Floats, reward: Floats, touched: Flags
    ) -> tuple[Floats, Flags]:
        """The reward as the barrier leaves it, and the paths that have touched it by now."""
        barrier = self.barrier
        if self._timeline.exercisable[step] and not barrier.continuous:
            touched = touched | (
                level > barrier.level if barrier._side > 0 else level < barrier.level
            )
        if barrier._knocks_in:
            rebate = barrier.rebate if step == self._timeline.last else 0
            return np.where(touched, reward, np.float32(rebate)), touched
        return np.where(touched, np.float32(self._cash[step]), reward), touched

    def held(self, step: int, scene_reward: Floats, raw_reward: Floats, touched: Flags) -> Floats:
        """The reward to a holder who never exercises early, and so does not escape a knock-out."""
        if self.stands_in:
            return raw_reward
        if not self.exercises[step]:
            return scene_reward
        return np.where(touched, np.float32(self.barrier.rebate * self._earlier[step]), raw_reward)

    def crossed(
        self, step: int, dynamics: Dynamics, before: Floats, after: Floats, normals: Floats
    ) -> Flags:
        """Whether the Brownian bridge between the ends of the step met the barrier."""
        margin = empty(normals.size)
        variance = floats(
            np.broadcast_to(dynamics.step_variance(step, before, after), margin.shape)
        )
        _bridge(
            before[0], after[0], variance, normals, self.barrier.level, self.barrier._side, margin
        )
        return margin > 0


@kernel
def _bridge(
    before: Floats,
    after: Floats,
    variance: Floats,
    normals: Floats,
    level: float,
    side: float,
    margin: Floats,
) -> None:
    for p in range(0, margin.size, LANES):
        first = larger(log(load(before, p) / level) * -side, 0.0)
        second = larger(log(load(after, p) / level) * -side, 0.0)
        chance = exp(first * second * -2.0 / larger(load(variance, p), 1e-20))
        store(margin, p, chance * 1.0000002 - normal_cdf(load(normals, p)))


def monitor(
    model: Model, contract: Contract, underlying: Underlying, timeline: Timeline
) -> Monitor | None:
    barrier = _one_touch(model, contract, underlying, timeline) or contract.barrier
    if barrier is None:
        return None
    if barrier.continuous:
        if not model.transparent:
            model.refuse("A continuous barrier")
        if not isinstance(underlying, Single):
            raise QlstopError(
                f"A continuous barrier needs a striked payoff on one asset; got one on the "
                f"{underlying.name}. Watch it on the exercise dates."
            )
        if barrier.level <= 0 or barrier._side * (model.spots[0] - barrier.level) >= 0:
            raise QlstopError(
                f"A continuous barrier must be positive and not yet touched; got {barrier.kind} at "
                f"{barrier.level:g} with the spot at {model.spots[0]:g}. Price what it became."
            )
        if model.jumps and not barrier._knocks_in and contract.exercise.is_open(timeline.times[-1]):
            raise QlstopError(
                "An American knock-out needs continuous paths; got a model with jumps. "
                "Give it Bermudan dates."
            )
    return Monitor(barrier, contract, timeline, model.discounts(timeline.times))


def _one_touch(
    model: Model, contract: Contract, underlying: Underlying, timeline: Timeline
) -> Barrier | None:
    """An American digital is best exercised the moment it pays, which a grid of dates misses."""
    payoff, times = contract.payoff, timeline.times
    if not (
        isinstance(payoff, Striked) and payoff.leap != 0 and contract.exercise.is_open(times[-1])
    ):
        return None
    side, strike, slope, _ = payoff.terms
    held = np.log(model.discounts(times)) + (model.log_growth(times)[:, 0] if slope else 0)
    if (
        isinstance(payoff, CashOrNothing | AssetOrNothing)
        and payoff.leap > 0
        and isinstance(underlying, Single)
        and contract.exercise.is_open(0)
        and model.transparent
        and contract.barrier is None
        and not (model.jumps or timeline.drops.any())
        and (np.diff(held) <= 1e-12).all()  # Waiting for the same cash, or asset, gains nothing.
    ):
        kind = "up-and-out" if side > 0 else "down-and-out"
        level = strike * (1 + side * 1e-6) if strike == model.spots[0] else strike
        pending = level > 0 and side * (level - model.spots[0]) > 0
        return Barrier(kind, level, continuous=True) if pending else None
    warnings.warn(
        "This American payoff leaps at its strike, and a grid of dates misses touches between "
        "them: the price and its upper bound may be low by a few percent of the leap. Use more "
        "dates.",
        QlstopWarning,
        stacklevel=2,
    )
    return None
