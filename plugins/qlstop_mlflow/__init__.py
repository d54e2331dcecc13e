"""Log valuations and policies to mlflow. Importing this package does not import mlflow."""

from qlstop_mlflow._api import autolog, load_model, log_model, log_valuation, track

__all__ = ["autolog", "load_model", "log_model", "log_valuation", "track"]
