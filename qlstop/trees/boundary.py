"""Grow bagged trees that have one boundary in the price, which other variables may move.

A tree stops on one side of any of a few *cuts*, each on the price blended with another variable.
The cuts are found on a sample: the one that gains most is added, and then each is chosen again
with the others fixed, as in `plain.py`. Each bag then sets its own thresholds.
"""

import math
from typing import NamedTuple

import numpy as np

from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers, empty
from qlstop.numerics.jit import kernel
from qlstop.numerics.scratch import scratch
from qlstop.trees.blends import round_weights, spreads_of
from qlstop.trees.forest import LEAF, Blend, Forest, Tree
from qlstop.trees.grow import Growth
from qlstop.trees.histograms import Scan, scan_blends

_MOST_CUTS = 7
_SEARCH_PATHS = 5_000
_TOLL = 0.001  # the share of a tree's gain that a further cut must add
_SCORE = 3.0  # ... and the standard errors
_STRIDE = 5  # A first scan tries every fifth round weight.
_STEEPEST = 8  # of the ratio of the price's spread to the other variable's


class _Cut(NamedTuple):
    blend: Blend
    threshold: float


class _Paths(NamedTuple):
    """Paths in runs. The arrays may have room beyond the last edge."""

    features: Floats
    regrets: Doubles
    edges: Integers

    def where(self, chosen: Flags) -> "_Paths":
        room = self.edges[-1] + 1
        kept = _Paths(empty(len(self.features), room), np.empty(room), np.empty_like(self.edges))
        _keep(*self, chosen, *kept)
        return kept

    def first(self, count: int) -> "_Paths":
        """So many of the paths, as one run."""
        return self._replace(edges=np.array([0, min(count, self.edges[-1])]))

    def waits(self, cuts: list[_Cut], side: int) -> Flags:
        """Whether each path is on the far side of every cut."""
        waits = np.ones(self.edges[-1], bool)
        for (first, second, weight), threshold in cuts:
            _wait(self.features[first], self.features[second], weight, threshold, side, waits)
        return waits

    def scan(self, blends: list[Blend], fewest: int, side: int) -> Scan:
        return scan_blends(*self, blends, fewest, side)


def grow_boundary(
    features: Floats,
    columns: Integers,
    regrets: Doubles,
    eligible: Flags,
    bags: int,
    growth: Growth,
    side: int,
) -> Forest:
    """One tree on each of `bags` runs of the paths. The price is the first of the `columns`, and a
    tree stops below its cuts if the `side` is -1, or above them if it is 1."""
    edges = regrets.size * np.arange(bags + 1) // bags
    paths = _Paths(features[: columns.max() + 1], regrets, edges).where(eligible)
    if not paths.edges[-1]:
        return Forest.constant(False)
    few = paths.first(_SEARCH_PATHS)
    fewest = math.ceil(growth.min_node_size * few.edges[-1] / paths.edges[-1])
    search = _Search(few, columns, fewest, side)
    cuts, waits = _worthwhile_cuts(search, paths, min(growth.max_depth, _MOST_CUTS), side)
    if paths.regrets[: waits.size].sum(where=waits) < 0:  # To stop everywhere is better still.
        return Forest.constant(True)
    if not cuts:
        return Forest.constant(False)
    blends = list(dict.fromkeys(cut.blend for cut in cuts))
    nodes: list[list[tuple[int, float, float]]] = [[] for _ in range(bags)]
    for cut in cuts:
        left = paths.where(paths.waits([each for each in cuts if each is not cut], side))
        gains, thresholds, _ = left.scan([cut.blend], growth.min_node_size, side)
        for own, gain, threshold in zip(nodes, gains[:, 0], thresholds[:, 0], strict=True):
            # A bag may be too small to cut, or have every path on one side of the boundary.
            own.append((blends.index(cut.blend), threshold if gain > 0 else cut.threshold, gain))
    return Forest.of([_chain(own, side) for own in nodes], tuple(blends))


def _worthwhile_cuts(
    search: "_Search", paths: _Paths, most: int, side: int
) -> tuple[list[_Cut], Flags]:
    """The cuts, which are found on the search's few paths and judged on all, and who then waits."""
    regrets, cuts = paths.regrets[: paths.edges[-1]], list[_Cut]()
    worth = min(float(regrets.sum()), 0.0)  # over deciding all the paths alike
    waits = paths.waits(cuts, side)
    while len(cuts) < most and (more := search.with_one_more(cuts)):
        now = paths.waits(more, side)
        differ = np.flatnonzero(now != waits)
        gains = np.where(now[differ], 1, -1) * regrets[differ]
        gain, noise = float(gains.sum()), math.sqrt(np.square(gains).sum())
        if gain <= max(_TOLL * (worth + gain), _SCORE * noise):
            break
        cuts, waits, worth = more, now, worth + gain
    return cuts, waits


