"""A block of paths as the holder sees it at one time."""

from dataclasses import dataclass
from typing import NamedTuple

from qlstop._arrays import Flags, Floats, Integers
from qlstop.contracts.outlook import Outlook
from qlstop.pricing.hedge import Basis


class State(NamedTuple):
    """All that a path remembers."""

    market: Floats  # (assets + factors, paths)
    touched: Flags | None  # the barrier, if there is one

    def take(self, paths: Integers) -> "State":
        touched = None if self.touched is None else self.touched[paths]
        return State(self.market.take(paths, axis=1), touched)


class Prospect(NamedTuple):
    outlook: Outlook
    values: Floats  # (horizons, paths): roughly, of the European options that end there
    barrier_chances: Floats  # (horizons, paths) of being beyond the barrier, if there is one
    basis: Basis  # complete once the step has been taken


@dataclass
class Scene:
    step: int
    state: State
    prices: Floats  # (assets, paths)
    level: Floats  # the payoff's underlying
    reward: Floats  # undiscounted
    held: Floats  # the same to a holder who never exercises early
    ended: Flags | None  # knocked out: these take `reward` and have no choice
    prospect: Prospect | None = None
