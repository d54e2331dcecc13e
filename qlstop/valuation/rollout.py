"""Follow a policy along fresh paths. Values are to whoever decides, in today's money."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qlstop.core.model import Discount
from qlstop.core.observation import Ending, Observation, State
from qlstop.core.problem import Problem
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.hedge import hedge_the_living
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers, empty, floats
from qlstop.numerics.draws import Draws
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanes import of_path

_POLICY, _EUROPEAN = 0, 1


class _Ledger(NamedTuple):
    """One row follows the policy. A second, if there is one, holds to maturity."""

    values: Floats  # (rows, paths)
    alive: Flags

    @staticmethod
    def open(rows: int, paths: int) -> "_Ledger":
        return _Ledger(np.zeros((rows, paths), np.float32), np.ones((rows, paths), bool))

    def widened(self, paths: int) -> "_Ledger":
        """With so many more, which are not yet alive."""
        shape = len(self.values), paths
        values = np.hstack([self.values, np.zeros(shape, np.float32)])
        return _Ledger(values, np.hstack([self.alive, np.zeros(shape, bool)]))

    def stop(self, row: int, stops: Flags, reward: Floats, discount: Discount) -> int:
        """Pay those that are alive, and count the ones whose reward is not zero."""
        return int(_collect(reward, discount, stops, self.alive[row], self.values[row]))


class Earnings(NamedTuple):
    """Of a block of paths."""

    value: Floats  # by the policy and, for an American, with what its grid loses added back
    held: Floats | None  # to maturity
    grid_loss: Floats | None  # of an American: by the rules, less by the coarse rules
    exercised: Integers  # how many paths, at each time
    outcomes: Doubles  # summed over the paths


class Rollout(NamedTuple):
    problem: Problem
    policy: FittedPolicy
    hedged: bool
    today: bool = True  # whether the policy may stop today

    @staticmethod
    def of(policy: FittedPolicy) -> "Rollout":
        """With the hedge, if the policy has one."""
        return Rollout(policy.problem, policy, bool(policy.hedges))

    @property
    def extrapolates(self) -> bool:
        return bool(self.policy.coarse_rules and self.problem.contract.contract.continuous_grid)

    @property
    def stake(self) -> float:
        """The size of the amounts in play: the price or the largest spot."""
        spots = np.abs(self.problem.dynamics.initial)
        return max(abs(self.policy.train_price), float(spots.max()))

    def from_today(self, draws: Draws, whole: bool = True) -> Earnings:
        """Unless the `whole` is wanted, only the value is sure to be there.

        Stopped paths are simulated on, which keeps each path's random numbers its own.
        """
        contract = self.problem.contract
        net, outcomes = contract.net_of_holding, np.zeros(len(contract.contract.outcome_names))
        ledger, state = _Ledger.open(1 + (whole or net), draws.paths), self.problem.start(draws)
        has_coarse = self.policy.coarse_rules and (whole or self.extrapolates)
        coarse = _Ledger.open(1, draws.paths) if has_coarse else None
        exercised = np.zeros(self.problem.timeline.times.size, np.int64)
        for step in range(exercised.size):
            observation = self.problem.observe(step, state)
            alive = ledger.alive[_POLICY].copy() if outcomes.size else None
            exercised[step] = self._settle(observation, ledger, coarse)
            if alive is not None:
                outcomes += contract.outcomes(observation, alive ^ ledger.alive[_POLICY])
            if step < exercised.size - 1:
                state = self._advance(observation, ledger, draws, coarse)
        value, *held = ledger.values - ledger.values[_EUROPEAN] if net else ledger.values
        loss = ledger.values[_POLICY] - coarse.values[0] if coarse else None
        if loss is not None and self.extrapolates:
            value = value + loss
        return Earnings(value, held[0] if held else None, loss, exercised, outcomes)

    def after(self, starts: Mapping[int, State], draws: Draws) -> Floats:
        """What each path earns by waiting at the step where it starts. The steps are in order.

        Paths join as their steps come, and stopped ones are dropped on the way.
        """
        values, first, last_start = empty(draws.paths), min(starts), max(starts)
        state, ledger = starts[first].take(paths := np.arange(0)), _Ledger.open(1, 0)
        joined = 0
        for step in range(first, self.problem.timeline.last + 1):
            old = paths.size
            if step in starts:
                new = starts[step].market.shape[1]
                state = state.joined(starts[step]) if old else starts[step]
                paths, joined = np.append(paths, joined + np.arange(new)), joined + new
                ledger = ledger.widened(new)
            if not paths.size:
                continue
            observation = self.problem.observe(step, state)
            if old:
                self._settle(observation, ledger)
            ledger.alive[:, old:] = True
            if (alive := np.count_nonzero(ledger.alive)) and step < self.problem.timeline.last:
                state = self._advance(observation, ledger, draws)
            if alive < 0.7 * paths.size:
                values[paths], kept = ledger.values[_POLICY], np.flatnonzero(ledger.alive[_POLICY])
                ledger = _Ledger(ledger.values.take(kept, axis=1), ledger.alive.take(kept, axis=1))
                paths, state = paths[kept], state.take(kept)
            if not paths.size and step >= last_start:
                break
        return values

    def _settle(
        self, observation: Observation, ledger: _Ledger, coarse: _Ledger | None = None
    ) -> int:
        """Cash, then forced ends, then the decision. Returns how many paths exercise."""
        step, reward, discount = observation.step, observation.reward, observation.discount
        exercised = self._settle_terms(observation, ledger)
        if coarse:
            self._settle_terms(observation, coarse)
        if (rule := self.policy.rules[step]) is None or not (step or self.today):
            return exercised
        features = self.policy.features.of(observation)
        choosing = self.policy.features.choosing
        stops = rule.stops(features, reward, choosing(observation, ledger.alive[_POLICY]))
        paid = ledger.stop(_POLICY, stops, reward, discount)
        if coarse and (coarse_rule := self.policy.coarse_rules[step]):
            # A holder with fewer dates stops wherever one with more does.
            also = coarse_rule.stops(features, reward, choosing(observation, coarse.alive[_POLICY]))
            coarse.stop(_POLICY, stops | also, reward, discount)
        return exercised + (int(stops.sum()) if self.problem.counts_every_stop(step) else paid)

    def _settle_terms(self, observation: Observation, ledger: _Ledger) -> int:
        reward, discount = observation.reward, observation.discount
        is_last, exercised = observation.step == self.problem.timeline.last, 0
        if observation.cash is not None:
            ledger.values[:] += floats(observation.cash * discount) * ledger.alive
        if observation.ended is not None:
            ended = ledger.stop(_POLICY, observation.ended, reward, discount)
            exercised += ended * observation.ending_is_exercise
        if is_last:
            exercised += ledger.stop(_POLICY, np.ones(reward.size, bool), reward, discount)
        if len(ledger.values) > _EUROPEAN:
            held = observation.if_held or Ending(reward, observation.ended)
            if (ends := np.ones(reward.size, bool) if is_last else held.ended) is not None:
                ledger.stop(_EUROPEAN, ends, held.reward, discount)
        return exercised

    def _advance(
        self, observation: Observation, ledger: _Ledger, draws: Draws, coarse: _Ledger | None = None
    ) -> State:
        state, move = self.problem.move(observation, draws)
        if self.hedged:
            basis = self.policy.features.hedge_basis(observation, move)
            hedges, rows = self.policy.hedges[observation.step], len(ledger.values)
            rows = rows if self.problem.contract.hedges_european else 1
            hedge_the_living(basis.rows, hedges[None], ledger.values[:rows], ledger.alive)
            if coarse:
                hedge_the_living(basis.rows, hedges[None], *coarse)
        return state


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
