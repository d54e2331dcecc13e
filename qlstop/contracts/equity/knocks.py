"""Options that remember whether a level has been touched: barriers and American digitals."""

from abc import abstractmethod

import numpy as np

from qlstop._errors import QlstopError
from qlstop.contracts.equity.barrier import Barrier
from qlstop.contracts.equity.observation import EquityObservation
from qlstop.contracts.equity.underlyings import Single
from qlstop.contracts.equity.vanilla import Vanilla
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.observation import Ending, Memory, Observation, State
from qlstop.models.base import Dynamics
from qlstop.models.equity.dynamics import EquityDynamics
from qlstop.numerics.arrays import Doubles, Flags, Floats, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import exp, larger, log, normal_cdf
from qlstop.numerics.lanes import LANES, load, store


class _Watched(Vanilla):
    """Its memory is one row of flags: the paths that have touched the barrier."""

    barrier: Barrier

    def __init__(self, plain: Vanilla, barrier: Barrier) -> None:
        super().__init__(plain.contract, plain.payoff, plain.model, plain.times, plain.exercisable)
        self.barrier, self.normals = barrier, int(barrier.continuous)
        if barrier.continuous:
            self._require_a_bridge()

    def _require_a_bridge(self) -> None:
        barrier, spot = self.barrier, self.model.spots[0]
        if not self.model.transparent:
            self.model.refuse("A continuous barrier")
        if not isinstance(self.underlying, Single):
            raise QlstopError(
                f"A continuous barrier needs a striked payoff on one asset; got one on the "
                f"{self.underlying.name}. Watch it on the exercise dates."
            )
        if barrier.level <= 0 or barrier.side * (spot - barrier.level) >= 0:
            raise QlstopError(
                f"A continuous barrier must be positive and not yet touched; got {barrier.kind} at "
                f"{barrier.level:g} with the spot at {spot:g}. Price what it became."
            )

    def first_memory(self, paths: int) -> Memory:
        return np.zeros((1, paths), bool)

    def recalled(self, given: Floats) -> Memory:
        return given != 0 if len(given) else self.first_memory(given.shape[1])

    def observe(self, step: int, state: State) -> EquityObservation:
        observation, barrier = super().observe(step, state), self.barrier
        assert state.memory is not None
        touched, level = state.memory[0], observation.level
        if self.exercisable[step] and not barrier.continuous:
            touched = touched | (
                level > barrier.level if barrier.side > 0 else level < barrier.level
            )
        observation.memory = touched[None]
        self.knock(observation, touched)
        return observation

    @abstractmethod
    def knock(self, observation: Observation, touched: Flags) -> None:
        """Change the plain option's observation into this one's."""

    def watch(
        self, observation: Observation, moved: Floats, dynamics: Dynamics, normals: Floats
    ) -> Memory:
        """Whether the Brownian bridge between the ends of the step met a continuous barrier."""
        if not self.barrier.continuous:
            return observation.memory
        assert isinstance(dynamics, EquityDynamics)
        assert observation.memory is not None
        before, margin = observation.state.market, empty(moved.shape[1])
        variance = dynamics.step_variance(observation.step, before, moved)
        ends = before[0], moved[0], floats(np.broadcast_to(variance, margin.shape))
        _bridge(*ends, normals[0], self.barrier.level, self.barrier.side, margin)
        return observation.memory | (margin > 0)

    def clear_of_kinks(self, spot_bumps: Doubles) -> Doubles:
        if not self.barrier.continuous:
            return spot_bumps
        room = np.abs(self.model.spots - self.barrier.level) / 2
        return np.maximum(np.minimum(spot_bumps, room), 1e-5 * self.model.spots)


class KnockIn(_Watched):
    def knock(self, observation: Observation, touched: Flags) -> None:
        rebate = self.barrier.rebate if observation.step == self.times.size - 1 else 0
        observation.reward = np.where(touched, observation.reward, np.float32(rebate))
        observation.allowed = touched


class KnockOut(_Watched):
    """An American holder escapes: they exercise in the instant before a continuous knock-out."""

    can_end = True

    def __init__(self, plain: Vanilla, barrier: Barrier, exercise: Exercise) -> None:
        super().__init__(plain, barrier)
        times, discounts = self.times, self.model.discounts(self.times)
        if barrier.continuous and self.model.jumps and exercise.is_open(times[-1]):
            raise QlstopError(
                "An American knock-out needs continuous paths; got a model with jumps. "
                "Give it Bermudan dates."
            )
        # By the step's end. There is no instant in which to escape a dividend's drop.
        has_time = np.array([exercise.is_open(time) for time in times]) & (
            self.model.drops(times) == 0
        )
        near = barrier.level * np.array([1 + 1e-12, 1 - 1e-12])
        escape = float(self.payoff.reward(near).max()) if barrier.continuous else 0.0
        self._escapes = np.append(False, has_time[:-1]) & (escape > barrier.rebate)
        self.hedges_european = not self._escapes.any()
        # A continuous barrier pays during the step, not at its end.
        earlier = np.append(1, discounts[:-1] / discounts[1:]) ** (barrier.continuous / 2)
        self._rebates = floats(barrier.rebate * earlier)
        self._payments = floats(np.where(self._escapes, escape, barrier.rebate) * earlier)

    def knock(self, observation: Observation, touched: Flags) -> None:
        step, plain = observation.step, observation.reward
        observation.reward = np.where(touched, self._payments[step], plain)
        observation.ended, observation.ending_is_exercise = touched, bool(self._escapes[step])
        if self._escapes[step]:
            observation.if_held = Ending(np.where(touched, self._rebates[step], plain), touched)


class OneTouch(KnockOut):
    """An American digital is best exercised the moment it pays, which a grid of dates misses.
    So it is a knock-out at its strike, which its holder escapes."""

    def knock(self, observation: Observation, touched: Flags) -> None:
        european = Ending(observation.reward, None)
        super().knock(observation, touched)
        observation.if_held = european

    def decisions(self, observation: Observation, by_rule: Flags) -> Flags:
        return observation.reward > 0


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
    """The chance of a touch is exp(-2 a b / variance), for log distances a and b from the level
    at the step's ends. The margin is that, less a uniform number."""
    for p in range(0, margin.size, LANES):
        first = larger(log(load(before, p) / level) * -side, 0.0)
        second = larger(log(load(after, p) / level) * -side, 0.0)
        chance = exp(first * second * -2.0 / larger(load(variance, p), 1e-20))
        store(margin, p, chance * 1.0000002 - normal_cdf(load(normals, p)))
