import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qlstop.numerics.workers import Workers, spans
from qlstop.trees.forest import LEAF, Forest, Tree
from qlstop.trees.grow import Growth, grow_forest
from qlstop.trees.histograms import grow_binned


def grow(points, regrets, growth, bags=1, eligible=None, grower=grow_forest):
    features = np.ascontiguousarray(np.array(points, np.float32).T)
    eligible = np.ones(len(regrets), bool) if eligible is None else eligible
    with Workers(2) as workers:
        columns, regrets = np.arange(len(features)), np.array(regrets, float)
        return grower(features, columns, regrets, eligible, bags, growth, workers)


def nested(tree, node=0):
    if tree.feature[node] == LEAF:
        return bool(tree.stop[node])
    children = nested(tree, node + 1), nested(tree, node + tree.right[node])
    return (tree.feature[node], tree.threshold[node], *children)


def removal_procedure(points, regrets):
    merged = {}
    for point, delta in zip(map(tuple, points), regrets, strict=True):
        total, count = merged.get(point, (0.0, 0))
        merged[point] = total + delta, count + 1
    return [(point, total, count) for point, (total, count) in merged.items()]


def algorithm_1(rows, growth, depth=0):
    whole = sum(delta for _, delta, _ in rows)
    score, split = -1.0, None
    for d in range(len(rows[0][0]) if depth < growth.max_depth else 0):
        for cut in sorted({point[d] for point, _, _ in rows}):
            sides = [r for r in rows if r[0][d] <= cut], [r for r in rows if r[0][d] > cut]
            if min(sum(count for *_, count in side) for side in sides) >= growth.min_node_size:
                candidate = max(abs(sum(delta for _, delta, _ in side)) for side in sides)
                if candidate > score:
                    score, split = candidate, (d, cut, sides)
    if split is None or not (growth.to_the_end or score > abs(whole)):
        return bool(whole <= 0)
    return (*split[:2], *(algorithm_1(side, growth, depth + 1) for side in split[2]))


@settings(max_examples=400)
@given(
    seed=st.integers(0, 2**32),
    paths=st.integers(1, 70),
    dimension=st.integers(1, 4),
    levels=st.sampled_from([1, 3, 10**6]),
    delta_levels=st.sampled_from([2, 10**6]),
    growth=st.builds(Growth, st.integers(1, 12), st.integers(1, 6), st.booleans()),
)
def test_equals_a_naive_algorithm_1(seed, paths, dimension, levels, delta_levels, growth):
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1.0, 1.0], (paths, dimension))  # makes both 0.0 and -0.0
    points = (signs * rng.integers(0, levels + 1, signs.shape) / 7).astype(np.float32)
    regrets = rng.integers(-delta_levels, delta_levels + 1, paths) / 64  # sums are exact
    expected = algorithm_1(removal_procedure(points, regrets), growth)
    assert nested(grow(points, regrets, growth).trees[0]) == expected


@settings(max_examples=300)
@given(
    seed=st.integers(0, 2**32),
    paths=st.integers(1, 200),
    dimension=st.integers(1, 4),
    bags=st.integers(1, 4),
    growth=st.builds(Growth, st.integers(1, 12), st.integers(1, 6), st.just(False)),
)
def test_bins_that_part_all_values_change_no_tree(seed, paths, dimension, bags, growth):
    rng = np.random.default_rng(seed)
    points, regrets = rng.integers(-1, 3, (paths, dimension)), rng.integers(-99, 99, paths)
    given = points, regrets, growth, bags, rng.random(paths) < 0.8
    binned, exact = grow(*given, grow_binned), grow(*given)
    assert list(map(nested, binned.trees)) == list(map(nested, exact.trees))
    assert np.allclose(binned.nodes.gain, exact.nodes.gain)


@pytest.mark.parametrize(("depth", "within"), [(1, 0.003), (5, 0.02)])
def test_far_outliers_cost_bins_no_resolution(depth, within):
    values = np.random.default_rng(0).normal(size=20_000)
    values[::997] *= 1e9
    forest = grow(values[:, None], np.tanh(values + 0.7), Growth(depth), grower=grow_binned)
    assert nested(forest.trees[0]) == (0, pytest.approx(-0.7, abs=within), True, False)


FIGURE_5 = [(2, 6), (5, 5), (3, 3), (6, 2)], [2, -0.5, -0.5, 2]


