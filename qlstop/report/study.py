"""Watch a policy decide, and fit one small tree a date that says nearly the same."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qlstop.learning import continuation
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.rule import Rule
from qlstop.learning.settings import method_of
from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.report.boundary import Boundary, boundary
from qlstop.report.census import Census, census
from qlstop.report.visits import Paths, Visit
from qlstop.trees.export import pruned
from qlstop.trees.forest import Forest
from qlstop.trees.grow import Growth, grow_forest
from qlstop.trees.plain import LEAVES

_CLOUD_PATHS = 6_000


class Summary(NamedTuple):
    forest: Forest  # of one tree
    agreement: float  # with the forest, among the paths that have a choice
    cost: Estimate | None  # of following it on this date alone; a sketch does not price that


class Cloud(NamedTuple):
    """Some of the paths that are alive on one date."""

    quantities: Floats
    stops: Flags


class Study(NamedTuple):
    summaries: dict[int, Summary]  # by date
    cost: Estimate | None  # of following every summary tree
    probabilities: tuple[float, ...]  # of exercise, on each date
    ranges: dict[int, Doubles]  # by date: (low, median, high) of the first two state variables
    quantities: tuple[str, ...]
    boundaries: dict[int, Boundary]  # by date, in the first quantity
    clouds: dict[int, Cloud]  # by date
    censuses: dict[int, Census]  # by date


def study(policy: FittedPolicy, paths: Paths, workers: Workers) -> Study:
    """Fit the summary trees on one sample of the paths, and measure everything on the other."""
    named, rules = _summary_columns(policy), dict(policy.rules)
    is_small = method_of(policy.settings).plain  # Its trees are their own summaries.
    for visit in () if is_small else paths.visits(0):
        if rule := rules.get(visit.date):
            rules[visit.date] = _imitation(rule, visit, named, workers)
    # Beside a factor, an extreme price comes only with an extreme factor.
    has_factors = policy.model and len(policy.model.state_names) > policy.model.dimension
    tail = 0.03 if has_factors else 0.002
    summaries, probabilities, ranges, boundaries, clouds, censuses = {}, [], {}, {}, {}, {}
    for visit in paths.visits(1):
        exercised = _exercised(policy, visit)
        probabilities.append(float(np.mean(exercised)) + visit.escaped)
        if visit.quantities is not None and visit.alive is not None and visit.date in rules:
            if found := boundary(np.where(visit.alive, visit.quantities[0], np.nan), exercised):
                boundaries[visit.date] = found
            shown = np.flatnonzero(visit.alive)[:_CLOUD_PATHS]
            clouds[visit.date] = Cloud(visit.quantities[:, shown], exercised[shown])
        ranges[visit.date] = np.quantile(
            visit.states[:2, :8192], [tail, 0.5, 1 - tail], axis=1
        ).astype(float)
        if rule := rules.get(visit.date):
            summaries[visit.date] = _judge(rule, visit)
            censuses[visit.date] = census(policy, visit, paths.quantities)
    summarised = replace(policy, rules=rules)
    cost = Estimate(0.0, 0.0) if is_small else paths.advantage(summarised, workers)
    drawn = ranges, paths.quantities, boundaries, clouds, censuses
    return Study(summaries, cost, tuple(probabilities), *drawn)


def sketch(policy: FittedPolicy, paths: Paths, workers: Workers) -> Study:
    """The part of a study that the tree browser shows, in one pass over the paths."""
    named = _summary_columns(policy)
    summaries, probabilities, censuses = {}, [], {}
    for visit in paths.visits(1):
        probabilities.append(float(np.mean(_exercised(policy, visit))) + visit.escaped)
        if rule := policy.rules.get(visit.date):
            censuses[visit.date] = census(policy, visit, paths.quantities)
            exact = as_small_tree(rule)
            summaries[visit.date] = (
                Summary(exact, 1.0, None) if exact else _by_halves(rule, visit, named, workers)
            )
    return Study(summaries, None, tuple(probabilities), {}, (), {}, {}, censuses)


def as_small_tree(rule: Rule) -> Forest | None:
    """One small tree on named features that is the whole rule, if there is such a tree."""
    if rule.continuation:
        return None
    is_small = rule.forest.roots.size == 1 and rule.forest.leaves <= LEAVES
    return rule.forest if is_small else rule.forest.as_one_cut()


def _by_halves(rule: Rule, visit: Visit, columns: Integers, workers: Workers) -> Summary:
    """A summary that is fitted on the first half of the paths, and judged on the second."""
    first = np.arange(visit.free.size) < visit.free.size // 2
    summary = _imitation(rule, visit._replace(free=visit.free & first), columns, workers)
    agreement, _ = _agreement(summary, visit._replace(free=visit.free & ~first))
    return Summary(summary.forest, agreement, None)


def _summary_columns(policy: FittedPolicy) -> Integers:
    named = np.flatnonzero([name != continuation.NAME for name in policy.feature_names])
    if policy.model is not None and len(policy.state_names) == 1:  # The price says it all.
        return np.intersect1d(named, policy.features.layout.splittable)
    return named


def _exercised(policy: FittedPolicy, visit: Visit) -> Flags:
    all_count = policy.model is not None and policy.problem.counts_every_stop(visit.date)
    return visit.stops & (all_count | (visit.reward != 0))


def _imitation(rule: Rule, visit: Visit, columns: Integers, workers: Workers) -> Rule:
    eligible = rule.eligible(visit.reward, visit.free)
    labels = np.where(visit.stops, -1.0, 1.0) * visit.weights
    growth = Growth(max_depth=LEAVES - 1, min_node_size=3)
    inputs, blends = rule.forest.inputs(visit.features), rule.forest.blends
    columns = np.arange(len(blends)) if blends else columns
    tree = grow_forest(inputs, columns, labels, eligible, 1, growth, workers).trees[0]
    toll = 1 + min(0.002 * np.count_nonzero(eligible), 0.01 * np.count_nonzero(visit.stops))
    return Rule(Forest.of([pruned(tree, LEAVES, toll)], blends), None, rule.above_zero)


def _agreement(rule: Rule, visit: Visit) -> tuple[float, Integers]:
    """The share of the paths with a choice that the rule decides as the policy did; and those
    that it does not."""
    stops = rule.stops(visit.features, visit.reward, visit.free)
    differing = np.flatnonzero(visit.free & (stops != visit.stops))
    choices = int(rule.eligible(visit.reward, visit.free).sum()) or 1
    return 1 - differing.size / choices, differing


def _judge(rule: Rule, visit: Visit) -> Summary:
    agreement, differing = _agreement(rule, visit)
    losses = np.zeros(visit.stops.size)
    if differing.size:
        losses[differing] = np.where(visit.stops[differing], 1, -1) * visit.margins(differing)
    return Summary(rule.forest, agreement, Estimate.of(losses))
