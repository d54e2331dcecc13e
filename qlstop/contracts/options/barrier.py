"""A level of the underlying that ends the option, or brings it to life."""

from dataclasses import KW_ONLY, dataclass

from qlstop._errors import QlstopError, choice, number
from qlstop._limits import MAX_AMOUNT
from qlstop._records import Record
from qlstop.contracts.options.payoffs import amount

KINDS = ("up-and-out", "down-and-out", "up-and-in", "down-and-in")
_EFFECTS = {  # of the lower level and of the upper
    "knock-out": ("out", "out"),
    "knock-in": ("in", "in"),
    "in-or-out": ("in", "out"),
    "out-or-in": ("out", "in"),
}
DOUBLE_KINDS = tuple(_EFFECTS)


@dataclass(frozen=True)
class Barrier(Record):
    """A level that ends an option or brings it to life. `kind` is "up-and-out", "down-and-out",
    "up-and-in" or "down-and-in".

    It is watched on the exercise dates, or if `continuous`, at every moment from today. A
    knock-out pays its `rebate` when it is hit, and a knock-in at maturity if it never was.
    """

    kind: str
    level: float
    rebate: float = 0.0
    _: KW_ONLY
    continuous: bool = False

    def __post_init__(self) -> None:
        self._set(kind=choice("kind", self.kind, KINDS), level=amount("level", self.level))
        self._set(rebate=number("rebate", self.rebate, 0, MAX_AMOUNT))
        if not isinstance(self.continuous, bool):
            raise QlstopError(f"continuous must be true or false; got {self.continuous!r}.")

    @property
    def parts(self) -> tuple["Barrier", ...]:
        return (self,)

    @property
    def side(self) -> float:
        return 1.0 if self.kind.startswith("up") else -1.0

    @property
    def knocks_in(self) -> bool:
        return self.kind.endswith("in")


@dataclass(frozen=True)
class DoubleBarrier(Record):
    """Two levels, of which either is a "knock-out" or a "knock-in". The rest is as for `Barrier`.

    With the `kind` "in-or-out" the lower level knocks in and the upper one out, and with
    "out-or-in" it is the other way round. The first of the two to be touched decides.
    """

    kind: str
    lower: float
    upper: float
    rebate: float = 0.0
    _: KW_ONLY
    continuous: bool = False

    def __post_init__(self) -> None:
        self._set(kind=choice("kind", self.kind, DOUBLE_KINDS), lower=amount("lower", self.lower))
        self._set(upper=number("upper", self.upper, self.lower, MAX_AMOUNT, above=True))
        self._set(rebate=self.parts[0].rebate)

    @property
    def parts(self) -> tuple[Barrier, ...]:
        levels = zip(("down", "up"), _EFFECTS[self.kind], (self.lower, self.upper), strict=True)
        return tuple(
            Barrier(f"{way}-and-{effect}", level, self.rebate, continuous=self.continuous)
            for way, effect, level in levels
        )

    @property
    def knocks_in(self) -> bool:
        return "in" in _EFFECTS[self.kind]
