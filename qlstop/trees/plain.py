"""Grow one small tree whose cuts a person can apply: round thresholds on one or two features.

A tree *costs* the sum of the regrets of the paths that it stops. With the rest of the tree fixed, a
node's cut matters only to the paths that its two subtrees decide differently, so the best cut for
that node can be found by one scan. Growth adds the cut that lowers the cost most, above any node,
and then chooses each cut again in turn. That second step is the alternating optimisation of
Carreira-Perpiñán and Tavallali (2018).
"""

import math
from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple, TypeAlias

import numpy as np

from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers, floats
from qlstop.trees.blends import round_weights, spreads_of
from qlstop.trees.forest import LEAF, Blend, Forest, Tree
from qlstop.trees.grow import Growth
from qlstop.trees.histograms import scan_blends

LEAVES = 8
_SEARCH_PATHS = 24_000  # choose the features and weights; the thresholds then use every path
_TOLL = 0.003  # the share of a tree's gain that a further cut must add
_SCORE = 3.0  # ... and the standard errors
_MOST_BLENDED = 8  # features, from the first
_STRIDE = 5  # A first scan tries every fifth round weight.


class _Cut(NamedTuple):
    blend: Blend
    threshold: float
    low: "_Node"  # for values up to the threshold
    high: "_Node"


_Node: TypeAlias = _Cut | bool  # A leaf says whether to stop.


class _Paths(NamedTuple):
    features: Floats
    regrets: Doubles

    def where(self, chosen: Flags) -> "_Paths":
        rows = np.flatnonzero(chosen)
        return _Paths(self.features.take(rows, axis=1), self.regrets.take(rows))

    def is_low(self, cut: _Cut) -> Flags:
        return cut.blend.of(self.features) <= np.float32(cut.threshold)

    def sides(self, cut: _Cut) -> tuple["_Paths", "_Paths"]:
        return self.where(low := self.is_low(cut)), self.where(~low)

    def stops(self, node: _Node) -> Flags:
        if isinstance(node, bool):
            return np.full(self.regrets.size, node)
        is_low = self.is_low(node)
        return (is_low & self.stops(node.low)) | (~is_low & self.stops(node.high))

    def cost(self, node: _Node) -> float:
        return float(np.einsum("p,p", self.regrets, self.stops(node).astype(float)))

    def disputed(self, first: _Node, second: _Node) -> "_Paths":
        """The paths that two trees decide differently, each with what the first costs more."""
        stops = self.stops(first)
        differ = stops != self.stops(second)
        features, regrets = self.where(differ)
        return _Paths(features, regrets * (stops.compress(differ) * 2.0 - 1))


def grow_plain(
    features: Floats,
    columns: Integers,
    regrets: Doubles,
    eligible: Flags,
    growth: Growth,
    side: int = 0,
) -> Forest:
    """One tree on the rows `columns` of the (features, paths) `features`.

    With a `side`, it stops on that side of any of its cuts, and every cut reads the first column:
    so it has one boundary.
    """
    paths = _Paths(features[: columns.max() + 1], regrets).where(eligible)
    if not paths.regrets.size:
        return Forest.constant(False)
    most = _SEARCH_PATHS // (3 if side else 1)
    few = _Paths(floats(paths.features[:, :most]), paths.regrets[:most])
    search = _Search(few.features, columns, growth.min_node_size, side)
    tree = _grown(search, few, paths, growth.max_depth, bool(paths.regrets.sum() <= 0 and not side))
    if paths.cost(True) < paths.cost(tree):
        tree = True
    blends: dict[Blend, int] = {}
    tree = _polished(
        tree, paths, _TOLL / 20 * max(min(paths.regrets.sum(), 0) - paths.cost(tree), 0)
    )
    nodes = Tree.of(*zip(*_rows(tree, paths, blends), strict=True))
    return Forest.of([nodes], tuple(blends))


def _grown(search: "_Search", few: _Paths, paths: _Paths, max_depth: int, root: bool) -> _Node:
    """Cuts are found on `few` paths and judged on all. Two may earn their tolls together."""
    kept: _Node = root
    tree, unpaid = kept, 0
    for _ in range(LEAVES - 1):
        grown = [*search.additions(tree, few), *search.strips(tree, few)]
        small = [each for each in grown if _depth(each) <= max_depth and _leaves(each) <= LEAVES]
        if not small:
            break
        tree, unpaid = min(small, key=few.cost), unpaid + 1
        for _ in range(2 if _depth(tree) > 1 else 0):
            tree = search.improved(tree, few)
        gains = paths.disputed(kept, tree).regrets
        worth = min(paths.regrets.sum(), 0) - paths.cost(tree)  # over deciding all paths alike
        if gains.sum() > max(unpaid * search.toll * worth, _SCORE * _noise(gains)):
            kept, unpaid = tree, 0
        elif unpaid > search.patience:
            break
    return kept


def _leaves(node: _Node) -> int:
    return 1 if isinstance(node, bool) else _leaves(node.low) + _leaves(node.high)


def _noise(regrets: Doubles) -> float:
    """The standard error of their sum, were their mean zero."""
    return math.sqrt(np.sum(regrets**2))


def _depth(node: _Node) -> int:
    return 0 if isinstance(node, bool) else 1 + max(_depth(node.low), _depth(node.high))


