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
        cash = scene.reward, problem.discounts[scene.step]
        rows = list(zip(ledger.alive, ledger.values, strict=True))

        def collect(stops: Flags, rows: list[tuple[Flags, Floats]]) -> int:
            counts = [int(_collect(*cash, stops, *row)) for row in rows]
            return counts[0]

        exercised = 0
        if problem.monitor and scene.ended is not None:
            exercised = collect(scene.ended, rows) * bool(problem.monitor.exercises[scene.step])
        if scene.step == problem.timeline.last:
            exercised += collect(np.ones(scene.reward.size, bool), rows)
        elif rule and (scene.step or self.today):
            free = problem.free(scene) & ledger.alive[0]
            exercised += collect(rule.stops(problem.features(scene), scene.reward, free), rows[:1])
        return exercised

    def _advance(self, scene: Scene, ledger: Ledger, draws: Draws) -> State:
        if not self.hedged:
            return self.problem.move(scene.step, scene.state, draws)[0]
        state, basis = self.problem.advance_hedged(scene, draws)
        self._hedge(scene.step, basis, ledger)
        return state

    def _hedge(self, step: int, basis: Basis, ledger: Ledger) -> None:
        gains = empty(*ledger.values.shape)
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
