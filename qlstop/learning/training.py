"""Training paths, served from maturity back to today in bounded memory."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qlstop.core.observation import State
from qlstop.core.problem import Problem
from qlstop.core.walk import Arrival, Cash, Decided, ForcedEnd, Maturity, Moved, Walk
from qlstop.learning.features import Features
from qlstop.learning.hedge import RUN
from qlstop.learning.induction import CrossSection, Offer
from qlstop.learning.scouts import Scouts
from qlstop.learning.settings import Settings
from qlstop.numerics.arrays import empty, floats
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.ram import require_ram
from qlstop.numerics.workers import Stage, Workers, blocks, cores

_KEEP_ALL_BYTES = 90e6


class _Draft(NamedTuple):
    """A section that is being filled. What few contracts have is kept by block, as it turns up."""

    section: CrossSection
    rewards: dict[int, Any]
    ended: dict[int, Any]
    cash: dict[int, Any]
    sure: list[dict[int, Any]]  # for each offer


class TrainingPaths:
    """The paths of one fit. Only what induction reads is kept, for two segments of steps at a time.

    The paths' states are saved where each segment begins, and the segment is simulated again
    from there, so memory grows with the square root of the number of steps. Other threads
    simulate one segment while induction reads the one after it.
    """

    def __init__(self, problem: Problem, features: Features, settings: Settings) -> None:
        paths, bags, threads = settings.train_paths, settings.bags, settings.threads or cores()
        self._problem, self._features, self._paths = problem, features, paths
        steps = problem.timeline.times.size
        today = floats(problem.dynamics.initial[:, None])
        self._discounts = [problem.discount(step, today) for step in range(steps)]
        self._random_numeraire = any(map(np.ndim, self._discounts))
        self._most_offers = max(map(len, problem.dates_at))
        rows = max(self._most_offers, 1) * (features.training_rows + 2) + self._random_numeraire
        rows += features.hedge_terms.shape.rows if features.hedge_terms else 0
        section_bytes, memory = paths * 4 * rows, problem.first_memory(1)
        state_bytes = paths * (today.nbytes + (0 if memory is None else memory.nbytes))
        lengths = np.arange(steps, 0, -1)
        needs = (
            np.minimum(2 * lengths, steps) * section_bytes + (steps - 1) // lengths * state_bytes
        )
        chosen = 0 if needs[0] <= _KEEP_ALL_BYTES else needs.argmin()
        self._segment = int(lengths[chosen])
        induction_bytes = paths * (
            100 + 8 * features.layout.splittable.size * min(threads / bags, 1)
        )
        require_ram(needs[chosen] + induction_bytes, paths, threads=threads)
        self.scouts = Scouts.of(problem, settings, paths)
        self._spans = list(blocks(paths, problem.block_paths, problem.block_paths // 4, RUN))
        self._draws = [
            Draws(settings.seed, Stream.TRAIN, block, stop - start)
            for block, (start, stop) in enumerate(self._spans)
        ]

    def backwards(self, workers: Workers) -> Iterator[CrossSection]:
        """The sections from maturity to today. Each is valid until the next is asked for."""
        steps = self._problem.timeline.times.size
        firsts = range(0, steps, self._segment)
        every = range(len(self._draws))
        saved = workers.map(partial(self._checkpoints, firsts[-1]), every, Stage("simulate"))
        buffers: dict[int, CrossSection] = {}

        def begin(first: int) -> tuple[dict[int, _Draft], Callable[[], object]]:
            drafts = {}
            for step in range(first, min(first + self._segment, steps)):
                if (place := step % (2 * self._segment)) not in buffers:
                    buffers[place] = self._allocate()
                section = self._section(step, buffers[place])
                drafts[step] = _Draft(section, {}, {}, {}, [{} for _ in section.offers])
            fill = partial(self._fill, drafts, [states.pop(first, None) for states in saved])
            # Simulating a segment counts as half of fitting it.
            done, half = 1 - (first + len(drafts)) / steps, len(drafts) / (2 * steps)
            return drafts, workers.begin(fill, every, Stage("fit", done, half))

        begun = begin(firsts[-1])
        for first in reversed(firsts):
            drafts, finish = begun
            finish()
            if first:
                begun = begin(first - self._segment)
            for step in list(reversed(drafts)):
                workers.report("fit", 1 - (first + step) / (2 * steps))
                yield self._finished(drafts.pop(step))

    def _finished(self, draft: _Draft) -> CrossSection:
        reward, ended, cash = map(self._whole, (draft.rewards, draft.ended, draft.cash))
        pairs = zip(draft.section.offers, draft.sure, strict=True)
        offers = [
            offer._replace(sure=self._whole(sure)) if sure else offer for offer, sure in pairs
        ]
        return draft.section._replace(offers=offers, reward=reward, ended=ended, cash=cash)

    def _start(self, block: int) -> State:
        if self.scouts:
            return self.scouts.start(self._draws[block], slice(*self._spans[block]))
        return self._problem.start(self._draws[block])

    def _checkpoints(self, until: int, block: int) -> dict[int, State]:
        """A block's state at the first step of each segment after the first, up to this step."""
        if not until:
            return {}
        states = Walk(self._problem, self._draws[block], state=self._start(block)).states()
        steps = zip(range(1, until + 1), states, strict=False)
        return {step: state for step, state in steps if step % self._segment == 0}

    def _allocate(self) -> CrossSection:
        paths, rows = self._paths, self._features.training_rows
        offers = [
            Offer(0, empty(paths), empty(rows, paths), np.empty(paths, bool))
            for _ in range(self._most_offers)
        ]
        discount = empty(paths) if self._random_numeraire else 1.0
        return CrossSection(offers, hedges={}, discount=discount)

    def _section(self, step: int, buffer: CrossSection) -> CrossSection:
        """A step's section, in the arrays of a buffer."""
        problem = self._problem
        offers = zip(buffer.offers, problem.dates_at[step], strict=False)
        is_hedged = self._features.hedge_terms and step < problem.timeline.last
        return CrossSection(
            [offer._replace(date=date, side=problem.side(date)) for offer, date in offers],
            hedges=buffer.hedges if is_hedged else None,
            discount=buffer.discount if self._random_numeraire else self._discounts[step],
            is_today=step == 0,
        )

    def _fill(self, drafts: dict[int, _Draft], starts: list[State | None], block: int) -> None:
        """Walk one block of paths through a segment, and write what happens into its drafts."""
        span, state = slice(*self._spans[block]), starts[block] or self._start(block)
        first, last, features = min(drafts), max(drafts), self._features
        for event in Walk(self._problem, self._draws[block], state=state, first_step=first):
            match event:
                case Arrival(seen):
                    section, rewards, ended, cash, sure = drafts[seen.step]
                    if isinstance(section.discount, np.ndarray):
                        section.discount[span] = seen.discount
                case Cash(seen):
                    cash[block] = seen.cash
                case ForcedEnd(seen):
                    rewards[block], ended[block] = seen.reward, seen.ended
                case Decided(turn):
                    offer = section.offers[place := turn.date - section.offers[0].date]
                    offer.reward[span] = turn.observation.reward
                    offer.features[:, span] = features.for_training(turn.observation)
                    offer.free[span] = features.choosing(turn)
                    if (flags := features.sure(turn)) is not None:
                        sure[place][block] = flags
                case Maturity(seen):
                    rewards[block] = seen.reward
                case Moved(seen, move):
                    if section.hedges is not None:
                        section.hedges[span.start] = features.basis.hedge_rows(seen, move)
                    if seen.step == last:
                        return

    def _whole(self, parts: dict[int, Any]) -> Any:
        """One array from those of some blocks, with zeros for the rest. With none, it is None."""
        if not parts:
            return None
        whole = np.zeros(self._paths, next(iter(parts.values())).dtype)
        for block, part in parts.items():
            whole[slice(*self._spans[block])] = part
        return whole
