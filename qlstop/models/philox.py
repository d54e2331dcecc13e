"""Standard normals from Philox4x32-10 and the Box-Muller transform.

Philox is the counter-based generator of Salmon, Moraes, Dror and Shaw (2011), "Parallel random
numbers: as easy as 1, 2, 3". A number depends on its counter and the seed alone, so any block of
paths can be drawn, or drawn again, anywhere.
"""

from qlstop._arrays import Floats
from qlstop._jit import inline, kernel
from qlstop._lanemath import circle, larger, log
from qlstop._lanes import LANES, Lanes, fill, high_product, lane_numbers, sqrt, store, to_real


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


@inline
def _box_muller(first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    # 31 bits for the radius: the tails reach 6.66 standard deviations.
    radius = sqrt(larger(log((to_real(first >> 1) + 0.5) * 2.0**-31) * -2.0, 0.0))
    x, y = circle(second)
    return radius * x, radius * y


@kernel
def fill_normals(out: Floats, seed: int, stream: int, block: int, step: int) -> None:
    """Fill a flat array with the normals that belong to (seed, stream, block, step)."""
    for at in range(0, out.size, 4 * LANES):
        a, b, c, d = philox(lane_numbers() + at // 4, fill(step), fill(block), fill(stream), seed)
        x, y = _box_muller(a, b)
        store(out, at, x)
        store(out, at + LANES, y)
        x, y = _box_muller(c, d)
        store(out, at + 2 * LANES, x)
        store(out, at + 3 * LANES, y)
