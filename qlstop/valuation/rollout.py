"""Follow a policy along fresh paths. Values are the problem's signed ones, in today's money."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from qlstop.core.observation import Observation, State, Turn
from qlstop.core.problem import Problem
from qlstop.core.walk import Arrival, Cash, Decided, Event, ForcedEnd, Maturity, Moved, Walk
from qlstop.learning.american import grid_of
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.hedge import hedge_gains
from qlstop.numerics.arrays import Flags, Floats, Integers, empty
from qlstop.numerics.draws import Draws
from qlstop.valuation.extrapolation import CoarseHolder
from qlstop.valuation.ledger import HELD, POLICY, Ledger

_FEWEST_ALIVE = 0.7  # of the inner paths, below which the others are dropped


class HasOutcomes(Protocol):
    """A resolved contract with statistics of its own, such as a note's chance of an autocall."""

    def outcomes(self, observation: Observation, leaving: Flags) -> Mapping[str, float]:
        """Each statistic, summed over some paths that end at this observation."""


class Earnings(NamedTuple):
    """What a block of paths comes to."""

    value: Floats  # by the policy and, for an American, with what its grid loses added back
    held: Floats | None  # to maturity
    grid_loss: Floats | None  # of an American: by the rules, less by the coarse rules
    exercised: Integers  # how many paths, on each date
    outcomes: Counter[str]  # summed over the paths
    has_cash: bool  # some event paid cash


class Rollout(NamedTuple):
    """A policy in a problem, which may be its own or that of a moved market."""

    problem: Problem
    policy: FittedPolicy
    hedged: bool
    today: bool = True  # whether the policy may stop today

    @staticmethod
    def of(policy: FittedPolicy) -> "Rollout":
        """The policy in its own problem, with its hedge if it has one."""
        return Rollout(policy.problem, policy, bool(policy.hedges))

    @property
    def extrapolates(self) -> bool:
        """Whether the value has what an American's grid loses added back."""
        return self.policy.coarse_rules is not None and bool(grid_of(self.problem.contract))

    @property
    def stake(self) -> float:
        """The size of the amounts in play: the price or the largest spot."""
        spots = np.abs(self.problem.dynamics.initial)
        return max(abs(self.policy.train_price), float(spots.max()))

    def stops(self, turn: Turn, alive: Flags) -> Flags:
        """The policy as the walk's `Decider`."""
        if turn.observation.step or self.today:
            return self.policy.stops(turn, alive)
        return np.zeros(alive.size, bool)

    def _stops_if_any(self, turn: Turn, alive: Flags) -> Flags:
        """As `stops`, with no features computed for paths that have only just joined a walk."""
        return self.stops(turn, alive) if alive.any() else alive.copy()

    def from_today(self, draws: Draws, whole: bool = True) -> Earnings:
        """Walk a block of paths. Unless the `whole` is wanted, only the value is filled in."""
        problem, is_net = self.problem, self.problem.resolved.net_of_holding
        ledger = Ledger.open(2 if whole or is_net else 1, draws.paths)
        has_coarse = self.policy.coarse_rules is not None and (whole or self.extrapolates)
        coarse = CoarseHolder(self.policy, draws.paths, self.today) if has_coarse else None
        counts = _Counts(problem) if whole else None
        ledgers = [ledger, coarse.ledger] if coarse else [ledger]
        for event in Walk(problem, draws, self.stops):
            if isinstance(event, Moved):
                self._hedge(event, ledgers)
            elif not isinstance(event, Arrival):
                paid = ledger.record(event)
                if coarse:
                    coarse.record(event)
                if counts:
                    counts.record(event, paid)
        value, *held = ledger.values - ledger.values[HELD] if is_net else ledger.values
        loss = ledger.values[POLICY] - coarse.ledger.values[POLICY] if coarse else None
        if loss is not None and self.extrapolates:
            value = value + loss
        tallies = (counts.exercised, counts.outcomes, counts.has_cash) if counts else _NO_COUNTS
        return Earnings(value, held[0] if held else None, loss, *tallies)

    def after(self, starts: Mapping[int, State], draws: Draws) -> Floats:
        """What each path earns by declining the choice of the date on which it starts.

        The dates are in order. Paths join the walk as their dates come, and stopped ones are
        dropped on the way. If none is left, a new walk begins at the next start.
        """
        values, pending = [], dict(starts)
        while pending:
            values.append(self._until_none_is_left(pending, draws))
        return np.concatenate(values)

    def _until_none_is_left(self, pending: dict[int, State], draws: Draws) -> Floats:
        """One walk of `after`. It takes the starts that join it out of `pending`."""
        problem, first = self.problem, min(pending)
        step = self.policy.step(first)
        walk = Walk(
            problem, draws, self._stops_if_any, pending[first].take(paths := np.arange(0)), step
        )
        ledger, values, joined, waking = Ledger.open(1, 0), empty(draws.paths), 0, {}

        def join(step: int) -> None:
            nonlocal ledger, paths, joined
            for date in filter(pending.__contains__, problem.dates_at[step]):
                state = pending.pop(date)
                new = state.market.shape[1]
                walk.state = walk.state.joined(state) if paths.size else state
                waking[date] = slice(paths.size, paths.size + new)
                paths, joined = np.append(paths, joined + np.arange(new)), joined + new
                ledger = ledger.widened(new)
            walk.alive = ledger.alive[POLICY].copy()

        join(step)
        for event in walk:
            ledger.record(event)
            if isinstance(event, Decided) and (span := waking.pop(event.turn.date, None)):
                walk.alive[span] = ledger.alive[POLICY, span] = True
            elif isinstance(event, Moved):
                self._hedge(event, [ledger])
                if np.count_nonzero(walk.alive) < _FEWEST_ALIVE * paths.size:
                    values[paths], kept = ledger.values[POLICY], np.flatnonzero(walk.alive)
                    paths, ledger, walk.state = (
                        paths[kept],
                        ledger.take(kept),
                        walk.state.take(kept),
                    )
                if not paths.size:
                    break
                join(event.observation.step + 1)
        values[paths] = ledger.values[POLICY]
        return values[:joined]

    def _hedge(self, moved: Moved, ledgers: list[Ledger]) -> None:
        if self.hedged:
            terms = self.policy.features.basis.hedge_rows(*moved)
            gains = hedge_gains(terms, self.policy.hedges_on_basis[moved.observation.step])
            for ledger in ledgers:
                ledger.hedge(moved.observation, gains)


_NO_COUNTS = np.zeros(0, np.int64), Counter[str](), False


class _Counts:
    """How many paths exercise on each date, and the contract's own outcomes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._outcomes_of = getattr(problem.resolved, "outcomes", None)  # as in `HasOutcomes`
        self.exercised = np.zeros(len(problem.dates), np.int64)
        self.outcomes, self.has_cash = Counter[str](), False

    def record(self, event: Event, paid: int) -> None:
        """Count an event, in which so many paths were `paid` a reward other than zero."""
        problem = self._problem
        match event:
            case Decided(turn, paths):
                seen, count = turn.observation, paid
                if problem.counts_every_stop(turn.date):
                    count = int(np.count_nonzero(paths))
                self.exercised[turn.date - problem.dates[0]] += count
            case ForcedEnd(seen, paths):
                if seen.if_held and seen.if_held.counts_as_exercise:  # It counts on the next date.
                    self.exercised[bisect_left(problem.steps, seen.step)] += paid
            case Maturity(seen, paths):
                self.exercised[-1] += paid
            case _:
                self.has_cash |= isinstance(event, Cash)
                return
        if self._outcomes_of:
            self.outcomes.update(self._outcomes_of(seen, paths))
