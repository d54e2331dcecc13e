"""The named numbers that make up a path's state."""

import math
from typing import NamedTuple


class Variable(NamedTuple):
    """One row of a model's state or of a contract's memory.

    A state that a user types is refused if a value is outside the range from `low` to `high`.
    """

    name: str
    low: float = -math.inf
    high: float = math.inf
    is_whole: bool = False  # it is a count, or a flag of 0 or 1
    meaning: str | None = None  # for a report's glossary
    # For memory: the value at which figures hold it. With None it is one of their axes.
    usual: float | None = 0.0
