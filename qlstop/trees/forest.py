"""Fitted trees as flat arrays, and their majority vote."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers, empty
from qlstop.numerics.jit import inline, kernel, shared_kernel
from qlstop.numerics.lanes import LANES, load, pack, read_flags, write_flags
from qlstop.numerics.scratch import scratch

LEAF = -1
NODE_TYPES = np.int32, np.float32, np.int32, np.bool_, np.float64
_ROUNDING = 2.5e-7
_WORDS = 8  # of 64 paths, that go down a tree together
_NO_REWARD = empty(0)


class Tree(NamedTuple):
    """Nodes in pre-order. A path with ``feature <= threshold`` goes to the very next node."""

    feature: Integers  # LEAF at a leaf
    threshold: Floats
    right: Integers  # how many nodes further on the other child is
    stop: Flags  # the node's decision, were it a leaf
    gain: Doubles  # what a split adds to the sum of rewards over its bag

    @staticmethod
    def of(*fields: Any) -> "Tree":
        arrays: list[Any] = [np.array(*pair) for pair in zip(fields, NODE_TYPES, strict=True)]
        return Tree(*arrays)


class Blend(NamedTuple):
    """One feature less `weight` times another. With a weight of 0, it is the first alone."""

    first: int
    second: int
    weight: float

    def of(self, features: Floats) -> Floats:
        if not self.weight:
            return features[self.first]
        values = np.empty(features.shape[1], np.float32)
        self.write(features, 0, values)
        return values

    def write(self, features: Floats, start: int, out: Floats) -> None:
        """For the paths from `start` on."""
        _blend(features[self.first, start:], features[self.second, start:], self.weight, out)

    def name(self, names: Sequence[str]) -> str:
        if not self.weight:
            return names[self.first]
        times = "" if abs(self.weight) == 1 else f"{abs(self.weight):g} x "
        return f"{names[self.first]} {'-' if self.weight > 0 else '+'} {times}{names[self.second]}"


class _Stumps(NamedTuple):
    """Trees that all make one like cut on one input. They vote as their median does."""

    input: int
    low_stops: bool
    thresholds: list[float]

    def medians(self, own: int, bags: int) -> Floats:
        """The threshold of all the trees; then for each of so many bags from `own` on, if that is
        not -1, the threshold of the others."""
        ranked = sorted(self.thresholds, reverse=self.low_stops)  # the readiest to stop first
        last = len(ranked) // 2 - 1  # that must vote to stop, of all the trees but one
        medians = [ranked[(len(ranked) - 1) // 2]]
        for threshold in self.thresholds[own : own + bags] if own >= 0 else ():
            medians.append(ranked[last + (ranked.index(threshold) <= last)])
        return np.array(medians, np.float32)


@dataclass(frozen=True, eq=False)
class Forest:
    """One tree for each bag, end to end in the same arrays.

    A node's `feature` is one of the trees' *inputs*: the `blends` if there are any, and otherwise
    the policy's features.
    """

    nodes: Tree
    roots: Integers
    blends: tuple[Blend, ...] = ()

    def __post_init__(self) -> None:
        for array in (*self.nodes, self.roots):
            array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Forest, (self.nodes, self.roots, self.blends)  # so that a copy is read-only too

    @staticmethod
    def of(trees: Sequence[Tree], blends: tuple[Blend, ...] = ()) -> "Forest":
        nodes = Tree(*map(np.concatenate, zip(*trees, strict=True)))
        return Forest(nodes, np.cumsum([0] + [tree.feature.size for tree in trees[:-1]]), blends)

    @staticmethod
    def constant(stop: bool) -> "Forest":
        return Forest.of([Tree.of([LEAF], [0], [0], [stop], [0])])

    @property
    def trees(self) -> list[Tree]:
        spans = pairwise([*self.roots.tolist(), self.nodes.feature.size])
        return [Tree._make(array[start:end] for array in self.nodes) for start, end in spans]

    def as_one_cut(self) -> "Forest | None":
        """One tree that votes exactly as these do, if they are several of one kind of cut."""
        if not (stumps := self._stumps):
            return None
        first = Tree._make(array[:3] for array in self.nodes)
        threshold = np.array([stumps.medians(-1, 0)[0], 0, 0], np.float32)
        return Forest.of([first._replace(threshold=threshold)], self.blends)

    @property
    def leaves(self) -> int:
        return int(np.count_nonzero(self.nodes.feature == LEAF))

    def reads(self, feature: int) -> bool:
        if self.blends:
            return any(feature in blend[:2] for blend in self.blends)
        return feature in self.nodes.feature

    def traffic(self, features: Floats, eligible: Flags) -> Integers:
        """How many of the eligible paths come to each node."""
        inputs, counts, waiting = self.inputs(features), [], list[Flags]()
        cuts = zip(self.nodes.feature.tolist(), self.nodes.threshold, strict=True)
        for feature, threshold in cuts:
            paths = waiting.pop() if waiting else eligible  # With none waiting, a tree begins.
            counts.append(np.count_nonzero(paths))
            if feature != LEAF:
                left = paths & (inputs[feature] <= threshold)
                waiting += [paths ^ left, left]
        return np.array(counts)

    def inputs(self, features: Floats, span: tuple[int, int] | None = None) -> Floats:
        """The (inputs, paths) that the trees read. Given a span of paths, the others may be left
        blank."""
        if not self.blends:
            return features
        inputs, (start, stop) = empty(len(self.blends), features.shape[1]), span or (0, None)
        for blend, row in zip(self.blends, inputs, strict=True):
            blend.write(features, start, row[start:stop])
        return inputs

    def input_names(self, names: Sequence[str]) -> Sequence[str]:
        return [blend.name(names) for blend in self.blends] or names

    @cached_property
    def _stumps(self) -> "_Stumps | None":
        count, (feature, threshold, _, stop, _) = self.roots.size, self.nodes
        if count == 1 or feature.size != 3 * count or feature[0] == LEAF:
            return None
        stops, low_stops = stop.tolist(), bool(stop[1])
        sides = [low_stops] * count, [not low_stops] * count
        if (
            feature.tolist() != [feature[0], LEAF, LEAF] * count
            or (stops[1::3], stops[2::3]) != sides
        ):
            return None
        return _Stumps(int(feature[0]), low_stops, threshold[::3].tolist())

    def vote(self, features: Floats, eligible: Flags, reward: Floats = _NO_REWARD) -> Flags:
        """Whether each eligible path stops. `features` is (features, paths); a tie stops. Given
        the `reward`, no path stops for one of zero or less."""
        stop = np.empty(eligible.size, np.bool_)
        self.vote_into(stop, stop[:0], features, eligible, np.array([0, stop.size]), -1, reward)
        return stop

    def vote_into(
        self,
        by_all: Flags,
        by_others: Flags,
        features: Floats,
        eligible: Flags,
        edges: Integers,
        own: int,
        reward: Floats = _NO_REWARD,
    ) -> None:
        """Decide the bags between the `edges` twice: by all trees, and by all but their own. The
        first bag's is the tree numbered `own`."""
        own = own if self.roots.size > 1 else -1
        inputs = self.inputs(features, (edges[0], edges[-1]))
        if not (stumps := self._stumps):
            voters = inputs, eligible, reward[None], edges, own
            _vote(*self.nodes[:4], self.roots, *voters, by_all, by_others)
            return
        cut = inputs[stumps.input], stumps.low_stops, eligible, reward, edges
        _vote_by_thresholds(stumps.medians(own, edges.size - 1), *cut, by_all, by_others)


