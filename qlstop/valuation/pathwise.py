"""Derivatives from the paths that give the price, with no bump.

Each path's stopping time is held fixed, which is exact to first order at the best policy. It serves
contracts that pay nothing but their reward.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np

from qlstop.core.contract import BaseContract
from qlstop.core.model import Greek, Model
from qlstop.core.observation import Turn
from qlstop.core.walk import Decided, Maturity, Moved, Walk
from qlstop.learning.settings import Settings
from qlstop.numerics.arrays import Doubles, Floats, Integers
from qlstop.numerics.draws import Draws
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.valuation.revaluation import MOST_AT_ONCE, means_on_paths
from qlstop.valuation.rollout import Rollout


class Tangents(Protocol):
    """The derivatives of one block of paths, as they go."""

    def follow(self, step: int, move: Any) -> None:
        """Take in the move that starts at times[step]."""

    def at_stop(self, observation: Any, paths: Integers) -> Floats:
        """The (greeks, paths) derivatives of the discounted rewards of paths that stop now."""


class Pathwise(Protocol):
    """The constants for those derivatives. It can be pickled, for another process."""

    @property
    def greeks(self) -> list[Greek]: ...

    def start(self, paths: int) -> Tangents: ...


@runtime_checkable
class HasPathwiseGreeks(Protocol):
    """A resolved contract that may give some of its Greeks along the paths."""

    def pathwise(self) -> Pathwise | None:
        """The Greeks along the paths, if in this market they are better than bumps."""


@runtime_checkable
class SharesItsPaths(Protocol):
    """A resolved contract whose own paths also price it in some nearby markets."""

    def has_its_paths(self, model: Model, contract: BaseContract) -> bool:
        """Whether they do so in this market, in which it has these terms."""

    def changes(self, markets: Sequence[tuple[Model, Any]]) -> Pathwise:
        """The change in its value from its own market to each of those."""


def along_paths(
    rollout: Rollout, pathwise: Pathwise, settings: Settings, workers: Workers, stage: str
) -> list[Estimate]:
    """An estimate of each of `pathwise.greeks`."""
    samples = partial(_derivatives, rollout, pathwise)
    return means_on_paths(samples, rollout.problem, settings, workers, stage)


def changes_along_paths(
    rollout: Rollout,
    markets: Sequence[tuple[Model, BaseContract]],
    settings: Settings,
    workers: Workers,
) -> list[Estimate]:
    """The change in price to each nearby market that `has_its_paths`, to first order."""
    resolved, estimates = cast(SharesItsPaths, rollout.problem.resolved), list[Estimate]()
    for first in range(0, len(markets), MOST_AT_ONCE):
        changes = resolved.changes(markets[first : first + MOST_AT_ONCE])
        estimates += along_paths(rollout, changes, settings, workers, "scenarios")
    return estimates


def _derivatives(rollout: Rollout, pathwise: Pathwise, draws: Draws) -> Doubles:
    tangents, samples = pathwise.start(draws.paths), np.zeros((len(pathwise.greeks), draws.paths))
    for event in Walk(rollout.problem, draws, rollout.stops):
        match event:
            case Decided(Turn(observation=seen), stops) | Maturity(seen, stops) if stops.any():
                paths = np.flatnonzero(stops)
                samples[:, paths] = tangents.at_stop(seen, paths)
            case Moved(seen, move):
                tangents.follow(seen.step, move)
    return samples
