"""A netting set along one block of fresh paths.

The market moves on the set's grid. Each trade has a walk of its own, which waits after each of its
steps until the market reaches its next time.
"""

from collections import defaultdict
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from qlstop.core.grids import places
from qlstop.core.model import Discount, Move, PlainMove
from qlstop.core.observation import Observation, Passage, State
from qlstop.core.problem import Problem
from qlstop.core.walk import Moved, Walk
from qlstop.learning.fitted import FittedPolicy
from qlstop.numerics.arrays import Doubles, Floats, floats
from qlstop.numerics.draws import Draws
from qlstop.numerics.pool import stop_if_cancelled
from qlstop.valuation.exposure.later_values import LaterValues
from qlstop.valuation.exposure.positions import Account, NettingSet, Trade, following
from qlstop.valuation.ledger import HELD, POLICY, Ledger


class Figure(IntEnum):
    """What is measured on each date. The last three test the fitted values.

    A path's *worth* is the cash that its followed trades have paid, plus their fitted value, in
    today's money. Its *surprise* is all that they ever pay, less that worth.
    """

    POSITIVE = 0  # the mean of the discounted value, where that is above zero
    NEGATIVE = 1
    QUANTILE = 2
    WORTH = 3  # its mean, which must be today's price
    POSITIVE_SURPRISE = 4  # its mean where the set's value is above zero, which must be zero
    TAIL_SURPRISE = 5  # the same beyond the quantile, for each such path and in that date's money


class Fit(NamedTuple):
    """A policy for each trade, and the row of their later values' lines to read."""

    policies: Sequence[FittedPolicy]
    line: int


class _Waiting(Problem):
    """A problem whose paths do not move. Its walk's consumer gives them their next state."""

    def __init__(self, problem: Problem) -> None:
        vars(self).update(vars(problem))

    def move(self, observation: Observation, draws: Draws) -> tuple[State, Move]:
        market = observation.state.market
        return State(market, observation.memory), PlainMove(market, market[:0])


class _Holder:
    """One trade on a block of paths."""

    def __init__(
        self,
        trade: Trade,
        policy: FittedPolicy,
        account: Account | None,
        draws: Draws,
        market: Floats,
    ) -> None:
        self._trade, self.account, problem = trade, account, trade.problem
        self._resolved, self._is_net = problem.resolved, problem.resolved.net_of_holding
        state = State(market, problem.first_memory(draws.paths))
        self._walk = Walk(_Waiting(problem), draws, following(policy), state)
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

    def paid(self) -> Floats:
        """What the position has paid so far, in today's money."""
        values, size = self._ledger.values, self._trade.problem.sign * self._trade.position.quantity
        return (values[POLICY] - values[HELD] if self._is_net else values[POLICY]) * np.float32(
            size
        )

    def values(self, fitted: LaterValues, line: int) -> tuple[Floats, Floats] | None:
        """The position's fitted value as its walk counts it, and the part of that which the
        counterparty owes. After maturity there is none."""
        if (seen := self._seen) is None:
            return None
        trade, alive = self._trade, self._walk.alive
        own = fitted.alive[seen.step].at(fitted.regressors, seen, line)
        if trade.problem.never_negative:
            np.maximum(own, 0, out=own)
        own *= alive * np.float32(trade.position.quantity)
        if not self._is_net:
            return own, own
        ended = fitted.ended[seen.step].at(fitted.regressors, seen, line)
        whole = floats(own + ended * (~alive * np.float32(trade.position.quantity)))
        return whole, whole if trade.receivables and trade.receivables.outlasts_exercise else own


