"""Options that remember whether a level has been touched: barriers and American digitals."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from qlstop._errors import QlstopError, whole
from qlstop.contracts.equity.barrier import Barrier, DoubleBarrier
from qlstop.contracts.equity.observation import EquityObservation
from qlstop.contracts.equity.underlyings import Single
from qlstop.contracts.equity.vanilla import Vanilla
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.observation import Ending, Memory, Observation, Passage, State
from qlstop.models.equity.dynamics import EquityDynamics
from qlstop.numerics.arrays import Doubles, Flags, Floats, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import exp, larger, log, normal_cdf, smaller
from qlstop.numerics.lanes import LANES, fill, load, store, where


class _Watched(Vanilla):
    """Its memory is one row of flags: the paths that have touched the barrier."""

    def __init__(self, plain: Vanilla, barrier: Barrier | DoubleBarrier) -> None:
        super().__init__(plain.contract, plain.payoff, plain.model, plain.times, plain.exercisable)
        self.barrier, self.barriers, self.normals = barrier, barrier.parts, int(barrier.continuous)
        for each in self.barriers if barrier.continuous else ():
            self._require_a_bridge(each)

    def _require_a_bridge(self, barrier: Barrier) -> None:
        spot = self.model.spots[0]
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

    def require_possible(self, state: Mapping[str, float]) -> None:
        whole("touched", state["touched"], 0, 1)
        for each in self.barriers if self.barrier.continuous and not state["touched"] else ():
            if each.side * (state["spot"] - each.level) > 0 and not isinstance(self, OneTouch):
                raise QlstopError(
                    f"A price beyond the continuous barrier at {each.level:g} has touched it; got "
                    f"{state['spot']:g} with touched 0. Make touched 1."
                )

    def recalled(self, given: Floats) -> Memory:
        return given != 0 if len(given) else self.first_memory(given.shape[1])

    def observe(self, step: int, state: State) -> EquityObservation:
        observation = super().observe(step, state)
        assert state.memory is not None
        touched, level = state.memory[0], observation.level
        for each in self.barriers if self.exercisable[step] and not self.barrier.continuous else ():
            touched = touched | (level > each.level if each.side > 0 else level < each.level)
        observation.memory = touched[None]
        self.knock(observation, touched)
        return observation

    @abstractmethod
    def knock(self, observation: EquityObservation, touched: Flags) -> None:
        """Change the plain option's observation into this one's."""

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        """Whether the Brownian bridge between the ends of the step met a continuous barrier."""
        if not self.barrier.continuous:
            return memory
        assert memory is not None
        margin, (first, *second) = empty(memory.size), self.barriers
        if second:
            _double_bridge(*bridge(passage), first.level, second[0].level, margin)
        else:
            _bridge(*bridge(passage), first.level, first.side, margin)
        return memory | (margin > 0)

    def clear_of_kinks(self, spot_bumps: Doubles) -> Doubles:
        if not self.barrier.continuous:
            return spot_bumps
        room = min(abs(self.model.spots[0] - each.level) for each in self.barriers) / 2
        return np.maximum(np.minimum(spot_bumps, room), 1e-5 * self.model.spots)


class KnockIn(_Watched):
    def standing_rules(self) -> Sequence[str]:
        return ["The rules apply only once the option has knocked in."]

    def knock(self, observation: EquityObservation, touched: Flags) -> None:
        rebate = self.barrier.rebate if observation.step == self.times.size - 1 else 0
        observation.reward = np.where(touched, observation.reward, np.float32(rebate))
        observation.allowed = touched


class KnockOut(_Watched):
    """An American holder escapes: they exercise in the instant before a continuous knock-out."""

    can_end = True

    def __init__(
        self, plain: Vanilla, barrier: Barrier | DoubleBarrier, exercise: Exercise
    ) -> None:
        super().__init__(plain, barrier)
        times, discounts = self.times, self.model.discounts(self.times)
        if barrier.continuous and self.model.jumps and exercise.is_open(times[-1]):
            raise QlstopError(
                "An American knock-out needs continuous paths; got a model with jumps. "
                "Give it Bermudan dates."
            )
        # By the step's end. There is no instant in which to escape a dividend's drop.
        has_time = np.array([exercise.is_open(t) for t in times]) & ~self.model.goes_ex(times)
        near = np.outer([each.level for each in self.barriers], [1 + 1e-12, 1 - 1e-12])
        escapes = self.payoff.reward(near).max(axis=1) * barrier.continuous  # at each level
        self._escapes = np.append(False, has_time[:-1])[:, None] & (escapes > barrier.rebate)
        self.hedges_european = not self._escapes.any()
        # A continuous barrier pays during the step, not at its end.
        earlier = np.append(1, discounts[:-1] / discounts[1:]) ** (barrier.continuous / 2)
        self._rebates = floats(barrier.rebate * earlier)
        self._payments = floats(np.where(self._escapes, escapes, barrier.rebate) * earlier[:, None])
        if np.ptp(self._payments, axis=1).any():
            self._require_a_wide_corridor()
        self._middle = abs(near[0, 0] * near[-1, 0]) ** 0.5

    def standing_rules(self) -> Sequence[str]:
        escaped = zip(self.barriers, self._escapes.any(axis=0), strict=True)
        return [
            f"At any time, exercise in the instant before the price touches {each.level:g}."
            for each, escapes in escaped
            if escapes
        ] + ["The rules apply only until the option knocks out."]

    def _require_a_wide_corridor(self) -> None:
        """For the end of a step to tell which level was touched."""
        width = np.log(self.barriers[1].level / self.barriers[0].level)
        variances = np.diff(self.model.variance(self.times)[:, 0])
        if variances.max() > (width / 5) ** 2:
            needed = (variances / np.diff(self.times)).max() * (5 / width) ** 2
            raise QlstopError(
                "An American double knock-out needs its levels five steps' deviations apart; got "
                f"{width / variances.max() ** 0.5:.2g}. Use {1.1 * needed:,.0f} steps a year "
                "(steps_per_year, or timeStepsPerYear in QuantLib)."
            )

    def knock(self, observation: EquityObservation, touched: Flags) -> None:
        step, plain = observation.step, observation.reward
        paid, above = self._payments[step, [0, -1]]
        if paid != above:  # It touched the level that it is still nearer to.
            paid = np.where(observation.level > self._middle, above, paid)
        observation.reward, observation.ended = np.where(touched, paid, plain), touched
        if self._escapes[step].any():
            observation.ending_is_exercise = True
            observation.if_held = Ending(np.where(touched, self._rebates[step], plain), touched)


class OneTouch(KnockOut):
    """An American digital is best exercised the moment it pays, which a grid of dates misses.
    So it is a knock-out at its strike, which its holder escapes."""

    def knock(self, observation: EquityObservation, touched: Flags) -> None:
        european = Ending(observation.reward, None)
        super().knock(observation, touched)
        observation.if_held = european

    def standing_rules(self) -> Sequence[str]:
        return [
            "On or between the dates, exercise as soon as the option pays, whatever a tree says."
        ]

    def decisions(self, observation: Observation, by_rule: Flags) -> Flags:
        return observation.reward > 0


def bridge_step(maturity: float, models_own: float) -> float:
    """A bridge takes the drift and the volatility to be constant, so its steps must be short."""
    return min(models_own / 2, 1 / 100, maturity / 50)


def bridge(passage: Passage) -> tuple[Floats, Floats, Floats, Floats]:
    """The first price at both ends of the step, its logarithm's variance, and a normal."""
    step, before, after, dynamics, normals = passage
    assert isinstance(dynamics, EquityDynamics)
    variance = np.broadcast_to(dynamics.step_variance(step, before, after), after.shape[1])
    return before[0], after[0], floats(variance), normals[0]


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


@kernel
def _double_bridge(
    before: Floats,
    after: Floats,
    variance: Floats,
    normals: Floats,
    lower: float,
    upper: float,
    margin: Floats,
) -> None:
    """By reflection, for log distances a and b above the lower level and the corridor's width w,
    the chance of a touch is the sum over whole k of

        exp(-2 (k w + a) (k w + b) / variance), less exp(-2 k w (k w + b - a) / variance) but for 0.

    These are its six largest terms. The rest count only where no path survives a few steps.
    """
    width = np.float32(np.log(upper / lower))
    for p in range(0, margin.size, LANES):
        a = smaller(larger(log(load(before, p) / lower), 0.0), width)
        b = smaller(larger(log(load(after, p) / lower), 0.0), width)
        scale, chance = -2.0 / larger(load(variance, p), 1e-20), fill(0.0)
        for k in (-2, -1, 0, 1):
            chance += exp((a + k * width) * (b + k * width) * scale)
        for k in (-1, 1):
            chance -= exp((b - a + k * width) * (k * width) * scale)
        chance = where((a * b == 0.0) | (larger(a, b) >= width), 1.0, chance)
        store(margin, p, chance * 1.0000002 - normal_cdf(load(normals, p)))
