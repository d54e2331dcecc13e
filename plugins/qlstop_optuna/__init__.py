"""Search a policy's settings with optuna. Importing this package does not import optuna."""

from qlstop_optuna._api import Objective, tune
from qlstop_optuna._result import Sweep

__all__ = ["Objective", "Sweep", "tune"]
