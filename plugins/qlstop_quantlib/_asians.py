"""QuantLib's Asian options as contracts."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import QuantLib as ql

from qlstop import Asian, QlstopError, QlstopWarning
from qlstop._errors import number
from qlstop.contracts.options.average_strike import AverageStrike
from qlstop_quantlib._calendar import DAYS_A_YEAR, Calendar
from qlstop_quantlib._recorded import arguments

ASIANS = ql.DiscreteAveragingAsianOption, ql.ContinuousAveragingAsianOption


class Averaging(NamedTuple):
    """What QuantLib tells an Asian's engine: a continuous average's past, and its own kind."""

    running_average: Any  # a number, a quote or its handle
    start_date: Any
    is_strike: bool | None  # None if the engine was not told

    @staticmethod
    def of(given: dict[str, Any]) -> "Averaging":
        average, start = given.get("runningAverage"), given.get("startDate")
        if not isinstance(start, ql.Date | None):
            raise QlstopError(f"startDate must be a ql.Date; got {start!r}.")
        if not isinstance(average, ql.Quote | ql.QuoteHandle | None):
            average = number("runningAverage, if it is no quote,", average)
        if (is_strike := given.get("averageStrike")) not in (True, False, None):
            raise QlstopError(f"averageStrike must be True or False; got {is_strike!r}.")
        average = ql.QuoteHandle(average) if isinstance(average, ql.Quote) else average
        return Averaging(average, start, is_strike)

    @property
    def observables(self) -> list[Any]:
        is_live = isinstance(self.running_average, ql.QuoteHandle)
        return [self.running_average.asObservable()] if is_live else []


def payoff_of(option: Any) -> Any:
    return next(each for each in arguments(option) if isinstance(each, ql.Payoff))


def read_asian(
    option: Any, payoff: Any, exercise: Any, calendar: Calendar, averaging: Averaging
) -> Asian:
    kind, *given = arguments(option)
    _warn_of_the_other_kind(payoff.strike, averaging.is_strike)
    build: Callable[..., Asian] = Asian
    if averaging.is_strike:
        build, payoff = AverageStrike, replace(payoff, strike=0.0)
    average = "geometric" if kind == ql.Average.Geometric else "arithmetic"
    if isinstance(option, ql.ContinuousAveragingAsianOption):
        own = given[0] if isinstance(given[0], ql.Date) and given[0] != ql.Date() else None
        past = _continuous_past(own, averaging, calendar)
        return build(payoff, exercise, "continuous", average, **past)
    dates = list(given[0] if isinstance(given[1], ql.Payoff) else given[2])
    _require_order(dates, option.exercise().lastDate())
    gone = [date for date in dates if calendar.is_past(date)]
    if isinstance(given[1], ql.Payoff):
        levels, name = list(given[3] if len(given) > 3 else ())[: len(gone)], "allPastFixings"
    else:
        levels, name = _from_accumulator(given[0], given[1], average), "pastFixings"
    if len(levels) < len(gone):
        raise QlstopError(
            f"{name} must cover the {len(gone)} fixing dates that have passed; it covers "
            f"{len(levels)}, so the fixing of {gone[len(levels)]} is missing. Add it."
        )
    times = [calendar.time(date) for date in dates[len(gone) :]]
    return build(payoff, exercise, times, average, past_fixings=levels)


def _warn_of_the_other_kind(strike: float, is_strike: bool | None) -> None:
    """QuantLib tells an average strike from an average price by the engine alone."""
    if is_strike and strike:
        message = (
            f"With averageStrike=True the average is the strike, and the payoff's own, {strike:g}, "
            "is unused. Write 0 there or, for an average price, leave the keyword out."
        )
    elif is_strike is None and not strike:
        message = (
            "This Asian has a strike of 0, as one with an average strike does, but it is priced as "
            "an option on the average price. Pass averageStrike=True or averageStrike=False."
        )
    else:
        return
    warnings.warn(message, QlstopWarning, stacklevel=2)


def _require_order(dates: list[Any], maturity: Any) -> None:
    for earlier, later in zip(dates, dates[1:], strict=False):
        if later < earlier:
            raise QlstopError(
                f"fixingDates must be in order; got {later} after {earlier}. Sort them."
            )
    if dates and dates[-1] > maturity:
        raise QlstopError(
            f"fixingDates must end by the last exercise date, {maturity}; got {dates[-1]}. Leave "
            "it out, or move that date."
        )


def _from_accumulator(accumulator: float, count: int, average: str) -> list[float]:
    """Equal fixings with the same sum, or the same product."""
    if not count:
        return []
    total = number(f"runningAccumulator, for {count} pastFixings,", accumulator, 0, above=True)
    return [total ** (1 / count) if average == "geometric" else total / count] * count


def _continuous_past(own_start: Any, averaging: Averaging, calendar: Calendar) -> dict[str, Any]:
    average, start = averaging.running_average, own_start or averaging.start_date
    if own_start and averaging.start_date and own_start != averaging.start_date:
        raise QlstopError(
            f"The engine's startDate must be the option's, {own_start}; got "
            f"{averaging.start_date}. Leave it out."
        )
    if start is None and average is not None:
        raise QlstopError(
            "runningAverage needs the date on which averaging began; got none. Give the option a "
            "startDate."
        )
    if start is None or not calendar.is_past(start):
        return {"start": 0.0 if start is None else calendar.time(start)}
    if average is None:
        raise QlstopError(
            f"An average that began on {start} needs its value so far; got none. Pass "
            "runningAverage=... to the engine."
        )
    level = average.value() if isinstance(average, ql.QuoteHandle) else average
    return {"start": min(start - calendar.today, -1) / DAYS_A_YEAR, "past_average": level}
