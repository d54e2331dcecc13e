"""What the engine reads from QuantLib, whatever the market."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from qlstop._internal.markets import BaseContract, Misfit, Model


class Steps(NamedTuple):
    """The engine's `timeSteps` and `timeStepsPerYear`."""

    in_all: int | None
    a_year: int | None

    def per_year(self, years: float) -> float | None:
        return self.in_all / years if self.in_all else self.a_year


class Snapshot(NamedTuple):
    """Today's market and terms as plain data, with the settings to price them."""

    model: Model
    contract: BaseContract
    settings: dict[str, Any]
    misfit: Misfit | None = None
    observables: Sequence[Any] = ()  # the instrument's own, such as its indices


class Reader(Protocol):
    """A live process or model, and the instruments that can be priced under it."""

    @property
    def observables(self) -> list[Any]: ...

    def fingerprint(self) -> Any:
        """What may change with no notice to the observers."""

    def forget(self) -> None:
        """Drop what it has kept of the market."""

    def require_supported(self, instrument: Any) -> None: ...

    def snapshot(self, instrument: Any) -> Snapshot: ...
