"""An option's terms, apart from any market."""

from dataclasses import dataclass

from qlstop._errors import QlstopError
from qlstop._records import Record
from qlstop.contracts.barrier import Barrier
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.payoffs import Payoff


@dataclass(frozen=True)
class Contract(Record):
    """What is paid, when it may be claimed, and any barrier."""

    payoff: Payoff
    exercise: Exercise
    barrier: Barrier | None = None

    def __post_init__(self) -> None:
        for name, kind, example in (
            ("payoff", Payoff, "Put(100)"),
            ("exercise", Exercise, "Bermudan([0.5, 1.0])"),
            ("barrier", Barrier | None, "Barrier('up-and-out', 170)"),
        ):
            if not isinstance(value := getattr(self, name), kind):
                raise QlstopError(f"{name} must be an object such as {example}; got {value!r}.")
