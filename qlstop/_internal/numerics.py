"""Arrays, threads and estimates."""

from qlstop._vectorised import call_vectorised
from qlstop.numerics.arrays import Doubles, Floats, Integers, empty, floats
from qlstop.numerics.memory import require_memory
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Progress, Workers, cores

__all__ = [
    "Doubles",
    "Estimate",
    "Floats",
    "Integers",
    "Progress",
    "Workers",
    "call_vectorised",
    "cores",
    "empty",
    "floats",
    "require_memory",
]
