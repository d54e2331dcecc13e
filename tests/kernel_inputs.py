"""Random inputs for kernels, and how close a kernel must come to its twin in NumPy."""

import numpy as np

from qlstop.numerics.arrays import floats

PATHS = 77  # no whole number of vectors


def normals(rng, *shape):
    return floats(rng.normal(size=(*shape, PATHS)))


def uniforms(rng, low, high, *shape):
    return floats(rng.uniform(low, high, (*shape, PATHS)))


def assert_close(got, expected, atol=2e-5):
    np.testing.assert_allclose(got, expected, rtol=2e-4, atol=atol)
