"""Options that remember whether a level has been touched: barriers and American digitals."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from qlstop._errors import QlstopError, QlstopWarning, number
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.on_shares import LevelObservation
from qlstop.contracts.options.barrier import Barrier, DoubleBarrier
from qlstop.contracts.options.bridges import (
    bridge_normals,
    bridged_grid,
    bridges,
    warn_of_long_bridges,
)
from qlstop.contracts.options.payoffs import CashOrNothing
from qlstop.contracts.options.vanilla import Vanilla
from qlstop.contracts.underlyings import Single
from qlstop.core.grids import JUST_BEFORE
from qlstop.core.observation import (
    HOLDER,
    Choice,
    IfHeld,
    Memory,
    Observation,
    Passage,
    State,
)
from qlstop.core.opaque import require_transparent
from qlstop.models.rates.base import BONDS
from qlstop.numerics.arrays import Doubles, Flags, floats

_NEGATIVE_RATES_MATTER = 0.02  # the chance of one


class _Watched(Vanilla):
    """An option whose memory is one row of flags: the paths that have touched its barrier."""

    def __init__(self, plain: Vanilla, barrier: Barrier | DoubleBarrier) -> None:
        super().__init__(plain.terms, plain.model, plain.timeline)
        self.barrier, self.barriers = barrier, barrier.parts
        self.normals = bridge_normals(self.shares) if barrier.continuous else 0
        for each in self.barriers if barrier.continuous else ():
            self._require_a_bridge(each)
        if barrier.continuous:
            self.grid = bridged_grid(self.shares, self.grid)

    def warn_of_limits(self) -> None:
        if self.barrier.continuous:
            warn_of_long_bridges(self.shares, self.times)

    def _require_a_bridge(self, barrier: Barrier) -> None:
        spot = self.shares.spots[0]
        require_transparent(self.model, "A continuous barrier")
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

    def _require_a_wide_corridor(self, option: str) -> None:
        """Refuse levels so close that the end of a step cannot tell which one was touched."""
        width = np.log(self.barriers[1].level / self.barriers[0].level)
        variances = np.diff(self.shares.variance(self.times)[:, 0])
        if variances.max(initial=0) > (width / 5) ** 2:
            needed = (variances / np.diff(self.times)).max() * (5 / width) ** 2
            raise QlstopError(
                f"{option} needs its levels five steps' deviations apart; got "
                f"{width / variances.max() ** 0.5:.2g}. Use {1.1 * needed:,.0f} steps a year "
                "(steps_per_year, or timeStepsPerYear in QuantLib)."
            )

    def _half_a_step_of_interest(self) -> Doubles:
        """For each step's end: what 1 has grown to, if a continuous barrier paid it on the way."""
        discounts = self.shares.discounts(self.times)
        return np.append(1, discounts[:-1] / discounts[1:]) ** (self.barrier.continuous / 2)

    def first_memory(self) -> list[bool]:
        return [False]

    def require_possible(self, state: Mapping[str, float]) -> None:
        """Refuse a user's state that is beyond a continuous barrier and has not touched it."""
        for each in self.barriers if self.barrier.continuous and not state["touched"] else ():
            if each.side * (state["spot"] - each.level) > 0 and not isinstance(self, OneTouch):
                raise QlstopError(
                    f"A price beyond the continuous barrier at {each.level:g} has touched it; got "
                    f"{state['spot']:g} with touched 0. Make touched 1."
                )

    def observe(self, step: int, state: State) -> LevelObservation:
        observation = super().observe(step, state)
        assert state.memory is not None
        touched, level = state.memory[0], observation.level
        for each in self.barriers if self.exercisable[step] and not self.barrier.continuous else ():
            touched = touched | (level > each.level if each.side > 0 else level < each.level)
        observation.memory = touched[None]
        self.knock(observation, touched)
        return observation

    @abstractmethod
    def knock(self, observation: LevelObservation, touched: Flags) -> None:
        """Change the plain option's observation into this one's."""

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        """Whether the Brownian bridge between the ends of the step met a continuous barrier."""
        if not self.barrier.continuous:
            return memory
        assert memory is not None
        touched, (first, *second) = memory.copy(), self.barriers
        for bridge in bridges(passage):
            if second:
                touched[0, bridge.paths] |= bridge.leaves(first.level, second[0].level)
            else:
                touched[0, bridge.paths] |= bridge.touches(first.level, first.side)
        return touched

    def clear_of_kinks(self, spot_bumps: Doubles) -> Doubles:
        if not self.barrier.continuous:
            return spot_bumps
        room = min(abs(self.shares.spots[0] - each.level) for each in self.barriers) / 2
        return np.maximum(np.minimum(spot_bumps, room), 1e-5 * self.shares.spots)


class KnockIn(_Watched):
    """An option that may be exercised only once its barrier has been touched."""

    def standing_rules(self) -> Sequence[str]:
        return ["The rules apply only once the option has knocked in."]

    def knock(self, observation: LevelObservation, touched: Flags) -> None:
        rebate = self.barrier.rebate if observation.step == self.times.size - 1 else 0
        observation.reward = np.where(touched, observation.reward, np.float32(rebate))
        observation.choices = [Choice(HOLDER, observation.reward, allowed=touched)]


