"""Δ-trees as a QuantLib pricing engine. After `register()`, use ``ql.MCDeltaTreeEngine``."""

from qlstop_quantlib._engine import MCDeltaTreeEngine
from qlstop_quantlib._instruments import CustomOption
from qlstop_quantlib._rates.market_model import LiborMarketModel
from qlstop_quantlib._registration import register, unregister

__all__ = ["CustomOption", "LiborMarketModel", "MCDeltaTreeEngine", "register", "unregister"]
