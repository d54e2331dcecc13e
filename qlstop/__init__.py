"""Bermudan and American options priced with Δ-trees.

The names in `__all__` are the public interface; the subpackages are internal. Each name is
imported when first used, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qlstop._version import __version__ as __version__

if TYPE_CHECKING:
    from qlstop._public import *  # noqa: F403


def __getattr__(name: str) -> Any:
    if name == "__all__" or not (name.startswith("_") or name in _PACKAGES):
        public = import_module("qlstop._public")
        if name in (*public.__all__, "__all__"):
            return getattr(public, name)
    raise AttributeError(f"module 'qlstop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__getattr__("__all__"))


_PACKAGES = [
    "numerics",
    "core",
    "models",
    "contracts",
    "features",
    "trees",
    "learning",
    "files",
    "policies",
    "valuation",
    "report",
    "cli",
]
