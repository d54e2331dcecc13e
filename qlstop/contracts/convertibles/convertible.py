"""The terms of a convertible bond."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from qlstop._descriptions import TermSheet
from qlstop._errors import QlstopError, number
from qlstop._limits import MAX_AMOUNT, MAX_YEARS
from qlstop.contracts.convertibles.resolved import CALL, CONVERT, PUT, ResolvedConvertible
from qlstop.contracts.convertibles.rights import Offer, TriggerDays, checked_offers
from qlstop.contracts.convertibles.wording import terms_in_words
from qlstop.contracts.exercise import American, Exercise
from qlstop.contracts.fixing_times import checked_exercise, hedge_step
from qlstop.contracts.rates.flows import Coupon, Payment, checked_records
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.grids import ROUNDING, drawn_to, merged, nearest
from qlstop.core.model import Model
from qlstop.core.observation import HOLDER, ISSUER, Party
from qlstop.core.timeline import Timeline
from qlstop.core.variables import Variable
from qlstop.models.equity.base import ex_dates_of
from qlstop.numerics.arrays import Doubles

_CONVERSIONS_A_YEAR, _FEWEST_CONVERSIONS, _MOST_CONVERSIONS = 52, 52, 800
_MANY_CALLS = 250


@dataclass(frozen=True)
class Convertible(BaseContract):
    """A bond that its holder may exchange for `ratio` shares, at the times of `conversion`.

    The *parity* is the value of those shares. `conversion` is None once its dates have passed.
    On one day the coupon is paid first. Then the issuer may call, the holder may put, and the
    holder may convert. Any dividend of that day drops the share last.
    """

    maturity: float
    face: float
    redemption: float
    ratio: float
    conversion: Exercise | None
    coupons: tuple[Payment | Coupon, ...] = ()
    calls: tuple[Offer, ...] = ()
    puts: tuple[Offer, ...] = ()
    trigger_days: TriggerDays | None = None  # By default, a soft call reads that day's close alone.

    def __post_init__(self) -> None:
        maturity = number("maturity", self.maturity, 0, MAX_YEARS, above=True)
        self._set(
            maturity=maturity,
            face=number("face", self.face, 0, MAX_AMOUNT, above=True),
            redemption=number("redemption", self.redemption, 0, MAX_AMOUNT),
            ratio=number("The conversion ratio", self.ratio, 0, MAX_AMOUNT, above=True),
            coupons=checked_records("coupons", self.coupons, Payment, Coupon),
            calls=checked_offers("calls", self.calls, maturity),
            puts=checked_offers("puts", self.puts, maturity),
        )
        if isinstance(window := self.conversion, American) and window.is_continuous:
            weekly = math.ceil(_CONVERSIONS_A_YEAR * (window.maturity - window.start))
            steps = min(max(weekly, _FEWEST_CONVERSIONS), _MOST_CONVERSIONS)
            self._set(conversion=American(window.maturity, window.start, steps))
        ends = {"The coupons": max((each.payment for each in self.coupons), default=0.0)}
        if self.conversion is not None:
            ends["Conversion"] = checked_exercise(self.conversion)
        if self.trigger_days:
            ends["The closes"] = max(self.trigger_days.closes, default=0.0)
        for name, end in ends.items():
            if end > maturity + ROUNDING:
                raise QlstopError(
                    f"{name} must end by maturity, at {maturity:g} years; got {end:g}."
                )
        if any(each.trigger is not None for each in self.puts):
            raise QlstopError("Only a call may have a trigger; got a put with one. Leave it out.")
        if self.trigger_days and all(each.trigger is None for each in self.calls):
            raise QlstopError("trigger_days needs a call with a trigger; got none. Leave it out.")

    @property
    def parties(self) -> tuple[Party, ...]:
        is_callable = bool(self.calls) and self.calls[0].time < self.maturity
        return (ISSUER, HOLDER) if is_callable else (HOLDER,)

    @property
    def remembered(self) -> Sequence[Variable]:
        if not (counted := self.trigger_days):
            return ()
        meaning = f"how many of the last {counted.window} closes, with today's, met the trigger"
        return [Variable("trigger_days", 0, counted.window, True, meaning, usual=counted.days)]

    @property
    def window(self) -> tuple[float, float]:
        """The first and the last time of a right to convert at any moment. It may be empty."""
        if isinstance(self.conversion, American):
            return self.conversion.start, self.conversion.maturity
        return math.inf, -math.inf

    def conversion_times(self, model: Model) -> Doubles:
        """The times at which the holder is asked whether to convert.

        A window has its ends, the days of coupons, puts and dividends, and even steps between
        those, which fall on the days of calls where they can.
        """
        conversion, (start, end) = self.conversion, self.window
        if not isinstance(conversion, American):
            return conversion.schedule(np.empty(0)) if conversion else np.empty(0)
        steps = conversion.dates or 1
        paydays = [each.payment for each in self.coupons]
        events = np.array([start, end, *paydays, *(put.time for put in self.puts)])
        events = merged(np.unique(events), ex_dates_of(model))
        events = events[(events >= start) & (events <= end)]
        calls = np.array([call.time for call in self.calls if start <= call.time <= end])
        even, reach = np.linspace(start, end, steps + 1), (end - start) / steps / 2
        return merged(events, drawn_to(merged(events, calls), even, reach))

    def choices(self, model: Model) -> list[tuple[float, str]]:
        """The time and the verb of every choice before maturity, in order."""
        calls, puts = (np.array([each.time for each in own]) for own in (self.calls, self.puts))
        own = {CALL: calls, PUT: puts, CONVERT: self.conversion_times(model)}
        times = np.array([self.maturity])
        for each in own.values():
            times = merged(times, each)
        found = [(t, verb) for verb, each in own.items() for t in nearest(times, each).tolist()]
        return sorted((pair for pair in found if pair[0] < self.maturity), key=lambda pair: pair[0])

    def exercise_times(self, model: Model) -> Doubles:
        return np.unique([*(time for time, _ in self.choices(model)), self.maturity])

    def event_times(self) -> Sequence[float]:
        fixings = (each.fixing for each in self.coupons if isinstance(each, Coupon))
        return [*(min(each.payment, self.maturity) for each in self.coupons), *fixings]

    def watch_times(self) -> Sequence[float]:
        return self.trigger_days.closes if self.trigger_days else ()

    def longest_step(self, model: Model, maturity: float) -> float:
        return hedge_step(model, maturity)

    def usual_settings(self, model: Model) -> Mapping[str, int]:
        """Fewer paths, since it hedges well. With daily calls it hedges daily, and better."""
        if len(self.calls) > _MANY_CALLS:
            return {"train_paths": 16_000, "paths": 32_000}
        return {"train_paths": 30_000, "paths": 100_000}

    def strikes(self, spots: Sequence[float]) -> list[float]:
        """The share's price at which its volatility matters most."""
        return [(self.redemption or self.face) / self.ratio]

    def term_sheet(self, model: Model) -> TermSheet:
        kinds = [kind for kind, own in (("callable", self.calls), ("puttable", self.puts)) if own]
        terms = terms_in_words(self)
        return TermSheet(
            f"{' and '.join(kinds)} convertible bond".strip().capitalize(),
            terms,
            "Held to maturity",
            {label.lower(): text for label, text in terms.items()},
            verbs=tuple(verb for _, verb in self.choices(model)),
            quoted_level="parity",
        )

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        return ResolvedConvertible(self, model, timeline)

    def receivables(self, resolved: ResolvedContract) -> NoReturn:
        raise QlstopError(
            "An exposure needs paths on which the issuer defaults, and a convertible is priced on "
            "none; got one. Leave it out of the netting set."
        )
