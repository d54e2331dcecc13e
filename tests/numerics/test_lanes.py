import numba
import numpy as np
import pytest
from scipy import special, stats

from qlstop.numerics import lanemath as math
from qlstop.numerics.lanes import LANES, load, store


@numba.njit
def elementary(x, out):
    for p in range(0, x.size, LANES):
        value = load(x, p)
        store(out, (0, p), math.exp(value))
        store(out, (1, p), math.log(value))
        store(out, (2, p), math.normal_cdf(value))
        store(out, (3, p), math.normal_quantile(value))


def evaluate(x):
    x = np.asarray(x, np.float32)
    out = np.empty((4, x.size), np.float32)
    elementary(x, out)
    return x.astype(float), out


def test_exp_log_and_the_normal_distribution_match_scipy():
    x, out = evaluate(np.linspace(-50, 50, 100_001))
    np.testing.assert_allclose(out[0], np.exp(x), rtol=3e-7)
    np.testing.assert_allclose(out[2], stats.norm.cdf(x), atol=1.5e-6)
    x, out = evaluate(np.geomspace(1e-25, 1e25, 100_001))
    np.testing.assert_allclose(out[1], np.log(x), rtol=3e-7, atol=1e-7)
    x, out = evaluate(np.linspace(-1 + 2**-23, 1 - 2**-23, 100_001))
    np.testing.assert_allclose(out[3], np.sqrt(2) * special.erfinv(x), atol=3e-6)


@pytest.mark.parametrize("size", [1, LANES - 1, LANES, LANES + 1])
def test_a_row_that_ends_inside_a_vector_spills_nowhere(size):
    memory = np.full(4 * size + LANES, 7, np.float32)
    elementary(np.zeros(size, np.float32), memory[: 4 * size].reshape(4, size))
    assert (memory[:size] == 1).all()
    assert (memory[4 * size :] == 7).all()
