"""Split on the edges of a histogram, which takes one pass over the paths where a sort takes four.

The bins widen away from the middle of the values, as x / (1 + |x|) flattens, so that a few paths
which are far out cost the others no resolution.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers
from qlstop.numerics.jit import inline, kernel, shared_kernel
from qlstop.numerics.lanemath import larger
from qlstop.numerics.lanes import LANES, absolute, fill, load, store, to_word, where
from qlstop.numerics.scratch import scratch
from qlstop.numerics.workers import Workers, spans
from qlstop.trees.forest import LEAF, NODE_TYPES, Blend, Forest, Tree
from qlstop.trees.grow import Growth

_BINS = 512
_STUMP_BINS = 4_096
_FEWEST_BINS = 64
_SAMPLE = 33  # values that place the bins
_ROUNDING = 1e-11  # of a bag's absolute regrets: a split that gains less has gained nothing
_SUM, _COUNT = 0, 1


def grow_binned(
    features: Floats,
    columns: Integers,
    regrets: Doubles,
    eligible: Flags,
    bags: int,
    growth: Growth,
    workers: Workers,
) -> Forest:
    """Grow trees as `grow_forest` does, but with no split within a bin."""
    edges = regrets.size * np.arange(bags + 1) // bags

    def grow(run: tuple[int, int]) -> list[Any]:
        own = edges[run[0] : run[1] + 1]
        most = growth.most_nodes(regrets.size // bags + 1) * (own.size - 1)
        sizes, nodes = np.empty(own.size - 1, int), [np.empty(most, kind) for kind in NODE_TYPES]
        count = _grow(features, columns, regrets, eligible, own, *growth[:2], sizes, *nodes)
        return [sizes, *(array[:count] for array in nodes)]

    grown = workers.map(grow, spans(bags, min(bags, 2 * workers.threads - 1)))
    sizes, *nodes = map(np.concatenate, zip(*grown, strict=True))
    return Forest(Tree(*nodes), sizes.cumsum() - sizes)


@inline
def _write_bins(values: Floats, count: int, sample: Floats, bins: Any) -> tuple[float, float]:
    """Each value's bin, of `count`; and the middle and the width that x is measured by."""
    size = min(values.size, sample.size)
    for at in range(size):  # An insertion sort compiles in a fraction of a library's time.
        value, place = values[at * (values.size // size)], at
        while place and sample[place - 1] > value:
            sample[place], place = sample[place - 1], place - 1
        sample[place] = value
    middle, width = sample[size // 2], sample[size - 1 - size // 8] - sample[size // 8]
    if not width > 0:  # Most values are alike, so the others' mean distance must serve.
        distance, others = 0.0, 0
        for value in values:
            distance, others = distance + abs(value - middle), others + (value != middle)
        width = max(np.float32(distance / max(others, 1)), np.float32(1e-30))
    half = count / 2 - 0.5
    for p in range(0, values.size, LANES):
        excess = load(values, p) - middle
        # Each of these steps rounds in order, so a higher value never gets a lower bin.
        share = 1.0 - width / (absolute(excess) + width)
        place = where(excess < 0.0, 0.0 - share, share) * half + half
        store(bins, p, to_word(larger(place, 0.0)))
    return middle, width


@inline
def _count(bins: Any, regrets: Doubles, paths: Any, histograms: Doubles) -> None:
    for column in range(len(histograms)):
        histogram, own = histograms[column], bins[column]
        for place in range(len(histogram)):
            histogram[place, _SUM] = histogram[place, _COUNT] = 0
        for path in paths:
            histogram[own[path], _SUM] += regrets[path]
            histogram[own[path], _COUNT] += 1


@inline
def _split(parent: Doubles, child: Doubles, is_left: bool) -> None:
    """From a parent's histograms and one child's, leave the right child's in the first array and
    the left child's in the second."""
    whole, part = parent.flat, child.flat
    for at in range(np.uint64(parent.size)):
        own, rest = part[at], whole[at] - part[at]
        whole[at], part[at] = rest if is_left else own, own if is_left else rest


@inline
def _best_split(
    histograms: Doubles, size: int, whole: float, fewest: int, rounding: float
) -> tuple[int, int, float, float]:
    """The column, the last bin on the left, the left side's sum, and the gain. The column is
    `LEAF` if no side's absolute sum beats the whole node's."""
    best, edge, left_sum, score = LEAF, 0, 0.0, abs(whole)
    for column in range(len(histograms)):
        running = count = 0.0
        for place in range(histograms.shape[1]):
            running += histograms[column, place, _SUM]
            count += histograms[column, place, _COUNT]
            found = max(abs(running), abs(whole - running))
            if found > score + rounding and fewest <= count <= size - fewest:
                best, edge, left_sum, score = column, place, running, found
    return best, edge, left_sum, score - abs(whole)


@inline
def _highest(values: Floats, bins: Any, edge: int, lanes: Floats) -> float:
    """The highest of the values in the bins up to the edge."""
    whole, highest = values.size // LANES * LANES, fill(-np.inf)
    for p in range(0, whole, LANES):
        highest = larger(highest, where(load(bins, p) <= edge, load(values, p), -np.inf))
    store(lanes, 0, highest)
    found = -np.inf
    for lane in range(LANES):
        found = max(found, lanes[lane])
    for path in range(whole, values.size):
        found = max(found, values[path] if bins[path] <= edge else -np.inf)
    return found


@inline
def _partition(paths: Any, bins: Any, edge: int, spare: Any) -> int:
    """Bring the left child's paths to the front, and count them."""
    left = right = np.uint64(0)
    for path in paths:
        side = np.uint64(bins[path] <= edge)
        paths[left] = spare[right] = path
        left, right = left + side, right + np.uint64(1) - side
    for moved in range(right):
        paths[left + moved] = spare[moved]
    return np.int64(left)  # type: ignore[return-value]


@shared_kernel(
    "f4[:, ::1], i8[::1], f8[::1], b1[::1], i8[::1], i8, i8, i8[::1], i4[::1], f4[::1], "
    "i4[::1], b1[::1], f8[::1]"
)
def _grow(
    features: Floats,
    columns: Integers,
    all_deltas: Doubles,
    eligible: Flags,
    edges: Integers,
    max_depth: int,
    fewest: int,
    sizes: Integers,
    feature: Integers,
    threshold: Floats,
    right: Integers,
    stops: Flags,
    gain: Doubles,
) -> int:
    """One tree on each run between the `edges`. A larger child's histograms are its parent's less
    its sibling's, so only the smaller child's paths are counted."""
    room, nodes = (edges[-1] - edges[0]) // sizes.size + 2, 0
    order, spare, regrets = (
        scratch(room, np.uint32),
        scratch(room, np.uint32),
        scratch(room, np.float64),
    )
    values = scratch((columns.size, room), np.float32)
    bins, sample = scratch((columns.size, room), np.uint32), scratch(_SAMPLE, np.float32)
    deepest = min(max_depth, room) + 1
    pending, pending_sums = scratch((deepest, 4), np.int64), scratch(deepest, np.float64)
    for bag in range(sizes.size):
        found = np.uint64(0)
        for row in range(np.uint64(edges[bag]), np.uint64(edges[bag + 1])):
            spare[found] = row
            found += np.uint64(eligible[row])
        paths: Any = np.int64(found)
        whole = rounding = 0.0
        for path in range(found):
            order[path], regrets[path] = path, all_deltas[spare[path]]
            whole, rounding = whole + regrets[path], rounding + _ROUNDING * abs(regrets[path])
        count = min(max(paths, _FEWEST_BINS), _BINS if max_depth > 1 else _STUMP_BINS)
        for column in range(columns.size if paths else 0):
            source, own = features[columns[column]], values[column, :paths]
            for path in range(found):
                own[path] = source[spare[path]]
            _write_bins(own, count, sample, bins[column])
        stack = scratch(
            (deepest, columns.size, count, 2), np.float64
        )  # pending nodes', then this node's
        _count(bins, regrets, order[:paths], stack[0])
        root, low, high, depth, waiting = nodes, 0, paths, 0, 0
        while True:
            node, nodes, best = nodes, nodes + 1, LEAF
            feature[node], threshold[node], right[node], gain[node] = LEAF, 0, 0, 0
            stops[node] = whole <= 0 and paths > 0
            if depth < max_depth and high - low >= 2 * fewest:
                best, edge, left_sum, gain[node] = _best_split(
                    stack[waiting], high - low, whole, fewest, rounding
                )
            if best != LEAF:
                feature[node] = columns[best]
                threshold[node] = _highest(values[best, :paths], bins[best], edge, sample)
                cut, depth = low, depth + 1
                if depth < max_depth:
                    cut += _partition(order[low:high], bins[best], edge, spare)
                    left_is_smaller = cut - low < high - cut
                    smaller = order[low:cut] if left_is_smaller else order[cut:high]
                    _count(bins, regrets, smaller, stack[waiting + 1])
                    _split(stack[waiting], stack[waiting + 1], left_is_smaller)
                pending[waiting, 0], pending[waiting, 1] = cut, high
                pending[waiting, 2], pending[waiting, 3] = depth, node
                pending_sums[waiting], whole = whole - left_sum, left_sum
                high, waiting = cut, waiting + 1
            elif waiting:
                waiting -= 1
                low, high, depth = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]
                right[pending[waiting, 3]] = nodes - pending[waiting, 3]
                whole = pending_sums[waiting]
            else:
                break
        sizes[bag] = nodes - root
    return nodes


class Scan(NamedTuple):
    """The best edge of each blend, in each run of the paths, for sending one side to the first of
    two subtrees. Each array is (runs, blends)."""

    gains: Doubles  # over sending all the paths one way; 0 where no edge gains
    thresholds: Doubles
    low_goes_first: Doubles  # 1 or 0


def scan_blends(
    features: Floats,
    regrets: Doubles,
    edges: Integers,
    blends: Sequence[Blend],
    fewest: int,
    side: int,
) -> Scan:
    """Scan the paths between each two `edges`. The `regrets` are what the first subtree costs more.
    A `side` of -1 or 1 allows only the low or the high side to go first."""
    results = np.zeros((3, len(edges) - 1, len(blends)))
    _scan(features, regrets, edges, np.array(blends, float), fewest, side, results)
    return Scan(*results)


@kernel
def _scan(
    features: Floats,
    all_regrets: Doubles,
    edges: Integers,
    blends: Doubles,
    fewest: int,
    side: int,
    results: Doubles,
) -> None:
    for run in range(edges.size - 1):
        start, regrets, whole = edges[run], all_regrets[edges[run] : edges[run + 1]], 0.0
        paths, histogram = regrets.size, scratch((1, _BINS, 2), np.float64)
        values, sample = scratch(paths, np.float32), scratch(_SAMPLE, np.float32)
        bins, everyone = scratch((1, paths), np.uint32), scratch(paths, np.uint32)
        for path in range(paths):
            everyone[path], whole = path, whole + regrets[path]
        for row in range(len(blends) if paths else 0):
            first = features[np.int64(blends[row, 0]), start:]
            second, weight = features[np.int64(blends[row, 1]), start:], np.float32(blends[row, 2])
            for path in range(paths):
                values[path] = first[path] - weight * second[path]
            middle, width = _write_bins(values, _BINS, sample, bins[0])
            _count(bins, regrets, everyone, histogram)
            below = count = 0.0
            for edge in range(1, _BINS - 1):
                below += histogram[0, edge - 1, _SUM]
                count += histogram[0, edge - 1, _COUNT]
                is_low = side < 0 if side else below < whole - below
                gain = min(whole, 0.0) - (below if is_low else whole - below)
                if gain > results[0, run, row] and fewest <= count <= paths - fewest:
                    share = edge / (_BINS / 2 - 0.5) - 1
                    results[0, run, row], results[2, run, row] = gain, is_low
                    results[1, run, row] = middle + width * share / (1 - abs(share))
