"""Watch a policy decide, and fit one small tree a date that says nearly the same."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from qlstop.contracts.observation import Observation
from qlstop.learning import continuation
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.rule import Rule
from qlstop.learning.settings import changed
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers, Reals
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.report.boundary import Boundary, boundary
from qlstop.trees.export import pruned
from qlstop.trees.forest import Forest, Tree
from qlstop.trees.grow import Growth, grow_forest
from qlstop.valuation.price import advantage
from qlstop.valuation.rollout import Rollout

LEAVES = 8


class Visit(NamedTuple):
    """Some paths on one exercise date."""

    step: int
    states: Floats  # (state, paths)
    reward: Floats
    free: Flags  # have not stopped, and may now
    features: Floats
    stops: Flags
    margins: Callable[[Integers], Reals]  # by stopping rather than waiting, in today's money
    quotes: Floats | None = None  # the contract's quoted rate, and NaN on paths that have stopped


class Paths(Protocol):
    """Two independent samples of paths: 0 to fit the summary trees, and 1 to judge them."""

    def visits(self, sample: int) -> Iterator[Visit]: ...

    def advantage(self, other: FittedPolicy, workers: Workers) -> Estimate:
        """What the policy earns over another on sample 1."""


class Summary(NamedTuple):
    tree: Tree
    agreement: float  # with the forest, among the paths that have a choice
    cost: Estimate  # of following it on this date alone


class Study(NamedTuple):
    summaries: dict[int, Summary]  # by step
    cost: Estimate  # of following every summary tree
    probabilities: tuple[float, ...]  # of exercise, on each date
    ranges: dict[int, Doubles]  # by step: (low, median, high) of the first two state variables
    boundaries: dict[int, Boundary]  # by step, if the contract has a quoted rate


def study(policy: FittedPolicy, paths: Paths, workers: Workers) -> Study:
    named = np.flatnonzero([name != continuation.NAME for name in policy.feature_names])
    if policy.model is not None and len(policy.state_names) == 1:  # The price says it all.
        named = np.intersect1d(named, policy.features.layout.splittable)
    rules = list(policy.rules)
    for visit in paths.visits(0):
        if rule := rules[visit.step]:
            rules[visit.step] = _imitation(rule, visit, named, workers)
    # Beside a factor, an extreme price comes only with an extreme factor.
    has_factors = policy.model and len(policy.model.state_names) > policy.model.dimension
    tail = 0.03 if has_factors else 0.002
    summaries, probabilities, ranges, boundaries = {}, [], {}, {}
    for visit in paths.visits(1):
        all_count = policy.model is not None and policy.problem.counts_every_stop(visit.step)
        exercised = visit.stops & (all_count | (visit.reward != 0))
        probabilities.append(float(np.mean(exercised)))
        if visit.quotes is not None and (found := boundary(visit.quotes, exercised)):
            boundaries[visit.step] = found
        ranges[visit.step] = np.quantile(
            visit.states[:2, :8192], [tail, 0.5, 1 - tail], axis=1
        ).astype(float)
        if rule := rules[visit.step]:
            summaries[visit.step] = _judge(rule, visit)
    cost = paths.advantage(replace(policy, rules=tuple(rules)), workers)
    return Study(summaries, cost, tuple(probabilities), ranges, boundaries)


def _imitation(rule: Rule, visit: Visit, columns: Integers, workers: Workers) -> Rule:
    eligible = rule.eligible(visit.reward, visit.free)
    labels = np.where(visit.stops, -1.0, 1.0)
    growth = Growth(max_depth=LEAVES - 1, min_node_size=3)
    tree = grow_forest(visit.features, columns, labels, eligible, 1, growth, workers).trees[0]
    toll = 1 + min(0.002 * np.count_nonzero(eligible), 0.01 * np.count_nonzero(visit.stops))
    return Rule(Forest.of([pruned(tree, LEAVES, toll)]), None, rule.above_zero)


def _judge(rule: Rule, visit: Visit) -> Summary:
    differing = np.flatnonzero(rule.stops(visit.features, visit.reward, visit.free) != visit.stops)
    losses = np.zeros(visit.stops.size)
    if differing.size:
        losses[differing] = np.where(visit.stops[differing], 1, -1) * visit.margins(differing)
    choices = int(rule.eligible(visit.reward, visit.free).sum()) or 1
    return Summary(rule.forest.trees[0], 1 - differing.size / choices, Estimate.of(losses))


class SimulatedPaths:
    """Fresh paths from a policy's own model."""

    def __init__(self, policy: FittedPolicy) -> None:
        self._rollout = Rollout.of(policy)
        problem = self._rollout.problem
        work = problem.model.dimension * (problem.timeline.last + 1)
        self._count = int(np.clip(5_000_000 // work, 10_000, 50_000))

    def visits(self, sample: int) -> Iterator[Visit]:
        problem, policy = self._rollout.problem, self._rollout.policy
        draws = Draws(policy.settings.seed, Stream.STUDY, sample, self._count)
        state, alive = problem.start(draws), np.ones(self._count, bool)
        drawn = problem.contract.contract.drawn_memory
        for step, rule in enumerate(policy.rules):
            seen = problem.observe(step, state)
            if seen.ended is not None:
                alive &= ~seen.ended
            free = seen.free & alive

            def margins(paths: Integers, seen: Observation = seen) -> Reals:
                inner = Draws(draws.seed, Stream.STUDY, 2, paths.size)
                later = self._rollout.after(seen.step, seen.state.take(paths), inner)
                return problem.side(seen.step) * ((seen.reward * seen.discount)[paths] - later)

            if problem.timeline.exercisable[step]:
                features = policy.features.of(seen) if rule else seen.reward[None]
                stops = rule.stops(features, seen.reward, free) if rule else alive.copy()
                quotes = problem.contract.quote(seen)
                quotes = None if quotes is None else np.where(alive, quotes, np.nan)
                states = problem.model.observed(seen.state.market)
                if seen.state.memory is not None and len(states) == 1:
                    states = np.vstack([states, seen.state.memory[:drawn]])
                yield Visit(step, states, seen.reward, free, features, stops, margins, quotes)
                alive &= ~stops
            if step < problem.timeline.last:
                state = problem.move(seen, draws)[0]

    def advantage(self, other: FittedPolicy, workers: Workers) -> Estimate:
        settings = changed(other.settings, paths=2 * self._count)
        return advantage(
            self._rollout, self._rollout._replace(policy=other), settings, Stream.CHECK, workers
        )
