"""QuantLib's ``Merton76Process``, which reveals nothing but what it was built with."""

import math
from typing import Any

import QuantLib as ql

from qlstop.models.curves import Term
from qlstop.models.equity.base import EquityModel
from qlstop_quantlib._calendar import Calendar
from qlstop_quantlib._recorded import arguments
from qlstop_quantlib._volatility import strike_volatility


class LiveMerton:
    """It meets `Parametric`. As in QuantLib's formula, the diffusion has the strike's own
    volatility, and the jumps are counted in that volatility's years."""

    def __init__(self, source: Any) -> None:
        *market, self._intensity, self._mean, self._deviation = arguments(source)
        self.process = ql.BlackScholesMertonProcess(*market)
        self.clock = self.process.blackVolatility()

    def model(self, calendar: Calendar, strike: float, **market: Any) -> EquityModel:
        from qlstop.models.equity.merton import Merton

        return Merton(
            self.process.x0(),
            strike_volatility(self.clock, calendar, strike),
            jump_rate=self._intensity.value() * calendar.speed(self.clock),
            jump_mean=self._mean.value(),
            jump_volatility=self._deviation.value(),
            **market,
        )

    def volatility_unit(self, calendar: Calendar) -> Term:
        return calendar.unit(self.clock, power=2)

    def implied_variance(self, calendar: Calendar, strike: float) -> float:
        return math.nan
