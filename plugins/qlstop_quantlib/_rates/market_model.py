"""A Libor market model on a live QuantLib curve."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

from qlstop import QlstopError
from qlstop._errors import is_list
from qlstop.contracts.rates.flows import Coupon
from qlstop.models.correlation import checked_correlation
from qlstop.models.rates.calibration import QuotedSwaption, calibrated
from qlstop.models.rates.market_model import MarketModel, checked_volatilities
from qlstop.numerics.arrays import Doubles
from qlstop_quantlib._arguments import curve_handle_of
from qlstop_quantlib._rates.swaptions import read_swaption
from qlstop_quantlib._rates.timetable import Timetable, readable
from qlstop_quantlib._recorded import copied


@dataclass(frozen=True)
class SwaptionMisfit:
    """One helper after calibration. Both volatilities are of the kind that it is quoted in."""

    expiry: Any
    maturity: Any
    market_value: float
    model_value: float
    market_volatility: float
    model_volatility: float

    @property
    def error(self) -> float:
        """The model's volatility less the market's."""
        return self.model_volatility - self.market_volatility


class LiborMarketModel:
    """Displaced lognormal forward rates between `dates`, simple on the curve's day counter.

    `volatility` is a number, one for each forward, or a row for each forward with one for each
    period that it lives through, where period k ends on ``dates[k]``. Any may be a quote.
    `correlation` is a matrix over the forwards. Each step keeps the leading `factors` of the live
    forwards' covariance, rescaled to keep their variances.
    """

    def __init__(
        self,
        curve_handle: Any,
        dates: Iterable[Any],
        volatility: Any,
        correlation: Any,
        factors: int = 3,
        displacement: float = 0.0,
    ) -> None:
        self._tenor = Tenor(curve_handle, dates, volatility, correlation, factors, displacement)

    def termStructure(self) -> Any:
        return self._tenor.curve

    def volatilities(self) -> Doubles:
        """The (forwards, periods) volatilities as calibrated, with zeros once a forward has
        fixed."""
        return self._tenor.given_volatilities() * self._tenor.multipliers

    def calibrate(self, helpers: Iterable[Any]) -> tuple[SwaptionMisfit, ...]:
        """Scale the given volatilities to fit ``ql.SwaptionHelper``s, and return each misfit.

        The helpers need no engine. The correlation and the displacement stay as they are.
        """
        given = [helpers] if isinstance(helpers, ql.CalibrationHelper) else helpers
        with readable():
            return self._tenor.calibrate([_swaption_helper(each) for each in given])


def tenor_of(model: LiborMarketModel) -> "Tenor":
    return model._tenor  # noqa: SLF001 (the one way behind the public object)


class Tenor:
    """The terms of a `LiborMarketModel`, of which time may have used up the first."""

    def __init__(
        self, curve: Any, dates: Any, volatility: Any, correlation: Any, *others: Any
    ) -> None:
        self.curve, self._dates = curve_handle_of("curve_handle", curve), _checked_dates(dates)
        self._count, self._volatility = len(self._dates) - 1, copied(volatility)
        matrix = checked_correlation(copied(correlation), self._count)
        self._correlation, self._others = np.where(np.eye(self._count), 1, matrix), others
        self.multipliers = np.ones((self._count, self._count))
        self._calibrations = ql.SimpleQuote(0)  # Observers learn of each through this.
        self.given_volatilities()
        if self.curve:
            with readable():
                self.model(Timetable(self.curve))

    @property
    def observables(self) -> list[Any]:
        return [self._calibrations, *_quotes(self._volatility)]

    def given_volatilities(self) -> Doubles:
        table = np.zeros_like(self.multipliers)
        for index, row in enumerate(checked_volatilities(_values(self._volatility), self._count)):
            table[index, : index + 1] = row
        return table

    def model(self, timetable: Timetable, multipliers: Doubles | None = None) -> MarketModel:
        gone = self._gone(timetable)
        times = [timetable.time(date) for date in self._dates[gone:]]
        if self._dates[gone] < timetable.today:  # The period under way has fixed.
            times[0] = 0.0
        table = self.given_volatilities() * (
            self.multipliers if multipliers is None else multipliers
        )
        rows = [row[: index + 1] for index, row in enumerate(table[gone:, gone:].tolist())]
        rows = [row if len(set(row)) > 1 else row[:1] for row in rows]
        correlation = self._correlation[gone:, gone:].tolist()
        return MarketModel(timetable.rate(), tuple(times), rows, correlation, *self._others)

    def _gone(self, timetable: Timetable) -> int:
        """How many forwards' periods are over."""
        start = max(timetable.today, self.curve.referenceDate())
        if self._dates[-1] <= start:
            raise QlstopError(
                f"A market model's dates must reach past {start}; they end on {self._dates[-1]}. "
                "Build it on later dates."
            )
        return sum(date <= start for date in self._dates[1:])

    def calibrate(self, helpers: list[Any]) -> tuple[SwaptionMisfit, ...]:
        if not helpers:
            raise QlstopError("Calibration needs a ql.SwaptionHelper; got none.")
        timetable = Timetable(self.curve)
        quotes, gone = [_quoted(each, timetable) for each in helpers], self._gone(timetable)
        multipliers = np.ones_like(self.multipliers)
        multipliers[gone:, gone:], prices = calibrated(self.model(timetable, multipliers), quotes)
        misfits = tuple(map(_misfit, helpers, prices.tolist()))
        self.multipliers = multipliers
        self._calibrations.setValue(self._calibrations.value() + 1)
        return misfits


