"""The models of one share that have parameters of their own, in place of a volatility surface."""

from typing import Any, Protocol

import QuantLib as ql

from qlstop import QlstopError
from qlstop.models.curves import Term
from qlstop.models.equity.base import EquityModel
from qlstop_quantlib._arguments import MarketOptions
from qlstop_quantlib._calendar import Calendar
from qlstop_quantlib._heston import LiveHeston, LivePiecewiseHeston
from qlstop_quantlib._merton import LiveMerton

SOURCES = ql.StochasticProcess, ql.HestonModel, ql.PiecewiseTimeDependentHestonModel


class Parametric(Protocol):
    """A live process or model of that kind."""

    process: Any  # that reveals its spot and its yield curves
    clock: Any  # the term structure whose years its parameters are for

    def model(self, calendar: Calendar, strike: float, **market: Any) -> EquityModel:
        """Our model for it as it stands, with this rate, dividend yield and dividends."""

    def volatility_unit(self, calendar: Calendar) -> Term:
        """What a volatility of 1.0 in its own time is on our axis."""

    def implied_variance(self, calendar: Calendar, strike: float) -> float:
        """By QuantLib's own formula, at maturity and at a strike in units of the forward. It is
        nan if QuantLib has none."""


def parametric_of(source: Any, options: MarketOptions) -> Parametric | None:
    """None for any other process."""
    is_heston = isinstance(source, ql.HestonProcess | ql.HestonModel)
    is_changed = options.leverage is not None or options.mixing_factor != 1
    if is_changed and (not is_heston or isinstance(source, ql.BatesProcess | ql.BatesModel)):
        raise QlstopError(
            f"leverageFct and mixingFactor are for Heston's model; got a {type(source).__name__}. "
            "Leave them out."
        )
    if is_heston:
        return LiveHeston(source, options.mixing_factor)
    if isinstance(source, ql.PiecewiseTimeDependentHestonModel):
        return LivePiecewiseHeston(source)
    if isinstance(source, ql.Merton76Process):
        return LiveMerton(source)
    if not isinstance(source, SOURCES):
        raise QlstopError(
            "process must be a QuantLib process, or a HestonModel, BatesModel, "
            "PiecewiseTimeDependentHestonModel, HullWhite, Vasicek, BlackKarasinski, G2, Gsr or "
            f"LiborMarketModel; got {type(source).__name__}. Use another engine."
        )
    return None
