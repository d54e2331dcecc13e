"""Watch a policy decide, and fit one small tree a date that says nearly the same."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from qlstop.contracts.observation import Observation
from qlstop.learning import continuation
from qlstop.learning.features import written
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.rule import Rule
from qlstop.learning.scouts import Scouts
from qlstop.learning.settings import changed, method_of
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers, Reals
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.report.boundary import Boundary, boundary
from qlstop.trees.export import pruned
from qlstop.trees.forest import Forest
from qlstop.trees.grow import Growth, grow_forest
from qlstop.trees.plain import LEAVES
from qlstop.valuation.price import advantage
from qlstop.valuation.rollout import Rollout

_CLOUD_PATHS = 6_000


class Visit(NamedTuple):
    """Some paths on one exercise date."""

    step: int
    states: Floats  # (state, paths)
    reward: Floats
    free: Flags  # have not stopped, and may now
    features: Floats
    stops: Flags
    margins: Callable[[Integers], Reals]  # by stopping rather than waiting, in today's money
    quantities: Floats | None = None  # one or two, from the term sheet or the screen
    alive: Flags | None = None  # where there are quantities
    weights: Floats | float = 1.0  # in fitting a summary
    escaped: float = 0.0  # the share of all paths that exercised at a touch since the last date


class Paths(Protocol):
    """Two independent samples of paths: 0 to fit the summary trees, and 1 to judge them."""

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of those that visits have."""

    def visits(self, sample: int) -> Iterator[Visit]: ...

    def advantage(self, other: FittedPolicy, workers: Workers) -> Estimate:
        """What the policy earns over another on sample 1."""


class Summary(NamedTuple):
    forest: Forest  # of one tree
    agreement: float  # with the forest, among the paths that have a choice
    cost: Estimate  # of following it on this date alone


class Cloud(NamedTuple):
    """Some of the paths that have a choice on one date."""

    quantities: Floats
    stops: Flags


class Study(NamedTuple):
    summaries: dict[int, Summary]  # by step
    cost: Estimate  # of following every summary tree
    probabilities: tuple[float, ...]  # of exercise, on each date
    ranges: dict[int, Doubles]  # by step: (low, median, high) of the first two state variables
    quantities: tuple[str, ...]
    boundaries: dict[int, Boundary]  # by step, in the first quantity
    clouds: dict[int, Cloud]  # by step


def study(policy: FittedPolicy, paths: Paths, workers: Workers) -> Study:
    named = np.flatnonzero([name != continuation.NAME for name in policy.feature_names])
    if policy.model is not None and len(policy.state_names) == 1:  # The price says it all.
        named = np.intersect1d(named, policy.features.layout.splittable)
    rules = list(policy.rules)
    is_small = method_of(policy.settings).plain  # Its trees are their own summaries.
    for visit in () if is_small else paths.visits(0):
        if rule := rules[visit.step]:
            rules[visit.step] = _imitation(rule, visit, named, workers)
    # Beside a factor, an extreme price comes only with an extreme factor.
    has_factors = policy.model and len(policy.model.state_names) > policy.model.dimension
    tail = 0.03 if has_factors else 0.002
    summaries, probabilities, ranges, boundaries, clouds = {}, [], {}, {}, {}
    for visit in paths.visits(1):
        all_count = policy.model is not None and policy.problem.counts_every_stop(visit.step)
        exercised = visit.stops & (all_count | (visit.reward != 0))
        probabilities.append(float(np.mean(exercised)) + visit.escaped)
        if visit.quantities is not None and visit.alive is not None and rules[visit.step]:
            if found := boundary(np.where(visit.alive, visit.quantities[0], np.nan), exercised):
                boundaries[visit.step] = found
            shown = np.flatnonzero(visit.alive)[:_CLOUD_PATHS]
            clouds[visit.step] = Cloud(visit.quantities[:, shown], exercised[shown])
        ranges[visit.step] = np.quantile(
            visit.states[:2, :8192], [tail, 0.5, 1 - tail], axis=1
        ).astype(float)
        if rule := rules[visit.step]:
            summaries[visit.step] = _judge(rule, visit)
    summarised = replace(policy, rules=tuple(rules))
    cost = Estimate(0.0, 0.0) if is_small else paths.advantage(summarised, workers)
    return Study(
        summaries, cost, tuple(probabilities), ranges, paths.quantities, boundaries, clouds
    )


