"""The public interface of the core, re-exported lazily by the package."""

from qlstop._errors import QlstopError, QlstopWarning
from qlstop.contracts.barrier import Barrier
from qlstop.contracts.contract import Contract
from qlstop.contracts.custom import CustomPayoff
from qlstop.contracts.exercise import American, Bermudan, European
from qlstop.contracts.file import load_contract
from qlstop.contracts.payoffs import AssetOrNothing, Call, CashOrNothing, Gap, Put
from qlstop.models.black_scholes import BlackScholes
from qlstop.models.curves import Curve
from qlstop.models.heston import Bates, Heston
from qlstop.models.local_volatility import LocalVolatility
from qlstop.pricing.api import fit, price, value
from qlstop.pricing.features import Feature
from qlstop.pricing.policy import Policy
from qlstop.pricing.settings import Settings
from qlstop.pricing.storage import load_policy
from qlstop.pricing.valuation import Valuation
from qlstop.report.explanation import Explanation, explain
from qlstop.report.page import write_report

__all__ = [
    "American",
    "AssetOrNothing",
    "Barrier",
    "Bates",
    "Bermudan",
    "BlackScholes",
    "Call",
    "CashOrNothing",
    "Contract",
    "Curve",
    "CustomPayoff",
    "European",
    "Explanation",
    "Feature",
    "Gap",
    "Heston",
    "LocalVolatility",
    "Policy",
    "Put",
    "QlstopError",
    "QlstopWarning",
    "Settings",
    "Valuation",
    "explain",
    "fit",
    "load_contract",
    "load_policy",
    "price",
    "value",
    "write_report",
]
