"""Options on shares, under a process or a Heston model."""

import warnings
from collections.abc import Sequence
from typing import Any

import QuantLib as ql

from qlstop import QlstopError, QlstopWarning, Settings
from qlstop.core.calendar import Calendar as DayCalendar
from qlstop.core.model import Model
from qlstop_quantlib._arguments import ASIAN_KEYWORDS, read_market_options, refuse_keywords
from qlstop_quantlib._asians import Seasoning
from qlstop_quantlib._calendar import DAYS_A_YEAR
from qlstop_quantlib._guard import check
from qlstop_quantlib._instruments import read_contract, require_supported
from qlstop_quantlib._processes import Market
from qlstop_quantlib._short_rate import ShortRate
from qlstop_quantlib._snapshot import Snapshot, Steps


class EquityReader:
    def __init__(
        self, process: Any, given: dict[str, Any], settings: dict[str, Any], steps: Steps
    ) -> None:
        self._market = Market(process, read_market_options(given))
        refuse_keywords(given, ("noticePeriod", "callWindows"), "a callable bond", process)
        self._settings, self._steps = settings, steps
        self._given, self._seasoning = given, Seasoning.of(given)
        self._short_rate = ShortRate.of(given)
        if not self._market.is_fast:
            warnings.warn(
                f"{type(process).__name__} runs through QuantLib's path generator. That is far "
                "slower, and gives no hedge, upper bound or Greeks.",
                QlstopWarning,
                stacklevel=4,
            )
            self._settings = {"train_paths": 50_000, "paths": 50_000, **settings, "threads": 1}

    @property
    def observables(self) -> list[Any]:
        of_rates = self._short_rate.observables if self._short_rate else []
        return self._market.observables + self._seasoning.observables + of_rates

    def fingerprint(self) -> Any:
        return self._short_rate and tuple(self._short_rate.model.params())

    def spots(self) -> Sequence[float]:
        return self._market.spots

    def forget(self) -> None:
        self._market.forget()

    def observables_of(self, instrument: Any) -> tuple[()]:
        return ()

    def require_supported(self, instrument: Any) -> None:
        require_supported(instrument)
        if not isinstance(instrument, ql.ContinuousAveragingAsianOption):
            refuse_keywords(self._given, ASIAN_KEYWORDS, "a continuous Asian", instrument)

    def snapshot(self, instrument: Any) -> Snapshot:
        market, dates = self._market, instrument.exercise().dates()
        try:
            calendar = market.calendar(dates)
            steps_per_year = self._steps.per_year(calendar.last_day / DAYS_A_YEAR)
            settings: dict[str, Any] = self._settings | {"steps_per_year": steps_per_year}
            contract = read_contract(
                instrument, calendar, len(market.assets), steps_per_year, self._seasoning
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
