"""A level of the underlying that ends the option."""

from dataclasses import dataclass

from qlstop._arrays import Flags, Reals
from qlstop._errors import choice
from qlstop._records import Record
from qlstop.contracts.payoffs import amount


@dataclass(frozen=True)
class Barrier(Record):
    """`kind` is "up-and-out" or "down-and-out". It is watched on the exercise dates."""

    kind: str
    level: float

    def __post_init__(self) -> None:
        kind = choice("A barrier's kind", self.kind, ("up-and-out", "down-and-out"))
        self._set(kind=kind, level=amount("A barrier's level", self.level))

    @property
    def side(self) -> float:
        return 1.0 if self.kind.startswith("up") else -1.0

    def is_beyond(self, level: Reals) -> Flags:
        return level > self.level if self.side > 0 else level < self.level
