"""Standard normals from Philox4x32-10 and the Box-Muller transform.

Philox is the counter-based generator of Salmon, Moraes, Dror and Shaw (2011), "Parallel random
numbers: as easy as 1, 2, 3". A number depends on its counter and the seed alone, so any block of
paths can be drawn, or drawn again, anywhere.
"""

import numpy as np

from qlstop.numerics.arrays import Floats
from qlstop.numerics.jit import inline, kernel
from qlstop.numerics.lanemath import circle, larger, log
from qlstop.numerics.lanes import (
    LANES,
    Lanes,
    fill,
    high_product,
    lane_numbers,
    load,
    sqrt,
    store,
    to_real,
)
from qlstop.numerics.scratch import scratch

_TILE = 512


@inline
def philox(a: Lanes, b: Lanes, c: Lanes, d: Lanes, key: int) -> tuple[Lanes, ...]:
    """Four random words for the counter (a, b, c, d) and a 64-bit key."""
    low, high = key & 0xFFFFFFFF, (key >> 32) & 0xFFFFFFFF
    for _ in range(10):
        a, b, c, d = (
            high_product(c, 0xCD9E8D57) ^ b ^ low,
            c * 0xCD9E8D57,
            high_product(a, 0xD2511F53) ^ d ^ high,
            a * 0xD2511F53,
        )
        low += 0x9E3779B9
        high += 0xBB67AE85
    return a, b, c, d


@kernel
def fill_normals(out: Floats, seed: int, stream: int, block: int, step: int) -> None:
    """Fill a flat array with the normals that belong to (seed, stream, block, step)."""
    # Three short loops over a tile keep the processor busier than one long one.
    words, radii = scratch((2, _TILE), np.uint32), scratch(_TILE, np.float32)
    for at in range(0, out.size, 2 * _TILE):
        pairs = min(_TILE, (out.size - at) // 2 + LANES)
        for p in range(0, pairs, 2 * LANES):
            counter = lane_numbers() + (at // 4 + p // 2)
            a, b, c, d = philox(counter, fill(step), fill(block), fill(stream), seed)
            store(words, (0, p), a)
            store(words, (1, p), b)
            store(words, (0, p + LANES), c)
            store(words, (1, p + LANES), d)
        for p in range(0, pairs, LANES):  # 31 bits: the tails reach 6.66 standard deviations.
            store(radii, p, log((to_real(load(words, (0, p)) >> 1) + 0.5) * 2.0**-31))
        for p in range(0, pairs, LANES):
            radius = sqrt(larger(load(radii, p) * -2.0, 0.0))
            x, y = circle(load(words, (1, p)))
            store(out, at + 2 * p, radius * x)
            store(out, at + 2 * p + LANES, radius * y)