def _imitation(rule: Rule, visit: Visit, columns: Integers, workers: Workers) -> Rule:
    eligible = rule.eligible(visit.reward, visit.free)
    labels = np.where(visit.stops, -1.0, 1.0) * visit.weights
    growth = Growth(max_depth=LEAVES - 1, min_node_size=3)
    inputs, blends = rule.forest.inputs(visit.features), rule.forest.blends
    columns = np.arange(len(blends)) if blends else columns
    tree = grow_forest(inputs, columns, labels, eligible, 1, growth, workers).trees[0]
    toll = 1 + min(0.002 * np.count_nonzero(eligible), 0.01 * np.count_nonzero(visit.stops))
    return Rule(Forest.of([pruned(tree, LEAVES, toll)], blends), None, rule.above_zero)


def _judge(rule: Rule, visit: Visit) -> Summary:
    differing = np.flatnonzero(rule.stops(visit.features, visit.reward, visit.free) != visit.stops)
    losses = np.zeros(visit.stops.size)
    if differing.size:
        losses[differing] = np.where(visit.stops[differing], 1, -1) * visit.margins(differing)
    choices = int(rule.eligible(visit.reward, visit.free).sum()) or 1
    return Summary(rule.forest, 1 - differing.size / choices, Estimate.of(losses))


class SimulatedPaths:
    """Fresh paths from a policy's own model."""

    def __init__(self, policy: FittedPolicy) -> None:
        self._rollout = Rollout.of(policy)
        problem = self._rollout.problem
        work = problem.model.dimension * (problem.timeline.last + 1)
        self._count = int(np.clip(5_000_000 // work, 10_000, 50_000))
        contract, self._groups = problem.contract.contract, problem.contract.plain_features()
        self._names = [name for group in self._groups for name in group.names]
        flags = contract.memory_names[contract.drawn_memory :]
        self.quantities = tuple(name for name in self._names if name not in flags)[:2]

    def visits(self, sample: int) -> Iterator[Visit]:
        problem, policy = self._rollout.problem, self._rollout.policy
        draws = Draws(policy.settings.seed, Stream.STUDY, sample, self._count)
        state, alive = problem.start(draws), np.ones(self._count, bool)
        weights: Floats | float = 1.0
        # A summary should hold wherever the policy was trained, but most of all on today's paths.
        if (
            sample == 0
            and policy.ranges
            and (scouts := Scouts.of(problem, policy.settings, self._count))
        ):
            state = scouts.start(draws, slice(None))
            weights = np.where(scouts.others, 1, scouts.weights / 2)
        drawn, escaped = problem.contract.contract.drawn_memory, 0.0
        for step, rule in enumerate(policy.rules):
            seen = problem.observe(step, state)
            if seen.ended is not None:
                escaped += np.mean(alive & seen.ended) * seen.ending_is_exercise
                alive &= ~seen.ended
            free = policy.choosing(seen) & alive

            def margins(paths: Integers, seen: Observation = seen) -> Reals:
                inner = Draws(draws.seed, Stream.STUDY, 2, paths.size)
                later = self._rollout.after({seen.step: seen.state.take(paths)}, inner)
                return problem.side(seen.step) * ((seen.reward * seen.discount)[paths] - later)

            if problem.timeline.exercisable[step]:
                features = policy.features.of(seen) if rule else seen.reward[None]
                stops = rule.stops(features, seen.reward, free) if rule else alive.copy()
                plain = written(self._groups, len(self._names), seen)
                quantities = plain[list(map(self._names.index, self.quantities))]
                states = problem.model.observed(seen.state.market)
                if seen.state.memory is not None and len(states) == 1:
                    states = np.vstack([states, seen.state.memory[:drawn]])
                entitled = seen.entitled & alive
                decided = features, stops, margins, quantities, entitled, weights, escaped
                escaped = 0.0
                yield Visit(step, states, seen.reward, free, *decided)
                alive &= ~stops | np.less(weights, 1)  # Scouts go on, to be seen on every date.
            if step < problem.timeline.last:
                state = problem.move(seen, draws)[0]

    def advantage(self, other: FittedPolicy, workers: Workers) -> Estimate:
        settings = changed(other.settings, paths=2 * self._count)
        return advantage(
            self._rollout, self._rollout._replace(policy=other), settings, Stream.CHECK, workers
        )
