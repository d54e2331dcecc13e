"""Scrambled Sobol points as normals.

A block holds several independent scramblings of the same points, and their means are the
independent samples that a standard error needs. The scrambling is Owen's, by the hash of Laine
and Karras as Burley (2020, "Practical hash-based Owen scrambling") uses it. The first dimensions
set each Brownian motion's end point and the later ones bridge towards it.
"""

import math
import threading
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from qlstop.numerics.arrays import Doubles, Floats, Integers
from qlstop.numerics.draws import Draws
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import normal_quantile
from qlstop.numerics.lanes import LANES, load, reverse_bits, store, to_real

_DIMENSIONS = 512  # Further ones are pseudo-random: Sobol points gain nothing there.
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
        normals = super().normals(layer, rows, self.paths)
        points = _points(self.points)[layer * rows : (layer + 1) * rows]
        if points.size:
            key = np.random.SeedSequence([self.stream, self.block, layer, self.seed])
            shape = len(points), self.paths // self.points, 2
            _scramble(points, key.generate_state(math.prod(shape)).reshape(shape), normals)
        return normals

    def samples(self, values: Doubles) -> Doubles:
        means: Doubles = values.reshape(len(values), -1, self.points).mean(axis=2)
        return means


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
