"""Import every built-in model and contract, for a policy file names them by their classes."""

from qlstop.contracts.convertibles import convertible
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
from qlstop.contracts.rates import deals, floaters
from qlstop.contracts.seasoning import functions, notes
from qlstop.models import credit
from qlstop.models.equity import adjusted, black_scholes, external, heston, merton, piecewise_heston
from qlstop.models.equity.volatility import local_volatility, smile
from qlstop.models.joined import hybrid
from qlstop.models.rates import black_karasinski, gaussian, market_model

__all__ = [
    "adjusted", "asian", "average_strike", "black_karasinski", "black_scholes", "convertible",
    "credit", "custom_contract", "custom_payoff", "deals", "external", "floaters", "functions",
    "gaussian", "heston", "hybrid", "local_volatility", "lookback", "market_model", "merton",
    "note", "notes", "option", "paid_at_expiry", "piecewise_heston", "smile",
]  # fmt: skip