def _checked_dates(given: Any) -> list[Any]:
    dates = list(given) if isinstance(given, Iterable | ql.Schedule) else [given]
    if len(dates) < 2 or not all(isinstance(date, ql.Date) for date in dates):
        raise QlstopError(
            f"dates must be two or more ql.Date, such as a ql.Schedule; got {str(dates)[:80]}."
        )
    for earlier, later in zip(dates, dates[1:], strict=False):
        if later <= earlier:
            raise QlstopError(
                f"dates must increase; got {later} after {earlier}. Sort them, once each."
            )
    return dates


def _quotes(given: Any) -> list[Any]:
    if isinstance(given, ql.Quote | ql.QuoteHandle):
        return [given if isinstance(given, ql.Quote) else given.asObservable()]
    return [quote for each in given for quote in _quotes(each)] if is_list(given) else []


def _values(given: Any) -> Any:
    if isinstance(given, ql.Quote | ql.QuoteHandle):
        return given.value()
    return [_values(each) for each in given] if is_list(given) else given


def _swaption_helper(given: Any) -> Any:
    helper = ql.as_swaption_helper(given) if isinstance(given, ql.BlackCalibrationHelper) else None
    if helper is None:
        raise QlstopError(f"Each helper must be a ql.SwaptionHelper; got {type(given).__name__}.")
    return helper


def _quoted(helper: Any, timetable: Timetable) -> QuotedSwaption:
    deal = read_swaption(helper.swaption(), timetable)
    fixed = [flow for flow in deal.flows if isinstance(flow, Coupon) and not flow.indices]
    swap = [held for flow in deal.flows for held in flow.holdings()]
    annuity = [(flow.payment, abs(flow.size)) for flow in fixed]
    return QuotedSwaption(deal.rights[0].time, swap, annuity, helper.marketValue())


def _misfit(helper: Any, price: float) -> SwaptionMisfit:
    quoted = helper.volatility().value()
    implied = helper.impliedVolatility(price, 1e-12, 500, quoted / 100, quoted * 100)
    dates = helper.swaptionExpiryDate(), helper.swaption().underlying().maturityDate()
    return SwaptionMisfit(*dates, helper.marketValue(), price, quoted, implied)
