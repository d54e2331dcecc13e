"""Notes and the user's own contracts as QuantLib instruments, with calendar dates."""

import datetime
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import QuantLib as ql

from qlstop import QlstopError
from qlstop._errors import is_list
from qlstop.core.contract import BaseContract
from qlstop_quantlib._instruments import OwnInstrument, require_a_plain_exercise
from qlstop_quantlib._recorded import copied

if TYPE_CHECKING:
    from qlstop.contracts.seasoning.past import Past

_DAYS_A_YEAR = 365
_LONGEST_TENOR = 51 * _DAYS_A_YEAR  # days, of a rate that a function may read
_MOMENT = 1e-5  # years, between days that come before the market's curves begin


def as_date(name: str, given: Any) -> datetime.date:
    """A ``ql.Date`` or a Python date, as the latter."""
    if isinstance(given, ql.Date) and given != ql.Date():
        return datetime.date(given.year(), given.month(), given.dayOfMonth())
    if isinstance(given, datetime.date) and 1901 <= given.year <= 2199:
        return datetime.date(given.year, given.month, given.day)
    raise QlstopError(f"Each of {name} must be a ql.Date or a datetime.date; got {given!r}.")


def _as_dates(name: str, given: Any) -> list[datetime.date]:
    if isinstance(given, str | Mapping) or not (
        isinstance(given, Iterable | ql.Schedule) or is_list(given)
    ):
        raise QlstopError(f"{name} must be a list of dates or a ql.Schedule; got {given!r}.")
    return [as_date(name, each) for each in given]


def read_closes(name: str, given: Any) -> dict[datetime.date, tuple[float, ...]]:
    """A mapping from dates to a price, or to one for each share."""
    from qlstop.contracts.seasoning.past import checked_close

    if given is not None and not hasattr(given, "items"):
        raise QlstopError(
            f"{name} must be a dict from dates to prices; got a {type(given).__name__}."
        )
    # A DataFrame has a row for each date, and its `items` are its columns.
    pairs = () if given is None else getattr(given, "iterrows", given.items)()
    closes = {as_date(f"the keys of {name}", day): copied(prices) for day, prices in pairs}
    return {day: checked_close(str(day), prices) for day, prices in closes.items()}


class DatedInstrument(OwnInstrument, ql.BasketOption):
    """A term sheet that follows the evaluation date. QuantLib sees an option with no payoff."""

    def __init__(self, sheet: Any, past_closes: Any) -> None:
        self._sheet, self._closes = sheet, read_closes("past_closes", past_closes)
        self._expiry: tuple[Any, bool] | None = None  # as last found, and for which settings
        last = ql.Date.from_date(max(sheet.payments.values()))
        unusable = ql.PlainVanillaPayoff(ql.Option.Call, math.nan)
        super().__init__(ql.MaxBasketPayoff(unusable), ql.EuropeanExercise(last))

    def isExpired(self) -> bool:
        """Whether it has ended and has paid all that it owed, as far as its past closes show."""
        from qlstop.contracts.seasoning.settlement import has_ended_and_paid

        today = ql.Settings.instance().evaluationDate
        past = _past_of(self, lambda day: (day - today) / _DAYS_A_YEAR, None)
        if not self._expiry or self._expiry[0] != (past.today, past.pays_today):
            has_expired = not any(map(past.is_unpaid, self._sheet.payments.values()))
            with suppress(QlstopError):  # A close is missing. Pricing will say which.
                has_expired = has_expired or has_ended_and_paid(self._sheet.seasoned(past))
            self._expiry = (past.today, past.pays_today), has_expired
        return self._expiry[1]


class Note(DatedInstrument):
    """A note on one or several shares, with the terms of `qlstop.Note` and dates for its times.

    `dates` are all of its coupon dates, past and future, and `payment_dates` has the day on which
    each is paid. `past_closes` maps dates to a price, or to one for each share. From those the note
    works out its missed coupons, a knock-in, an autocall and any payment that is still due. Today's
    close is the spot, unless it is given. It takes no engine but ``MCDeltaTreeEngine``. See
    docs/notes.md.
    """

    def __init__(
        self, dates: Any, payment_dates: Any = None, past_closes: Any = None, **terms: Any
    ) -> None:
        from qlstop.contracts.seasoning.notes import NoteSheet

        if not isinstance(watched := terms.get("knock_in_dates"), int | None):
            terms["knock_in_dates"] = _as_dates("knock_in_dates", watched)
        payments = None if payment_dates is None else _as_dates("payment_dates", payment_dates)
        terms = {name: copied(value) for name, value in terms.items()}
        super().__init__(NoteSheet(_as_dates("dates", dates), payments, terms), past_closes)


