"""A netting set along one block of fresh paths.

The market moves on the set's grid. Each trade has a walk of its own, which waits after each of its
steps until the market reaches its next time.
"""

from collections import defaultdict
from collections.abc import Container, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from qlstop.core.grids import places
from qlstop.core.model import Move, PlainMove
from qlstop.core.observation import Observation, Passage, State
from qlstop.core.problem import Problem
from qlstop.core.walk import Moved, Walk
from qlstop.learning.fitted import FittedPolicy
from qlstop.numerics.arrays import Doubles, Flags, Floats, floats
from qlstop.numerics.draws import Draws
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanes import LANES, load, store
from qlstop.numerics.pool import stop_if_cancelled
from qlstop.valuation.exposure.figures import Tally
from qlstop.valuation.exposure.later_values import LaterValues
from qlstop.valuation.exposure.positions import Account, NettingSet, Trade, following
from qlstop.valuation.ledger import Ledger


class Fit(NamedTuple):
    """A policy for each trade, and the row of their later values' lines to read."""

    policies: Sequence[FittedPolicy]
    line: int


class _Waiting(Problem):
    """A problem whose paths do not move. Its walk's consumer gives them their next state.

    The contract is not asked to observe on the `idle` steps of its `LaterValues`.
    """

    def __init__(self, problem: Problem, idle: Container[int]) -> None:
        vars(self).update(vars(problem))
        self._idle = idle

    def observe(self, step: int, state: State) -> Observation:
        if step in self._idle:
            return Observation(step, state, state.market[0])
        return super().observe(step, state)

    def move(self, observation: Observation, draws: Draws) -> tuple[State, Move]:
        market = observation.state.market
        return State(market, observation.memory), PlainMove(market, market[:0])


class _Holder:
    """One trade on a block of paths."""

    def __init__(
        self, trade: Trade, fitted: LaterValues, policy: FittedPolicy, market: Floats, draws: Draws
    ) -> None:
        self._trade, self._fitted, problem = trade, fitted, trade.problem
        self._resolved, self._is_net = problem.resolved, problem.resolved.net_of_holding
        self.quantity = trade.position.quantity
        self.account = trade.open_account and trade.open_account(draws.paths)
        state = State(market, problem.first_memory(draws.paths))
        self._walk = Walk(_Waiting(problem, fitted.idle), draws, following(policy), state)
        self._events, self._ledger = iter(self._walk), Ledger.open(1 + self._is_net, draws.paths)
        self._seen: Observation | None = None  # at its latest step, until maturity
        self._places, self._steps = 0, 0  # that it has passed, of its own grid and its own times
        self._take_a_step()

    def watch(self, passage: Passage) -> None:
        """Bring the memory up to date. A contract that draws normals watches continuously, so it
        takes every step of the set's grid, with the normals that the others like it take."""
        market, memory = self._walk.state
        own = passage._replace(normals=passage.normals[: self._resolved.normals])
        self._walk.state = State(market, self._resolved.watch(own, memory))

    def arrive(self, market: Floats) -> None:
        """Move to the next time of the trade's own grid."""
        before, memory = self._walk.state
        if not self._resolved.normals:
            dynamics, none = self._trade.problem.dynamics, market[:0]
            passage = Passage(self._places, before, market, dynamics, none, none)
            memory = self._resolved.watch(passage, memory)
        self._walk.state, self._places = State(market, memory), self._places + 1
        if self._places == self._resolved.places[self._steps]:
            self._take_a_step()

    def _take_a_step(self) -> None:
        self._seen, self._steps = None, self._steps + 1
        for event in self._events:
            if isinstance(event, Moved):
                self._seen = event.observation
                return
            self._ledger.record(event)
            if self.account:
                self.account.record(event, self._walk.alive)

    def add_what_is_paid(self, worth: Floats) -> None:
        """Add what the position has paid so far, in today's money."""
        size = self._trade.problem.sign * self.quantity
        for row, sign in zip(self._ledger.values, (1, -1), strict=False):  # less what holding pays
            _add(row, sign * size, worth)

    def add_values(self, line: int, discount: Floats, owed: Floats, worth: Floats) -> None:
        """Add the position's fitted value to what the counterparty owes, and to the worth."""
        if (seen := self._seen) is None:
            return
        trade, fitted, alive = self._trade, self._fitted, self._walk.alive
        own = fitted.alive[seen.step].at(fitted.regressors, seen, line)
        least = 0.0 if trade.problem.never_negative else -np.inf
        _add_where(own, least, alive, self.quantity, discount, owed, worth)
        if self._is_net:
            ended = fitted.ended[seen.step].at(fitted.regressors, seen, line)
            is_owed = trade.receivables and trade.receivables.outlasts_exercise
            owed = owed if is_owed else owed.copy()
            _add_where(ended, -np.inf, ~alive, self.quantity, discount, owed, worth)