def test_figure_5_is_one_leaf_that_continues():
    assert nested(grow(*FIGURE_5, Growth(10, 1)).trees[0]) is False


def test_the_prototype_rule_fits_figure_5_exactly():
    forest = grow(*FIGURE_5, Growth(10, 1, to_the_end=True))
    features = np.array(FIGURE_5[0], np.float32).T.copy()
    assert forest.vote(features, np.ones(4, bool)).tolist() == [False, True, True, False]


@given(st.integers(0, 2**32), st.sampled_from([-1, 1]))
def test_rounding_never_splits_deltas_of_one_sign(seed, sign):
    rng = np.random.default_rng(seed)
    regrets = sign * rng.lognormal(0, 15, 500) * (rng.random(500) < 0.5)
    for grower in grow_forest, grow_binned:
        forest = grow(rng.normal(size=(500, 3)), regrets, Growth(10, 1), grower=grower)
        assert nested(forest.trees[0]) is (sign < 0)


def test_each_bag_sees_only_its_own_eligible_paths():
    rng = np.random.default_rng(0)
    points, regrets = rng.normal(size=(103, 2)).astype(np.float32), rng.integers(-9, 9, 103)
    eligible = rng.random(103) < 0.7
    forest = grow(points, regrets, Growth(4, 2), bags=3, eligible=eligible)
    for tree, (start, stop) in zip(forest.trees, spans(103, 3), strict=True):
        own = start + np.flatnonzero(eligible[start:stop])
        rows = removal_procedure(points[own], regrets[own])
        assert nested(tree) == algorithm_1(rows, Growth(4, 2))


def walk(tree, point):
    while not isinstance(tree, bool):
        tree = tree[2] if point[tree[0]] <= tree[1] else tree[3]
    return tree


@given(st.integers(0, 2**32), st.integers(1, 17), st.integers(1, 200))
def test_votes_equal_walking_each_tree(seed, bags, paths):
    rng = np.random.default_rng(seed)
    forest = grow(rng.integers(0, 9, (600, 3)), rng.normal(size=600), Growth(6, 2), bags)
    points, eligible = rng.integers(0, 9, (paths, 3)), rng.random(paths) < 0.8
    votes = np.array(
        [[walk(tree, point) for point in points] for tree in map(nested, forest.trees)]
    )
    features, own = points.T.astype(np.float32, order="C"), seed % bags
    by_all, reward = (votes.mean(axis=0) >= 0.5) & eligible, features[0] - 4
    assert (forest.vote(features, eligible) == by_all).all()
    assert (forest.vote(features, eligible, reward) == by_all & (reward > 0)).all()
    edges = np.sort(rng.integers(0, paths + 1, bags - own + 1))  # Some bags may be empty.
    found, expected = np.zeros((2, 2, paths), bool)
    forest.vote_into(*found, features, eligible, edges, own)
    for bag, span in enumerate(map(slice, edges, edges[1:]), own):
        others = np.delete(votes, bag, axis=0) if bags > 1 else votes
        expected[:, span] = by_all[span], ((others.mean(axis=0) >= 0.5) & eligible)[span]
    assert (found == expected).all()


@given(st.lists(st.integers(0, 9), min_size=1, max_size=12), st.booleans())
def test_like_stumps_vote_as_a_count_of_them_does(thresholds, low_stops):
    stops = [False, low_stops, not low_stops]
    forest = Forest.of(
        [Tree.of([0, -1, -1], [t, 0, 0], [2, 0, 0], stops, [0] * 3) for t in thresholds]
    )
    values = np.arange(-1, 11, dtype=np.float32)
    votes = ((values[:, None] <= thresholds) == low_stops).sum(axis=1)
    everyone, bags = np.ones(12, bool), len(thresholds)
    assert list(forest.vote(values[None], everyone)) == list(2 * votes >= bags)
    assert list(forest.vote(values[None], everyone, values)) == list(
        (2 * votes >= bags) & (values > 0)
    )
    for own, threshold in enumerate(thresholds if bags > 1 else ()):
        by_all, by_others = np.zeros((2, 12), bool)
        forest.vote_into(by_all, by_others, values[None], everyone, np.array([0, 12]), own)
        others = votes - ((values <= threshold) == low_stops)
        assert (list(by_all), list(by_others)) == (
            list(2 * votes >= bags),
            list(2 * others >= bags - 1),
        )
