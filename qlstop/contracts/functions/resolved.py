"""A user's function on a grid of times."""

import copy
import warnings
from functools import cached_property
from typing import Any, cast

import numpy as np

from qlstop._errors import QlstopError, QlstopWarning
from qlstop.contracts import fixing_times
from qlstop.contracts.functions.function_call import Answer, Field, Occasion, call
from qlstop.contracts.functions.market import FunctionMarket, MarketNow
from qlstop.contracts.on_shares import LevelObservation
from qlstop.contracts.underlyings import Underlying, underlying
from qlstop.core.contract import ResolvedContract
from qlstop.core.grids import INSTANT, JUST_BEFORE, drawn_to
from qlstop.core.model import Bump, Model, Shifts
from qlstop.core.observation import Memory, Passage, State
from qlstop.core.problem import Problem
from qlstop.core.timeline import Timeline
from qlstop.core.walk import Walk
from qlstop.models.equity.base import PRICES
from qlstop.models.rates.base import LOSS_MATTERS
from qlstop.numerics.arrays import Doubles, Floats, floats
from qlstop.numerics.draws import Draws, Stream

_PILOT_PATHS = 64


class ResolvedCustom(ResolvedContract):
    """A `CustomContract` on a grid. Its memory is the state as the function last left it."""

    def __init__(self, terms: Any, model: Model, timeline: Timeline) -> None:
        super().__init__(terms, model, timeline)
        if shared := set(terms.memory_names) & set(model.state_names):
            raise QlstopError(
                f"A name in state must not be the model's own; got {min(shared)!r}. Rename it."
            )
        self.fields: list[Field] = terms.fields
        self.enter(model)
        self.shares = PRICES.of(model, "A contract with `on`") if terms.on else self.market.shares
        self.underlying: Underlying | None = None
        if self.shares:
            self.underlying = underlying(terms.on or "average", self.market.assets, None)
        self.waiting_is_free = not terms.payments
        events = [terms.times(terms.observations), terms.times(terms.payments)]
        observes, pays = (fixing_times.counts_on(self.grid, model, each) > 0 for each in events)
        decides = np.isin(self.grid, self.times[self.exercisable])
        listed = np.unique(np.concatenate([terms.exercise.schedule(np.empty(0)), *events]))
        as_listed = drawn_to(listed, self.grid, 2 * INSTANT)
        self._before_event = np.isin(self.grid, np.concatenate(events) - JUST_BEFORE)
        as_listed = np.where(self._before_event, _minutes_earlier(as_listed), as_listed)
        columns = as_listed, observes, pays, decides, self.grid == self.grid[-1]
        self._occasions = list(map(Occasion, *(column.tolist() for column in columns)))
        self._only_watched = ~np.isin(self.grid, self.times)

    def enter(self, model: Model) -> None:
        """Make this the model whose market the function reads."""
        self.model, self.market = model, FunctionMarket(model, self.grid)

    def in_market(self, model: Model) -> ResolvedContract:
        (other := copy.copy(self)).enter(model)
        return other

    def first_memory(self) -> list[float]:
        return [float(each) for _, first in self.terms.state for each in np.ravel(first)]

    def _call(self, place: int, market: Floats, memory: Memory) -> Answer:
        terms, now = self.terms, MarketNow(self.market, place, market)
        return call(terms.function, terms.name, self.fields, self._occasions[place], now, memory)

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        if not self._only_watched[passage.step + 1]:
            return memory
        return self._call(passage.step + 1, passage.after, memory).memory

    def observe(self, step: int, state: State) -> LevelObservation:
        level, place = state.market[0], self.places[step]
        if self.underlying:
            level = floats(self.underlying.level(state.market[: self.underlying.assets]))
        if not any(self._occasions[place][1:]):
            return LevelObservation(step, state, np.zeros_like(level), level=level)
        memory, reward, cash, ended = self._call(place, *state)
        if self._before_event[place]:  # The event's own call updates the state.
            memory = state.memory
        return LevelObservation(
            step, state, reward, memory=memory, cash=cash, ended=ended, level=level
        )

    @cached_property
    def periods_read(self) -> Doubles:
        """A row for each time at which the function reads random rates, and how far they reach.
        A few paths find them."""
        trial = Problem(self.model, self.terms, self.timeline)
        for _ in Walk(trial, Draws(0, Stream.PILOT, 0, _PILOT_PATHS)):
            pass
        return cast(ResolvedCustom, trial.resolved).market.periods_read()

    def warn_of_limits(self) -> None:
        """Warn if the model's own dates are too far apart for the rates of any one tenor that the
        function reads. We cannot tell which of them its value rests on."""
        if not self.market.bonds:
            return
        times, ends = self.periods_read[self.periods_read[:, 0] > 0].T
        tenors, mean_loss = (ends - times).round(3), self.market.bonds.rates.mean_lost_volatility
        reads = {tenor: tenors == tenor for tenor in np.unique(tenors)}
        losses = [(mean_loss(times[on], times[on], ends[on]), each) for each, on in reads.items()]
        lost, tenor = max(losses, default=(0.0, 0.0))
        if lost > LOSS_MATTERS:
            warnings.warn(
                "The function reads rates within the model's periods, whose forwards have fixed by "
                f"then. Its {tenor:g}-year rate or bond loses about {lost:.0%} of its volatility, "
                "and the price may move by more. Add the function's dates to the model's.",
                QlstopWarning,
                stacklevel=4,
            )

    def bumps(self, exercised_today: bool) -> list[Bump]:
        """The model's bumps. The function may have a trigger anywhere, which bends the value within
        the first move of a price."""
        if not (shares := self.shares):
            return super().bumps(exercised_today)
        first = next((each.time for each in self._occasions[1:] if any(each[1:])), 0.0)
        room = np.maximum(np.sqrt(shares.variance(np.array([first]))[0]) / 3, 1e-3)
        fractions = np.minimum(shares.spot_bump_shares(self.times[-1]), room)
        return self.model.bumps(
            self.grid, Shifts(np.where(shares.spots, shares.spots, 1) * fractions)
        )


def _minutes_earlier(times: Doubles) -> Doubles:
    """The times that a function is shown in the instants before its events. One that finds its
    dates by `np.isclose` then takes no such instant for the event itself."""
    return np.maximum(times * (1 - 2e-5) - 2e-6, (times + np.append(0, times[:-1])) / 2)
