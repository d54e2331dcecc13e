"""Wide products through BLAS, and terms that are a nuisance."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from qlstop.numerics.arrays import floats
from qlstop.numerics.blas import one_blas_thread
from qlstop.numerics.least_squares import Design, normal_equations, solve
from qlstop.numerics.workers import Workers


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if "numpy" in each["filepath"]}


@pytest.mark.parametrize("paths", [3, 1_030, 20_001])
def test_wide_equations_are_right_and_the_same_on_any_threads(paths):
    rng = np.random.default_rng(paths)
    rows, pairs = floats(rng.normal(size=(15, paths))), rng.integers(0, 16, (200, 2))
    targets, weights = rng.normal(size=(2, paths)), floats(np.maximum(rng.normal(1, 1, paths), 0))
    design = Design(rows, pairs, floats(np.zeros(15)), floats(np.ones(15)), np.inf)
    found = []
    for ours, theirs in (1, 1), (3, 2):
        with threadpool_limits(theirs), Workers(ours) as workers:
            before = blas_threads()
            found.append(normal_equations(design, targets, weights, workers))
            assert blas_threads() == before
    scores = np.vstack([np.ones(paths), rows])
    terms = scores[pairs[:, 0]] * scores[pairs[:, 1]] * weights
    expected = terms @ np.vstack([terms, targets * weights]).T
    assert np.array_equal(*found)
    np.testing.assert_allclose(found[0], expected, atol=1e-5 * expected.max())


def test_the_last_caller_to_leave_restores_the_threads_of_blas():
    with threadpool_limits(2):
        before, first, second = blas_threads(), one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() <= {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before


def test_what_nuisance_terms_could_cancel_is_penalised():
    rng = np.random.default_rng(1)
    design, targets = rng.normal(size=(7, 12)), rng.normal(size=(2, 12))
    nuisance, kept = design[:3].T, design[3:].T
    onto_nuisance = nuisance @ np.linalg.pinv(nuisance)
    rest = np.eye(12) - onto_nuisance
    expected = np.linalg.solve(
        kept.T @ (rest + 0.1 * onto_nuisance) @ kept, kept.T @ rest @ targets.T
    )
    solved = solve(design @ np.vstack([design, targets]).T, nuisance=3)
    np.testing.assert_allclose(solved[:, 3:], expected.T, atol=1e-4)
