"""Grow Δ-trees: Algorithm 1 of Assing and Zhi, "Optimal Stopping with Trees: The Details".

A path's *regret*, the paper's Δ, is what it gains by waiting. A node is split where the regrets on
one side have the largest absolute sum, if that beats the absolute sum over the whole node. A leaf
stops when its regrets sum to zero or less.

No split falls between equal feature values, which is the paper's procedure (R) with the
duplicates' regrets summed. Sizes count paths, and no child is smaller than `min_node_size`.
"""

from typing import Any, NamedTuple

import numpy as np

from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers
from qlstop.numerics.jit import inline, kernel
from qlstop.numerics.scratch import scratch
from qlstop.numerics.workers import Workers, spans
from qlstop.trees.forest import LEAF, NODE_TYPES, Forest, Tree

_ROUNDING = 1 + 1e-12  # Scores closer than this are a tie, and the earlier one stands.
_HALF = np.uint64(32)
_DIGIT = 11


class Growth(NamedTuple):
    max_depth: int = 10
    min_node_size: int = 10
    to_the_end: bool = False  # the paper's prototype rule: split even where nothing is gained

    def most_nodes(self, paths: int) -> int:
        return min(2 * (paths // self.min_node_size) + 1, 2 << self.max_depth)


def grow_forest(
    features: Floats,
    columns: Integers,
    regrets: Doubles,
    eligible: Flags,
    bags: int,
    growth: Growth,
    workers: Workers,
) -> Forest:
    """One tree on each of `bags` disjoint runs of the paths.

    `features` is (features, paths). Trees split on the rows in `columns` and see only the
    `eligible` paths; a bag with none of those continues.
    """

    def grow(bag: tuple[int, int]) -> Tree:
        most = growth.most_nodes(bag[1] - bag[0])
        blank: list[Any] = [np.empty(most, kind) for kind in NODE_TYPES]
        nodes = _grow(features, columns, regrets, eligible, *bag, *growth, *blank)
        return Tree(*(array[:nodes] for array in blank))

    return Forest.of(workers.map(grow, spans(regrets.size, bags)))


@inline
def _sort(values: Floats, rows: Any, out: Any, spare: Any, counts: Any) -> None:
    """Radix sort. An item is a value's rank-preserving bits above its position in `rows`."""
    counts[:] = 0
    low, digit = np.uint64((1 << _DIGIT) - 1), np.uint64(_DIGIT)
    for position in range(rows.size):
        bits = np.uint64(np.float32(values[rows[position]] + np.float32(0)).view(np.uint32))
        key = bits ^ (np.uint64(0xFFFFFFFF) if bits >> np.uint64(31) else np.uint64(0x80000000))
        spare[position] = key << _HALF | np.uint64(position)
        counts[0, key & low] += 1
        counts[1, (key >> digit) & low] += 1
        counts[2, key >> (digit + digit)] += 1
    source, target = spare, out
    for place in range(3):
        starts, before = counts[place], 0
        for bucket in range(starts.size):
            starts[bucket], before = before, before + starts[bucket]
        shift = np.uint64(32 + place * _DIGIT)
        for position in range(rows.size):
            item = source[position]
            at = starts[(item >> shift) & low]
            starts[(item >> shift) & low] = at + 1
            target[at] = item
        source, target = target, source


@inline
def _sum(items: Any, regrets: Doubles, running: float) -> float:
    for at in range(items.size):
        running += regrets[np.uint32(items[at])]
    return running


@inline
def _scan(items: Any, regrets: Doubles, margin: int, sums: Doubles) -> tuple[float, float]:
    """The best score and the total of a sorted node. `sums` gets each left side's sum."""
    running, lowest, highest = _sum(items[: margin - 1], regrets, 0.0), np.inf, -np.inf
    inner = items[margin - 1 : items.size - margin + 1]
    for at in range(inner.size - 1):
        running += regrets[np.uint32(inner[at])]
        sums[at] = running
        if (inner[at] ^ inner[at + 1]) >> _HALF:
            lowest = running if running < lowest else lowest
            highest = running if running > highest else highest
    whole = _sum(items[items.size - margin :], regrets, running)
    if lowest > highest:
        return -1.0, whole
    return max(highest, -lowest, whole - lowest, highest - whole), whole


@inline
def _left_size(items: Any, sums: Doubles, margin: int, score: float, whole: float) -> int:
    inner = items[margin - 1 : items.size - margin + 1]
    at = 0
    while not (
        max(abs(sums[at]), abs(whole - sums[at])) * _ROUNDING >= score
        and (inner[at] ^ inner[at + 1]) >> _HALF
    ):
        at += 1
    return at + margin


@inline
def _partition(items: Any, goes_left: Any, spare: Any) -> None:
    """Bring the left child's items to the front. Both children stay sorted."""
    left = right = np.uint64(0)
    for at in range(items.size):
        item = items[at]
        side = np.uint64(goes_left[np.uint32(item)])
        items[left] = spare[right] = item
        left += side
        right += np.uint64(1) - side
    for moved in range(right):
        items[left + moved] = spare[moved]


@kernel
def _grow(
    features: Floats,
    columns: Integers,
    all_deltas: Doubles,
    eligible: Flags,
    start: int,
    stop: int,
    max_depth: int,
    margin: int,
    to_the_end: bool,
    feature: Integers,
    threshold: Floats,
    right: Integers,
    stops: Flags,
    gain: Doubles,
) -> int:
    """Grow one tree, depth first, and write its nodes in pre-order."""
    found, size = scratch(stop - start, np.uint32), np.uint64(0)
    for row in range(np.uint64(start), np.uint64(stop)):
        found[size] = row
        size += np.uint64(eligible[row])
    paths: Any = np.int64(size)
    order, spare = scratch((columns.size, paths), np.uint64), scratch(paths + 1, np.uint64)
    counts = scratch((3, 1 << _DIGIT), np.uint32)
    rows, regrets = scratch(paths, np.uint32), scratch(paths, np.float64)
    for column in range(columns.size):
        items = order[column]
        _sort(features[columns[column]], rows if column else found[:paths], items, spare, counts)
        # Paths are renumbered in the first column's order, so that a node's stay close in memory.
        for at in range(0 if column else paths):
            rows[at] = found[np.uint32(items[at])]
            regrets[at] = all_deltas[rows[at]]
            items[at] = items[at] >> _HALF << _HALF | np.uint64(at)

    sums, best_sums, goes_left = (
        scratch(paths, np.float64),
        scratch(paths, np.float64),
        scratch(paths, np.uint8),
    )
    pending = scratch((min(max_depth, paths) + 1, 4), np.int64)
    low, high, depth, nodes, waiting = 0, paths, 0, 0, 0
    while True:
        node, nodes = nodes, nodes + 1
        best, best_score, whole = -1, -1.0, 0.0
        if depth < max_depth and high - low >= 2 * margin:
            for column in range(columns.size):
                score, summed = _scan(order[column, low:high], regrets, margin, sums)
                # Against its own total, rounding cannot favour a node whose regrets share a sign.
                worthwhile = score >= 0 if to_the_end else score > abs(summed) * _ROUNDING
                if worthwhile and score > best_score * _ROUNDING:
                    best, best_score, whole = column, score, summed
                    sums, best_sums = best_sums, sums
                elif column == 0:
                    whole = summed
        else:
            whole = _sum(order[0, low:high], regrets, 0.0)
        feature[node], threshold[node], right[node], gain[node] = LEAF, 0, 0, 0
        stops[node] = whole <= 0 and paths > 0
        if best >= 0:
            items = order[best, low:high]
            cut = _left_size(items, best_sums, margin, best_score, whole)
            feature[node], gain[node] = columns[best], max(best_score - abs(whole), 0.0)
            threshold[node] = features[columns[best], rows[np.uint32(items[cut - 1])]]
            if columns.size > 1:
                for at in range(items.size):
                    goes_left[np.uint32(items[at])] = at < cut
            for column in range(columns.size if depth + 1 < max_depth else 1):
                if column != best:
                    _partition(order[column, low:high], goes_left, spare)
            pending[waiting, 0], pending[waiting, 1] = low + cut, high
            pending[waiting, 2], pending[waiting, 3] = depth + 1, node
            high, depth, waiting = low + cut, depth + 1, waiting + 1
        elif waiting:
            waiting -= 1
            low, high, depth = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]
            right[pending[waiting, 3]] = nodes - pending[waiting, 3]
        else:
            return nodes
