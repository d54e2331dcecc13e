"""Δ-trees as a QuantLib pricing engine. After `register()`, use ``ql.MCDeltaTreeEngine``."""

from typing import TYPE_CHECKING, Any

from qlstop_quantlib._callable_bond import CallableBond
from qlstop_quantlib._engine import MCDeltaTreeEngine
from qlstop_quantlib._instruments import CustomOption
from qlstop_quantlib._registration import register, unregister
from qlstop_quantlib._term_sheets import CustomInstrument, Note

if TYPE_CHECKING:
    from qlstop_quantlib._rates.market_model import LiborMarketModel

__all__ = [
    "CallableBond",
    "CustomInstrument",
    "CustomOption",
    "LiborMarketModel",
    "MCDeltaTreeEngine",
    "Note",
    "register",
    "unregister",
]


def __getattr__(name: str) -> Any:
    """The market model is imported on first use, which spares a script on shares all the rates."""
    if name != "LiborMarketModel":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from qlstop_quantlib._rates.market_model import LiborMarketModel

    return LiborMarketModel


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