class KnockInOrOut(KnockIn):
    """A knock-in that ends with its rebate if it touches another level first. A second row of its
    memory flags the paths that have."""

    def __init__(self, plain: Vanilla, barrier: Barrier | DoubleBarrier) -> None:
        super().__init__(plain, barrier)
        self._both = sorted(self.barriers, key=lambda each: not each.knocks_in)  # in, then out
        self._rebates = floats(barrier.rebate * self._half_a_step_of_interest())
        if barrier.continuous:
            self._require_a_wide_corridor("An option that knocks in or out")

    def first_memory(self) -> list[bool]:
        return [False, False]

    def require_possible(self, state: Mapping[str, float]) -> None:
        if not state["touched"] and self.barrier.continuous:
            low, high = (each.level for each in self.barriers)
            number("The spot, while touched is 0,", state["spot"], low, high)

    def observe(self, step: int, state: State) -> LevelObservation:
        observation, memory = Vanilla.observe(self, step, state), state.memory
        assert memory is not None
        if self.exercisable[step] and not self.barrier.continuous:
            level = observation.level
            memory = _first_touch(memory, *(e.side * (level - e.level) > 0 for e in self._both))
        self.knock(observation, memory[0])
        observation.reward[memory[1]] = self._rebates[step]
        observation.memory, observation.ended = memory, memory[1]
        return observation

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        if not self.barrier.continuous:
            return memory
        assert memory is not None
        memory = memory.copy()
        for bridge in bridges(passage):
            touches = (bridge.touches(each.level, each.side) for each in self._both)
            memory[:, bridge.paths] = _first_touch(memory[:, bridge.paths], *touches)
        return memory


def _first_touch(memory: Flags, touches_in: Flags, touches_out: Flags) -> Flags:
    """The rows of those that have knocked in and out. No touch counts after the first."""
    is_in = memory[0] | (touches_in & ~memory[1])
    return np.stack([is_in, memory[1] | (touches_out & ~is_in)])


class KnockOut(_Watched):
    """An option that ends at its barrier. An American holder *escapes*, by exercising in the
    instant before the touch."""

    def __init__(
        self, plain: Vanilla, barrier: Barrier | DoubleBarrier, exercise: Exercise
    ) -> None:
        super().__init__(plain, barrier)
        times, earlier = self.times, self._half_a_step_of_interest()
        if barrier.continuous and self.shares.jumps and exercise.is_open(times[-1]):
            raise QlstopError(
                "An American knock-out needs continuous paths; got a model with jumps. "
                "Give it Bermudan dates."
            )
        # By the step's end. There is no instant in which to escape a dividend's drop.
        has_time = np.array([exercise.is_open(t) for t in times]) & ~self.shares.goes_ex(times)
        near = np.outer([each.level for each in self.barriers], [1 + 1e-12, 1 - 1e-12])
        escapes = self.payoff.reward(near).max(axis=1) * barrier.continuous  # at each level
        self._escapes = np.append(False, has_time[:-1])[:, None] & (escapes > barrier.rebate)
        # On a date of watching, the instant before has that date's own price.
        sees_it_coming = np.array([exercise.is_open(time - JUST_BEFORE) for time in times])
        has_dropped = np.append(False, self.shares.goes_ex(times)[:-1])
        self._forestalls = sees_it_coming & ~has_dropped & (not barrier.continuous)
        self._ever_escapes = self._escapes.any() or self._forestalls.any()
        self._rebates = floats(barrier.rebate * earlier)
        self._payments = floats(np.where(self._escapes, escapes, barrier.rebate) * earlier[:, None])
        if np.ptp(self._payments, axis=1).any():
            self._require_a_wide_corridor("An American double knock-out")
        self._middle = abs(near[0, 0] * near[-1, 0]) ** 0.5

    def standing_rules(self) -> Sequence[str]:
        escaped = zip(self.barriers, self._escapes.any(axis=0), strict=True)
        rules = [
            f"At any time, exercise in the instant before the price touches {each.level:g}."
            for each, escapes in escaped
            if escapes
        ]
        if self._forestalls.any():
            rules.append("Exercise in the instant before a knock-out, if that pays more.")
        return [*rules, "The rules apply only until the option knocks out."]

    def knock(self, observation: LevelObservation, touched: Flags) -> None:
        step, plain = observation.step, observation.reward
        paid, above = self._payments[step, [0, -1]]
        if paid != above:  # It touched the level that it is still nearer to.
            paid = np.where(observation.level > self._middle, above, paid)
        if self._forestalls[step]:
            paid = np.maximum(paid, plain)
        observation.reward, observation.ended = np.where(touched, paid, plain), touched
        if self._ever_escapes:
            escapes = bool(self._escapes[step].any() or self._forestalls[step])
            held = np.where(touched, self._rebates[step], plain)
            observation.if_held = IfHeld(held, touched, escapes)


class OneTouch(KnockOut):
    """An American digital is best exercised the moment it pays, which a grid of dates misses.
    So it is a knock-out at its strike, which its holder escapes."""

    def knock(self, observation: LevelObservation, touched: Flags) -> None:
        european = observation.reward
        super().knock(observation, touched)
        observation.if_held = IfHeld(european, None, bool(self._escapes[observation.step].any()))

    def warn_of_limits(self) -> None:
        """Cash is better taken later while rates are negative, which random ones may become."""
        super().warn_of_limits()
        if (bonds := BONDS.find(self.model)) and isinstance(self.payoff, CashOrNothing):
            chance = bonds.rates.chance_of_a_negative_rate(self.times[-1])
            if chance > _NEGATIVE_RATES_MATTER:
                warnings.warn(
                    "This American digital is exercised as soon as it pays. But the short rate is "
                    f"negative with a chance of up to {chance:.0%}, and waiting may then gain: the "
                    "price and its upper bound leave that out. Price it with Bermudan dates too, "
                    "and take the higher.",
                    QlstopWarning,
                    stacklevel=4,
                )

    def standing_rules(self) -> Sequence[str]:
        return [
            "On or between the dates, exercise as soon as the option pays, whatever a tree says."
        ]

    def stops_by_terms(self, observation: Observation) -> Flags:
        """What a user who asks about a state is told, in place of the trees' answer."""
        return observation.reward > 0
