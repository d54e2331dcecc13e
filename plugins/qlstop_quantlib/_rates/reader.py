"""Swaptions and callable bonds, under a model of rates."""

from contextlib import suppress
from typing import Any

import QuantLib as ql

from qlstop import QlstopError
from qlstop.contracts.rates.deals import Deal
from qlstop.core.calendar import Calendar as DayCalendar
from qlstop.models.rates.base import RateModel
from qlstop.models.rates.gaussian import G2, HullWhite
from qlstop_quantlib._arguments import EQUITY_KEYWORDS, curve_handle_of, refuse_keywords
from qlstop_quantlib._rates.bonds import BONDS, CallTerms, read_bond
from qlstop_quantlib._rates.market_model import LiborMarketModel, tenor_of
from qlstop_quantlib._rates.swaptions import SWAPTIONS, indices_of, read_swaption
from qlstop_quantlib._rates.timetable import Timetable, readable
from qlstop_quantlib._recorded import arguments
from qlstop_quantlib._snapshot import Snapshot, Steps

MODELS = ql.HullWhite, ql.G2, ql.Gsr, LiborMarketModel


class RatesReader:
    def __init__(
        self, model: Any, given: dict[str, Any], settings: dict[str, Any], steps: Steps
    ) -> None:
        refuse_keywords(given, EQUITY_KEYWORDS, "an option on a share", model)
        self._model, self._given, self._settings, self._steps = model, given, settings, steps
        self._tenor = tenor_of(model) if isinstance(model, LiborMarketModel) else None
        self._step_dates = arguments(model)[1] if isinstance(model, ql.Gsr) else []
        self._call_terms, self._curves = CallTerms.of(given), [model.termStructure()]
        if self._tenor:
            refuse_keywords(given, ["discountCurve"], "a Gaussian model", model)
        if "discountCurve" in given:
            self._curves.append(curve_handle_of("discountCurve", given["discountCurve"]))

    @property
    def observables(self) -> list[Any]:
        own = self._tenor.observables if self._tenor else [self._model]
        return own + [curve.asObservable() for curve in self._curves]

    def fingerprint(self) -> Any:
        """A Gsr that cannot be calculated passes on no change of its parameters."""
        return None if self._tenor else tuple(self._model.params())

    def spots(self) -> tuple[()]:
        return ()

    def forget(self) -> None:
        return

    def observables_of(self, instrument: Any) -> list[Any]:
        return indices_of(instrument) if isinstance(instrument, SWAPTIONS) else []

    def require_supported(self, instrument: Any) -> None:
        if not isinstance(instrument, SWAPTIONS + BONDS):
            raise QlstopError(
                f"Under {type(self._model).__name__}, MCDeltaTreeEngine prices "
                f"{', '.join(kind.__name__ for kind in SWAPTIONS + BONDS)}; got "
                f"{type(instrument).__name__}. Use another engine for it."
            )
        if isinstance(instrument, SWAPTIONS):
            refuse_keywords(self._given, ("noticePeriod", "callWindows"), "a bond", instrument)

    def timetable(self) -> Timetable:
        with readable():
            return Timetable(*self._curves)

    def snapshot(self, instrument: Any, settlement: Any = None) -> Snapshot:
        """A bond's `settlement` date is its own by default."""
        timetable = self.timetable()
        with readable():
            deal: Deal
            discount = 1.0
            if isinstance(instrument, BONDS):
                steps = self._steps.per_year(timetable.years(instrument.maturityDate()) or 1)
                settlement = settlement or instrument.settlementDate()
                deal = read_bond(instrument, settlement, self._call_terms, steps, timetable)
                discount = timetable.discount(settlement)
            else:
                deal = read_swaption(instrument, timetable)
                steps = self._steps.per_year(max(deal.rights[-1].time, 1 / 365))
            model = self._tenor.model(timetable) if self._tenor else self._gaussian(timetable)
        settings = self._settings | {"steps_per_year": steps}
        deal = deal.dated(DayCalendar(timetable.today.to_date(), day_count=None))
        return Snapshot(model, deal, settings, None, timetable.observables, discount)

    def _gaussian(self, timetable: Timetable) -> RateModel:
        model, values = self._model, tuple(self._model.params())
        if isinstance(model, ql.G2):
            return G2(timetable.rate(), values[0:4:2], values[1:4:2], values[4])
        if isinstance(model, ql.HullWhite):
            return HullWhite(timetable.rate(), *values)
        with suppress(RuntimeError):  # It fails once a step has passed, which we can price.
            model.zerobond(0.0)  # A lazy Gsr passes a notice on only if it has been calculated.
        times = [timetable.years(date) for date in self._step_dates]
        gone = times.count(0)
        reversions, volatilities = tuple(model.reversion()), list(model.volatility())
        reversions = reversions[gone:] if len(reversions) > 1 else reversions
        # Calibration may leave a volatility negative. Only its square counts.
        sizes = tuple(abs(value) for value in volatilities[gone:])
        return HullWhite(timetable.rate(), reversions, sizes, times[gone:])
