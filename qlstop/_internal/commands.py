"""For declaring a command. It loads no heavy library."""

from qlstop.cli import options
from qlstop.cli.cluster import executor_at

__all__ = ["executor_at", "options"]
