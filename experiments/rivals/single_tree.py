"""The Single Tree of Ciocan and Mišić, "Interpretable optimal stopping".

One tree over time and payoff is the whole policy. It grows greedily: each round tries every leaf,
feature and side, and takes the split that earns most. A path that it never stops earns nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from experiments.cases import Case
from experiments.paths import simulate
from qlstop.numerics.arrays import Flags, Reals
from qlstop.numerics.draws import Stream
from qlstop.numerics.moments import Estimate

_ENOUGH = 0.005  # Growth ends with the first split that adds less than this share.


class Leaf(NamedTuple):
    conditions: tuple[tuple[int, float, float, bool], ...]  # whether sign * feature > threshold
    stops: bool

    def holds(self, features: Reals) -> Flags:
        inside = np.ones(features.shape[1:], bool)
        for feature, sign, threshold, above in self.conditions:
            inside &= (sign * features[feature] > threshold) == above
        return inside


def _table(case: Case, paths: int, stream: Stream) -> Reals:
    """(3, dates, paths): the two features, time and undiscounted payoff, and then the reward."""
    rewards, times = (
        simulate(case, paths, stream).rewards[1:],
        case[1].exercise.schedule(np.empty(0)),
    )
    payoffs = rewards / case[0].discounts(times)[:, None]
    return np.array(np.broadcast_arrays(times[:, None], payoffs, rewards))


def follow(leaves: list[Leaf], features: Reals) -> tuple[Reals, Flags]:
    """What each path earns, and the (times, paths) that come before its stop."""
    stops = np.zeros(features.shape[1:], bool)
    for leaf in leaves:
        stops |= leaf.holds(features) & leaf.stops
    earned = np.take_along_axis(features[-1], stops.argmax(axis=0)[None], 0)[0] * stops.any(axis=0)
    return earned, ~np.logical_or.accumulate(stops)


def _best_threshold(values: Reals, rewards: Reals, fallback: Reals) -> tuple[float, float]:
    """The mean reward of the best "stop where `values` exceed t", and that t.

    A path can only stop at a new high of its values, so its reward is a step function of t that
    steps at those highs. `values` are -inf outside the leaf.
    """
    highest = np.maximum.accumulate(values)
    is_high = values > np.vstack([np.full_like(values[:1], -np.inf), highest[:-1]])
    path, time = np.nonzero(is_high.T)
    if not path.size:
        return -np.inf, 0.0
    taken, order = rewards[time, path], np.argsort(values[time, path], kind="stable")
    more = np.append(path[1:] == path[:-1], False)
    steps = np.where(more, np.roll(taken, -1), fallback[path]) - taken
    highs = np.append(-np.inf, values[time, path][order])
    totals = fallback.sum() - steps.sum() + np.append(0, steps[order].cumsum())
    best = int(np.where(np.append(highs[1:] > highs[:-1], True), totals, -np.inf).argmax())
    return float(totals[best] / fallback.size), float(highs[best : best + 2].mean())


def growing(features: Reals) -> Iterator[tuple[list[Leaf], float]]:
    """The tree after each split that gains, and what it earns. The last feature is the reward."""
    leaves, value = [Leaf((), False)], 0.0
    while True:
        candidates = []
        for leaf in leaves:
            others = [other for other in leaves if other is not leaf]
            fallback, running = follow(others, features)
            inside = leaf.holds(features) & running
            for feature, sign in np.ndindex(len(features) - 1, 2):
                values = np.where(inside, (1 - 2 * sign) * features[feature], -np.inf)
                earns, threshold = _best_threshold(values, features[-1], fallback)
                split = [
                    Leaf((*leaf.conditions, (feature, 1 - 2 * sign, threshold, above)), above)
                    for above in (True, False)
                ]
                candidates.append((earns, others + split))
        earns, grown = max(candidates, key=lambda candidate: candidate[0])
        if earns <= value:
            return
        yield (leaves := grown), (value := earns)


def grow(features: Reals) -> list[Leaf]:
    leaves, value = [Leaf((), False)], 0.0
    for leaves, earns in growing(features):  # noqa: B007 (the last ones are returned)
        if earns <= (1 + _ENOUGH) * value:
            break
        value = earns
    return leaves


def price(case: Case, train_paths: int, paths: int) -> Estimate:
    leaves = grow(_table(case, train_paths, Stream.TRAIN))
    return Estimate.of(follow(leaves, _table(case, paths, Stream.PRICE))[0])
