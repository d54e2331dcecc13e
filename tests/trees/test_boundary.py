"""Bagged trees with one boundary, on planted regrets."""

import numpy as np
import pytest

import qlstop
from qlstop.numerics.arrays import floats
from qlstop.trees.boundary import grow_boundary
from qlstop.trees.grow import Growth

PATHS = 60_000


def market(seed):
    rng = np.random.default_rng(seed)
    return rng, floats([rng.uniform(50, 120, PATHS), rng.exponential(0.05, PATHS)])


def grown(features, regrets, side, eligible=None, bags=5, growth=Growth()):  # noqa: B008
    eligible = np.ones(PATHS, bool) if eligible is None else eligible
    return grow_boundary(features, np.arange(2), regrets, eligible, bags, growth, side)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_curved_boundary_is_found_in_noise(side):
    rng, features = market(1)
    gains = side * (features[0] - 85) - 60 * np.sqrt(features[1]) + 10
    eligible = rng.random(PATHS) < 0.8
    regrets = np.where(eligible, rng.normal(-gains, 5), -1e6)  # The others must not count.
    forest = grown(features, regrets, side, eligible)
    stops = forest.vote(features, np.ones(PATHS, bool))
    assert len(forest.trees) == 5
    assert len(forest.blends) > 1  # One line would not do.
    assert gains[stops].sum() > 0.998 * gains[gains > 0].sum()

    for variance in (0.0, 0.05, 1.0):
        line = floats([np.linspace(0, 300, 1_000)[::side], np.full(1_000, variance)])
        assert (np.diff(forest.vote(line, np.ones(1_000, bool)).astype(int)) >= 0).all()


def test_a_tree_is_no_deeper_than_asked():
    _, features = market(2)
    regrets = features[0] - 95 + 60 * np.sqrt(features[1].astype(float))
    assert grown(features, regrets, -1, growth=Growth(max_depth=1)).leaves == 2 * 5


@pytest.mark.parametrize(("mean", "stops"), [(1.0, False), (-1.0, True)])
def test_regrets_of_one_sign_give_one_answer(mean, stops):
    rng, features = market(3)
    forest = grown(features, rng.normal(mean, 1, PATHS), -1)
    assert (forest.vote(features, np.ones(PATHS, bool)) == stops).all()


def test_a_variable_that_never_moves_and_bags_with_no_paths():
    _, features = market(4)
    features[1], eligible = 0.04, np.arange(PATHS) < 0.7 * PATHS
    forest = grown(features, features[0] - 80.0 + np.zeros(PATHS), -1, eligible)
    stops = forest.vote(features, np.ones(PATHS, bool))
    assert features[0, stops].max() == pytest.approx(80, abs=0.3)
    assert (
        not grown(features, np.ones(PATHS), -1, np.zeros(PATHS, bool))
        .vote(features, eligible)
        .any()
    )


@pytest.mark.parametrize(("bags", "fewest"), [(200, 10), (10, 4_000)])
def test_a_bag_that_cannot_cut_takes_the_shared_threshold(bags, fewest):
    """Nearly every path should stop, so most small bags see no other kind."""
    _, features = market(5)
    regrets = np.where(features[0] > 119.9, 500.0, -1.0) if fewest == 10 else features[0] - 80.0
    forest = grown(features, regrets.astype(float), -1, None, bags, Growth(min_node_size=fewest))
    assert np.mean(forest.vote(features, np.ones(PATHS, bool)) == (regrets < 0)) > 0.99


@pytest.mark.parametrize(
    "settings", [{"train_paths": 10_000}, {"train_paths": 20_000, "bags": 200}]
)
def test_a_heston_put_deep_in_the_money_is_exercised_on_its_first_date(settings):
    model = qlstop.Heston(100, v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7, rate=0.05)
    contract = qlstop.Contract(qlstop.Put(170), qlstop.Bermudan.evenly(1, 10))
    result = qlstop.price(model, contract, paths=20_000, **settings)
    assert result.price == pytest.approx(170 * np.exp(-0.005) - 100, abs=0.005)
