"""Follow a policy along fresh paths."""

from typing import NamedTuple

import numpy as np

from qlstop._arrays import Flags, Floats, Integers, empty
from qlstop._jit import kernel
from qlstop.models.draws import Draws
from qlstop.pricing.hedge import Basis, write_gains
from qlstop.pricing.policy import Policy
from qlstop.pricing.problem import Problem
from qlstop.pricing.scene import Scene, State


class Ledger(NamedTuple):
    """Row 0 follows the policy. Row 1, if there is one, holds to maturity."""

    values: Floats  # (rows, paths), in today's money
    alive: Flags

    @staticmethod
    def open(rows: int, paths: int) -> "Ledger":
        return Ledger(np.zeros((rows, paths), np.float32), np.ones((rows, paths), bool))


class Walk(NamedTuple):
    problem: Problem
    policy: Policy
    hedged: bool
    today: bool = True  # whether the policy may stop today

    @staticmethod
    def of(policy: Policy) -> "Walk":
        """With the hedge, if the policy has one."""
        return Walk(policy._problem, policy, bool(policy._hedges))

    def from_today(self, draws: Draws, rows: int = 2) -> tuple[Floats, Integers]:
        """The ledger's values, and how many paths exercise at each time.

        Stopped paths are simulated on, which keeps each path's random numbers its own.
        """
        ledger, state = Ledger.open(rows, draws.paths), self.problem.start(draws)
        exercised = np.zeros(self.problem.timeline.times.size, np.int64)
        for step in range(exercised.size):
            scene = self.problem.observe(step, state)
            exercised[step] = self._decide(scene, ledger)
            if step < exercised.size - 1:
                state = self._advance(scene, ledger, draws)
        return ledger.values, exercised

    def after(self, step: int, state: State, draws: Draws) -> Floats:
        """What each path earns by waiting at `step`. Stopped paths are dropped on the way."""
        ledger, values = Ledger.open(1, draws.paths), empty(draws.paths)
        paths, scene = np.arange(draws.paths), self.problem.observe(step, state)
        while paths.size:
            state = self._advance(scene, ledger, draws)
            if np.count_nonzero(ledger.alive) < 0.7 * paths.size:
                values[paths], kept = ledger.values[0], np.flatnonzero(ledger.alive[0])
                ledger = Ledger(ledger.values.take(kept, axis=1), ledger.alive.take(kept, axis=1))
                paths, state = paths[kept], state.take(kept)
            scene = self.problem.observe(scene.step + 1, state)
            self._decide(scene, ledger)
            if not ledger.alive.any():
                break
        values[paths] = ledger.values[0]
        return values

    def _decide(self, scene: Scene, ledger: Ledger) -> int:
        problem, rule = self.problem, self.policy._rules[scene.step]
        monitor, holding = problem.monitor, len(ledger.values) > 1

        def collect(row: int, stops: Flags) -> int:
            cash = scene.held if row else scene.reward, problem.discounts[scene.step]
            return int(_collect(*cash, stops, ledger.alive[row], ledger.values[row]))

        exercised = 0
        if monitor and scene.ended is not None:
            exercised = collect(0, scene.ended) * bool(monitor.exercises[scene.step])
            if holding and not monitor.stands_in:
                collect(1, scene.ended)
        if scene.step == problem.timeline.last:
            everyone = np.ones(scene.reward.size, bool)
            exercised += collect(0, everyone)
            if holding:
                collect(1, everyone)
        elif rule and (scene.step or self.today):
            free = problem.free(scene) & ledger.alive[0]
            exercised += collect(0, rule.stops(problem.features(scene), scene.reward, free))
        return exercised

    def _advance(self, scene: Scene, ledger: Ledger, draws: Draws) -> State:
        if not self.hedged:
            return self.problem.move(scene.step, scene.state, draws)[0]
        state, basis = self.problem.advance_hedged(scene, draws)
        self._hedge(scene.step, basis, ledger)
        return state

    def _hedge(self, step: int, basis: Basis, ledger: Ledger) -> None:
        # Training does not tell the holder who escapes a knock-out from the one who does not.
        escapes = self.problem.monitor and self.problem.monitor.exercises.any()
        gains = empty(1 if escapes else len(ledger.values), ledger.values.shape[1])
        write_gains(basis.rows, self.policy._hedges[step][: len(gains)], 0, gains)
        _subtract(gains, *ledger)


@kernel
def _collect(reward: Floats, discount: float, stops: Flags, alive: Flags, values: Floats) -> int:
    exercised = np.int32(0)
    for path in range(reward.size):
        stop = stops[path] & alive[path]
        cash = reward[path] * np.float32(stop)
        values[path] += cash * np.float32(discount)
        alive[path] ^= stop
        exercised += np.int32(cash != 0)
    return int(exercised)


@kernel
def _subtract(gains: Floats, values: Floats, alive: Flags) -> None:
    for row in range(gains.shape[0]):
        for path in range(gains.shape[1]):
            gain = gains[row, path]
            values[row, path] -= gain if alive[row, path] else np.float32(0)