def _chain(cuts: list[tuple[int, float, float]], side: int) -> Tree:
    """The tree that tries each (input, threshold, gain) in turn, and waits if none says to stop."""
    stop, rows = (LEAF, 0.0, 0, True, 0.0), [(LEAF, 0.0, 0, False, 0.0)]
    for column, threshold, gain in reversed(cuts):
        low, high = ([stop], rows) if side < 0 else (rows, [stop])
        rows = [(column, threshold, 1 + len(low), False, gain), *low, *high]
    return Tree.of(*zip(*rows, strict=True))


class _Search:
    """The search for cuts on a few paths. A *ladder* is the blends of the price with one other
    variable, in the order of their weights. The price alone is in the middle of each."""

    def __init__(self, paths: _Paths, columns: Integers, fewest: int, side: int) -> None:
        self._paths, self._fewest, self._side = paths, fewest, side
        spreads = spreads_of(paths.features[:, : paths.edges[-1]])
        price, *others = columns.tolist()
        self._alone = alone = Blend(price, price, 0.0)
        self._ladders, self._rough = {price: [alone]}, [alone]
        for other in others:
            if spreads[price] > 0 and spreads[other] > 0:
                weights = round_weights(spreads[price] / spreads[other], _STEEPEST)
                down, up = ([Blend(price, other, sign * w) for w in weights] for sign in (-1, 1))
                self._ladders[other] = [*reversed(down), alone, *up]
                self._rough += [*down[::_STRIDE], *up[::_STRIDE]]

    def with_one_more(self, cuts: list[_Cut]) -> list[_Cut] | None:
        """The cuts and the one that adds most to them, each then chosen again beside the others."""
        if not (rough := self._best(self._like(cuts), cuts)):
            return None
        cuts = [*cuts, rough]
        for _ in range(len(cuts) + (len(cuts) > 1)):  # The newest is first, and also last.
            *others, last = cuts
            again = self._best(self._beside(last.blend), others)
            cuts = [again, *others] if again else others
            if not cuts:
                return None
        return cuts

    def _like(self, cuts: list[_Cut]) -> list[Blend]:
        """The rough blends, but for those that slope against a cut on the same variable."""
        signs = {blend.second: blend.weight for blend, _ in cuts}
        return [each for each in self._rough if each.weight * signs.get(each.second, 0) >= 0]

    def _beside(self, blend: Blend) -> list[Blend]:
        ladder = self._ladders[blend.second]
        place = ladder.index(blend)
        return ladder[max(place - _STRIDE // 2, 0) : place + _STRIDE // 2 + 1]

    def _best(self, blends: list[Blend], others: list[_Cut]) -> _Cut | None:
        """The cut on one of the blends that gains most on the paths that the others let wait."""
        paths = self._paths.where(self._paths.waits(others, self._side)) if others else self._paths
        gains, thresholds, _ = paths.scan(blends, self._fewest, self._side)
        best = int(gains.argmax())
        return _Cut(blends[best], float(thresholds[0, best])) if gains[0, best] > 0 else None


@kernel
def _wait(
    first: Floats, second: Floats, weight: float, threshold: float, side: int, waits: Flags
) -> None:
    """Clear the flags of the paths that one cut stops."""
    factor, edge = np.float32(weight), np.float32(threshold)
    for path in range(waits.size):
        waits[path] &= (first[path] - factor * second[path] <= edge) == (side > 0)


@kernel
def _keep(
    features: Floats,
    regrets: Doubles,
    edges: Integers,
    chosen: Flags,
    kept_features: Floats,
    kept_regrets: Doubles,
    kept_edges: Integers,
) -> None:
    """Copy the chosen paths to the front of the kept arrays, and note where each run now ends."""
    paths, count = scratch(kept_regrets.size, np.uint32), np.uint64(0)
    kept_edges[0] = 0
    for run in range(edges.size - 1):
        for path in range(np.uint64(edges[run]), np.uint64(edges[run + 1])):
            paths[count] = path
            count += np.uint64(chosen[path])
        kept_edges[run + 1] = count
    for at in range(count):
        kept_regrets[at] = regrets[paths[at]]
    for row in range(len(features)):
        for at in range(count):
            kept_features[row, at] = features[row, paths[at]]
