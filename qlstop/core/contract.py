"""What the stopping problem needs of a contract: its times, its memory, its cash and its choices.

All amounts are what the holder receives, in the money of their own time. `walk.py` states the order
in which they happen.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qlstop._records import Record
from qlstop._words import in_years
from qlstop.core.calendar import Calendar
from qlstop.core.grids import merged
from qlstop.core.model import Bump, Model
from qlstop.core.observation import HOLDER, ISSUER, Memory, Observation, Party, Passage, State
from qlstop.core.variables import Variable
from qlstop.numerics.arrays import Doubles

if TYPE_CHECKING:
    from qlstop.core.timeline import Timeline


class BaseContract(Record, ABC):
    """A contract's terms, apart from any market, as a frozen dataclass. Times are years."""

    calendar: Calendar | None = None  # Two contracts that differ only in this are equal.

    @property
    def parties(self) -> tuple[Party, ...]:
        """Who has a choice on each exercise date before the last, in the order that they act."""
        return (HOLDER,)

    @property
    def remembered(self) -> Sequence[Variable]:
        """The rows of its memory: what it keeps of a path's past, such as a running average."""
        return ()

    @abstractmethod
    def exercise_times(self, model: Model) -> Doubles:
        """The times of the choices in increasing order, and lastly the maturity."""

    def event_times(self) -> Sequence[float]:
        """Other times at which the contract pays or may end, from today to maturity."""
        return ()

    def watch_times(self) -> Sequence[float]:
        """Times at which it only brings its memory up to date, in `ResolvedContract.watch`. A path
        passes them with no features and no hedge, which makes them cheap."""
        return ()

    def longest_step(self, model: Model, maturity: float) -> float:
        """The longest step in years. It may be shorter than the model's, for a better hedge."""
        return model.longest_step(maturity)

    @abstractmethod
    def resolve(self, model: Model, timeline: "Timeline") -> "ResolvedContract":
        """The contract under a model, on a grid that has its exercise times and event times."""

    def dated(self, calendar: Calendar | None) -> Self:
        """The same contract, whose times a report then shows as dates."""
        return self._unchecked(calendar=calendar)

    def when(self, time: float) -> str:
        """A time in words: as a date if the calendar can tell, and otherwise in years."""
        if self.calendar and self.calendar.day_count:
            return str(self.calendar.date(time))
        return in_years(time)

    @property
    def memory_names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.remembered)

    @property
    def holder_decides(self) -> bool:
        return HOLDER in self.parties

    @property
    def issuer_decides(self) -> bool:
        return ISSUER in self.parties


class ResolvedContract(ABC):
    """A contract on a grid of times. It sees blocks of paths, on several threads at once."""

    normals = 0  # how many standard normals `watch` needs for a path in a step
    # These two save work, and count only if the holder alone decides.
    waiting_is_free = False  # nothing but the last reward can cost a holder who waits
    never_negative = False  # ... and that cannot either
    # Exercise may deliver cash flows whose value has no formula. Such a contract pays their
    # opposite as cash until it stops, and is worth what stopping gains over never stopping.
    net_of_holding = False
    negligible = 0.0  # an amount too small for the contract's market to quote

    def __init__(self, terms: Any, model: Model, timeline: "Timeline") -> None:
        self.terms, self.model, self.timeline = terms, model, timeline
        self.times, self.exercisable = timeline
        # All the times that are simulated. A subclass may add more.
        self.grid = merged(self.times, np.array(terms.watch_times(), float))

    @abstractmethod
    def observe(self, step: int, state: State) -> Observation:
        """What happens to paths that arrive at times[step]. It must not change the `state`."""

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        """The memory at the end of a step of the `grid`, for a contract that looks between its
        `times`. It must not change the memory that it is given."""
        return memory

    def first_memory(self) -> ArrayLike:
        """The memory before today's observation: a value for each variable that is `remembered`,
        and for any further rows that are the contract's own affair."""
        return [0.0] * len(self.terms.remembered)

    def parties_at(self, step: int) -> tuple[Party, ...]:
        """Who has a choice on this exercise date, if that differs from date to date."""
        return tuple(self.terms.parties)

    def in_market(self, model: Model) -> "ResolvedContract":
        """The same contract under a bump of its model, whose curves its amounts may depend on."""
        resolved: ResolvedContract = self.terms.resolve(model, self.timeline)
        return resolved

    def bumps(self, exercised_today: bool) -> list[Bump]:
        """The model's bumps, with sizes that suit this contract."""
        return self.model.bumps(self.grid)

    def exact_reward_today(self, model: Model) -> float | None:
        """What exercise today pays under this model in float64, if the contract can tell."""
        return None

    def warn_of_limits(self) -> None:
        """Before a fit, warn if this model may mislead on this contract."""
        return

    @cached_property
    def places(self) -> list[int]:
        """Where each of the `times` is on the `grid`."""
        return list(np.searchsorted(self.grid, self.times).tolist())
