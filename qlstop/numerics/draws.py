"""The random numbers of one block of paths."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from qlstop.numerics.arrays import Doubles, Floats, empty
from qlstop.numerics.philox import fill_normals


class Stream(IntEnum):
    """Each use of a seed has numbers of its own, so a policy is never priced on its own paths."""

    TRAIN = 0
    PRICE = 1
    OUTER = 2
    STUDY = 3
    INNER = 4
    CHECK = 5
    MISFIT = 6
    PILOT = 7
    SCOUT = 8
    LATER_VALUES = 9
    EXPOSURE = 10


@dataclass(frozen=True)
class Draws:
    """Independent pseudo-random normals."""

    seed: int
    stream: int
    block: int
    paths: int

    def normals(self, step: int, rows: int, paths: int) -> Floats:
        """Draw (rows, paths) standard normals for one step. Steps are asked for in order."""
        normals = empty(rows, paths)
        fill_normals(normals.reshape(-1), self.seed, int(self.stream), self.block, step)
        return normals

    def samples(self, values: Doubles) -> Doubles:
        """Values by path, averaged into samples that are independent of each other."""
        return values


@dataclass(frozen=True)
class Mirrored(Draws):
    """Antithetic paths: the second half of the block mirrors the first."""

    half: Draws

    @staticmethod
    def of(half: Draws) -> "Mirrored":
        return Mirrored(half.seed, half.stream, half.block, 2 * half.paths, half)

    def normals(self, step: int, rows: int, paths: int) -> Floats:
        normals = self.half.normals(step, rows, self.half.paths)
        return np.concatenate((normals, -normals), axis=1)

    def samples(self, values: Doubles) -> Doubles:
        return self.half.samples((values[:, : self.half.paths] + values[:, self.half.paths :]) / 2)
