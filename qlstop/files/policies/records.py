"""Import every built-in model and contract, for a policy file names them by their classes."""

from qlstop.contracts.functions import custom_contract
from qlstop.contracts.notes import note
from qlstop.contracts.options import (
    asian,
    average_strike,
    custom_payoff,
    lookback,
    option,
    paid_at_expiry,
)
from qlstop.contracts.rates import deals
from qlstop.models.equity import adjusted, black_scholes, external, heston, merton, piecewise_heston
from qlstop.models.equity.volatility import local_volatility, smile
from qlstop.models.joined import hybrid
from qlstop.models.rates import black_karasinski, gaussian, market_model

__all__ = [
    "adjusted", "asian", "average_strike", "black_karasinski", "black_scholes", "custom_contract",
    "custom_payoff", "deals", "external", "gaussian", "heston", "hybrid", "local_volatility",
    "lookback", "market_model", "merton", "note", "option", "paid_at_expiry", "piecewise_heston",
    "smile",
]  # fmt: skip
