"""The public interface of the core, for type checkers. The package imports each name on demand."""

from qlstop._errors import QlstopError, QlstopWarning
from qlstop.contracts.exercise import American, Bermudan, European
from qlstop.contracts.functions.custom_contract import CustomContract
from qlstop.contracts.notes.note import Note
from qlstop.contracts.options.asian import Asian
from qlstop.contracts.options.barrier import Barrier, DoubleBarrier
from qlstop.contracts.options.custom_payoff import CustomPayoff
from qlstop.contracts.options.lookback import Lookback
from qlstop.contracts.options.option import Contract
from qlstop.contracts.options.payoffs import AssetOrNothing, Call, CashOrNothing, Gap, Put
from qlstop.files.contracts.load import load_contract
from qlstop.learning.features import Feature
from qlstop.learning.settings import Settings
from qlstop.models.curves import Curve
from qlstop.models.equity.black_scholes import BlackScholes
from qlstop.models.equity.dividends import ProportionalDividend
from qlstop.models.equity.heston import Bates, Heston
from qlstop.models.equity.volatility.local_volatility import LocalVolatility
from qlstop.models.joined.hybrid import Hybrid
from qlstop.models.rates.gaussian import G2, HullWhite
from qlstop.models.rates.market_model import MarketModel
from qlstop.policies.decision import Decision
from qlstop.policies.policy import Policy, fit, load_policy
from qlstop.report.explanation import Explanation, explain
from qlstop.report.page import write_report
from qlstop.valuation.api import price, value
from qlstop.valuation.result import Valuation
from qlstop.valuation.scenarios import Scenario, scenarios

__all__ = [
    "G2",
    "American",
    "Asian",
    "AssetOrNothing",
    "Barrier",
    "Bates",
    "Bermudan",
    "BlackScholes",
    "Call",
    "CashOrNothing",
    "Contract",
    "Curve",
    "CustomContract",
    "CustomPayoff",
    "Decision",
    "DoubleBarrier",
    "European",
    "Explanation",
    "Feature",
    "Gap",
    "Heston",
    "HullWhite",
    "Hybrid",
    "LocalVolatility",
    "Lookback",
    "MarketModel",
    "Note",
    "Policy",
    "ProportionalDividend",
    "Put",
    "QlstopError",
    "QlstopWarning",
    "Scenario",
    "Settings",
    "Valuation",
    "explain",
    "fit",
    "load_contract",
    "load_policy",
    "price",
    "scenarios",
    "value",
    "write_report",
]
