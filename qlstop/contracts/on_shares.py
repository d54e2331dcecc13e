"""What the contracts on shares have in common, once they are resolved on a grid."""

from dataclasses import dataclass
from typing import Any

from qlstop.core.contract import ResolvedContract
from qlstop.core.model import Model
from qlstop.core.observation import Observation
from qlstop.core.timeline import Timeline
from qlstop.models.equity.base import PRICES, EquityModel
from qlstop.numerics.arrays import Floats


@dataclass(kw_only=True)
class LevelObservation(Observation):
    level: Floats  # the one number that the contract reads of the prices, such as their maximum


class ResolvedOnShares(ResolvedContract):
    """A contract that reads share prices. `shares` is the model's reader of those."""

    def __init__(self, terms: Any, model: Model, timeline: Timeline) -> None:
        super().__init__(terms, model, timeline)
        self.shares = shares_of(model)


class OnPricesAlone(ResolvedOnShares):
    """A contract whose amounts depend on the prices, and on nothing else in the market."""

    def in_market(self, model: Model) -> ResolvedContract:
        """The contract itself, so that any level which today's spots have set stays put."""
        return self


def shares_of(model: Model) -> EquityModel:
    """The model's reader of share prices. A model that has none is refused."""
    return PRICES.of(model, "A contract on shares")
