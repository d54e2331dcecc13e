"""Bermudan and American options priced with Δ-trees.

The names in `__all__` are the public interface; the subpackages are internal. Each name is
imported when first used, so a script loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qlstop._version import __version__ as __version__

if TYPE_CHECKING:
    from qlstop._public import *  # noqa: F403

_HOMES = {
    "_errors": ("QlstopError", "QlstopWarning"),
    "contracts.exercise": ("American", "Bermudan", "European"),
    "contracts.functions.custom_contract": ("CustomContract",),
    "contracts.notes.note": ("Note",),
    "contracts.options.asian": ("Asian",),
    "contracts.options.barrier": ("Barrier", "DoubleBarrier"),
    "contracts.options.custom_payoff": ("CustomPayoff",),
    "contracts.options.lookback": ("Lookback",),
    "contracts.options.option": ("Contract",),
    "contracts.options.payoffs": ("AssetOrNothing", "Call", "CashOrNothing", "Gap", "Put"),
    "files.contracts.load": ("load_contract",),
    "learning.features": ("Feature",),
    "learning.settings": ("Settings",),
    "models.curves": ("Curve",),
    "models.equity.black_scholes": ("BlackScholes",),
    "models.equity.dividends": ("ProportionalDividend",),
    "models.equity.heston": ("Bates", "Heston"),
    "models.equity.volatility.local_volatility": ("LocalVolatility",),
    "models.joined.hybrid": ("Hybrid",),
    "models.rates.gaussian": ("G2", "HullWhite"),
    "models.rates.market_model": ("MarketModel",),
    "policies.decision": ("Decision",),
    "policies.policy": ("Policy", "fit", "load_policy"),
    "report.explanation": ("Explanation", "explain"),
    "report.page": ("write_report",),
    "valuation.api": ("price", "value"),
    "valuation.result": ("Valuation",),
    "valuation.scenarios": ("Scenario", "scenarios"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return sorted(_HOME_OF)
    if name not in _HOME_OF:
        raise AttributeError(f"module 'qlstop' has no attribute {name!r}")
    return getattr(import_module(f"qlstop.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOME_OF)