class Simulation:
    """What gives the figures of a netting set on any block of paths."""

    def __init__(self, netting: NettingSet, fitted: Sequence[LaterValues], quantile: float) -> None:
        self._set, self._fitted, self._quantile = netting, fitted, quantile
        # The trades that arrive at each place, and the last place of each continuous watcher.
        self._arrivals, self._watchers = defaultdict[int, list[int]](list), dict[int, int]()
        for number, trade in enumerate(netting.trades):
            own = places(netting.grid, trade.problem.resolved.grid).tolist()
            for place in own[1:]:
                self._arrivals[place].append(number)
            if trade.problem.resolved.normals:
                self._watchers[number] = own[-1]
        self._normals = max((trade.problem.resolved.normals for trade in netting.trades), default=0)

    def run(self, fit: Fit, draws: Draws, batches: int) -> tuple[Doubles, Doubles]:
        """What `Tally.closed` gives for a block of so many batches."""
        netting, market = self._set, self._set.dynamics.start(draws)
        parts = zip(netting.trades, self._fitted, fit.policies, strict=True)
        holders = [_Holder(*each, market, draws) for each in parts]
        accounts = [(netting.open_account(draws.paths), 1.0)] if netting.open_account else []
        accounts += [(each.account, each.quantity) for each in holders if each.account]
        fixing = defaultdict[int, list[Account]](list)
        for account, _ in accounts:
            for place in account.fixing_places:
                fixing[place].append(account)
        tally = Tally(len(netting.dates), batches, self._quantile)
        for place in range(netting.grid.size):
            if place:
                market = self._move(place, market, draws, holders)
            discount = cache(partial(self._discount, place, market))
            for account in fixing.get(place, ()):
                account.fix(place, market, discount)
            if place in netting.dates:
                value, worth = np.zeros((2, draws.paths), np.float32)
                for holder in holders:
                    holder.add_values(fit.line, discount(), value, worth)
                    holder.add_what_is_paid(worth)
                for account, quantity in accounts:
                    account.add_value(place, market, discount(), quantity, value)
                tally.add(value, worth, discount())
        paid = np.zeros(draws.paths, np.float32)
        for holder in holders:
            holder.add_what_is_paid(paid)
        return tally.closed(paid)

    def _move(self, place: int, before: Floats, draws: Draws, holders: list[_Holder]) -> Floats:
        """The market at a place, to which each trade that has that time is brought."""
        stop_if_cancelled()
        dynamics, step = self._set.dynamics, place - 1
        normals = draws.normals(step, dynamics.normals + self._normals, draws.paths)
        models, contracts = normals[: dynamics.normals], normals[dynamics.normals :]
        market = floats(dynamics.advance(step, before, models).state)
        for number, last in self._watchers.items():
            if place <= last:
                holders[number].watch(Passage(step, before, market, dynamics, contracts, models))
        for number in self._arrivals.get(place, ()):
            holders[number].arrive(market)
        return market

    def _discount(self, place: int, market: Floats) -> Floats:
        discount = self._set.dynamics.discount(place, market)
        return floats(discount if np.ndim(discount) else np.full(market.shape[1], discount, "f4"))


@kernel
def _add(values: Floats, size: float, sums: Floats) -> None:
    """sums += size x values"""
    for p in range(0, sums.size, LANES):
        store(sums, p, load(sums, p) + load(values, p) * size)


@kernel
def _add_where(
    values: Floats,
    least: float,
    paths: Flags,
    size: float,
    discount: Floats,
    owed: Floats,
    worth: Floats,
) -> None:
    """On these paths, owed += size x max(values, least), and worth += that x discount."""
    for path in range(values.size):
        value = max(values[path], np.float32(least)) * np.float32(size)
        value = value if paths[path] else np.float32(0)
        owed[path] += value
        worth[path] += value * discount[path]
