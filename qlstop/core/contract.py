"""What the stopping problem needs of a contract.

At each time of the grid, on each path that is still alive, things happen in this order: the
memory is brought up to date; `cash` is paid; a path that has `ended` takes its `reward`; and on an
exercise date, the holder or the issuer may stop, which also pays the `reward`. At the last time
every path takes its `reward`. All amounts are what the holder receives, in that time's money.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Self

import numpy as np

from qlstop._errors import QlstopError
from qlstop._records import Record
from qlstop._words import in_years
from qlstop.core.basis import FeatureGroup, MarketState, Regressors, Remembered, Reward
from qlstop.core.calendar import Calendar
from qlstop.core.grids import merged
from qlstop.core.model import Bump, Dynamics, Model, Move
from qlstop.core.observation import Memory, Observation, Passage, State
from qlstop.numerics.arrays import Doubles, Flags, Floats
from qlstop.numerics.draws import Draws
from qlstop.numerics.pool import stop_if_cancelled
from qlstop.valuation.pathwise import Pathwise


class BaseContract(Record, ABC):
    """A contract's terms, apart from any market. Times are years from today."""

    calendar: Calendar | None = (
        None  # It is no term, so two contracts may differ in it and be equal.
    )

    def dated(self, calendar: Calendar | None) -> Self:
        return self._unchecked(calendar=calendar)

    def when(self, time: float) -> str:
        is_counted = self.calendar and self.calendar.day_count
        return str(self.calendar.date(time)) if self.calendar and is_counted else in_years(time)

    def title(self, model: Model) -> str:
        return type(self).__name__

    def in_words(self) -> Mapping[str, str]:
        """Its terms as labelled phrases, for a report."""
        return {}

    @property
    def issuer_decides(self) -> bool:
        """An issuer stops so as to make the contract worth least."""
        return False

    @property
    def holder_decides(self) -> bool:
        """If both do, each date belongs to one of them: see `ResolvedContract.issuers_turn`."""
        return not self.issuer_decides

    @property
    def exercise_dates(self) -> tuple[date, ...] | None:
        """The calendar date of each exercise time, if the terms name them."""
        return None

    @property
    def quoted_rate(self) -> str | None:
        """The words for its first plain feature, if that is a rate in which the boundary is best
        stated. By default it is stated in the model's own state."""
        return None

    @property
    def held_name(self) -> str:
        """What to call its value if nobody exercises before the last date."""
        return "European"

    @property
    def outline(self) -> Mapping[str, str] | None:
        """Its terms as labelled lines, if its fields would say little to a reader."""
        return None

    @property
    def memory_names(self) -> tuple[str, ...]:
        return ()

    @property
    def usual_memory(self) -> tuple[float, ...]:
        """Of a path that has the choice, for drawing the exercise region."""
        return (0.0,) * len(self.memory_names)

    @property
    def drawn_memory(self) -> int:
        """How many of `memory_names`, from the first, are axes of the exercise region."""
        return 0

    @property
    def outcome_names(self) -> tuple[str, ...]:
        """Of the statistics that `ResolvedContract.outcomes` gives."""
        return ()

    @property
    def glossary(self) -> Mapping[str, str]:
        """What its features mean."""
        return {}

    @abstractmethod
    def exercise_times(self, model: Model) -> Doubles:
        """In increasing order. The last is maturity."""

    def chosen_grid(self, model: Model) -> Sequence[float] | None:
        """If it may be exercised at any moment: the dates that should stand for all of them."""
        return None

    def on_grid(self, grid: Sequence[float] | None) -> Self:
        """With those as its exercise times or, given None, with its own."""
        if grid is not None:
            raise QlstopError(f"Only an American has a grid; got {type(self).__name__}.")
        return self

    @property
    def continuous_grid(self) -> tuple[float, ...] | None:
        """The grid that it is on. Its price is then extrapolated to exercise at any moment."""
        return None

    @property
    def most_grid_loss(self) -> float:
        """What the grid may lose, as a multiple of its gain over a grid of twice the step."""
        return 1.0

    def spare_times(self, model: Model) -> Doubles:
        """The exercise times that a grid of twice the step would lack, if they are a grid."""
        return np.empty(0)

    def usual_settings(self, model: Model) -> Mapping[str, int]:
        """Those that replace the defaults of `Settings`."""
        return {}

    def event_times(self) -> Sequence[float]:
        """Other times at which it looks at the market, or pays, from today to maturity."""
        return ()

    def watch_times(self) -> Sequence[float]:
        """Times at which it only brings its memory up to date, in `ResolvedContract.watch`. A path
        passes them with no features and no hedge, which makes them cheap."""
        return ()

    def longest_step(self, maturity: float, models_own: float) -> float:
        return models_own

    @abstractmethod
    def resolve(self, model: Model, times: Doubles, exercisable: Flags) -> "ResolvedContract":
        """The contract on a grid that has its exercise and event times."""


