"""Array types. Inside the core, paths are always the last axis."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Reals: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]


def empty(*shape: int) -> Floats:
    """Aligned to a cache line, which a vector then never straddles."""
    size = math.prod(shape)
    memory = np.empty(size + 16, np.float32)
    start = -memory.__array_interface__["data"][0] % 64 // 4
    return memory[start : start + size].reshape(shape)


def floats(values: Any) -> Floats:
    """`values` in the layout that kernels are compiled for, copied only if need be."""
    array = np.ascontiguousarray(values, np.float32)
    return array if array.flags.writeable else array.copy()
