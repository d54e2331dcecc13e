"""What the engine reads from QuantLib, whatever the market."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from qlstop._records import functions_in
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.core.opaque import is_transparent
from qlstop.valuation.result import Misfit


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
    settlement_discount: float = 1.0  # to the day on which a bond's buyer pays
    days: Sequence[int] = ()  # the serial numbers of dates on which its yield curve must be exact

    def repeats(self, earlier: "Snapshot") -> bool:
        """Whether pricing this is sure to give the earlier one's valuation, Greeks and all. A
        user's function or QuantLib's generator may have changed unseen."""
        is_plain = is_transparent(self.model) and not any(functions_in(self.contract))
        return is_plain and _contents(self) == _contents(earlier)


def _contents(snapshot: Snapshot) -> tuple[Any, ...]:
    model, contract, settings, *_ = snapshot
    units = getattr(model, "day_counts", None), snapshot.settlement_discount
    return model, contract, contract.calendar, settings, units


class CommonMarket(NamedTuple):
    """One model that serves several instruments on some dates."""

    model: Model
    times: list[float]  # of the dates
    date_at: Callable[[float], Any]  # the date of a payment's time
    settings: dict[str, Any]


class Reader(Protocol):
    """A live process or model, and the instruments that can be priced under it."""

    @property
    def observables(self) -> list[Any]: ...

    def fingerprint(self) -> Any:
        """What may change with no notice to the observers, or before that notice has come."""

    def spots(self) -> Sequence[float]:
        """The prices of its shares as they stand, if it has any."""

    def forget(self) -> None:
        """Drop what it has kept of the market."""

    def observables_of(self, instrument: Any) -> Sequence[Any]:
        """What may mend an instrument whose snapshot has failed, beside the market's own."""

    def require_supported(self, instrument: Any) -> None: ...

    def snapshot(self, instrument: Any) -> Snapshot: ...

    def require_an_exposure(self, instrument: Any) -> None:
        """Refuse an instrument that cannot be in a netting set under this market."""

    def owed_beside(self, instrument: Any) -> Sequence[Snapshot]:
        """Known amounts that an instrument's holder is still to get, and its price leaves out."""

    def common_market(self, snapshots: Sequence[Snapshot], dates: Sequence[Any]) -> CommonMarket:
        """One market for the contracts of these snapshots."""
