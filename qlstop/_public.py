"""The public interface of the core, re-exported lazily by the package."""

from qlstop._errors import QlstopError, QlstopWarning
from qlstop.contracts.barrier import Barrier
from qlstop.contracts.contract import Contract
from qlstop.contracts.exercise import Bermudan
from qlstop.contracts.file import load_contract
from qlstop.contracts.payoffs import Call, Put
from qlstop.models.black_scholes import BlackScholes
from qlstop.pricing.api import fit, price, value
from qlstop.pricing.features import Feature
from qlstop.pricing.policy import Policy
from qlstop.pricing.settings import Settings
from qlstop.pricing.valuation import Valuation

__all__ = [
    "Barrier",
    "Bermudan",
    "BlackScholes",
    "Call",
    "Contract",
    "Feature",
    "Policy",
    "Put",
    "QlstopError",
    "QlstopWarning",
    "Settings",
    "Valuation",
    "fit",
    "load_contract",
    "price",
    "value",
]
