"""Optimal stopping on your own paths and data. Each name is imported when it is first used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qlstop_sklearn._estimators.classifier import DeltaTreeClassifier
    from qlstop_sklearn._estimators.stopper import DeltaTreeStopper
    from qlstop_sklearn._prices.read import read_prices
    from qlstop_sklearn._retraining.follower import Decision, Follower
    from qlstop_sklearn._retraining.generators import (
        BlockBootstrap,
        GeometricBrownianMotion,
        PathModel,
    )

__all__ = [
    "BlockBootstrap",
    "Decision",
    "DeltaTreeClassifier",
    "DeltaTreeStopper",
    "Follower",
    "GeometricBrownianMotion",
    "PathModel",
    "read_prices",
]


def __getattr__(name: str) -> Any:
    modules = (
        "_retraining.generators",
        "_prices.read",
        "_estimators.classifier",
        "_estimators.stopper",
        "_retraining.follower",
    )
    for module in modules if name in __all__ else ():
        if found := getattr(import_module(f"{__name__}.{module}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
