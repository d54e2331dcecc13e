"""The duality gap of Andersen and Broadie (2004): how much more the best policy could earn.

Along an outer path, let the *margin* at a date be the reward less the value of waiting, which
inner paths estimate by following the policy. The gap is the mean of the largest of

    (the margin, where the policy waits) - (the margins at earlier dates where it stops).

Noise in a margin can only raise the result, so the bound holds for any number of inner paths,
as long as each estimate is unbiased.

If both parties decide, each has a gap of its own: what it could gain while the other keeps to
the policy. The game's value lies between the two results.
"""

from itertools import count

import numpy as np

from qlstop.contracts.observation import Observation
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.workers import Workers, spans
from qlstop.valuation.rollout import Rollout

_INNER_PATHS = (32, 256, 2048)
_CLEAR = 3.5  # standard errors from zero, beyond which a margin's noise does no harm
_MOST_ROUNDS = 8


def duality_gap(
    rollout: Rollout, side: int, seed: int, price_error: float, workers: Workers
) -> tuple[float, float]:
    """The gap and its standard error. Outer paths are added while that error still matters."""
    problem = rollout.problem
    work = int(problem.timeline.exercisable.sum()) * problem.timeline.last
    outer = int(np.clip(200_000 // (work + 1), 256, 2048))
    nested = _Nested(rollout, seed, workers)
    gaps, small = np.empty(0), max(price_error / 2, problem.contract.negligible)
    for block in range(_MOST_ROUNDS if work < 10_000 else 2):
        gaps = np.append(gaps, nested.gaps(side, Draws(seed, Stream.OUTER, block, outer)))
        gap, error = gaps.mean(), gaps.std(ddof=1) / np.sqrt(gaps.size)
        # A good policy errs on few paths, and a handful of those say little about the error.
        if np.count_nonzero(gaps) >= 10 and error <= max(small, gap / 8):
            break
    return float(gap), float(error)


class _Nested:
    def __init__(self, rollout: Rollout, seed: int, workers: Workers) -> None:
        self._rollout, self._seed, self._workers = rollout, seed, workers
        self._blocks = count()

    def gaps(self, side: int, draws: Draws) -> Doubles:
        problem, policy = self._rollout.problem, self._rollout.policy
        state, alive = problem.start(draws), np.ones(draws.paths, bool)
        gaps, owed = np.zeros(draws.paths), np.zeros(draws.paths)
        for step, rule in enumerate(policy.rules[:-1]):
            self._workers.report("upper bound", 1 - (1 - step / len(policy.rules)) ** 2)
            observation = problem.observe(step, state)
            if observation.ended is not None:
                alive &= ~observation.ended
            if rule and problem.side(step) != side:
                alive &= ~policy.stops(observation, alive)
            elif rule:
                stops, rival = policy.stops(observation, alive), observation.free & alive
                if problem.never_negative:  # No best policy needs to stop for nothing.
                    rival &= observation.reward > 0
                margins = side * self._margins(observation, rival | stops)
                np.maximum(gaps, np.where(stops, 0, margins) - owed, out=gaps, where=rival)
                owed += np.where(stops, margins, 0)
            state = problem.move(observation, draws)[0]
        return np.maximum(gaps, -owed)

    def _margins(self, observation: Observation, needed: Flags) -> Doubles:
        """Few inner paths where the sign is clear, and more where it is not.

        A trial run only chooses the number; the estimate is drawn afresh, and so is unbiased.
        """
        rewards = observation.reward * observation.discount
        margins, unsettled = np.zeros(needed.size), np.flatnonzero(needed)
        for inner in _INNER_PATHS:
            settled = unsettled
            if inner < _INNER_PATHS[-1]:
                trial = rewards[unsettled, None] - self._waiting(observation, unsettled, inner)
                clear = np.abs(trial.mean(axis=1)) >= _CLEAR * trial.std(axis=1) / np.sqrt(inner)
                settled, unsettled = unsettled[clear], unsettled[~clear]
            waiting = self._waiting(observation, settled, inner).mean(axis=1, dtype=float)
            margins[settled] = rewards[settled] - waiting
        return margins

    def _waiting(self, observation: Observation, outer: Integers, inner: int) -> Floats:
        """(outer, inner) discounted rewards of inner paths."""
        paths = outer.size * inner
        values = np.empty(paths, np.float32)
        parts = spans(paths, -(-paths // (self._rollout.problem.block_paths // 2)))

        def run(task: tuple[tuple[int, int], int]) -> None:
            (start, stop), block = task
            state = observation.state.take(outer[np.arange(start, stop) // inner])
            draws = Draws(self._seed, Stream.INNER, block, stop - start)
            values[start:stop] = self._rollout.after(observation.step, state, draws)

        self._workers.map(run, [(part, next(self._blocks)) for part in parts])
        return values.reshape(outer.size, inner)
