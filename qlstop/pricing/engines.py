"""An engine turns one date's training sample into the forest that decides that date.

Engines are found in the entry point group ``qlstop.engines``.
"""

from collections.abc import Callable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, NamedTuple

from qlstop._arrays import Doubles, Flags, Floats, Integers
from qlstop._workers import Workers
from qlstop.trees.forest import Forest
from qlstop.trees.grow import Growth, grow_forest

if TYPE_CHECKING:
    from qlstop.pricing.settings import Settings


class Sample(NamedTuple):
    features: Floats  # (features, paths)
    columns: Integers  # the rows of `features` that a rule may split on
    deltas: Doubles  # what each path gains by waiting, in that date's money
    free: Flags  # the paths that have the choice


Engine = Callable[[Sample, "Settings", Workers], Forest]


@cache
def engines() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="qlstop.engines")}


def delta_trees(sample: Sample, settings: "Settings", workers: Workers) -> Forest:
    growth = Growth(settings.max_depth, settings.min_node_size)
    return grow_forest(*sample, settings.bags, growth, workers)
