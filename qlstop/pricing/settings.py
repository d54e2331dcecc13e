"""How a policy is fitted and priced."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from qlstop._errors import QlstopError, choice, hint, whole
from qlstop._limits import MAX_PATHS, MAX_TRAIN_PATHS
from qlstop._records import Record
from qlstop.pricing.engines import engines
from qlstop.pricing.features import PAPER_SETS


class Preset(NamedTuple):
    improved: bool  # named features, hedged deltas and the guards against losing rules
    learned: bool  # the value of waiting as a feature


PRESETS = {"paper": Preset(improved=False, learned=False)}


@dataclass(frozen=True, kw_only=True)
class Settings(Record):
    """Every choice that is not part of the model or the contract; docs/settings.md explains them.

    The result does not depend on `threads`, whose default is every core.
    """

    preset: str = "paper"
    engine: str = "delta-tree"
    features: Any = None
    bags: int = 10
    max_depth: int = 10
    min_node_size: int = 10
    train_paths: int = 100_000
    paths: int = 400_000
    seed: int = 1
    threads: int | None = None

    def __post_init__(self) -> None:
        self._set(
            preset=choice("preset", self.preset, PRESETS),
            engine=choice("engine", self.engine, engines()),
        )
        if self.features is not None:
            self._set(features=choice("features", self.features, PAPER_SETS))
        for name, (low, high) in _RANGES.items():
            if getattr(self, name) is not None or getattr(Settings, name) is not None:
                self._set(**{name: whole(name, getattr(self, name), low, high)})
        if self.train_paths < self.bags:
            raise QlstopError(
                f"train_paths must be at least bags ({self.bags}); got {self.train_paths}. "
                "Use more paths or fewer bags."
            )

    def _with(self, **changes: Any) -> "Settings":
        names = [field.name for field in fields(self)]
        for name in changes:
            if name not in names:
                raise QlstopError(
                    f"A setting must be one of {', '.join(names)}; got {name!r}.{hint(name, names)}"
                )
        return replace(self, **changes)


_RANGES = {
    "bags": (1, 1_000),
    "max_depth": (1, 100),
    "min_node_size": (1, MAX_TRAIN_PATHS),
    "train_paths": (2, MAX_TRAIN_PATHS),
    "paths": (2, MAX_PATHS),
    "seed": (0, 2**63 - 1),
    "threads": (1, 1_024),
}