class ResolvedContract(ABC):
    """A contract on a grid of times. It sees blocks of paths, on several threads at once."""

    pays_cash = False  # some observations have `cash`
    can_end = False  # some have `ended`
    normals = 0  # that `watch` needs for a path
    # These two save work on a holder's option, and are ignored if the issuer decides.
    waiting_is_free = False  # nothing but the last reward can cost the holder who waits
    never_negative = False  # ... and that cannot either
    hedges_european = True  # training, which sees no `if_held`, can fit that value's hedge
    # Exercise may deliver cash flows whose value has no formula. Such a contract pays their
    # opposite as `cash` until it stops, and is worth what stopping gains over never stopping.
    net_of_holding = False
    negligible = 0.0  # an amount too small for its market to quote

    def __init__(
        self, contract: BaseContract, model: Model, times: Doubles, exercisable: Flags
    ) -> None:
        self.contract, self.model = contract, model
        self.times, self.exercisable = times, exercisable
        self.simulate_on(merged(times, np.array(contract.watch_times(), float)))

    def simulate_on(self, grid: Doubles) -> None:
        """Set all the times that are simulated, and the `places` of its own `times` among them."""
        self.grid = grid
        self.places: list[int] = np.searchsorted(grid, self.times).tolist()

    def in_market(self, model: Model) -> "ResolvedContract":
        """Under a bump of its model, for its amounts may depend on that model's curves."""
        return self.contract.resolve(model, self.times, self.exercisable)

    def warn_of_limits(self) -> None:
        """Before a fit, if this model may mislead on this contract."""
        return

    def issuers_turn(self, step: int) -> bool:
        return self.contract.issuer_decides

    def stopping_side(self) -> int:
        """-1 if theory says that the best policy stops below a boundary in the first state
        variable, whatever the others are; 1 if above one; and 0 if it does not say."""
        return 0

    def standing_rules(self) -> Sequence[str]:
        """In sentences: what comes before the trees on every date."""
        return ()

    def require_possible(self, state: Mapping[str, float]) -> None:
        """Refuse a state, by `state_names`, that no path could be in."""
        return

    def first_memory(self, paths: int) -> Memory:
        """Before today's observation."""
        rows = len(self.contract.memory_names)
        return np.zeros((rows, paths), np.float32) if rows else None

    def recalled(self, given: Floats) -> Memory:
        """From a user's (memory_names, paths) numbers."""
        return given if len(given) else self.first_memory(given.shape[1])

    @abstractmethod
    def observe(self, step: int, state: State) -> Observation:
        """What happens on arriving at times[step]. It must not change `state`."""

    def move(
        self, observation: Observation, dynamics: Dynamics, draws: Draws
    ) -> tuple[State, Move]:
        """To the next time, by way of any that it only watches."""
        steps = range(self.places[observation.step], self.places[observation.step + 1])
        market, memory, own = observation.state.market, observation.memory, dynamics.normals
        stride = dynamics.stride(steps, market)
        for step in steps:
            stop_if_cancelled()
            normals = draws.normals(step, own + self.normals, market.shape[1])
            before, market = market, stride.advance(step, market, normals[:own])
            passage = Passage(step, before, market, dynamics, normals[own:], normals[:own])
            memory = self.watch(passage, memory)
        return State(market, memory), stride.move()

    def watch(self, passage: Passage, memory: Memory) -> Memory:
        """The memory at the end of a step of the `grid`, for a contract that looks between its
        `times`. It must not change the memory that it is given."""
        return memory

    def outcomes(self, observation: Observation, leaving: Flags) -> Sequence[float]:
        """For each of `outcome_names`, its sum over the paths that stop now."""
        return ()

    def decisions(self, observation: Observation, by_rule: Flags) -> Flags:
        """What `Policy.stops` answers, for a contract that has taken a decision upon itself."""
        return by_rule

    def regressors(self, version: int, dynamics: Dynamics) -> Regressors:
        """The features and the hedge that a policy of this format version refers to."""
        return Regressors(self.model, self.contract.memory_names, dynamics.increments)

    def plain_features(self) -> list[FeatureGroup]:
        """What a plain rule may read: quantities from the term sheet or the screen, the most
        telling first. Policy files refer to them by position."""
        return [Reward(), Remembered(self.contract.memory_names), MarketState(self.model)]

    def bumps(self, exercised_today: bool) -> list[Bump]:
        return self.model.bumps(self.grid)

    def pathwise(self) -> Pathwise | None:
        """Some of the Greeks with no bump, where that is the better way."""
        return None

    def has_its_paths(self, model: Model, contract: BaseContract) -> bool:
        """Whether its own paths also serve this nearby market, in which it has these terms."""
        return False

    def changes(self, markets: Sequence[tuple[Model, BaseContract]]) -> Pathwise:
        """The change in its value from its own market to each of some that have its paths."""
        raise NotImplementedError

    def exact_reward_today(self, model: Model) -> float | None:
        """In float64, if the contract can tell: exercise today is no estimate."""
        return None
