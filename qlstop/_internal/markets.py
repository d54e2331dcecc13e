"""For building a model and a contract from another library's objects."""

from qlstop.contracts.base import BaseContract
from qlstop.contracts.calendar import Calendar as Dates
from qlstop.contracts.equity.payoffs import Payoff, Striked
from qlstop.contracts.exercise import Exercise
from qlstop.models.base import Model
from qlstop.models.correlation import checked_correlation
from qlstop.models.curves import Term, accrued, nearest_total_variance, warn_of_a_percentage
from qlstop.models.equity.adjusted import Escrowed, Quanto
from qlstop.models.equity.base import AGEING, DayCounts, EquityModel
from qlstop.models.equity.black_scholes import Volatility
from qlstop.models.equity.checks import check_rate
from qlstop.models.equity.external import External
from qlstop.models.equity.misfit import Vanillas, forward_errors, volatility_errors
from qlstop.models.equity.volatility.dupire import local_calls
from qlstop.models.equity.volatility.smile import Smile
from qlstop.numerics.black import black_call, implied_variances
from qlstop.simulation.timeline import Timeline, new_timeline
from qlstop.valuation.result import Misfit

__all__ = [
    "AGEING",
    "BaseContract",
    "Dates",
    "DayCounts",
    "EquityModel",
    "Escrowed",
    "Exercise",
    "External",
    "Misfit",
    "Model",
    "Payoff",
    "Quanto",
    "Smile",
    "Striked",
    "Term",
    "Timeline",
    "Vanillas",
    "Volatility",
    "accrued",
    "black_call",
    "check_rate",
    "checked_correlation",
    "forward_errors",
    "implied_variances",
    "local_calls",
    "nearest_total_variance",
    "new_timeline",
    "volatility_errors",
    "warn_of_a_percentage",
]
