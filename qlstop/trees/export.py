"""Trees in forms that people read: merged conditions, and a small pruned tree."""

from collections.abc import Iterator, Mapping
from functools import cache
from itertools import combinations, product
from typing import Any

import numpy as np

from qlstop.numerics.arrays import Floats
from qlstop.trees.forest import LEAF, Tree

Box = dict[int, tuple[float, float]]
"""For some features, the values above the first number and up to the second."""

_ANY = -np.inf, np.inf
_SMALL = 32  # nodes


def checked_tree(fields: Mapping[str, Any], features: int) -> Tree:
    """A tree from outside, once it is certain that a walk stays within it and its features."""
    tree = Tree.of(*(fields[name] for name in Tree._fields))
    size, awaited = tree.feature.size, [0]
    if any(array.shape != (size,) for array in tree):
        raise ValueError("a tree's arrays differ in length")
    for node in range(size):
        if not awaited or awaited.pop() != node or not LEAF <= tree.feature[node] < features:
            raise ValueError(f"node {node} of a tree is out of place, or has no such feature")
        if tree.feature[node] != LEAF:
            awaited += [node + int(tree.right[node]), node + 1]
    if awaited:
        raise ValueError("a tree is cut short")
    return tree


def stop_boxes(tree: Tree) -> list[Box]:
    """Where the tree stops: one range a feature in each box, and boxes that touch made one."""
    boxes = [box for box, stop in _leaves(tree, 0, {}) if stop]
    while joined := next(filter(None, (_join(*pair) for pair in combinations(boxes, 2))), None):
        first, second, union = joined
        boxes = [union if box is first else box for box in boxes if box is not second]
    return _widened(boxes, tree) if tree.feature.size < _SMALL else boxes


def _widened(boxes: list[Box], tree: Tree) -> list[Box]:
    """Without needless conditions: "A or (not A and B)" is "A or B"."""
    waiting = [box for box, stop in _leaves(tree, 0, {}) if not stop]

    def overlap(first: Box, second: Box) -> bool:
        shared = ((first[key], second[key]) for key in first.keys() & second.keys())
        return all(max(a[0], b[0]) < min(a[1], b[1]) for a, b in shared)

    widened: list[Box] = []
    for box in boxes:
        for key, is_low in product(list(box), (True, False)):
            wider = box | {key: (-np.inf, box[key][1]) if is_low else (box[key][0], np.inf)}
            box = box if any(overlap(wider, other) for other in waiting) else wider
        if (box := {key: span for key, span in box.items() if span != _ANY}) not in widened:
            widened.append(box)
    return widened


def leaf_of(tree: Tree, point: Floats) -> tuple[Box, bool]:
    """The box that a point falls in, and whether the tree stops there."""
    return next(
        (box, stop)
        for box, stop in _leaves(tree, 0, {})
        if all(low < point[feature] <= high for feature, (low, high) in box.items())
    )


def way_through(tree: Tree, point: Floats) -> list[int]:
    """The nodes that a point passes, from the root to its leaf."""
    nodes = [0]
    while (feature := tree.feature[node := nodes[-1]]) != LEAF:
        nodes.append(
            node + (1 if point[feature] <= tree.threshold[node] else int(tree.right[node]))
        )
    return nodes


def _leaves(tree: Tree, node: int, box: Box) -> Iterator[tuple[Box, bool]]:
    feature, cut = int(tree.feature[node]), float(tree.threshold[node])
    if feature == LEAF:
        yield box, bool(tree.stop[node])
        return
    low, high = box.get(feature, _ANY)
    sides = (node + 1, (low, min(cut, high))), (node + tree.right[node], (max(cut, low), high))
    for child, side in sides:
        if side[0] < side[1]:
            yield from _leaves(tree, child, box | {feature: side})


def _join(first: Box, second: Box) -> tuple[Box, Box, Box] | None:
    differing = [key for key in first | second if first.get(key) != second.get(key)]
    if len(differing) != 1:
        return None
    lower, upper = sorted(box.get(differing[0], _ANY) for box in (first, second))
    if lower[1] != upper[0]:
        return None
    union = first | {differing[0]: (lower[0], upper[1])}
    return first, second, {key: span for key, span in union.items() if span != _ANY}


def pruned(tree: Tree, leaves: int, toll: float = 0.0) -> Tree:
    """The subtree of at most `leaves` leaves that gains most, if each split costs `toll`."""

    @cache
    def best(node: int, leaves: int) -> tuple[float, tuple[tuple[Any, ...], ...]]:
        choices: list[Any] = [(0.0, ((LEAF, 0.0, 0, tree.stop[node], 0.0),))]
        for share in range(1, leaves if tree.feature[node] != LEAF else 0):
            left, right = best(node + 1, share), best(node + tree.right[node], leaves - share)
            row = tree.feature[node], tree.threshold[node], 1 + len(left[1]), tree.stop[node]
            gain = tree.gain[node] - toll + left[0] + right[0]
            choices.append((gain, ((*row, tree.gain[node]), *left[1], *right[1])))
        return max(choices, key=lambda choice: choice[0])

    return Tree.of(*zip(*best(0, leaves)[1], strict=True))
