"""Import every built-in model and contract, for a policy file names them by their classes."""

from qlstop.contracts.functions import custom_contract
from qlstop.contracts.notes import note
from qlstop.contracts.options import asian, custom_payoff, lookback, option
from qlstop.contracts.rates import deals
from qlstop.models.equity import adjusted, black_scholes, external, heston
from qlstop.models.equity.volatility import local_volatility, smile
from qlstop.models.joined import hybrid
from qlstop.models.rates import gaussian, market_model

__all__ = [
    "adjusted", "asian", "black_scholes", "custom_contract", "custom_payoff", "deals", "external",
    "gaussian", "heston", "hybrid", "local_volatility", "lookback", "market_model", "note",
    "option", "smile",
]  # fmt: skip
