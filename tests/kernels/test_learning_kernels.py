"""The kernels of the hedge and of the regression, each beside its twin in NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest

from kernel_inputs import PATHS, assert_close, normals
from qlstop.core.basis import HedgeRows, HedgeShape
from qlstop.learning import hedge
from qlstop.learning.continuation import CLIP, Continuation
from qlstop.numerics.arrays import floats
from qlstop.numerics.least_squares import Design, normal_equations, solve
from qlstop.numerics.workers import Workers
from qlstop.valuation.ledger import Ledger


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_the_hedges_gains(rng):
    basis, coefficients = (
        HedgeRows.blank(HedgeShape(2, 3), PATHS),
        floats(rng.normal(size=(2, 2, 3, 3))),
    )
    basis.rows[:] = normals(rng, len(basis.rows))
    known = np.vstack([np.ones(PATHS), basis.sensitivities])
    gains = np.einsum("khij,ip,jp->khp", coefficients, basis.increments, known)

    ledger = Ledger(np.zeros((2, PATHS), np.float32), normals(rng, 2) > 0)
    ledger.hedge(SimpleNamespace(if_held=None), hedge.hedge_gains(basis, coefficients[0]))
    assert_close(ledger.values, -gains[0] * ledger.alive)

    run, later = hedge.RUN, HedgeRows.blank(basis.shape, PATHS - hedge.RUN)
    later.rows[:] = basis.rows[:, run:]
    values, kinds = np.zeros((3, PATHS)), np.arange(PATHS // run + 1) % 3 == 1
    hedge.hedge_in_training(later, coefficients, kinds, run, values)
    own = np.where(np.repeat(kinds, run)[:PATHS], gains[1], gains[0])
    assert_close(values, -own[[0, 0, 1]] * (np.arange(PATHS) >= run))


def test_the_continuation_value_and_its_normal_equations(rng):
    features, centre, scale = normals(rng, 3), floats([0.5, -1]), floats([6, 0.5])
    z = np.vstack(
        [np.ones(PATHS), np.clip((features[:2] - centre[:, None]) * scale[:, None], -CLIP, CLIP)]
    )
    coefficients = floats(np.triu(rng.normal(size=(3, 3))))
    Continuation(centre, scale, coefficients).write(features, 0, PATHS)
    assert_close(features[2], np.einsum("ij,ip,jp->p", coefficients, z, z))

    pairs, targets = np.array([(0, 0), (0, 1), (1, 2)]), rng.normal(size=(1, PATHS))
    weights = np.maximum(normals(rng), 0)
    with Workers(1) as workers:
        given = Design(features, pairs, centre, scale, CLIP)
        equations = normal_equations(given, targets, weights, workers)
    design = z[pairs[:, 0]] * z[pairs[:, 1]] * weights
    assert_close(equations, design @ np.vstack([design, targets * weights]).T)


def test_solving_normal_equations_with_a_penalty_a_twin_and_an_empty_term(rng):
    design, targets = rng.normal(size=(6, 40)), rng.normal(size=(2, 40))
    design[2], design[4] = 0, design[0]
    equations, penalties = design @ np.vstack([design, targets]).T, np.array([0, 9, 0, 3, 0, 0.0])
    expected = np.linalg.pinv(equations[:, :6] + np.diag(penalties)) @ equations[:, 6:]
    assert_close(solve(equations, penalties), expected.T)
