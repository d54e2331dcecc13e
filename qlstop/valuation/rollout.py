"""Follow a policy along fresh paths. Values are to whoever decides, in today's money."""

from typing import NamedTuple

import numpy as np

from qlstop.contracts.observation import Ending, Observation, State
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.hedge import write_gains
from qlstop.models.base import Discount
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers, empty, floats
from qlstop.numerics.draws import Draws
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanes import of_path
from qlstop.simulation.problem import Problem

_POLICY, _EUROPEAN = 0, 1


class _Ledger(NamedTuple):
    """One row follows the policy. A second, if there is one, holds to maturity."""

    values: Floats  # (rows, paths)
    alive: Flags

    @staticmethod
    def open(rows: int, paths: int) -> "_Ledger":
        return _Ledger(np.zeros((rows, paths), np.float32), np.ones((rows, paths), bool))

    def stop(self, row: int, stops: Flags, reward: Floats, discount: Discount) -> int:
        """Pay those that are alive, and count the ones whose reward is not zero."""
        return int(_collect(reward, discount, stops, self.alive[row], self.values[row]))


class Rollout(NamedTuple):
    problem: Problem
    policy: FittedPolicy
    hedged: bool
    today: bool = True  # whether the policy may stop today

    @staticmethod
    def of(policy: FittedPolicy) -> "Rollout":
        """With the hedge, if the policy has one."""
        return Rollout(policy.problem, policy, bool(policy.hedges))

    def from_today(self, draws: Draws, rows: int = 2) -> tuple[Floats, Integers, Doubles]:
        """The ledger's values, how many paths exercise at each time, and the outcomes' sums.

        Stopped paths are simulated on, which keeps each path's random numbers its own.
        """
        contract = self.problem.contract
        net, outcomes = contract.net_of_holding, np.zeros(len(contract.contract.outcome_names))
        ledger, state = _Ledger.open(2 if net else rows, draws.paths), self.problem.start(draws)
        exercised = np.zeros(self.problem.timeline.times.size, np.int64)
        for step in range(exercised.size):
            observation = self.problem.observe(step, state)
            alive = ledger.alive[_POLICY].copy() if outcomes.size else None
            exercised[step] = self._settle(observation, ledger)
            if alive is not None:
                outcomes += contract.outcomes(observation, alive ^ ledger.alive[_POLICY])
            if step < exercised.size - 1:
                state = self._advance(observation, ledger, draws)
        values = ledger.values - ledger.values[_EUROPEAN] if net else ledger.values
        return values[:rows], exercised, outcomes

    def after(self, step: int, state: State, draws: Draws) -> Floats:
        """What each path earns by waiting at `step`. Stopped paths are dropped on the way."""
        ledger, values = _Ledger.open(1, draws.paths), empty(draws.paths)
        paths, observation = np.arange(draws.paths), self.problem.observe(step, state)
        while paths.size:
            state = self._advance(observation, ledger, draws)
            if np.count_nonzero(ledger.alive) < 0.7 * paths.size:
                values[paths], kept = ledger.values[_POLICY], np.flatnonzero(ledger.alive[_POLICY])
                ledger = _Ledger(ledger.values.take(kept, axis=1), ledger.alive.take(kept, axis=1))
                paths, state = paths[kept], state.take(kept)
            observation = self.problem.observe(observation.step + 1, state)
            self._settle(observation, ledger)
            if not ledger.alive.any():
                break
        values[paths] = ledger.values[_POLICY]
        return values

    def _settle(self, observation: Observation, ledger: _Ledger) -> int:
        """Cash, then forced ends, then the decision. Returns how many paths exercise."""
        step, reward, discount = observation.step, observation.reward, observation.discount
        is_last, exercised = step == self.problem.timeline.last, 0
        if observation.cash is not None:
            ledger.values[:] += floats(observation.cash * discount) * ledger.alive
        if observation.ended is not None:
            ended = ledger.stop(_POLICY, observation.ended, reward, discount)
            exercised += ended * observation.ending_is_exercise
        if is_last:
            exercised += ledger.stop(_POLICY, np.ones(reward.size, bool), reward, discount)
        elif self.policy.rules[step] and (step or self.today):
            stops = self.policy.stops(observation, ledger.alive[_POLICY])
            paid = ledger.stop(_POLICY, stops, reward, discount)
            exercised += int(stops.sum()) if self.problem.counts_every_stop(step) else paid
        if len(ledger.values) > _EUROPEAN:
            held = observation.if_held or Ending(reward, observation.ended)
            if (ends := np.ones(reward.size, bool) if is_last else held.ended) is not None:
                ledger.stop(_EUROPEAN, ends, held.reward, discount)
        return exercised

    def _advance(self, observation: Observation, ledger: _Ledger, draws: Draws) -> State:
        state, move = self.problem.move(observation, draws)
        if self.hedged:
            basis = self.policy.features.hedge_basis(observation, move)
            self._hedge(observation.step, basis.rows, ledger)
        return state

    def _hedge(self, step: int, basis_rows: Floats, ledger: _Ledger) -> None:
        rows = len(ledger.values) if self.problem.contract.hedges_european else 1
        gains = empty(rows, ledger.values.shape[1])
        write_gains(basis_rows, self.policy.hedges[step][:rows], 0, gains)
        _subtract(gains, *ledger)


@kernel
def _collect(reward: Floats, discount: Discount, stops: Flags, alive: Flags, values: Floats) -> int:
    exercised = np.int32(0)
    for path in range(reward.size):
        stop = stops[path] & alive[path]
        cash = reward[path] * np.float32(stop)
        values[path] += cash * np.float32(of_path(discount, path))
        alive[path] ^= stop
        exercised += np.int32(cash != 0)
    return int(exercised)


@kernel
def _subtract(gains: Floats, values: Floats, alive: Flags) -> None:
    for row in range(gains.shape[0]):
        for path in range(gains.shape[1]):
            gain = gains[row, path]
            values[row, path] -= gain if alive[row, path] else np.float32(0)
