"""Search a policy's settings with optuna. Importing this package does not import optuna."""

from qlstop_optuna._api import tune
from qlstop_optuna._result import Sweep

__all__ = ["Sweep", "tune"]
