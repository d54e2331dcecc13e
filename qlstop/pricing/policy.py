"""A fitted stopping policy."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from qlstop._arrays import Flags, Floats
from qlstop.contracts.contract import Contract
from qlstop.models.base import Model
from qlstop.pricing.waiting import Waiting
from qlstop.trees.forest import Forest

if TYPE_CHECKING:
    from qlstop.pricing.settings import Settings


class Rule(NamedTuple):
    """The decision on one date."""

    forest: Forest
    waiting: Waiting | None = None
    above_zero: bool = False  # it stops only for a reward above zero

    def stops(self, features: Floats, reward: Floats, free: Flags) -> Flags:
        """If there is a learned feature, the last row of `features` is filled with it first."""
        if self.waiting:
            self.waiting.write(features, 0, free.size)
        return self.forest.vote(features, free & (reward > 0) if self.above_zero else free)


@dataclass(frozen=True, eq=False)
class Policy:
    """When to exercise one contract under one model."""

    model: Model
    contract: Contract
    settings: "Settings"
    feature_names: tuple[str, ...]
    exercise_times: tuple[float, ...] = field(repr=False)
    train_price: float
    _rules: tuple[Rule | None, ...] = field(repr=False)  # one for each simulated time
    _hedges: tuple[Floats, ...] = field(repr=False)  # one for each step, or none
    _fit_seconds: float = field(repr=False)
