"""Scrambled Sobol points as normals.

A block holds several independent scramblings of the same points, and their means are the
independent samples that a standard error needs. The scrambling is Owen's, by the hash of Laine
and Karras as Burley (2020, "Practical hash-based Owen scrambling") uses it. The first dimensions
set each Brownian motion's end point and the later ones bridge towards it.
"""

import math
import threading
from bisect import bisect_left
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from qlstop.numerics.arrays import Doubles, Floats, Integers, empty
from qlstop.numerics.draws import Draws
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import normal_quantile
from qlstop.numerics.lanes import LANES, load, reverse_bits, store, to_real

_DIMENSIONS = 512  # Further ones are pseudo-random: Sobol points gain nothing there.
_HALVED = 32  # spans, of which the first is the whole of the time
# SciPy loads its table on first use. A second thread that comes meanwhile may get wrong points.
_loading = threading.Lock()


@lru_cache(maxsize=4)
def _points(count: int) -> Integers:
    """The (dimensions, count) points as 32-bit fractions, with their bits in reverse order."""
    from scipy.stats import qmc

    with _loading:
        fractions = qmc.Sobol(_DIMENSIONS, scramble=False).random(count).T
    words = (fractions * 2**32).astype(np.uint32, order="C")
    reverse = np.zeros_like(words)
    for bit in range(count.bit_length()):
        reverse |= (words >> (31 - bit) & 1) << bit
    return reverse


@dataclass(frozen=True)
class SobolDraws(Draws):
    points: int  # in one scrambling: a power of two that divides `paths`
    steps: int
    _bridge: dict[str, Any] = field(default_factory=dict, compare=False)

    def normals(self, step: int, rows: int, paths: int) -> Floats:
        if step == 0:
            self._bridge["rest"] = self._layer(0, rows) * np.float32(np.sqrt(self.steps))
        left, rest = self.steps - step, self._bridge["rest"]
        normals: Floats = rest / left + self._layer(step + 1, rows) * np.float32(
            np.sqrt(1 - 1 / left)
        )
        self._bridge["rest"] = rest - normals
        return normals

    def _layer(self, layer: int, rows: int) -> Floats:
        points = _points(self.points)[layer * rows : (layer + 1) * rows]
        is_whole = len(points) == rows
        normals = empty(rows, self.paths) if is_whole else super().normals(layer, rows, self.paths)
        if points.size:
            key = np.random.SeedSequence([self.stream, self.block, layer, self.seed])
            shape = len(points), self.paths // self.points, 2
            _scramble(points, key.generate_state(math.prod(shape)).reshape(shape), normals)
        return normals

    def samples(self, values: Doubles) -> Doubles:
        means: Doubles = values.reshape(len(values), -1, self.points).mean(axis=2)
        return means


@dataclass(frozen=True)
class HalvingDraws(SobolDraws):
    """Sobol points that suit every time on the way, and not only the last.

    The first dimensions set each Brownian motion at its end, then half way, then at the quarters
    and so on. Between those times it is bridged by pseudo-random numbers.
    """

    times: tuple[float, ...] = ()  # of the `steps`' ends, from 0

    def normals(self, step: int, rows: int, paths: int) -> Floats:
        """Each span that is to come has its end, its number, and its own standard normals. The
        parts of span n are 2n and 2n + 1."""
        if step == 0:
            self._bridge["spans"] = [(self.steps, 1, self._layer(0, rows))]
        spans, times = self._bridge["spans"], self.times
        end, number, normals = spans.pop()
        while end > step + 1:
            if number < _HALVED:
                cut = bisect_left(times, (times[step] + times[end]) / 2, step + 1, end - 1)
                later = self._layer(number, rows)
            else:
                cut = step + 1
                later = Draws.normals(self, _HALVED + cut, rows, paths)
            share = (times[cut] - times[step]) / (times[end] - times[step])
            _split(share, normals.reshape(-1), later.reshape(-1))
            spans.append((end, min(2 * number + 1, _HALVED), later))
            end, number = cut, 2 * number
        return normals


@kernel
def _split(share: float, whole: Floats, free: Floats) -> None:
    """Turn a span's normal u and a free normal z into those of its two parts, of which the first
    has this share s of its time: u sqrt(s) + z sqrt(1 - s), and u sqrt(1 - s) - z sqrt(s)."""
    first, second = np.sqrt(share), np.sqrt(1 - share)
    for p in range(0, whole.size, LANES):
        u, z = load(whole, p), load(free, p)
        store(whole, p, u * first + z * second)
        store(free, p, u * second - z * first)


@kernel
def _scramble(points: Integers, keys: Integers, normals: Floats) -> None:
    rows, count = points.shape
    for row in range(rows):
        for copy in range(keys.shape[1]):
            out = normals[row, copy * count : (copy + 1) * count]
            for p in range(0, count, LANES):
                word = load(points, (row, p)) + keys[row, copy, 0]
                word ^= word * 0x6C50B47C
                word ^= word * 0xB82F1E52
                word ^= word * 0xC7AFE638
                word ^= word * 0x8D22F6E6
                # A last random shift makes each point exactly uniform, whatever the hash does.
                word = reverse_bits(word) ^ keys[row, copy, 1]
                store(out, p, normal_quantile((to_real(word >> 9) + 0.5) * 2.0**-22 - 1.0))
