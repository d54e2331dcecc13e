"""Options on shares, under a process or a Heston model."""

import warnings
from collections.abc import Sequence
from typing import Any

import QuantLib as ql

from qlstop import QlstopError, QlstopWarning, Settings
from qlstop.core.calendar import Calendar as DayCalendar
from qlstop.core.model import Model
from qlstop_quantlib._arguments import (
    ASIAN_KEYWORDS,
    BOND_KEYWORDS,
    SWAPTION_KEYWORDS,
    read_market_options,
    refuse_keywords,
)
from qlstop_quantlib._asians import ASIANS, Averaging
from qlstop_quantlib._calendar import DAYS_A_YEAR
from qlstop_quantlib._guard import check
from qlstop_quantlib._instruments import read_contract, require_supported
from qlstop_quantlib._processes import Market
from qlstop_quantlib._short_rate import ShortRate
from qlstop_quantlib._signatures import Call
from qlstop_quantlib._snapshot import Snapshot, Steps


class EquityReader:
    def __init__(
        self, call: Call, given: dict[str, Any], settings: dict[str, Any], steps: Steps
    ) -> None:
        process, self._may_be_escrowed = call.source, call.may_be_escrowed
        self._market = Market(process, read_market_options(given))
        refuse_keywords(given, BOND_KEYWORDS, "a callable bond", process)
        refuse_keywords(given, (*SWAPTION_KEYWORDS, "termStructure"), "a model of rates", process)
        self._settings, self._steps = settings, steps
        self._given, self._averaging = given, Averaging.of(given)
        self._short_rate = ShortRate.of(given)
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
        return self._market.observables + self._averaging.observables + of_rates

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

    def observables_of(self, instrument: Any) -> tuple[()]:
        return ()

    def require_supported(self, instrument: Any) -> None:
        require_supported(instrument)
        if not isinstance(instrument, ql.ContinuousAveragingAsianOption):
            refuse_keywords(self._given, ASIAN_KEYWORDS, "a continuous Asian", instrument)
        if not isinstance(instrument, ASIANS):
            refuse_keywords(self._given, ["averageStrike"], "an Asian", instrument)
        is_european = instrument.exercise().type() == ql.Exercise.European
        if self._may_be_escrowed and is_european and isinstance(instrument, ql.VanillaOption):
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
        market, dates = self._market, instrument.exercise().dates()
        try:
            calendar = market.calendar(dates)
            steps_per_year = self._steps.per_year(calendar.last_day / DAYS_A_YEAR)
            settings: dict[str, Any] = self._settings | {"steps_per_year": steps_per_year}
            contract = read_contract(
                instrument, calendar, market.spots, steps_per_year, self._averaging
            )
            if not self._short_rate:  # Rules that read a short rate need the curve on every day.
                market.thin(calendar, contract)
            shares = market.model(calendar, contract, steps_per_year)
            misfit = check(market, calendar, shares, contract, Settings(**settings))
            shares = shares.with_day_counts(market.day_counts(calendar, contract))
            model: Model = shares
            if self._short_rate:
                model = self._short_rate.joined_to(shares, calendar, market.yield_curves)
        except QlstopError:
            raise
        except RuntimeError as error:
            raise QlstopError(
                f"The market must be readable until {dates[-1]}; QuantLib says: {error}. Link "
                "every handle, and extend each curve to that date or enable its extrapolation."
            ) from error
        dated = contract.dated(DayCalendar(calendar.today.to_date()))
        return Snapshot(model, dated, settings, misfit)
