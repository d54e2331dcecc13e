"""A block of paths as an equity option sees it."""

from dataclasses import dataclass
from typing import Any

from qlstop.core.observation import Observation
from qlstop.numerics.arrays import Floats


@dataclass(kw_only=True)
class EquityObservation(Observation):
    level: Floats  # the payoff's underlying
    closed_forms: Any = None  # kept by the regressors, for features and hedge share them


@dataclass(kw_only=True)
class PerformanceObservation(EquityObservation):
    performances: Floats  # (assets, paths): each price over its initial level
