"""Where some paths go in one date's trees, and a few of those paths to draw."""

from typing import NamedTuple

import numpy as np

from qlstop.learning import continuation
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.rule import Rule
from qlstop.numerics.arrays import Flags, Floats, Integers
from qlstop.report.visits import Visit

# The values that are kept of all dates together decide the size of the tree browser's page.
_USUAL_VALUES, _MOST_VALUES = 64_000, 250_000
_FEWEST_PATHS, _ENOUGH_PATHS, _MOST_PATHS = 24, 250, 900  # on one date


class Census(NamedTuple):
    traffic: Integers  # how many of the paths that have not stopped come to each node
    overruled: float  # the share of the paths with a choice that is decided without the trees
    axes: tuple[str, ...]  # one or two of the names in `values`, to draw the paths by
    values: dict[str, Floats]  # of the drawn paths: the axes, the reward and what the trees read
    stops: Flags  # whether each would stop, had it not stopped before
    unasked: Flags  # whether it is decided without the trees


def features_read(rule: Rule, names: tuple[str, ...]) -> list[int]:
    """The named features that the trees read, by themselves or through the learned one."""
    inputs = set(rule.forest.nodes.feature.tolist()) - {-1}
    read = set() if rule.forest.blends else inputs
    for first, second, weight in (rule.forest.blends[each] for each in inputs - read):
        read |= {first, second} if weight else {first}
    if rule.continuation:
        read |= set(np.flatnonzero(rule.continuation.scale).tolist())
    return sorted(index for index in read if names[index] != continuation.NAME)


def census(policy: FittedPolicy, visit: Visit, quantities: tuple[str, ...]) -> Census:
    """The census of a visit on a date that has a rule. `quantities` name the visit's own."""
    rule, names, everyone = policy.rules[visit.date], policy.feature_names, np.ones_like(visit.free)
    if visit.quantities is None or not quantities:
        state = [name for name in policy.state_names if name != "reward"][: len(visit.states)]
        axes = dict(zip(state[:2], visit.states, strict=False))
    else:
        axes = dict(zip(quantities, visit.quantities, strict=True))
    read = {names[index]: visit.features[index] for index in features_read(rule, names)}
    values = axes | {"reward": visit.reward} | read

    entitled = everyone if visit.entitled is None else visit.entitled
    choosing = everyone if visit.choosing is None else visit.choosing
    stops = rule.stops(visit.features, visit.reward, choosing)
    if visit.sure is not None:
        stops = stops | visit.sure
    weighed = rule.eligible(visit.reward, entitled)
    drawn, count = np.flatnonzero(entitled), _paths_a_date(len(policy.steps) * len(values))
    if len(axes) == 1:
        drawn = drawn[_across_range(next(iter(axes.values()))[drawn], stops[drawn], count)]
    drawn = drawn[:count]
    return Census(
        rule.forest.traffic(visit.features, rule.eligible(visit.reward, visit.free)),
        np.count_nonzero(weighed & ~choosing) / (np.count_nonzero(weighed) or 1),
        tuple(axes),
        {name: row[drawn] for name, row in values.items()},
        stops[drawn],
        (weighed & ~choosing)[drawn],
    )


def _paths_a_date(values_a_path: int) -> int:
    enough = min(_ENOUGH_PATHS, _MOST_VALUES // values_a_path)
    return min(max(_USUAL_VALUES // values_a_path, enough, _FEWEST_PATHS), _MOST_PATHS)


def _across_range(values: Floats, stops: Flags, count: int) -> Integers:
    """At most `count` paths in the order of their values: those on both sides of each change of
    decision, so that a boundary is drawn where it lies, and others at even distances."""
    order = np.argsort(values)
    if not order.size:
        return order
    values, stops = values[order], stops[order]
    changes = np.flatnonzero(stops[1:] != stops[:-1])
    changes = changes[:: 1 + changes.size // (count // 4)]
    even = np.searchsorted(values, np.linspace(values[0], values[-1], count - 2 * changes.size))
    chosen = np.zeros(order.size, bool)
    chosen[np.minimum(even, order.size - 1)] = chosen[changes] = chosen[changes + 1] = True
    return order[chosen]
