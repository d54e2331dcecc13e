"""What a trade is still worth on each date, fitted on training paths of its own.

The paths follow the priced policy. What each goes on to earn is hedged step by step, as in the fit
of a policy, which leaves a small part of the noise. That is then regressed on the date's state.
A value needs fewer paths than a boundary does, so it gets half as many as the policy had.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qlstop.core.observation import Observation, State
from qlstop.core.problem import Problem
from qlstop.core.walk import Cash, Decided, Decider, Event, ForcedEnd, Maturity, Moved, Walk
from qlstop.features.ramps import LEADING_KNOTS
from qlstop.learning.hedge import fit_hedge, hedge_gains, hedge_paths
from qlstop.numerics.arrays import Doubles, Flags, Floats, floats
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.ram import require_ram
from qlstop.numerics.workers import Workers
from qlstop.valuation.exposure.positions import Trade, following
from qlstop.valuation.exposure.regression import BrokenLine, Polynomial, sample_of
from qlstop.valuation.exposure.regressors import Regressors
from qlstop.valuation.ledger import HELD, POLICY

_FEWEST_PATHS = 4_096
_FEWEST_ALIVE = 256  # With fewer, the paths that have stopped stand in for them.
_STOPPED_WEIGHT = 0.1
_ROWS_KEPT = 40  # roughly, for each step of a segment, beside those of the state


class LaterValue(NamedTuple):
    """The value on one date, as a `line` in a row of the state or in a `polynomial`."""

    line: BrokenLine
    row: int = 0
    polynomial: Polynomial | None = None
    ramp_knots: Floats | None = None

    @staticmethod
    def fit(
        regressors: Regressors,
        seen: Observation,
        values: Doubles,
        alive: Flags,
        workers: Workers,
    ) -> "LaterValue":
        """Fit `values` where paths are `alive`. Those that have stopped by choice have values too,
        which steady the fit where the living are few."""
        valid = np.ones(alive.size, bool) if seen.ended is None else ~seen.ended
        weights = floats(alive if np.count_nonzero(alive) >= _FEWEST_ALIVE else valid)
        state, sample = regressors.state(seen), sample_of(weights)
        varying = [row for row, each in enumerate(state) if sample.size and np.ptp(each[sample])]
        if len(varying) <= 1:
            row = varying[0] if varying else 0
            return LaterValue(BrokenLine.fit(state[row], values, weights), row)
        rows = regressors.rows(seen)
        regressors.add_ramps(rows, knots := floats(np.quantile(rows[0, sample], LEADING_KNOTS)))
        steadied = np.maximum(weights, np.float32(_STOPPED_WEIGHT) * valid)
        polynomial = Polynomial.fit(rows, regressors.pairs, values, steadied, workers)
        return LaterValue(
            BrokenLine.fit(polynomial.at(rows), values, weights), 0, polynomial, knots
        )

    def at(self, regressors: Regressors, seen: Observation, line: int) -> Floats:
        """Each path's value, by one of the rows of the line's heights."""
        if self.polynomial is None or self.ramp_knots is None:
            return self.line.at(regressors.state(seen)[self.row], line)
        regressors.add_ramps(rows := regressors.rows(seen), self.ramp_knots)
        return self.line.at(self.polynomial.at(rows), line)


class LaterValues:
    """A trade's values after each date's events, by step, in that date's money.

    `alive` has those of a path that has not ended. A contract that is `net_of_holding` has its
    simulated flows to come even then, and `ended` has their value. On the `idle` steps the contract
    has no event, and a value reads only the state.
    """

    def __init__(self, trade: Trade, workers: Workers) -> None:
        problem, settings = trade.problem, trade.valuation.settings
        self.regressors = Regressors(problem)
        self.alive, self.ended = dict[int, LaterValue](), dict[int, LaterValue]()
        self.idle = trade.added_steps.intersection(trade.date_steps)
        if not trade.date_steps:
            return
        paths, steps = max(settings.train_paths // 2, _FEWEST_PATHS), set(trade.date_steps)
        draws = Draws(settings.seed, Stream.LATER_VALUES, 0, paths)
        earned = _Earnings(problem, self.regressors, paths, workers)
        for event, alive in _backwards(problem, draws, following(trade.policy), min(steps)):
            earned.undo(event)
            if isinstance(event, Cash | ForcedEnd):
                self.idle.discard(event.observation.step)
            if isinstance(event, Moved) and (seen := event.observation).step in steps:
                own, held = earned.values / seen.discount
                if problem.resolved.net_of_holding:
                    own, everyone = own - held, np.ones(paths, bool)
                    fitted = LaterValue.fit(self.regressors, seen, -held, everyone, workers)
                    self.ended[seen.step] = fitted
                self.alive[seen.step] = LaterValue.fit(self.regressors, seen, own, alive, workers)
        fits = *self.alive.items(), *self.ended.items()
        self.idle -= {step for step, each in fits if each.polynomial}


class _Earnings:
    """What each path earns from the last event that was undone, if it is alive then, less the gains
    of a hedge. One row follows the policy, and the other holds to maturity."""

    def __init__(
        self, problem: Problem, regressors: Regressors, paths: int, workers: Workers
    ) -> None:
        self.values, self._workers = np.zeros((2, paths)), workers
        self._basis = regressors.basis if problem.dynamics.increments else None
        shape = regressors.basis.terms.shape
        self._used = hedge_paths(shape, problem.timeline.last, paths, 5 * paths)
        self._hedge: Floats | None = None

    def undo(self, event: Event) -> None:
        match event:
            case Maturity(seen):
                self.values[:] = seen.reward * seen.discount
            case Decided(turn, paths):
                seen = turn.observation
                np.copyto(self.values[POLICY], seen.reward * seen.discount, where=paths)
            case ForcedEnd(seen, paths):
                np.copyto(self.values[: HELD + 1], seen.reward * seen.discount, where=paths)
            case Cash(seen) if seen.cash is not None:
                self.values += seen.cash * seen.discount
            case Moved(seen, move) if self._basis:
                rows, used = self._basis.hedge_rows(seen, move), self._used
                weights = (
                    np.ones(used, np.float32) if seen.ended is None else floats(~seen.ended[:used])
                )
                self._hedge = fit_hedge([rows], self.values, weights, self._workers, self._hedge)
                self.values -= hedge_gains(rows, self._hedge)


class _Checkpoint(NamedTuple):
    """The paths as they arrive at a step, and those of them that have never stopped."""

    state: State
    alive: Flags


def _backwards(
    problem: Problem, draws: Draws, decider: Decider, first: int
) -> Iterator[tuple[Event, Flags]]:
    """The events from maturity back to the step `first`, each with the paths that were alive
    at the last move. Every path meets every choice, as if it had not stopped before.

    The walk is saved where each segment of steps begins, and each is walked again from there. So
    memory grows with the square root of the number of steps.
    """
    last, start = problem.timeline.last, problem.start(draws)
    length = math.isqrt((last - first) // 2) + 1
    rows = len(start.market) + (0 if start.memory is None else len(start.memory))
    kept = length * (4 * rows + _ROWS_KEPT) + (last - first) // length * rows
    require_ram(4.0 * draws.paths * kept, draws.paths)

    def walk(step: int, checkpoint: _Checkpoint) -> Iterator[tuple[Event, _Checkpoint]]:
        """Each event, with the latest checkpoint: that of the last move."""
        for event in (each := Walk(problem, draws, decider, checkpoint.state, step)):
            if isinstance(event, Moved):
                checkpoint = _Checkpoint(each.state, checkpoint.alive & each.alive)
                each.alive = np.ones(draws.paths, bool)
            yield event, checkpoint

    firsts = range(first, last, length)
    saved = {0: _Checkpoint(start, np.ones(draws.paths, bool))}
    moves = (checkpoint for event, checkpoint in walk(0, saved[0]) if isinstance(event, Moved))
    steps = zip(range(1, firsts[-1] + 1), moves, strict=False)
    saved |= {step: checkpoint for step, checkpoint in steps if step in firsts}
    for step in reversed(firsts):
        events = []
        for event, checkpoint in walk(step, saved.pop(step)):
            events.append((event, checkpoint.alive))
            if isinstance(event, Moved) and event.observation.step + 1 == step + length < last:
                break
        while events:
            yield events.pop()
