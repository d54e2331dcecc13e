"""Array types. Inside the core, paths are always the last axis."""

import math
from ctypes import addressof, c_char
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

LANES = 16  # paths in a vector

Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Reals: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]

_FLOAT = np.dtype(np.float32)  # NumPy takes this sooner than the class, on every step of a walk.

# glibc gives freed memory back to the system, to fault it in again at the next step, unless it has
# seen a block this large come and go. The block is never touched, so it costs nothing.
np.empty(30_000_000, np.uint8)


def empty(*shape: int) -> Floats:
    """Aligned to a cache line, which a vector then never straddles."""
    memory: Any = np.empty(math.prod(shape) + LANES, _FLOAT)
    return np.ndarray(shape, _FLOAT, memory, -addressof(c_char.from_buffer(memory)) % 64)


def floats(values: Any) -> Floats:
    """`values` in the layout that kernels are compiled for, copied only if need be."""
    array = np.ascontiguousarray(values, _FLOAT)
    return array if array.flags.writeable else array.copy()
