"""Swaptions and callable bonds, under a model of rates."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import QuantLib as ql

from qlstop import QlstopError, QlstopWarning
from qlstop._errors import number
from qlstop.contracts.rates.deals import Swap
from qlstop.contracts.rates.flows import Payment
from qlstop.core.calendar import Calendar as DayCalendar
from qlstop.core.contract import BaseContract
from qlstop.models.rates.base import RateModel
from qlstop.models.rates.black_karasinski import BlackKarasinski
from qlstop.models.rates.gaussian import G2, HullWhite
from qlstop_quantlib._arguments import (
    BOND_KEYWORDS,
    EQUITY_KEYWORDS,
    SWAPTION_KEYWORDS,
    curve_handle_of,
    quote_handle_of,
    refuse_keywords,
)
from qlstop_quantlib._instruments import indices_of_a_bond
from qlstop_quantlib._rates.bonds import BONDS, read_bond
from qlstop_quantlib._rates.interest import sellers_flows
from qlstop_quantlib._rates.market_model import LiborMarketModel, tenor_of
from qlstop_quantlib._rates.offers import CallTerms
from qlstop_quantlib._rates.swaps import read_swap, require_a_known_swap
from qlstop_quantlib._rates.swaptions import SWAPTIONS, indices_of, read_swaption
from qlstop_quantlib._rates.timetable import Timetable, readable
from qlstop_quantlib._rates.vasicek import VasicekCurve, is_vasicek
from qlstop_quantlib._recorded import arguments
from qlstop_quantlib._signatures import Call
from qlstop_quantlib._snapshot import CommonMarket, Snapshot, Steps
from qlstop_quantlib._term_sheets import (
    CustomInstrument,
    curve_dates,
    fixing_dates,
    read_term_sheet,
)

MODELS = ql.Vasicek, ql.BlackKarasinski, ql.G2, ql.Gsr, LiborMarketModel
_PRICED = *SWAPTIONS, *BONDS, CustomInstrument
_CURVE_DAYS = 91  # A lognormal rate's volatility follows the curve, which is read this often.


class RatesReader:
    def __init__(
        self, call: Call, given: dict[str, Any], settings: dict[str, Any], steps: Steps
    ) -> None:
        refuse_keywords(
            given,
            EQUITY_KEYWORDS,
            "an option on a share, a note or a convertible",
            model := call.source,
        )
        self._model, self._given, self._settings, self._steps = model, given, settings, steps
        self._tenor = tenor_of(model) if isinstance(model, LiborMarketModel) else None
        self._step_dates = arguments(model)[1] if isinstance(model, ql.Gsr) else []
        self._call_terms, self._spread = CallTerms.of(given), _spread_handle(given.get("oas"))
        if (has_today := given.get("includeTodaysExercise", True)) not in (True, False):
            raise QlstopError(f"includeTodaysExercise must be True or False; got {has_today!r}.")
        if self._tenor or isinstance(model, ql.BlackKarasinski):
            refuse_keywords(given, ["discountCurve"], "a Gaussian model", model)
        self._discount_curve, self._clock = (
            curve_handle_of(name, given.get(name, ql.YieldTermStructureHandle()))
            for name in ("discountCurve", "termStructure")
        )

    @property
    def gaussian_market(self) -> tuple[Any, Any, Any, bool]:
        """The model, the spread, the discount curve and includeTodaysExercise, as QuantLib's
        Gaussian1d engines take them."""
        has_today = self._given.get("includeTodaysExercise", False)
        return self._model, self._spread, self._discount_curve, has_today

    @property
    def observables(self) -> list[Any]:
        own = self._tenor.observables if self._tenor else [self._model]
        handles = [self._discount_curve, self._clock, self._spread]
        handles += [] if is_vasicek(self._model) else [self._model.termStructure()]
        return own + [handle.asObservable() for handle in handles]

    def fingerprint(self) -> Any:
        """A Gsr that cannot be calculated passes on no change of its parameters."""
        return None if self._tenor else tuple(self._model.params())

    def spots(self) -> tuple[()]:
        return ()

    def forget(self) -> None:
        return

    def observables_of(self, instrument: Any) -> list[Any]:
        if isinstance(instrument, BONDS):
            return indices_of_a_bond(instrument)
        return indices_of(instrument) if isinstance(instrument, SWAPTIONS) else []

    def require_supported(self, instrument: Any) -> None:
        if not isinstance(instrument, _PRICED):
            raise QlstopError(
                f"Under {type(self._model).__name__}, MCDeltaTreeEngine prices "
                f"{', '.join(kind.__name__ for kind in _PRICED)}; got "
                f"{type(instrument).__name__}. Give a contract on shares a process, wrap a plain "
                "bond in qlstop_quantlib.CallableBond, or use another engine for it."
            )
        if not isinstance(instrument, BONDS):
            refuse_keywords(self._given, BOND_KEYWORDS, "a bond", instrument)
        if not isinstance(instrument, SWAPTIONS):
            refuse_keywords(self._given, SWAPTION_KEYWORDS, "a swaption", instrument)

    def timetable(self) -> Timetable:
        """An empty handle counts as none, as in QuantLib's engines."""
        discount_curve = self._discount_curve or None
        with readable():
            if is_vasicek(self._model):
                curve = VasicekCurve(self._model, self._clock)
                return Timetable(curve, discount_curve, forecasts_all=True)
            return Timetable(self._model.termStructure(), discount_curve)

    def _warn_of_an_unused_curve(self, last: Any) -> None:
        if not self._clock or is_vasicek(self._model):
            return
        own, given = (curve.discount(last) for curve in (self._model.termStructure(), self._clock))
        if not math.isclose(own, given, rel_tol=1e-8):
            warnings.warn(
                "termStructure differs from the model's own curve. As in QuantLib's trees, it is "
                f"unused under {type(self._model).__name__}. To discount on it, fit the model to "
                "it or, for a Gaussian model, pass it as discountCurve.",
                QlstopWarning,
                stacklevel=2,
            )

    def snapshot(self, instrument: Any, settlement: Any = None) -> Snapshot:
        """A bond's `settlement` date is its own by default."""
        timetable = self.timetable()
        with readable():
            deal: BaseContract
            discount = 1.0
            if isinstance(instrument, BONDS):
                steps = self._steps.per_year(timetable.years(instrument.maturityDate()) or 1)
                settlement = settlement or instrument.settlementDate()
                deal = read_bond(instrument, settlement, self._call_terms, steps, timetable)
                discount = timetable.discount(settlement)
            elif isinstance(instrument, CustomInstrument):
                deal, steps = self._function(instrument, timetable)
            elif isinstance(instrument, ql.Swap):
                deal, steps = read_swap(instrument, timetable), self._steps.a_year
            else:
                has_today = self._given.get("includeTodaysExercise", True)
                swaption = read_swaption(instrument, timetable, has_today)
                deal = swaption.at_spread(self._oas(), 0.0) if self._spread else swaption
                steps = self._steps.per_year(max(swaption.rights[-1].time, 1 / 365))
            self._warn_of_an_unused_curve(timetable.last_date)
            model = self._model_on(timetable)
        settings = self._settings | {"steps_per_year": steps}
        deal = deal.dated(DayCalendar(timetable.today.to_date(), day_count=None))
        return Snapshot(
            model, deal, settings, None, timetable.observables, discount, timetable.days
        )

    def require_an_exposure(self, instrument: Any) -> None:
        if isinstance(instrument, ql.Swap):
            require_a_known_swap(instrument)
        else:
            self.require_supported(instrument)
        if self._spread:
            raise QlstopError(
                "An exposure discounts on the model's own curve; got an oas. Leave it out."
            )

    def owed_beside(self, instrument: Any) -> Sequence[Snapshot]:
        """A bond's price is a buyer's, who gets no flow before settlement and none that is ex."""
        if not (isinstance(instrument, BONDS) and (flows := sellers_flows(instrument))):
            return ()
        timetable = self.timetable()
        with readable():
            owed = tuple(Payment(0.0, timetable.time(each.date()), each.amount()) for each in flows)
            return [Snapshot(self._model_on(timetable), Swap(owed), {}, days=timetable.days)]

    def common_market(self, snapshots: Sequence[Snapshot], dates: Sequence[Any]) -> CommonMarket:
        """The curve is read on every day that any of the snapshots read it on."""
        timetable, days = self.timetable(), {day for each in snapshots for day in each.days}
        end = ql.Date(max(days))
        with readable():
            for day in days.union(date.serialNumber() for date in dates if date < end):
                timetable.time(ql.Date(day))
            model = self._model_on(timetable)
            times = [timetable.time(date) for date in dates]
        return CommonMarket(model, times, timetable.date_at, self._settings)

    def _model_on(self, timetable: Timetable) -> RateModel:
        return self._tenor.model(timetable) if self._tenor else self._short_rate(timetable)

    def _function(
        self, instrument: CustomInstrument, timetable: Timetable
    ) -> tuple[BaseContract, float | None]:
        """The contract, and the steps that a year is to have."""
        curves = timetable.curve, self._discount_curve or timetable.curve
        dates = min((curve_dates(instrument, each) for each in curves), key=lambda own: own[-1])
        for date in dates:
            timetable.time(max(date, timetable.today))
        steps = self._steps.per_year(timetable.years(fixing_dates(instrument)[-1]) or 1)
        return read_term_sheet(instrument, timetable.time, None, steps, dates[-1]), steps

    def _oas(self) -> float:
        return number("oas (0.01 is 100 bp)", self._spread.value(), -0.2, 1)

    def _short_rate(self, timetable: Timetable) -> RateModel:
        model, values = self._model, tuple(self._model.params())
        if isinstance(model, ql.BlackKarasinski):
            for day in range(_CURVE_DAYS, timetable.last_date - timetable.today, _CURVE_DAYS):
                timetable.time(timetable.today + day)
            return BlackKarasinski(timetable.rate(), *values)
        if is_vasicek(model):
            return HullWhite(timetable.rate(), values[0], values[2])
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


def _spread_handle(given: Any) -> Any:
    """The engine's `oas` as a quote's handle, which is empty if there is none."""
    return ql.QuoteHandle() if given is None else quote_handle_of("oas", given)