class Simulation:
    """What gives the `Figure`s of a netting set on any block of paths."""

    def __init__(self, netting: NettingSet, fitted: Sequence[LaterValues], quantile: float) -> None:
        self._set, self._fitted, self._quantile = netting, fitted, quantile
        self._arrivals, self._watchers = defaultdict[int, list[int]](list), dict[int, int]()
        for number, trade in enumerate(netting.trades):
            own = places(netting.grid, trade.problem.resolved.grid).tolist()
            for place in own[1:]:
                self._arrivals[place].append(number)
            if trade.problem.resolved.normals:
                self._watchers[number] = own[-1]
        self._normals = max((trade.problem.resolved.normals for trade in netting.trades), default=0)

    def run(self, fit: Fit, draws: Draws, batches: int) -> tuple[Doubles, Doubles]:
        """The (figures, dates, batches) of equal parts of a block, and each date's quantile on the
        whole of it."""
        netting, dynamics = self._set, self._set.dynamics
        market, own = dynamics.start(draws), dynamics.normals
        holders = [
            _Holder(trade, policy, opened and opened(draws.paths), draws, market)
            for trade, policy, opened in zip(
                netting.trades, fit.policies, netting.accounts, strict=True
            )
        ]
        accounts = [(netting.netted(draws.paths), 1.0)] if netting.netted else []
        sizes = (trade.position.quantity for trade in netting.trades)
        accounts += [(h.account, size) for h, size in zip(holders, sizes, strict=True) if h.account]
        tally, last_date = _Tally(len(netting.dates), batches, self._quantile), max(netting.dates)
        for place in range(netting.grid.size):
            if place:
                stop_if_cancelled()
                normals = draws.normals(place - 1, own + self._normals, draws.paths)
                before, market = (
                    market,
                    floats(dynamics.advance(place - 1, market, normals[:own]).state),
                )
                passage = Passage(place - 1, before, market, dynamics, normals[own:], normals[:own])
                for number, last in self._watchers.items():
                    if place <= last:
                        holders[number].watch(passage)
                for number in self._arrivals.get(place, ()):
                    holders[number].arrive(market)
            if place <= last_date:
                discount: Any = dynamics.discount(place, market)
                discount = floats(discount) if np.ndim(discount) else np.float32(discount)
                for account, _ in accounts:
                    account.fix(place, market, discount)
            if place in netting.dates:
                value, worth = self._followed(holders, fit.line, discount, draws.paths)
                for account, size in accounts:
                    value += account.value(place, market, discount) * np.float32(size)
                tally.add(value, worth, discount)
        return tally.closed(_paid(holders, draws.paths))

    def _followed(
        self, holders: list[_Holder], line: int, discount: Discount, paths: int
    ) -> tuple[Floats, Floats]:
        """The fitted value of the trades that are followed, and their worth."""
        counted, owed = np.zeros((2, paths), np.float32)
        for holder, fitted in zip(holders, self._fitted, strict=True):
            if values := holder.values(fitted, line):
                counted += values[0]
                owed += values[1]
        return owed, counted * discount + _paid(holders, paths)


def _paid(holders: list[_Holder], paths: int) -> Floats:
    return sum((holder.paid() for holder in holders), np.zeros(paths, np.float32))


class _Tally:
    """The figures of one block, date by date."""

    def __init__(self, dates: int, batches: int, quantile: float) -> None:
        self._figures, self._quantiles = np.zeros((len(Figure), dates, batches)), list[float]()
        self._batches, self._level = batches, quantile
        # For each date: a bit for each path above zero and each in the tail; the tail's discount.
        self._regions: list[tuple[Any, float]] = []

    def _means(self, values: Floats) -> Floats:
        return values.reshape(*values.shape[:-1], self._batches, -1).mean(axis=-1)

    def add(self, value: Floats, worth: Floats, discount: Discount) -> None:
        figures, discounted = self._figures[:, len(self._quantiles)], value * discount
        figures[Figure.POSITIVE] = self._means(np.maximum(discounted, 0))
        figures[Figure.NEGATIVE] = -self._means(np.minimum(discounted, 0))
        figures[Figure.QUANTILE] = sample_quantile(value.reshape(self._batches, -1), self._level)
        figures[Figure.WORTH] = self._means(worth)
        self._quantiles.append(edge := float(sample_quantile(value, self._level)))
        regions = np.array([value > 0, value > edge if self._level >= 0.5 else value < edge])
        figures[Figure.POSITIVE_SURPRISE :] = -self._means(regions * worth)
        self._regions.append((np.packbits(regions, axis=1), float(np.mean(regions[1] * discount))))

    def closed(self, paid: Floats) -> tuple[Doubles, Doubles]:
        """The figures and the quantiles, once all that the trades ever pay is known."""
        for date, (packed, tail) in enumerate(self._regions):
            surprises = self._figures[Figure.POSITIVE_SURPRISE :, date]
            surprises += self._means(np.unpackbits(packed, axis=1, count=paid.size) * paid)
            surprises[1] /= tail or 1.0
        return self._figures, np.array(self._quantiles)


def sample_quantile(values: Floats, level: float) -> Doubles:
    """The quantile along the last axis, where value k of n stands at the level (k + 1/2) / n."""
    count = values.shape[-1]
    position = min(max(level * count - 0.5, 0), count - 1)
    below = min(int(position), count - 2)
    ordered = np.partition(values, below, axis=-1)
    lower, upper = ordered[..., below].astype(float), ordered[..., below + 1 :].min(axis=-1)
    return np.asarray(lower + (upper - lower) * (position - below))
