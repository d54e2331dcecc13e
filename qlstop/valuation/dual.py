"""The duality gap of Andersen and Broadie (2004): how much more the best policy could earn.

Along an outer path, let the *margin* at a date be the reward less the value of waiting, which
inner paths estimate by following the policy. The gap is the mean of the largest of

    (the margin, where the policy waits) - (the margins at earlier dates where it stops).

Noise in a margin can only raise the result, so the bound holds for any number of inner paths,
as long as each estimate is unbiased.

If both parties decide, each has a gap of its own: what it could gain while the other keeps to
the policy. The game's value lies between the two results.
"""

from collections.abc import Iterator
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from qlstop.core.observation import State
from qlstop.core.walk import Decided, Walk
from qlstop.numerics.arrays import Doubles, Flags, Integers
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.ram import require_room
from qlstop.numerics.workers import Stage, Workers
from qlstop.valuation.rollout import Rollout

_INNER_PATHS = (32, 256, 2048)
_MUCH_WORK = 500_000  # dates x steps, as of some years of daily calls
_CLEAR = 3.5  # standard errors from zero, beyond which a margin's noise does no harm


def duality_gap(
    rollout: Rollout, side: int, seed: int, price_error: float, slack: float, workers: Workers
) -> tuple[float, float]:
    """The gap and its standard error. Outer paths are added while that error still matters.

    `slack` is what the bound will add to the gap anyway. Beside it, one rough round will do. So it
    must where the dates are very many, but each outer path then meets hundreds of choices.
    """
    problem = rollout.problem
    work = len(problem.dates) * problem.timeline.last
    outer, rounds = int(np.clip(200_000 // (work + 1), 256, 2048)), 8 if work < 10_000 else 2
    if slack or work > _MUCH_WORK:
        outer, rounds = int(np.clip(2_500_000 // (work + 1), 96, 256)), 1
    state_bytes = 4 * (problem.dynamics.initial.size + len(problem.contract.memory_names))
    needed = 2 * outer * len(problem.dates) * state_bytes
    require_room("The upper bound", needed, "Use fewer exercise dates.", workers.threads)
    nested = _Nested(rollout, seed, slack / 4, workers)
    gaps, small = np.empty(0), max(price_error / 2, problem.resolved.negligible)
    for block in range(rounds):
        gaps = np.append(gaps, nested.gaps(side, Draws(seed, Stream.OUTER, block, outer)))
        gap, error = gaps.mean(), gaps.std(ddof=1) / np.sqrt(gaps.size)
        # A good policy errs on few paths, and a handful of those say little about the error. But
        # if even a few times that error would not widen the interval, more rounds cannot narrow it.
        erring = np.count_nonzero(gaps)
        is_measured = erring >= 10 and error <= max(small, gap / 8)
        if is_measured or (error <= small / 3 and (erring >= 3 or block)):
            break
    return float(gap), float(error)


class _Choices(NamedTuple):
    """The outer paths that need a margin on one date."""

    number: int  # of the date
    paths: Integers
    state: State
    rewards: Doubles  # in today's money
    stops: Flags  # by the policy
    rival: Flags  # a better policy might stop


class _Block(NamedTuple):
    """States to wait in, by date, each with so many inner paths."""

    starts: list[tuple[int, State]]
    inner: int
    seed: int
    number: int


class _Nested:
    """The nested simulation. A margin's error below `harmless` needs no more inner paths."""

    def __init__(self, rollout: Rollout, seed: int, harmless: float, workers: Workers) -> None:
        self._rollout, self._seed, self._harmless, self._workers = rollout, seed, harmless, workers
        self._blocks = count()

    def gaps(self, side: int, draws: Draws) -> Doubles:
        dates = list(self._choices(side, draws))
        gaps, owed = np.zeros(draws.paths), np.zeros(draws.paths)
        for date, margins in zip(dates, self._margins(dates), strict=True):
            paths, margins = date.paths, side * margins
            rivals = np.where(date.rival, np.where(date.stops, 0, margins) - owed[paths], 0)
            gaps[paths] = np.maximum(gaps[paths], rivals)
            owed[paths] += np.where(date.stops, margins, 0)
        return np.maximum(gaps, -owed)

    def _choices(self, side: int, draws: Draws) -> Iterator[_Choices]:
        """This side's turns along the outer paths. Those end only by the other side's choices, and
        by one that a best policy is sure to make too."""
        problem = self._rollout.problem
        for event in (walk := Walk(problem, draws, self._rollout.policy.stops)):
            if isinstance(event, Decided) and event.turn.side == side:
                (turn, stops), seen = event, event.turn.observation
                sure = np.False_ if turn.sure is None else turn.sure & turn.entitled
                stops = stops & ~sure
                walk.alive |= stops
                rival = (turn.free | sure) & walk.alive  # A plain policy may miss a sure choice.
                if problem.never_negative:  # No best policy needs to stop for nothing.
                    rival &= seen.reward > 0
                paths, rewards = np.flatnonzero(rival | stops), seen.reward * seen.discount
                own = rewards[paths].astype(float), stops[paths], rival[paths]
                yield _Choices(turn.date, paths, seen.state.take(paths), *own)

    def _margins(self, dates: list[_Choices]) -> list[Doubles]:
        """Each date's margins, from few inner paths where the sign is clear and more elsewhere.

        A trial run only chooses the number; the estimate is drawn afresh, and so is unbiased.
        """
        rewards = np.concatenate([np.empty(0), *(date.rewards for date in dates)])
        edges = np.cumsum([date.paths.size for date in dates])[:-1]
        margins, unsettled = np.zeros(rewards.size), np.ones(rewards.size, bool)
        for level, inner in enumerate(_INNER_PATHS if dates else ()):
            stage = Stage("upper bound", level / len(_INNER_PATHS), 1 / len(_INNER_PATHS))
            settled = unsettled.copy()
            if inner < _INNER_PATHS[-1]:
                half = stage._replace(share=stage.share / 2)
                means, errors = self._waiting(dates, np.split(unsettled, edges), inner, half)
                is_clear = np.abs(rewards[unsettled] - means) >= _CLEAR * errors
                settled[unsettled] = is_clear | (errors <= self._harmless)
                stage = half._replace(start=half.start + half.share)
            means, _ = self._waiting(dates, np.split(settled, edges), inner, stage)
            margins[settled], unsettled = rewards[settled] - means, unsettled & ~settled
        return np.split(margins, edges) if dates else []

    def _waiting(
        self, dates: list[_Choices], chosen: list[Flags], inner: int, stage: Stage
    ) -> Doubles:
        """The value of waiting on each chosen path, and its standard error, as two rows.

        A block takes its states from as many dates as it has room for, since on a fine grid each
        date alone has too few to keep a kernel busy.
        """
        room = max(self._rollout.problem.block_paths // inner, 1)
        blocks: list[_Block] = []
        left = 0
        for date, flags in zip(dates, chosen, strict=True):
            paths = np.flatnonzero(flags)
            while paths.size:
                if not left:
                    blocks.append(_Block([], inner, self._seed, next(self._blocks)))
                taken, paths = np.split(paths, [left := left or room])
                blocks[-1].starts.append((date.number, date.state.take(taken)))
                left -= taken.size
        parts = self._workers.spread(partial(_wait, self._rollout), blocks, stage) if blocks else []
        return np.concatenate([np.empty((2, 0)), *parts], axis=1)


def _wait(rollout: Rollout, block: _Block) -> Doubles:
    starts = {
        date: state.take(np.arange(state.market.shape[1]).repeat(block.inner))
        for date, state in block.starts
    }
    paths = sum(state.market.shape[1] for state in starts.values())
    draws = Draws(block.seed, Stream.INNER, block.number, paths)
    values = rollout.after(starts, draws).reshape(-1, block.inner)
    return np.array([values.mean(axis=1, dtype=float), values.std(axis=1) / np.sqrt(block.inner)])
