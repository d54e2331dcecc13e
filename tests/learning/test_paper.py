"""The paper's method against its tables. experiments/ runs every row at full size."""

import pickle
import tracemalloc

import numpy as np
import pytest

import qlstop
from experiments import cases
from markets import FAST, on_few_paths
from qlstop.learning import training
from qlstop.numerics.workers import Workers, spans
from qlstop.policies.policy import unwrap
from qlstop.trees.forest import Forest
from qlstop.trees.grow import Growth, grow_forest


@pytest.mark.parametrize(
    ("case", "features", "published"),
    [
        (cases.put(), "state", 6.068),
        (cases.max_call(assets=2), "state+reward", 13.656),
        (cases.max_call(), "state", 25.408),
        (cases.max_call(), "four", 26.061),
        (cases.max_call("asymmetric", 10), "four", 103.863),
        (cases.max_call(assets=50), "four", 69.820),
        (cases.knock_out(), "four", 51.467),
    ],
)
def test_published_prices(case, features, published):
    result = qlstop.price(*case, preset="paper", features=features)
    assert abs(result.price - published) <= 0.003 * published + 3 * result.std_error


def test_induction_equals_a_plain_transcription():
    settings = qlstop.Settings(preset="paper", train_paths=3_000, bags=4)
    case = cases.max_call(assets=3)
    policy = qlstop.fit(*case, **vars(settings))
    with Workers(1) as workers:
        paths = training.TrainingPaths(*unwrap(policy).resolved, settings)
        last, *earlier, _today = paths.backwards(workers)
        cross, full = np.tile(last.reward.astype(float) * last.discount, (2, 1))
        for section in earlier:
            ((_, reward, features, free, *_),) = section.offers
            reward = reward.astype(float) * section.discount
            trees = grow_forest(
                features, np.arange(4), cross - reward, free, 4, Growth(), workers
            ).trees
            votes = np.array([Forest.of([tree]).vote(features, free) for tree in trees])
            full = np.where(votes.mean(axis=0) >= 0.5, reward, full)
            for bag, (start, stop) in enumerate(spans(3_000, 4)):
                stops = np.delete(votes, bag, axis=0).mean(axis=0) >= 0.5
                cross[start:stop] = np.where(stops, reward, cross)[start:stop]
    assert policy.train_price == pytest.approx(full.mean(), rel=1e-12)


@on_few_paths
def test_the_price_comes_from_other_paths_than_training():
    overfit = {"bags": 1, "max_depth": 50, "min_node_size": 1, "train_paths": 500}
    result = qlstop.price(*cases.max_call(), preset="paper", features="state", paths=500, **overfit)
    assert result.train_price > result.price + 3 * result.std_error


def test_simulating_segments_again_changes_nothing(monkeypatch):
    whole = qlstop.price(*cases.knock_out(4), **FAST)
    monkeypatch.setattr(training, "_KEEP_ALL_BYTES", 0)
    again = qlstop.price(*cases.knock_out(4), **FAST)
    assert (again.price, again.train_price) == (whole.price, whole.train_price)


def test_memory_does_not_grow_with_test_paths():
    policy, peaks = qlstop.fit(*cases.max_call(), **FAST), []
    qlstop.value(policy)
    for paths in (200_000, 2_000_000):
        tracemalloc.start()
        qlstop.value(policy, paths=paths, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_a_valuation_pickles_and_is_immutable():
    result = qlstop.price(*cases.max_call(), **FAST)
    copy = pickle.loads(pickle.dumps(result))
    assert qlstop.value(copy.policy).price == result.price
    with pytest.raises(AttributeError):
        copy.price = 0
    with pytest.raises(ValueError, match="read-only"):
        unwrap(copy.policy).rules[1].forest.nodes.threshold[0] = 0
