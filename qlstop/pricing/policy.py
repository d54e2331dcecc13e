"""A fitted stopping policy."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from qlstop._arrays import Flags, Floats
from qlstop.contracts.contract import Contract
from qlstop.models.base import Model
from qlstop.trees.forest import Forest

if TYPE_CHECKING:
    from qlstop.pricing.settings import Settings


class Rule(NamedTuple):
    """The decision on one date."""

    forest: Forest

    def stops(self, features: Floats, free: Flags) -> Flags:
        return self.forest.vote(features, free)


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
    _fit_seconds: float = field(repr=False)
