"""An engine turns one date's training sample into the forest that decides that date.

Engines are found in the entry point group ``qlstop.engines``.
"""

from collections.abc import Callable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import NamedTuple, Protocol

from qlstop.numerics.arrays import Doubles, Flags, Floats, Integers
from qlstop.numerics.workers import Workers
from qlstop.trees.boundary import grow_boundary
from qlstop.trees.forest import LEAF, Forest, Tree
from qlstop.trees.grow import Growth, grow_forest
from qlstop.trees.histograms import grow_binned
from qlstop.trees.plain import grow_plain


class TreeSettings(Protocol):
    @property
    def bags(self) -> int: ...

    @property
    def max_depth(self) -> int: ...

    @property
    def min_node_size(self) -> int: ...


class Sample(NamedTuple):
    features: Floats  # (features, paths)
    columns: Integers  # the rows of `features` that a rule may split on
    regrets: Doubles  # what each path gains by waiting, in that date's money
    free: Flags  # the paths that have the choice
    stopping_side: int = 0  # of the first column, if it is known that the rule has one boundary
    exact: bool = True  # a split may fall between any two values, as in the paper


class Engine(NamedTuple):
    learn: Callable[[Sample, TreeSettings, Workers], Forest]
    needs_waiting: bool = False  # the learned value of waiting, as the last feature


@cache
def engines() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="qlstop.engines")}


@cache
def load_engine(name: str) -> Engine:
    engine: Engine = engines()[name].load()
    return engine


def _delta_trees(sample: Sample, settings: TreeSettings, workers: Workers) -> Forest:
    growth, bags = Growth(settings.max_depth, settings.min_node_size), settings.bags
    paths, side = sample[:4], sample.stopping_side
    if side and sample.columns.size > 1:
        return grow_boundary(*paths, bags, growth, side)
    grow = grow_forest if sample.exact else grow_binned
    return grow(*paths, bags, growth._replace(max_depth=1) if side else growth, workers)


def _plain_tree(sample: Sample, settings: TreeSettings, _: Workers) -> Forest:
    growth = Growth(settings.max_depth, settings.min_node_size)
    return grow_plain(*sample[:4], growth, sample.stopping_side)


def _regression(sample: Sample, *_: object) -> Forest:
    """Longstaff and Schwartz stop where the regression says that waiting gains nothing."""
    stump = [len(sample.features) - 1, LEAF, LEAF], [0, 0, 0], [2, 0, 0], [0, 1, 0], [1, 0, 0]
    return Forest.of([Tree.of(*stump)])


delta_trees = Engine(_delta_trees)
plain_tree = Engine(_plain_tree)
longstaff_schwartz = Engine(_regression, needs_waiting=True)
