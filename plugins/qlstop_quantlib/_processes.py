"""QuantLib processes as models."""

from typing import Any

import QuantLib as ql

from qlstop import Bates, BlackScholes, Heston, QlstopError
from qlstop.models.base import Model
from qlstop.models.correlation import checked_correlation
from qlstop.models.curves import Term
from qlstop_quantlib._calendar import Calendar
from qlstop_quantlib._generator import generated_model
from qlstop_quantlib._memory import arguments
from qlstop_quantlib._volatility import read_volatility


class Market:
    """A live process, with the dividends and discount curve that the engine was given."""

    def __init__(self, process: Any, dividends: Any, discount_curve: Any) -> None:
        if not isinstance(process, ql.StochasticProcess):
            raise QlstopError(
                f"process must be a QuantLib process; got {type(process).__name__}. For a model, "
                "pass the process that it was built on."
            )
        array = isinstance(process, ql.StochasticProcessArray)
        self.process = process
        parts: list[Any] = arguments(process) if array else [[process], 0.0]
        self._assets, self._correlation = parts
        self.is_fast = isinstance(process, ql.HestonProcess) or all(
            isinstance(each, ql.GeneralizedBlackScholesProcess) for each in self._assets
        )
        self._dividends = list(dividends or ())
        if not all(isinstance(each, ql.CashFlow) for each in self._dividends):
            raise QlstopError(f"dividends must be a ql.DividendVector; got {dividends!r}.")
        if self._dividends and not self.is_fast:
            raise QlstopError(
                "dividends need a Black-Scholes, Heston or Bates process; got "
                f"{type(process).__name__}. Put them in the process's own drift."
            )
        self.discount_curve = self._handle(discount_curve)

    def _handle(self, given: Any) -> Any:
        if isinstance(given, ql.YieldTermStructure):
            return ql.YieldTermStructureHandle(given)
        if isinstance(given, ql.YieldTermStructureHandle):
            return given
        if given is None and hasattr(self._assets[0], "riskFreeRate"):
            return self._assets[0].riskFreeRate()  # as in QuantLib's basket engines
        if given is None:
            raise QlstopError(
                f"Pricing needs a discount curve, and {type(self.process).__name__} reveals none. "
                "Pass discountCurve=... to the engine."
            )
        raise QlstopError(f"discountCurve must be a yield curve or its handle; got {given!r}.")

    def model(self, calendar: Calendar, steps_per_year: float | None) -> Model:
        rate = calendar.term(calendar.interest(self.discount_curve))
        if not self.is_fast:
            checked_correlation(self._correlation, len(self._assets))  # QuantLib would repair it
            return generated_model(self.process, rate, steps_per_year)
        dividends = [
            (calendar.time(each.date()), each.amount())
            for each in self._dividends
            if each.date() >= calendar.today and not calendar.is_past(each.date())
        ]
        yields = [self._yield(each, calendar) for each in self._assets]
        if isinstance(self.process, ql.HestonProcess):
            return self._heston(calendar, rate=rate, dividend_yield=yields[0], dividends=dividends)
        spots = [each.x0() for each in self._assets]
        volatilities = [read_volatility(each, calendar) for each in self._assets]
        return BlackScholes(
            spots, volatilities, rate, yields, self._correlation, dividends=dividends
        )

    def _yield(self, process: Any, calendar: Calendar) -> Term:
        """The yield that gives the process its own forward when the discount curve is the rate."""
        curves = process.dividendYield(), self.discount_curve, process.riskFreeRate()
        paid, discount, own = map(calendar.interest, curves)
        return calendar.term(lambda day: paid(day) + (discount(day) - own(day)))

    def _heston(self, calendar: Calendar, **market: Any) -> Heston:
        """Its parameters are per year of its curve's day counter, so they are put on ours."""
        process, maturity = self.process, calendar.today + calendar.last_day
        speed = process.riskFreeRate().timeFromReference(maturity) / calendar.time(maturity)
        jumps = isinstance(process, ql.BatesProcess)
        known = _heston_parameters(process, jumps)
        market |= {name: known[name] * speed for name in ("v0", "kappa", "theta", "sigma")}
        if not jumps:
            return Heston(process.s0().value(), rho=known["rho"], **market)
        return Bates(
            process.s0().value(),
            rho=known["rho"],
            jump_rate=known["lambda_parameter"] * speed,
            jump_mean=known["nu"],
            jump_volatility=known["delta"],
            **market,
        )


def _heston_parameters(process: Any, jumps: bool) -> dict[str, float]:
    """QuantLib's models reveal them, but refuse a zero; the noted arguments have no such limit."""
    names = ["v0", "kappa", "theta", "sigma", "rho", *["lambda_parameter", "nu", "delta"] * jumps]
    try:
        model = (ql.BatesModel if jumps else ql.HestonModel)(process)
    except RuntimeError:
        return dict(zip(names, arguments(process)[3:], strict=False))
    return {name: getattr(model, name)() for name in names}
