"""A netting set on one grid of times, and what it needs of a contract beyond the core."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from qlstop._errors import QlstopError
from qlstop._limits import MAX_STEPS
from qlstop.core.contract import BaseContract
from qlstop.core.grids import INSTANT, ROUNDING, SAME_DAY, merged, places
from qlstop.core.model import Model
from qlstop.core.observation import Turn
from qlstop.core.problem import Problem
from qlstop.core.timeline import Timeline
from qlstop.core.walk import Decider, Event
from qlstop.learning.fitted import FittedPolicy
from qlstop.numerics.arrays import Doubles, Flags, Floats, floats
from qlstop.policies.policy import unwrap
from qlstop.valuation.result import Valuation

# Years. A random numeraire is rolled over on each step, and only on short ones is it the bank
# account. At this length a quantile of a swap moves by under 0.1%.
_LONGEST_ROLL = 0.13


class Account(Protocol):
    """What some receivables come to on one block of paths. Places are those of the set's grid."""

    @property
    def fixing_places(self) -> Iterable[int]: ...

    def record(self, event: Event, alive: Flags) -> None:
        """Follow the contract's own walk."""

    def fix(self, place: int, market: Floats, discount: Callable[[], Floats]) -> None:
        """Read the market at one of the `fixing_places`."""

    def add_value(
        self, place: int, market: Floats, discount: Floats, size: float, sums: Floats
    ) -> None:
        """Add `size` times each path's value, on a date and in its money, to the sums."""


class Receivables(Protocol):
    """What a contract's walk counts as paid before it is, such as the swap of a swaption."""

    end: float  # the time of the last payment
    outlasts_exercise: bool  # a holder who exercises keeps what that delivers

    @staticmethod
    def netted(parts: Sequence[tuple[Any, float]]) -> "Receivables":
        """So many of each of several that need no paths, as one."""

    def times(self, dates: Sequence[float]) -> Sequence[float]:
        """The times at which the market must be read, for a value on each of the dates."""

    def accounts(
        self, model: Model, grid: Doubles, dates: Mapping[int, float]
    ) -> Callable[[int], Account]:
        """What opens an account for so many paths. `dates` are times, by their places."""


class HasReceivables(Protocol):
    """A contract that has receivables. If it `needs_no_paths`, they are all that it is worth, and
    it is not resolved."""

    needs_no_paths: bool

    def receivables(self, resolved: Any) -> Receivables: ...


def needs_paths(contract: BaseContract) -> bool:
    """Whether a contract has later values that must be fitted, and so needs a valuation."""
    return not getattr(contract, "needs_no_paths", False)


class Position(NamedTuple):
    """So many of a contract. Its valuation may be None unless it `needs_paths`."""

    contract: BaseContract
    quantity: float
    valuation: Valuation | None
    has_a_given_policy: bool = False  # which is the user's own, and so has no error of fitting


class Trade:
    """A position whose policy is followed, on its own times and the set's dates."""

    def __init__(self, position: Position, model: Model, readings: Doubles) -> None:
        assert position.valuation
        self.position, self.valuation = position, position.valuation
        self.policy = policy = unwrap(self.valuation.policy)
        own = policy.problem.timeline
        more = np.unique([*model.knots(), *readings])
        times = merged(own.times, more[more < own.times[-1]])
        timeline = Timeline(times, np.isin(times, own.exercise_times))
        self.problem = Problem(model, policy.problem.contract, timeline)
        self.date_steps = places(times, readings[readings < times[-1] - ROUNDING]).tolist()
        self.added_steps = set(np.flatnonzero(~np.isin(times, own.times)).tolist())
        self.receivables: Receivables | None = None
        self.open_account: Callable[[int], Account] | None = None  # once the set has its grid
        if hasattr(position.contract, "receivables"):
            owing = cast(HasReceivables, position.contract)
            self.receivables = owing.receivables(self.problem.resolved)


def following(policy: FittedPolicy) -> Decider:
    """The decisions of a policy in a problem with more times. They are taken in its own problem,
    so that they are the very ones that were priced."""
    own = policy.problem

    def stops(turn: Turn, alive: Flags) -> Flags:
        seen = own.observe(policy.step(turn.date), turn.observation.state)
        return policy.stops(next(t for t in own.turns(seen) if t.date == turn.date), alive)

    return stops