@kernel
def _blend(first: Floats, second: Floats, weight: float, out: Floats) -> None:
    """first - weight x second. It errs low by its own rounding, so that a value which equals a
    threshold when worked by hand is never above it."""
    factor, rounding = np.float32(weight), np.float32(_ROUNDING if weight else 0)
    for path in range(out.size):
        part = second[path] * factor
        out[path] = first[path] - part - rounding * (abs(first[path]) + abs(part))


@kernel
def _vote_by_thresholds(
    medians: Floats,
    values: Floats,
    low_stops: bool,
    eligible: Flags,
    reward: Floats,
    edges: Integers,
    by_all: Flags,
    by_others: Flags,
) -> None:
    for bag in range(edges.size - 1):
        paths = range(np.uint64(edges[bag]), np.uint64(edges[bag + 1]))
        threshold = medians[0]
        for path in paths:
            by_all[path] = eligible[path] & ((values[path] <= threshold) == low_stops)
        if reward.size:
            for path in paths:
                by_all[path] &= reward[path] > 0
        if by_others.size:
            threshold = medians[1 + bag]
            for path in paths:
                by_others[path] = eligible[path] & ((values[path] <= threshold) == low_stops)


@inline
def _read(flags: Flags, at: int, width: int) -> Any:
    word = read_flags(flags, at) if width == 64 else np.uint64(0)
    for lane in range(width % 64):
        word |= np.uint64(flags[at + lane]) << np.uint64(lane)
    return word


@inline
def _write(flags: Flags, at: int, width: int, word: Any) -> None:
    if width == 64:
        write_flags(flags, at, word)
    for lane in range(width % 64):
        flags[at + lane] = word >> np.uint64(lane) & np.uint64(1)


