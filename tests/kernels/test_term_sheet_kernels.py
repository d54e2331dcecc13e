"""The kernels of convertibles and floaters, each beside its twin in NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from qlstop.contracts.convertibles import memory
from qlstop.contracts.convertibles.rights import TriggerDays
from qlstop.contracts.rates import fixings
from qlstop.core.observation import Passage

SEEDS, PATHS = st.integers(0, 2**32), st.sampled_from([1, 17, 1_100])


@settings(max_examples=25)
@given(SEEDS, PATHS, st.sampled_from([2, 23, 24, 25, 30, 48, 49, 70]), st.integers(0, 80))
def test_the_count_is_that_of_the_last_closes(seed, paths, window, gone):
    rng, grid = np.random.default_rng(seed), np.arange(81.0)
    past = rng.random(gone) < 0.5
    counter = memory.TriggerCount(TriggerDays(1, window, grid[1:], past), grid, np.full(80, 0.4))
    rows = np.repeat(np.float32(counter.first)[:, None], paths, axis=1)
    met = np.repeat(past[:, None], paths, axis=1)
    for step, prices in enumerate(rng.random((80, 1, paths), np.float32)):
        counter.watch(Passage(step, None, prices, None, None, None), rows)
        met = np.vstack([met, prices >= np.float32(0.4)])
        assert (rows[0] == met[-window:].sum(axis=0)).all()


@given(SEEDS, PATHS)
def test_a_claim_grows_by_the_better_of_the_recovery_and_the_shares(seed, paths):
    before, after, claims = 100 * np.random.default_rng(seed).random((3, paths), np.float32)
    twin = 1.1 * claims + 0.02 * np.maximum(0.7 * before, 40) + 0.03 * np.maximum(0.7 * after, 40)
    memory._accrue(before, after, 0.7, 40.0, 1.1, 0.02, 0.03, claims)
    assert claims == pytest.approx(twin, rel=1e-6)


@given(SEEDS, PATHS)
def test_a_collared_rate_has_bacheliers_mean(seed, paths):
    rates, out = np.random.default_rng(seed).random((2, paths), np.float32) / 15

    def call(excess):
        return excess * norm.cdf(excess / 0.01) + 0.01 * norm.pdf(excess / 0.01)

    fixings._held_within(rates, 0.02, 0.04, 0.01, out)
    assert out == pytest.approx(rates + call(0.02 - rates) - call(rates - 0.04), abs=1e-5)
