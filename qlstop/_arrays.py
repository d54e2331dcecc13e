"""Array types. Inside the core, paths are always the last axis."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Reals: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]


def empty(*shape: int) -> Floats:
    return np.empty(shape, np.float32)


def floats(values: Any) -> Floats:
    """`values` in the layout that kernels are compiled for, copied only if need be."""
    array = np.ascontiguousarray(values, np.float32)
    return array if array.flags.writeable else array.copy()