@inline
def _goes_left(features: Floats, feature: int, at: int, threshold: float) -> np.uint64:
    bits = np.uint64(0)
    for lane in range(0, 64, LANES):
        bits |= pack(load(features, (feature, at + lane)) <= threshold) << np.uint64(lane)
    return bits


@inline
def _at_least(digits: Any, word: int, needed: int) -> Any:
    """The paths whose count, held as one word for each binary digit, reaches `needed`."""
    reached = ~np.uint64(0)
    for place in range(len(digits)):
        digit = digits[place, word]
        reached = reached & digit if needed >> place & 1 else reached | digit
    return reached


@inline
def _descend(nodes: Any, root: int, features: Floats, at: int, stack: Any, stopping: Any) -> None:
    """Send the paths in the first row of the `stack` down one tree, and add those that stop to
    `stopping`. The other rows hold the paths that wait at a node, and then that node's number."""
    feature, threshold, right, stops = nodes
    node, depth, is_reached = np.uint64(root), 0, True
    while True:
        if is_reached and feature[node] != LEAF:
            any_left = any_right = np.uint64(0)
            for word in range(_WORDS):
                paths = stack[depth, word]
                left = paths
                if paths:
                    left &= _goes_left(features, feature[node], at + 64 * word, threshold[node])
                stack[depth, word], stack[depth + 1, word] = paths ^ left, left
                any_left, any_right = any_left | left, any_right | (paths ^ left)
            # No right child is the node 0, which therefore stands for one that no path reaches.
            stack[depth, _WORDS] = node + np.uint64(right[node]) if any_right else np.uint64(0)
            node, depth, is_reached = node + np.uint64(1), depth + 1, any_left != 0
            continue
        for word in range(_WORDS if is_reached and stops[node] else 0):
            stopping[word] |= stack[depth, word]
        if depth == 0:
            return
        depth -= 1
        node = stack[depth, _WORDS]
        is_reached = node != 0


@shared_kernel(
    "Array(i4, 1, 'C', readonly=True), Array(f4, 1, 'C', readonly=True), "
    "Array(i4, 1, 'C', readonly=True), Array(b1, 1, 'C', readonly=True), "
    "Array(i8, 1, 'C', readonly=True), f4[:, ::1], b1[::1], f4[:, ::1], i8[::1], i8, b1[::1], "
    "b1[::1]"
)
def _vote(
    feature: Integers,
    threshold: Floats,
    right: Integers,
    stops: Flags,
    roots: Integers,
    features: Floats,
    eligible: Flags,
    reward: Floats,
    edges: Integers,
    own: int,
    by_all: Flags,
    by_others: Flags,
) -> None:
    """Send the paths through the trees, and count the votes to stop."""
    # Paths go down a tree together, as the bits of a few words: a split is some vector comparisons,
    # where walking each path alone would mispredict a branch at every node.
    bags, none, places = roots.size, np.uint64(0), 1
    while bags >> places:
        places += 1
    digits, work = scratch((places, _WORDS), np.uint64), scratch((3, _WORDS), np.uint64)
    stack = scratch((feature.size // 2 + 2, _WORDS + 1), np.uint64)
    voters, stopping, own_vote = work[0], work[1], work[2]
    for bag in range(edges.size - 1):
        end = edges[bag + 1]
        for at in range(edges[bag], end, 64 * _WORDS):
            for word in range(_WORDS):
                first = at + 64 * word
                voters[word] = _read(eligible, first, max(min(64, end - first), 0))
                if reward.size:
                    voters[word] &= ~_goes_left(reward, 0, first, 0.0)
                own_vote[word] = none
                for place in range(places):
                    digits[place, word] = none
            for tree in range(bags):
                for word in range(_WORDS):
                    stack[0, word], stopping[word] = voters[word], none
                votes = own_vote if own >= 0 and tree == own + bag else stopping
                _descend(
                    (feature, threshold, right, stops), roots[tree], features, at, stack, votes
                )
                for place in range(places):
                    for word in range(_WORDS):
                        digit, carry = digits[place, word], stopping[word]
                        digits[place, word], stopping[word] = digit ^ carry, digit & carry
            for word in range(min((end - at + 63) // 64, _WORDS)):
                first, majority = at + 64 * word, (bags + 1) // 2
                nearly = own_vote[word] & _at_least(digits, word, majority - 1)
                decided = voters[word] & (_at_least(digits, word, majority) | nearly)
                _write(by_all, first, min(64, end - first), decided)
                if by_others.size:
                    if own >= 0:
                        decided = voters[word] & _at_least(digits, word, bags // 2)
                    _write(by_others, first, min(64, end - first), decided)
