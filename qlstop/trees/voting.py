"""The kernels of a forest's majority vote."""

from typing import Any

import numpy as np

from qlstop.numerics.arrays import Flags, Floats, Integers
from qlstop.numerics.jit import inline, kernel, shared_kernel
from qlstop.numerics.lanes import LANES, load, pack, read_flags, write_flags
from qlstop.numerics.scratch import scratch

LEAF = -1  # the feature of a node that has no split
_WORDS = 8  # of 64 paths, that go down a tree together


@kernel
def vote_by_thresholds(
    medians: Floats,
    values: Floats,
    low_stops: bool,
    eligible: Flags,
    reward: Floats,
    edges: Integers,
    by_all: Flags,
    by_others: Flags,
) -> None:
    """The vote of trees that all make one like cut: by the first of the `medians` for all of them,
    and by each bag's own for the others."""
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
def vote(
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