class NettingSet:
    """Positions under one model. The `grid` has every time that any of them needs.

    Only the dates before the last payment have a place on it. After that, nothing is owed.
    """

    def __init__(self, model: Model, positions: Sequence[Position], times: Doubles) -> None:
        self.model = model
        followed = [each for each in positions if needs_paths(each.contract)]
        plain = [
            (cast(HasReceivables, each.contract).receivables(None), each.quantity)
            for each in positions
            if not needs_paths(each.contract)
        ]
        netted: Receivables | None = plain[0][0].netted(plain) if plain else None
        self._plain = netted
        own = (unwrap(each.valuation.policy).times for each in followed if each.valuation)
        events = np.unique([0.0, *model.knots(), *(time for each in own for time in each)])
        readings = _ends_of_days(times, events)
        self.trades = [Trade(each, model, readings) for each in followed]
        owing = [netted, *(trade.receivables for trade in self.trades)]
        maturities = (trade.problem.timeline.times[-1] for trade in self.trades)
        self.end = float(max([*maturities, *(each.end for each in owing if each)]))
        live = readings < self.end - ROUNDING
        dates = times[live].tolist()
        self.grid = self._grid(
            readings[live], [t for x in owing if x and dates for t in x.times(dates)]
        )
        self.dynamics = model.dynamics(self.grid)
        self.dates = dict(zip(places(self.grid, readings[live]).tolist(), dates, strict=True))
        # For each of the `times`, its number among the dates. Two may be one, as under 30/360.
        self.rows = np.unique(readings, return_inverse=True)[1].clip(max=len(self.dates))
        self.open_account = netted.accounts(model, self.grid, self.dates) if netted else None
        for trade in self.trades:
            if trade.receivables:
                trade.open_account = trade.receivables.accounts(model, self.grid, self.dates)

    def plain_value(self) -> float:
        """Today's value of the positions that need no paths, with any flows of today."""
        if not self._plain:
            return 0.0
        account = self._plain.accounts(self.model, self.grid, {0: -INSTANT})(1)
        market, one, value = floats(self.dynamics.initial[:, None]), floats([1]), floats([0])
        account.fix(0, market, lambda: one)
        account.add_value(0, market, one, 1.0, value)
        return float(value[0])

    def _grid(self, readings: Doubles, fixings: list[float]) -> Doubles:
        grids = [trade.problem.resolved.grid for trade in self.trades]
        grid = np.unique(np.concatenate([[0.0], readings, fixings, *grids]))
        grid = grid if grid[-1] > ROUNDING else np.array([0.0, SAME_DAY])  # A model needs a step.
        knots = np.array(self.model.knots(), float)
        grid = np.union1d(grid, knots[knots < grid[-1]])
        grid = grid[np.diff(grid, prepend=-1) > ROUNDING]
        longest = self.model.longest_step(self.end)
        first = self.model.dynamics(grid[:2])
        if np.ndim(first.discount(0, first.initial[:, None].astype(np.float32))):
            longest = min(longest, _LONGEST_ROLL)
        counts = np.maximum(np.ceil(np.diff(grid) / longest - 1e-6), 1).astype(int)
        if counts.sum() > MAX_STEPS:
            raise QlstopError(
                f"A netting set's paths may have {MAX_STEPS:,} steps at most; its dates and its "
                f"trades' own need {counts.sum():,}. Ask for fewer dates, or split the set."
            )
        spans = zip(grid.tolist(), np.diff(grid).tolist(), counts.tolist(), strict=False)
        starts = (start + n * span / count for start, span, count in spans for n in range(count))
        return np.array([*starts, grid[-1]])


def _ends_of_days(times: Doubles, events: Doubles) -> Doubles:
    """Each time or, if something happens in the instants after it, the last of those."""
    last = events[np.searchsorted(events, times + SAME_DAY) - 1]
    return np.where(last >= times - ROUNDING, last, times)