class CustomInstrument(DatedInstrument):
    """A contract that you write as one Python function, as for `qlstop.CustomContract`.

    `exercise` is QuantLib's, and `observations` and `payments` list dates, past and future. The
    function also has `now.date`. `payment_dates` has the day of payment for each of the `payments`
    or, with none, for each exercise date; a dict may give it for any of both. `state` is how the
    contract began: the function is run through the dates that have passed, on `past_closes`, which
    maps dates to prices. It takes no engine but ``MCDeltaTreeEngine``. See docs/own-contracts.md.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        exercise: Any,
        payment_dates: Any = None,
        past_closes: Any = None,
        **terms: Any,
    ) -> None:
        from qlstop.contracts.seasoning.functions import ExerciseDates, FunctionSheet

        require_a_plain_exercise(exercise)
        for name in terms.keys() & {"observations", "payments"}:
            terms[name] = _as_dates(name, terms[name])
        if isinstance(payment_dates, Mapping):
            days = (
                _as_dates("payment_dates", each)
                for each in zip(*payment_dates.items(), strict=True)
            )
            payment_dates = dict(zip(*days, strict=True))
        elif payment_dates is not None:
            payment_dates = _as_dates("payment_dates", payment_dates)
        days_of_exercise = sorted(set(_as_dates("exercise", exercise.dates())))
        dates = ExerciseDates(days_of_exercise, exercise.type() == ql.Exercise.American)
        super().__init__(FunctionSheet(function, dates, payment_dates, terms), past_closes)


def fixing_dates(instrument: DatedInstrument) -> list[Any]:
    """The dates that the instrument lists, of which the last is its last fixing."""
    return list(map(ql.Date.from_date, _sheet_of(instrument).dates))


def curve_dates(instrument: DatedInstrument, curve: Any) -> list[Any]:
    """The dates, up to and beyond its last fixing, on which the instrument may read a yield curve.

    A function may read any rate, so it gets the curve week by week, and then month by month.
    """
    payments = list(map(ql.Date.from_date, _sheet_of(instrument).payments.values()))
    if not isinstance(instrument, CustomInstrument):
        return payments
    today, last = ql.Settings.instance().evaluationDate, max(payments)
    end = ql.Date.maxDate() - 10 if curve.allowsExtrapolation() else curve.maxDate()
    reach = min(end - today, last - today + _LONGEST_TENOR)
    weeks = min(last - today + _DAYS_A_YEAR, reach)
    days = *range(7, weeks, 7), *range(weeks, reach, 30), reach
    return sorted({*payments, *(today + day for day in days if day > 0)})


def read_term_sheet(
    instrument: DatedInstrument,
    time: Callable[[Any], float],
    spots: Sequence[float] | None,
    steps_per_year: float | None,
    curve_end: Any,
) -> BaseContract:
    """What is left of the instrument on the evaluation date. `time` turns a date into years, and
    `curve_end` is the last date on which the yield curve is read."""
    sheet, past = _sheet_of(instrument), _past_of(instrument, time, spots)
    more = (steps_per_year, time(curve_end)) if isinstance(instrument, CustomInstrument) else ()
    contract: BaseContract = sheet.seasoned(past, *more)
    return contract


def _sheet_of(instrument: DatedInstrument) -> Any:
    return vars(instrument)["_sheet"]


def _past_of(
    instrument: DatedInstrument, time: Callable[[Any], float], spots: Sequence[float] | None
) -> "Past":
    from qlstop.contracts.seasoning.past import Past

    today = ql.Settings.instance().evaluationDate

    def years(day: datetime.date) -> float:
        days = (date := ql.Date.from_date(day)) - today
        return float(days / _DAYS_A_YEAR if days < 0 else max(time(date), days * _MOMENT))

    pays_today = not ql.SimpleCashFlow(0.0, today).hasOccurred()
    return Past(as_date("today", today), years, vars(instrument)["_closes"], spots, pays_today)
