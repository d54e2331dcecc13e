"""For building a model of rates, a swaption and a bond from another library's objects."""

from qlstop.contracts.rates.deals import CallableBond, Deal, Swaption
from qlstop.contracts.rates.flows import Coupon, Flow, Forward, Payment, Principal, SwapRate
from qlstop.contracts.rates.rights import Right
from qlstop.models.base import INSTANT
from qlstop.models.rates.base import RateModel
from qlstop.models.rates.calibration import QuotedSwaption, calibrated
from qlstop.models.rates.gaussian import GaussianRates
from qlstop.models.rates.market_model import MarketModel, checked_volatilities

__all__ = [
    "INSTANT",
    "CallableBond",
    "Coupon",
    "Deal",
    "Flow",
    "Forward",
    "GaussianRates",
    "MarketModel",
    "Payment",
    "Principal",
    "QuotedSwaption",
    "RateModel",
    "Right",
    "SwapRate",
    "Swaption",
    "calibrated",
    "checked_volatilities",
]
