"""A contract that the user writes as one Python function."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from qlstop._descriptions import TermSheet
from qlstop._errors import QlstopError, choice, increasing
from qlstop._words import listed, on_dates
from qlstop.contracts import fixing_times
from qlstop.contracts.american import WithExercise
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.functions.function_call import (
    Field,
    Now,
    checked_fields,
)
from qlstop.contracts.functions.resolved import ResolvedCustom
from qlstop.contracts.underlyings import UNDERLYINGS, assets_text
from qlstop.core.contract import ResolvedContract
from qlstop.core.model import Model
from qlstop.core.observation import HOLDER, ISSUER, Party
from qlstop.core.timeline import Timeline
from qlstop.core.variables import Variable
from qlstop.models.equity.base import PRICES
from qlstop.numerics.arrays import Doubles

_HEDGES_ON_RATES = 24  # adjustments of the hedge in a contract's life


@dataclass(frozen=True)
class CustomContract(WithExercise):
    """A contract that you write as one Python function.

    `function(now)` is called on each date, for many paths at once. It brings the `state` up to
    date, and returns what the holder gets if the contract ends then. See docs/own-contracts.md.

    It reads `now.prices`, or the yield curve by `now.bond`, `now.rate` and `now.swap_rate`.
    `state` gives each variable's name and first value: a number, a flag or a list of numbers.
    `observations` are further dates, and `payments` those on which it may call `now.pay` and
    `now.end`. Each is a list of times, or a count of equally spaced ones that end at maturity.
    `by` is "holder" or "issuer". With several assets, `on` says which of their "min", "max",
    "average", "geometric" mean or "spread" matters most; it guides the trees and the hedge alone.
    """

    function: Callable[[Now], Any]
    exercise: Exercise
    _: KW_ONLY
    state: Any = ()
    observations: Any = ()
    payments: Any = ()
    by: str = "holder"
    on: str | None = None
    name: str | None = None  # that a policy file knows the function by; by default, its own

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise QlstopError(f"CustomContract needs a function; got {self.function!r}.")
        maturity, own = (
            fixing_times.checked_exercise(self.exercise),
            getattr(self.function, "__name__", ""),
        )
        self._set(
            state=checked_fields(self.state),
            observations=fixing_times.checked_closes("observations", self.observations, maturity),
            payments=fixing_times.checked_closes("payments", self.payments, maturity),
            by=choice("by", self.by, ("holder", "issuer")),
            on=None if self.on is None else choice("on", self.on, UNDERLYINGS),
            name=str(self.name or (own if own.isidentifier() else "contract")),
        )
        for name in ("observations", "payments"):
            if (
                times := self.times(getattr(self, name))
            ).size:  # The function is called once a date.
                increasing(name, times)

    def times(self, given: fixing_times.Closes) -> Doubles:
        return fixing_times.times_of(given, fixing_times.checked_exercise(self.exercise))

    @property
    def fields(self) -> list[Field]:
        return Field.of(self.state)

    @property
    def parties(self) -> tuple[Party, ...]:
        return (ISSUER if self.by == "issuer" else HOLDER,)

    @property
    def remembered(self) -> Sequence[Variable]:
        names = (name for field in self.fields for name in field.row_names)
        return [Variable(name, meaning="your contract's own state", usual=None) for name in names]

    def term_sheet(self, model: Model) -> TermSheet:
        shares = PRICES.find(model)
        market = assets_text(self.on, shares.dimension) if shares else "the yield curve"
        terms = {
            "Amounts": f"as the function {self.name!r} gives them",
            f"The {self.by} may exercise": self.exercise.in_words(self.when),
        }
        for label, given in (("Observations", self.observations), ("Payments", self.payments)):
            if given:
                terms[label] = on_dates(self.times(given), self.when)
        if self.state:
            terms["The state starts with"] = listed(f"{name} = {x}" for name, x in self.state)
        return TermSheet(f"Your contract {self.name!r} on {market}", terms)

    def exercise_times(self, model: Model) -> Doubles:
        dates = np.union1d(self.times(self.observations), self.times(self.payments))
        return fixing_times.exercise_around_events(self.exercise, model, dates)

    def event_times(self) -> Sequence[float]:
        return list(self.times(self.payments))

    def watch_times(self) -> Any:
        return self.times(self.observations)

    def longest_step(self, model: Model, maturity: float) -> float:
        if PRICES.find(model):
            return fixing_times.hedge_step(model, maturity)
        return min(model.longest_step(maturity), max(maturity / _HEDGES_ON_RATES, 1 / 52))

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        return ResolvedCustom(self, model, timeline)
