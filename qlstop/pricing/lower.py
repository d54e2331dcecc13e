"""The lower bound: what a policy earns on paths that it never saw."""

from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np

from qlstop._arrays import Flags, Floats, Integers
from qlstop._jit import kernel
from qlstop._workers import Workers, spans
from qlstop.models.draws import Draws, Stream
from qlstop.pricing.moments import Moments
from qlstop.pricing.policy import Policy
from qlstop.pricing.problem import Problem
from qlstop.pricing.settings import Settings


@dataclass(frozen=True)
class Tally:
    paths: int
    moments: Moments  # of the policy's value, then of holding to maturity
    exercised: Integers  # paths that took a reward other than zero, at each time

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.paths + other.paths, self.moments + other.moments, self.exercised + other.exercised
        )


def lower_bound(problem: Problem, policy: Policy, settings: Settings, workers: Workers) -> Tally:
    count = min(2 * -(-settings.paths // (2 * problem.block_paths)), settings.paths)
    blocks = [
        Draws(settings.seed, Stream.PRICE, block, stop - start)
        for block, (start, stop) in enumerate(spans(settings.paths, count))
    ]
    return reduce(add, workers.map(partial(_tally, problem, policy), blocks, "price"))


def _tally(problem: Problem, policy: Policy, draws: Draws) -> Tally:
    last = problem.timeline.last
    values = np.zeros((2, draws.paths), np.float32)
    alive = np.ones((2, draws.paths), bool)
    exercised = np.zeros(last + 1, np.int64)
    state = problem.start(draws)
    for step, rule in enumerate(policy._rules):
        scene = problem.observe(step, state)
        collect = partial(_collect, scene.reward, problem.discounts[step])
        if scene.ended is not None:
            collect(scene.ended, alive[0], values[0])
            collect(scene.ended, alive[1], values[1])
        if rule:
            stops = rule.stops(problem.features(scene), problem.free(scene) & alive[0])
            exercised[step] = collect(stops, alive[0], values[0])
        if step < last:
            state = problem.advance(step, scene.state, draws)
    exercised[last] = collect(alive[0].copy(), alive[0], values[0])
    collect(alive[1].copy(), alive[1], values[1])
    return Tally(draws.paths, Moments.of(draws.samples(values.astype(float))), exercised)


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
