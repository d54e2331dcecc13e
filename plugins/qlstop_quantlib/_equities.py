"""Options, notes and convertibles, under a process or a Heston model."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import QuantLib as ql

from qlstop import BlackScholes, QlstopError, QlstopWarning, Settings
from qlstop.core.calendar import Calendar as DayCalendar
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.models.equity.base import DayCounts, EquityModel
from qlstop.numerics.arrays import Doubles
from qlstop_quantlib._arguments import (
    ASIAN_KEYWORDS,
    CONVERTIBLE_KEYWORDS,
    SWAPTION_KEYWORDS,
    read_market_options,
    refuse_keywords,
)
from qlstop_quantlib._asians import ASIANS, Averaging
from qlstop_quantlib._calendar import DAYS_A_YEAR, Calendar
from qlstop_quantlib._guard import check
from qlstop_quantlib._instruments import (
    CONVERTIBLES,
    indices_of_a_bond,
    read_contract,
    require_supported,
)
from qlstop_quantlib._processes import Market
from qlstop_quantlib._short_rate import ShortRate
from qlstop_quantlib._signatures import Call
from qlstop_quantlib._snapshot import CommonMarket, Snapshot, Steps
from qlstop_quantlib._term_sheets import DatedInstrument, curve_dates, fixing_dates, read_term_sheet

_OF_A_CONVERTIBLE = *CONVERTIBLE_KEYWORDS, "callWindows"


class _SeveralContracts(NamedTuple):
    """What a market reads of a contract, for all those of a netting set."""

    times: Doubles
    levels: list[float]

    def exercise_times(self, model: Model) -> Doubles:
        return self.times

    def watch_times(self) -> Sequence[float]:
        return ()

    def event_times(self) -> Sequence[float]:
        return ()

    def strikes(self, spots: Sequence[float]) -> list[float]:
        return self.levels


class EquityReader:
    def __init__(
        self, call: Call, given: dict[str, Any], settings: dict[str, Any], steps: Steps
    ) -> None:
        process, self._may_be_escrowed = call.source, call.may_be_escrowed
        self._market = Market(process, read_market_options(given))
        notice = "a callable bond under a model of rates, and no convertible's notice is modelled"
        refuse_keywords(given, ["noticePeriod"], notice, process)
        refuse_keywords(given, (*SWAPTION_KEYWORDS, "termStructure"), "a model of rates", process)
        self._settings, self._steps = settings, steps
        self._given, self._averaging = given, Averaging.of(given)
        self._short_rate = ShortRate.of(given)
        self._credit = self._convertible_terms = None
        if given.keys() & _OF_A_CONVERTIBLE:
            from qlstop_quantlib._convertibles import ConvertibleTerms
            from qlstop_quantlib._credit import Credit

            self._credit, self._convertible_terms = Credit.of(given), ConvertibleTerms.of(given)
        if not self._market.is_fast:
            warnings.warn(
                f"{type(self._market.generating()).__name__} runs through QuantLib's path "
                "generator. That is far slower, and gives no hedge, upper bound or Greeks.",
                QlstopWarning,
                stacklevel=4,
            )
            self._settings = {"train_paths": 50_000, "paths": 50_000, **settings, "threads": 1}

    @property
    def observables(self) -> list[Any]:
        of_rates = self._short_rate.observables if self._short_rate else []
        of_credit = [self._credit.observable] if self._credit else []
        return self._market.observables + self._averaging.observables + of_rates + of_credit

    def fingerprint(self) -> Any:
        return self._short_rate and tuple(self._short_rate.model.params())

    def spots(self) -> Sequence[float]:
        return self._market.spots

    def yield_shifts(self) -> list[Any]:
        """For each asset, a quote of ours that is added to its dividend yield."""
        if not self._market.is_fast:
            raise QlstopError(
                "dividendRho not provided; paths from QuantLib's generator give no Greeks. Move "
                "the yield and price again."
            )
        return self._market.yield_shifts

    def forget(self) -> None:
        self._market.forget()

    def observables_of(self, instrument: Any) -> list[Any]:
        """A convertible's indices, which give notice of their curves and fixings."""
        return indices_of_a_bond(instrument) if isinstance(instrument, CONVERTIBLES) else []

    def require_supported(self, instrument: Any) -> None:
        if not isinstance(instrument, CONVERTIBLES):
            require_supported(instrument)
            refuse_keywords(self._given, CONVERTIBLE_KEYWORDS, "a convertible bond", instrument)
            refuse_keywords(self._given, ["callWindows"], "a callable bond", instrument)
        if not isinstance(instrument, ql.ContinuousAveragingAsianOption):
            refuse_keywords(self._given, ASIAN_KEYWORDS, "a continuous Asian", instrument)
        if not isinstance(instrument, ASIANS):
            refuse_keywords(self._given, ["averageStrike"], "an Asian", instrument)
        is_vanilla = self._may_be_escrowed and isinstance(instrument, ql.VanillaOption)
        if is_vanilla and instrument.exercise().type() == ql.Exercise.European:
            self._require_no_dividends()

    def _require_no_dividends(self) -> None:
        if self._market.options.dividends:
            raise QlstopError(
                "For a European, (process, dividends) could mean that they drop the spot, as in "
                "FdBlackScholesVanillaEngine, or that they are escrowed, as in "
                "AnalyticDividendEuropeanEngine. Pass cashDividendModel="
                "ql.FdBlackScholesVanillaEngine.Spot or .Escrowed."
            )

    def snapshot(self, instrument: Any) -> Snapshot:
        read: Callable[[Any, Calendar, float | None], Snapshot] = self._option
        dates = None
        if isinstance(instrument, CONVERTIBLES):
            read, dates = self._convertible, [flow.date() for flow in instrument.cashflows()]
        elif isinstance(instrument, DatedInstrument):
            read, dates = self._term_sheet, fixing_dates(instrument)
        dates = dates or instrument.exercise().dates()
        try:
            calendar = self._market.calendar(dates)
            steps_per_year = self._steps.per_year(calendar.last_day / DAYS_A_YEAR)
            snapshot = read(instrument, calendar, steps_per_year)
        except QlstopError:
            raise
        except RuntimeError as error:
            raise QlstopError(
                f"The market must be readable until {dates[-1]}; QuantLib says: {error}. Link "
                "every handle, and extend each curve to that date or enable its extrapolation."
            ) from error
        dated = snapshot.contract.dated(DayCalendar(calendar.today.to_date()))
        later = [calendar.today.serialNumber() + day for day in calendar.later_days]
        return snapshot._replace(contract=dated, days=later)

    def require_an_exposure(self, instrument: Any) -> None:
        market = self._market
        if isinstance(instrument, (*CONVERTIBLES, ql.Swap)):
            raise QlstopError(
                "Under a model of shares, a netting set may hold options and notes; got a "
                f"{type(instrument).__name__}. Leave it out. A swap needs a model of rates."
            )
        self.require_supported(instrument)
        if not market.is_fast or (market.options.escrowed and market.options.dividends):
            raise QlstopError(
                "An exposure needs a Black-Scholes, Merton, Heston or Bates process, with no "
                f"escrowed dividends; got {'those' if market.is_fast else 'another process'}. Use "
                "one of those four, with the cashDividendModel Spot."
            )

    def owed_beside(self, instrument: Any) -> Sequence[Snapshot]:
        return ()

    def common_market(self, snapshots: Sequence[Snapshot], dates: Sequence[Any]) -> CommonMarket:
        """The curves are read on every day, until the last trade's last fixing."""
        from qlstop.contracts.seasoning.settlement import AmountsDue

        market, today = self._market, self._market.calendar(dates).today
        own = (each.contract.exercise_times(each.model) for each in snapshots)
        times = np.unique(np.concatenate(list(own)))
        last = today + round(DAYS_A_YEAR * times[-1])
        calendar = market.calendar([*(date for date in dates if date < last), last])
        later = [ql.Date(day) for each in snapshots for day in each.days]
        calendar.discount_until([*later, *(d for d in dates if d < max(later, default=last))])
        fixed = [each.contract for each in snapshots if not isinstance(each.contract, AmountsDue)]
        strikes = list(map(market.strikes, fixed)) or [market.spots]
        market.require_one_volatility(strikes)
        several = cast(BaseContract, _SeveralContracts(times, strikes[0]))
        model = self._with_rates(market.model(calendar, several, self._steps.a_year), calendar)

        def date_at(time: float) -> Any:
            return today + round(DAYS_A_YEAR * time)

        return CommonMarket(model, list(map(calendar.time, dates)), date_at, self._settings)

    def _option(self, option: Any, calendar: Calendar, steps_per_year: float | None) -> Snapshot:
        spots = self._market.spots
        contract = read_contract(option, calendar, spots, steps_per_year, self._averaging)
        if not self._short_rate:  # Rules that read a short rate need the curve on every day.
            self._market.thin(calendar, contract)
        return self._with_its_market(contract, calendar, steps_per_year)

    def _term_sheet(self, sheet: Any, calendar: Calendar, steps_per_year: float | None) -> Snapshot:
        from qlstop.contracts.seasoning.settlement import AmountsDue

        market, dates = self._market, curve_dates(sheet, self._market.discount_curve)
        if not market.is_fast:  # Its model has no curve beyond the last fixing.
            raise QlstopError(
                f"A {type(sheet).__name__} needs a Black-Scholes, Merton, Heston or Bates process; "
                f"got {type(market.generating()).__name__}. Use one of those."
            )
        contract = read_term_sheet(sheet, calendar.time, market.spots, steps_per_year, max(dates))
        if isinstance(contract, AmountsDue):  # Only the yield curve matters.
            due = [
                calendar.today + round(DAYS_A_YEAR * time) for time, _ in contract.settlement.due
            ]
            calendar = Calendar(calendar.today, [calendar.today, *due])
            still = BlackScholes(market.spots, 0.0, market.rate(calendar))
            units = DayCounts(calendar.unit(market.discount_curve, 1), [1.0] * still.dimension)
            return Snapshot(still.with_day_counts(units), contract, self._settings)
        calendar.discount_until(dates)
        return self._with_its_market(contract, calendar, steps_per_year)

    def _convertible(self, bond: Any, calendar: Calendar, steps_per_year: float | None) -> Snapshot:
        from qlstop_quantlib._convertibles import ConvertibleReader, ConvertibleTerms

        market, terms = self._market, self._convertible_terms or ConvertibleTerms.of({})
        if len(market.assets) != 1:
            raise QlstopError(
                f"A convertible needs a process for one asset; got {len(market.assets)}."
            )
        reader = ConvertibleReader(bond, terms, calendar, market.discount_curve)
        contract = reader.contract(market.spots[0], steps_per_year)
        snapshot = self._with_its_market(contract, calendar, steps_per_year)
        if self._credit:
            model = self._credit.added_to(snapshot.model, calendar, market.discount_curve)
            snapshot = snapshot._replace(model=model)
        own = self.observables_of(bond)
        return snapshot._replace(observables=own, settlement_discount=reader.settlement_discount)

    def _with_its_market(
        self, contract: BaseContract, calendar: Calendar, steps_per_year: float | None
    ) -> Snapshot:
        """The contract, and the market as far as it needs that, checked against QuantLib's."""
        market = self._market
        settings: dict[str, Any] = self._settings | {"steps_per_year": steps_per_year}
        shares = market.model(calendar, contract, steps_per_year)
        misfit = check(market, calendar, shares, contract, Settings(**settings))
        shares = shares.with_day_counts(market.day_counts(calendar, contract))
        return Snapshot(self._with_rates(shares, calendar), contract, settings, misfit)

    def _with_rates(self, shares: EquityModel, calendar: Calendar) -> Model:
        if self._short_rate:
            return self._short_rate.joined_to(shares, calendar, self._market.yield_curves)
        return shares
