import numba
import numpy as np
import pytest
from scipy import stats

from qlstop.numerics.draws import Draws
from qlstop.numerics.lanes import fill, store
from qlstop.numerics.philox import philox


@numba.njit
def words(counter, key):
    out = np.empty((4, 1), np.uint32)
    result = philox(fill(counter[0]), fill(counter[1]), fill(counter[2]), fill(counter[3]), key)
    for row in range(4):
        store(out, (row, 0), result[row])
    return out[:, 0]


# The known answers published with Random123 (Salmon, Moraes, Dror and Shaw).
@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ([0] * 4, [0, 0], [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([2**32 - 1] * 4, [2**32 - 1] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_known_answers(counter, key, expected):
    assert words(np.array(counter), np.array(key, "<u4").view("<i8")[0]).tolist() == expected


def normals(seed=1, stream=0, block=0, step=0, size=1_000_000):
    return Draws(seed, stream, block, size).normals(step, 1, size)[0].astype(float)


def test_the_body_is_normal():
    assert stats.kstest(normals(), "norm").pvalue > 0.001


def test_both_tails_are_normal_out_to_five_deviations():
    far = np.concatenate([z[abs(z) > 3] for z in (normals(step=step) for step in range(100))])
    for level in (3, 4, 4.5, 5):
        for side in (far, -far):
            test = stats.binomtest(int((side > level).sum()), 10**8, stats.norm.sf(level))
            assert test.pvalue > 0.001, level


def assert_independent(x, y):
    for f in (np.positive, np.square):
        assert abs(np.corrcoef(f(x), f(y))[0, 1]) < 4.5 / np.sqrt(x.size)


@pytest.mark.parametrize("lag", [1, 2, 8, 16, 32, 48, 64])
def test_neighbours_are_independent(lag):
    z = normals()
    assert_independent(z[:-lag], z[lag:])


@pytest.mark.parametrize(
    "other", [{"seed": 2}, {"seed": 1 + 2**32}, {"stream": 1}, {"block": 1}, {"step": 1}]
)
def test_every_part_of_the_counter_gives_new_numbers(other):
    assert_independent(normals(), normals(**other))
