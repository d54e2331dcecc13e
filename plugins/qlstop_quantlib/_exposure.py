"""The exposure of QuantLib's instruments: their netting set, its dates, and its CVA."""

import datetime
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import QuantLib as ql

import qlstop
from qlstop import QlstopError, QlstopWarning, Settings, Valuation
from qlstop._errors import is_list, number, within
from qlstop._limits import MAX_AMOUNT
from qlstop.numerics.moments import Estimate
from qlstop.valuation.api import evaluate
from qlstop.valuation.exposure.api import USUAL_PATHS, exposure, require_a_job
from qlstop.valuation.exposure.positions import Position, needs_paths
from qlstop.valuation.exposure.profile import Profile, cva_of
from qlstop_quantlib._credit import default_curve_handle
from qlstop_quantlib._notices import is_frozen
from qlstop_quantlib._pricer import Pricer
from qlstop_quantlib._snapshot import Snapshot
from qlstop_quantlib._term_sheets import as_date

_A_MOMENT = 1e-3  # years


@dataclass(frozen=True, eq=False)
class ExposureProfile(Profile):
    """What ``engine.exposure`` returns: a netting set's exposure on each of its `dates`, after that
    day's payments and exercise.

    `discounted_ee` and `discounted_ene` are the expected positive and negative exposure in today's
    money, both from zero up. `pfe` is the `quantile` of the value in that date's money. Each is an
    array with an item for each date, and has a twin whose name ends in `_std_error`.
    """

    span: tuple[datetime.date, datetime.date] = field(repr=False)  # today, and the last payment

    def cva(self, default_curve: Any, recovery: float = 0.4) -> Estimate:
        """The loss to expect from the counterparty's default, as a `value` and a `std_error`.

        A default between two dates loses the later date's exposure, less the `recovery`. The curve
        is a QuantLib default curve or its handle, and is independent of the market.
        """
        curve = default_curve_handle("default_curve", default_curve)

        def survival(date: datetime.date | None) -> float:
            day = max(ql.Date.from_date(date), curve.referenceDate())
            return float(curve.survivalProbability(day, date == self.span[1]))

        def since_today(number: int | None) -> float:
            date = self.span[1] if number is None else self.dates[number]
            return survival(date) / survival(self.span[0])

        try:
            return cva_of(self, since_today, recovery)
        except QlstopError:
            raise
        except RuntimeError as error:
            raise QlstopError(
                f"default_curve must be readable on every date; QuantLib says: {error}. Link its "
                "handle, and extend it or enable its extrapolation."
            ) from error


def profile_of(pricer: Pricer, trades: Any, dates: Any, quantile: float) -> ExposureProfile:
    held, days = _held(trades), _days(dates)
    require_a_job(len(held), len(days), quantile)
    today, reader = ql.Settings.instance().evaluationDate, pricer.reader
    live = [(place, *each) for place, each in enumerate(held, 1) if _is_live(each[0], place)]
    if not live:
        raise QlstopError(f"An exposure needs a live trade; all have expired by {today}.")
    for place, trade, _ in live:
        with within(f"Trade {place}:"):
            reader.require_an_exposure(trade)
    snapshots, positions = [], []
    for place, trade, quantity in live:
        with within(f"Trade {place}:"):
            parts = [_priced(pricer, trade), *((each, None) for each in reader.owed_beside(trade))]
        for snapshot, valuation in parts:
            snapshots.append(snapshot)
            positions.append(
                Position(snapshot.contract, quantity, valuation, pricer.has_a_given_policy)
            )
    model, (elapsed, *times), date_at, given = reader.common_market(snapshots, [today, *days])
    if elapsed > _A_MOMENT:
        warnings.warn(
            f"The market's curves start {365 * elapsed:.0f} days before the evaluation date. As in "
            "its prices, it is simulated from then, so even today's exposure is spread out. Build "
            "the curves on the evaluation date.",
            QlstopWarning,
            stacklevel=3,
        )
    settings, labels = Settings(**{"paths": USUAL_PATHS, **given}), [day.to_date() for day in days]
    profile = exposure(model, positions, np.array(times), labels, quantile, settings)
    end = max(date_at(profile.samples.end), today)
    return ExposureProfile(**vars(profile), span=(today.to_date(), end.to_date()))


def _is_live(trade: Any, place: int) -> bool:
    has_expired = trade.isExpired()
    if has_expired and isinstance(
        trade, ql.Swaption | ql.NonstandardSwaption | ql.FloatFloatSwaption
    ):
        warnings.warn(
            f"Trade {place} is a swaption that has expired, and counts as nothing. If it was "
            "exercised into its swap, pass that swap.",
            QlstopWarning,
            stacklevel=2,
        )
    return not has_expired


def _priced(pricer: Pricer, trade: Any) -> tuple[Snapshot, Valuation | None]:
    """An instrument that the engine prices has that valuation. A swap gets one if it needs it."""
    if not isinstance(trade, ql.Swap):
        if is_frozen(trade):
            raise QlstopError(
                "An exposure needs the live market; this trade is frozen. Unfreeze it."
            )
        return pricer.priced(trade)
    model, swap, settings, *_ = snapshot = pricer.reader.snapshot(trade)
    if not needs_paths(swap):
        return snapshot, None
    return snapshot, evaluate(qlstop.fit(model, swap, **settings), {})


def _held(trades: Any) -> list[tuple[Any, float]]:
    """Each instrument and its quantity."""
    if isinstance(trades, Mapping):
        trades = trades.items()
    is_one = isinstance(trades, tuple) and len(trades) == 2 and np.isscalar(trades[1])
    held = []
    for place, each in enumerate(
        trades if isinstance(trades, Iterable) and not is_one else [trades], 1
    ):
        trade, quantity = each if is_list(each) and len(each) == 2 else (each, 1.0)
        if not isinstance(trade, ql.Instrument):
            raise QlstopError(
                "Each of trades must be an instrument, or an instrument and its quantity as in "
                f"(swap, -1); number {place} is {str(each)[:80]}."
            )
        held.append(
            (trade, number(f"The quantity of trade {place}", quantity, -MAX_AMOUNT, MAX_AMOUNT))
        )
    return held


def _days(dates: Any) -> list[Any]:
    """The dates in order, once each. A period counts from the evaluation date."""
    today = ql.Settings.instance().evaluationDate
    if isinstance(dates, str) or not isinstance(dates, Iterable | ql.Schedule):
        dates = [dates]
    days = {
        today + each
        if isinstance(each, ql.Period)
        else ql.Date.from_date(as_date("dates that is no ql.Period", each))
        for each in dates
    }
    if days and min(days) < today:
        raise QlstopError(
            f"dates must not be before the evaluation date, {today}; got {min(days)}. Leave it out."
        )
    return sorted(days)
