"""Rules as text."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qlstop import _words as words
from qlstop.learning.continuation import CLIP, NAME, Continuation
from qlstop.learning.rule import Rule
from qlstop.numerics.arrays import Floats, floats
from qlstop.trees.export import Box, leaf_of, stop_boxes
from qlstop.trees.forest import Tree


def condition(box: Box, names: Sequence[str], digits: int) -> str:
    parts = []
    for feature, (low, high) in box.items():
        name, above, up_to = names[feature], words.digits(low, digits), words.digits(high, digits)
        if low == -np.inf:
            parts.append(f"{name} <= {up_to}")
        else:
            parts.append(f"{name} > {above}" if high == np.inf else f"{above} < {name} <= {up_to}")
    return " and ".join(parts)


def tree_lines(tree: Tree, names: Sequence[str], digits: int = 7) -> list[str]:
    boxes = stop_boxes(tree)
    if boxes in ([], [{}]):
        return ["always stop" if boxes else "always continue"]
    return [
        f"{'     or' if index else 'stop if'} {condition(box, names, digits)}"
        for index, box in enumerate(boxes)
    ]


def forest_lines(rule: Rule, names: Sequence[str]) -> list[str]:
    """The exact rule. Trees that say the same are listed once."""
    trees: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for number, tree in enumerate(rule.forest.trees, 1):
        trees[tuple(tree_lines(tree, rule.forest.input_names(names)))].append(str(number))
    count, guard = rule.forest.roots.size, "reward > 0 and " if rule.above_zero else ""
    if list(trees) == [("always continue",)]:
        return ["Exact rule: always continue."]
    voters = f"at least {(count + 1) // 2} of these {count} say" if count > 1 else "this says"
    lines = [f"Exact rule: stop when {guard}{voters} so."]
    for text, numbers in trees.items():
        lines += [f"  Tree {', '.join(numbers)}", *(f"    {line}" for line in text)]
    return lines + (formula_lines(rule.continuation, names) if rule.continuation else [])


def plain_lines(rule: Rule, names: Sequence[str]) -> list[str]:
    """The whole of a rule that has one tree."""
    lines = tree_lines(rule.forest.trees[0], rule.forest.input_names(names))
    if not rule.above_zero or lines == ["always continue"]:
        return lines
    if lines == ["always stop"]:
        return ["stop if reward > 0"]
    return [f"{line} and reward > 0" for line in lines]


def formula_lines(continuation: Continuation, names: Sequence[str]) -> list[str]:
    scores = ["", *(f" * z{index}" for index in range(1, len(names)))]
    terms = [
        f"{continuation.coefficients[i, j]:+.7g}{scores[i]}{scores[j]}"
        for i, j in np.argwhere(continuation.coefficients)
    ] or ["0"]
    return [
        f"  {NAME} =",
        *("    " + " ".join(terms[at : at + 4]) for at in range(0, len(terms), 4)),
        f"  where each z is held between -{CLIP:g} and {CLIP:g}, and",
        *(
            f"    z{index + 1} = ({names[index]} {-continuation.centre[index]:+.7g}) * {scale:.7g}"
            for index, scale in enumerate(continuation.scale)
            if scale
        ),
    ]


def reason(rule: Rule, names: Sequence[str], features: Floats, reward: float) -> tuple[bool, str]:
    """The decision on one path's (features, 1), and why."""
    stop = bool(rule.stops(features, floats([reward]), np.ones(1, bool))[0])
    if not stop and (reward == 0 or (rule.above_zero and reward < 0)):
        return stop, "there is nothing to take"
    leaves = [leaf_of(tree, rule.forest.inputs(features)[:, 0]) for tree in rule.forest.trees]
    names = rule.forest.input_names(names)
    agreeing = [box for box, stops in leaves if stops == stop]
    if not rule.forest.nodes.stop.any() and len(leaves) == 1:
        return stop, "in simulation, stopping today did not pay"
    text = f"{len(agreeing)} of {len(leaves)} trees say so"
    if named := [box for box in agreeing if box and NAME not in [names[key] for key in box]]:
        text += f", as {condition(min(named, key=len), names, 5)}"
    if rule.continuation:
        gain = features[-1, 0]
        text += f"; waiting {'gains' if gain > 0 else 'loses'} about {words.digits(abs(gain), 2)}"
    return stop, text
