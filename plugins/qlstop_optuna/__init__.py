"""Search a policy's settings with optuna. Importing this package does not import optuna."""

from qlstop_optuna._api import Sweep, tune

__all__ = ["Sweep", "tune"]
