"""Log valuations and sweeps to mlflow. Importing this package does not import mlflow."""

from qlstop_mlflow._runs import track

__all__ = ["track"]
