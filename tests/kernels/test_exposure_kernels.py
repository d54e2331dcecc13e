"""The regressions of later values, each beside its twin in NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from qlstop.numerics.sobol import HalvingDraws
from qlstop.numerics.workers import Workers
from qlstop.valuation.exposure.figures import Tally, sample_quantile
from qlstop.valuation.exposure.regression import FOLDS, BrokenLine, Polynomial

SEEDS = st.integers(0, 2**32)


@settings(max_examples=20)
@given(SEEDS, st.sampled_from([333, 5_001]))
def test_a_broken_line_is_the_least_squares_of_ramps_that_go_on_at_the_ends(seed, paths):
    rng = np.random.default_rng(seed)
    index, weights = np.float32(rng.lognormal(size=paths)), np.float32(rng.random(paths) < 0.8)
    values = np.sin(index, dtype=float) + rng.standard_normal(paths)
    line = BrokenLine.fit(index, values, weights)
    kinks = np.maximum(index[:, None] - line.knots[1:-1], 0)
    terms = np.column_stack([np.ones(paths), index, kinks])
    twin = terms @ np.linalg.lstsq(terms[weights > 0], values[weights > 0])[0]
    assert line.at(index, 0) == pytest.approx(twin, abs=0.01, rel=0.01)


def test_the_other_lines_scatter_as_fits_on_fresh_paths_do():
    rng, ones, at = np.random.default_rng(1), np.ones(4_000, np.float32), np.float32([0.3])
    lines = [
        BrokenLine.fit(np.float32(x), x + noise, ones)
        for x, noise in rng.normal(size=(300, 2, 4_000))
    ]
    found = np.array([[line.at(at, row)[0] for row in range(FOLDS + 1)] for line in lines])
    assert found[:, 1:].var(axis=1, ddof=1).mean() == pytest.approx(found[:, 0].var(), rel=0.25)


@pytest.mark.parametrize("index", [np.full(500, 7.0), np.arange(30.0), np.zeros(0)])
def test_with_one_state_or_hardly_a_path_the_line_is_the_mean(index):
    values = 3.0 + np.arange(index.size) % 2
    line = BrokenLine.fit(np.float32(index), values, np.ones(index.size, np.float32))
    assert line.at(np.float32([-50, 7, 90]), 0) == pytest.approx(3.5 * bool(index.size), rel=1e-5)


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([1, 33, 1_100]))
def test_a_polynomial_recovers_its_terms_and_skips_a_row_that_is_constant(seed, fresh):
    rng, pairs = np.random.default_rng(seed), np.array([(0, 0), (0, 1), (0, 2), (1, 2), (1, 3)])

    def sample(paths):
        rows = np.float32([*rng.normal(5, 2, (2, paths)), np.ones(paths)])
        return rows, 1 + 2 * rows[0] - rows[0] * rows[1].astype(float)

    (rows, values), (others, truth) = sample(9_000), sample(fresh)
    fitted = Polynomial.fit(rows, pairs, values, np.ones(9_000, np.float32), Workers(1))
    assert fitted.at(others) == pytest.approx(truth - values.mean(), abs=0.5)


@given(SEEDS, st.floats(0.001, 0.999))
def test_a_quantile_is_hazens(seed, level):
    values = np.float32(np.random.default_rng(seed).standard_normal((3, 256)))
    twin = np.quantile(values, level, axis=1, method="hazen")
    assert sample_quantile(values, level) == pytest.approx(twin, abs=1e-5)


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([0.05, 0.9]))
def test_a_tally_has_each_batchs_means(seed, level):
    value, worth, discount, paid = np.float32(np.random.default_rng(seed).normal(1, 2, (4, 1_024)))
    tally, discount = Tally(1, 4, level), np.abs(discount)
    tally.add(value, worth, discount)
    figures, (edge,) = tally.closed(paid)
    tail, surprise = value > edge if level > 0.5 else value < edge, paid - worth
    twin = [np.maximum(value * discount, 0), np.maximum(-value * discount, 0), worth]
    twin += [surprise * (value > 0), surprise * tail / np.mean(tail * discount)]
    means = np.reshape(twin, (5, 4, -1)).mean(axis=2)
    assert np.delete(figures[:, 0], 2, axis=0) == pytest.approx(means, abs=1e-5)


@settings(max_examples=5)
@given(SEEDS, st.sampled_from([1, 2, 7, 90]))
def test_halving_draws_are_independent_normals_that_are_stratified_at_the_end(seed, steps):
    spans = np.random.default_rng(seed).exponential(size=steps) ** 4 + 1e-7
    draws = HalvingDraws(seed, 1, 0, 8_192, 1_024, steps, times=(0.0, *spans.cumsum().tolist()))
    normals = np.array([draws.normals(step, 2, 8_192) for step in range(steps)], float)
    flat = normals.reshape(2 * steps, -1)
    assert flat @ flat.T / 8_192 == pytest.approx(np.eye(2 * steps), abs=0.08)
    ends = np.sqrt(spans / spans.sum()) @ normals[:, 0, :1_024]
    assert np.sort(norm.cdf(ends)) == pytest.approx(np.arange(0.5, 1_024) / 1_024, abs=6e-4)
