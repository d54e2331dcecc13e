"""Fitted trees as flat arrays, and their majority vote."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers, empty
from qlstop.numerics.jit import kernel
from qlstop.trees import voting
from qlstop.trees.voting import LEAF as LEAF

NODE_TYPES = np.int32, np.float32, np.int32, np.bool_, np.float64
_ROUNDING = 2.5e-7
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
            voting.vote(*self.nodes[:4], self.roots, *voters, by_all, by_others)
            return
        cut = inputs[stumps.input], stumps.low_stops, eligible, reward, edges
        voting.vote_by_thresholds(stumps.medians(own, edges.size - 1), *cut, by_all, by_others)


@kernel
def _blend(first: Floats, second: Floats, weight: float, out: Floats) -> None:
    """first - weight x second. It errs low by its own rounding, so that a value which equals a
    threshold when worked by hand is never above it."""
    factor, rounding = np.float32(weight), np.float32(_ROUNDING if weight else 0)
    for path in range(out.size):
        part = second[path] * factor
        out[path] = first[path] - part - rounding * (abs(first[path]) + abs(part))