class _Search:
    def __init__(self, features: Floats, columns: Integers, fewest: int, side: int) -> None:
        spreads = spreads_of(features)
        varying = [int(column) for column in columns if spreads[column] > 0]
        leading = [column for column in varying if not side or column == columns[0]]
        self._fewest, self._side = fewest, side
        # With a side, a cut adds no new region to read, so it may gain less.
        self.toll, self.patience = (_TOLL / 3, 0) if side else (_TOLL, 1)
        self._alone = [Blend(column, column, 0.0) for column in leading]
        # The feature that counts for more comes first, unless the other is more telling.
        self._ladders = {
            (first, second, sign): [
                Blend(first, second, sign * weight)
                for weight in round_weights(
                    spreads[first] / spreads[second], 8 if side else 1.6 if first < second else 0.7
                )
            ]
            for first, second in permutations(varying[:_MOST_BLENDED], 2)
            if first in leading
            for sign in (1, -1)
        }
        self._coarse = [each for ladder in self._ladders.values() for each in ladder[::_STRIDE]]

    def additions(self, node: _Node, paths: _Paths) -> Iterator[_Node]:
        """The tree with one more cut: the best above each node, for each new leaf."""
        for leaf in (True,) if self._side else (True, False):
            if leaf is not node and (cut := self._cut(leaf, node, paths)):
                yield cut
        if isinstance(node, _Cut) and not self._side:
            low, high = paths.sides(node)
            yield from (node._replace(low=each) for each in self.additions(node.low, low))
            yield from (node._replace(high=each) for each in self.additions(node.high, high))

    def strips(self, node: _Node, paths: _Paths) -> Iterator[_Node]:
        """For a lone leaf: the best interval of each feature in which to do the opposite. Neither
        of its two cuts need gain by itself."""
        for blend in self._alone if isinstance(node, bool) and not self._side else ():
            order = np.argsort(values := blend.of(paths.features))
            sums = np.cumsum(paths.regrets[order] * (1 if node else -1))
            end = int(np.argmax(sums - np.minimum.accumulate(sums)))
            low, high = values[order[[int(np.argmin(sums[: end + 1])), end]]].tolist()
            yield _Cut(blend, low, node, _Cut(blend, high, not node, node))

    def improved(self, node: _Node, paths: _Paths) -> _Node:
        """Each cut chosen again, from the root down, and dropped if it does no good."""
        if isinstance(node, bool):
            return node
        sides = (node.high, node.low) if self._side > 0 else (node.low, node.high)
        rivals = *sides, node, self._cut(*sides, paths) or node
        if isinstance(best := min(rivals, key=paths.cost), bool):
            return best
        low, high = paths.sides(best)
        return best._replace(low=self.improved(best.low, low), high=self.improved(best.high, high))

    def _cut(self, first: _Node, second: _Node, paths: _Paths) -> _Cut | None:
        """The best cut between two subtrees. It blends two features only for a clear gain."""
        paths = paths.disputed(first, second)
        if paths.regrets.size < 2 * self._fewest or not self._alone:
            return None
        gain, blend, threshold, first_is_low = self._scan(self._alone, paths)
        if self._coarse:
            rough = self._scan(self._coarse, paths)[1]
            ladder = self._ladders[rough.first, rough.second, 1 if rough.weight > 0 else -1]
            place = ladder.index(rough)
            blended = self._scan(ladder[max(place - _STRIDE, 0) : place + _STRIDE + 1], paths)
            if blended[0] > gain * (1 + self.toll):
                gain, blend, threshold, first_is_low = blended
        sides = (first, second) if first_is_low else (second, first)
        return _Cut(blend, threshold, *sides) if gain > 0 else None

    def _scan(self, blends: list[Blend], paths: _Paths) -> tuple[float, Blend, float, bool]:
        everyone = np.array([0, paths.regrets.size])
        scan = scan_blends(*paths, everyone, blends, self._fewest, self._side)
        best = int(scan.gains.argmax())
        gain, threshold, first_is_low = (float(each[0, best]) for each in scan)
        return gain, blends[best], threshold, bool(first_is_low)


def _polished(node: _Node, paths: _Paths, slack: float) -> _Node:
    """Each threshold at its best on all the paths, in as few digits as cost only `slack` and noise.

    It keeps three digits of the first feature's size at least.
    """
    if isinstance(node, bool):
        return node
    features, regrets = paths.disputed(node.low, node.high)
    if not regrets.size:
        return _polished(node.low, paths, slack)
    order = np.argsort(values := node.blend.of(features))
    values, regrets = values[order], regrets[order]
    costs = np.append(0, regrets.cumsum())
    best = int(
        np.where(np.diff(values, prepend=-np.inf, append=np.inf) > 0, costs, np.inf).argmin()
    )
    if best in (0, values.size):
        return _polished(node.low if best else node.high, paths, slack)
    exact = float(values[best - 1 : best + 1].mean(dtype=float))
    size = max(abs(exact), abs(float(features[node.blend.first, order[best]])), 1e-30)
    for digits in range(3, 7):
        threshold = round(exact, digits - 1 - math.floor(math.log10(size)))
        place = int(np.searchsorted(values, np.float32(threshold), "right"))
        if costs[place] - costs[best] <= slack + _noise(regrets[slice(*sorted((place, best)))]):
            break
    low, high = paths.sides(node := node._replace(threshold=threshold))
    return node._replace(
        low=_polished(node.low, low, slack), high=_polished(node.high, high, slack)
    )


def _rows(node: _Node, paths: _Paths, blends: dict[Blend, int]) -> list[tuple[float, ...]]:
    """The fields of a `Tree`, node by node. `blends` are numbered as they are met."""
    if isinstance(node, bool):
        return [(LEAF, 0, 0, node, 0)]
    column, sides = blends.setdefault(node.blend, len(blends)), paths.sides(node)
    low, high = _rows(node.low, sides[0], blends), _rows(node.high, sides[1], blends)
    whole = float(paths.regrets.sum())
    own = min(whole, 0) - paths.cost(node) - sum(row[-1] for row in low + high)
    return [(column, node.threshold, 1 + len(low), whole <= 0, max(own, 0)), *low, *high]
