"""Training paths, served from maturity back to today in bounded memory."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qlstop.core.observation import Observation, State
from qlstop.core.problem import Problem
from qlstop.learning.features import Features
from qlstop.learning.induction import CrossSection
from qlstop.learning.scouts import Scouts
from qlstop.learning.settings import Settings
from qlstop.numerics.arrays import empty, floats
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.ram import require_ram
from qlstop.numerics.workers import Stage, Workers, blocks, cores

_KEEP_ALL_BYTES = 100e6


class TrainingPaths:
    """Keeps only what induction reads, and only for two segments of the steps at a time.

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
        rows = features.training_rows + (features.hedge_shape.rows if features.hedge_shape else 0)
        section_bytes = paths * 4 * (rows + 2 + problem.contract.pays_cash + self._random_numeraire)
        memory = problem.contract.first_memory(1)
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
        self._spans = list(blocks(paths, problem.block_paths, problem.block_paths // 4))
        self._draws = [
            Draws(settings.seed, Stream.TRAIN, block, stop - start)
            for block, (start, stop) in enumerate(self._spans)
        ]

    def backwards(self, workers: Workers) -> Iterator[CrossSection]:
        """Each section is valid until the next is asked for."""
        steps = self._problem.timeline.times.size
        firsts = range(0, steps, self._segment)
        every = range(len(self._draws))
        saved = workers.map(partial(self._checkpoints, firsts[-1]), every, Stage("simulate"))
        buffers: dict[int, CrossSection] = {}

        def begin(first: int) -> tuple[dict[int, CrossSection], Callable[[], object]]:
            sections = {}
            for step in range(first, min(first + self._segment, steps)):
                if (place := step % (2 * self._segment)) not in buffers:
                    buffers[place] = self._allocate()
                sections[step] = self._section(step, buffers[place])
            fill = partial(self._fill, sections, [states.pop(first, None) for states in saved])
            # Simulating a segment counts as half of fitting it.
            done, half = 1 - (first + len(sections)) / steps, len(sections) / (2 * steps)
            return sections, workers.begin(fill, every, Stage("fit", done, half))

        begun = begin(firsts[-1])
        for first in reversed(firsts):
            sections, finish = begun
            finish()
            if first:
                begun = begin(first - self._segment)
            for step in reversed(sections):
                workers.report("fit", 1 - (first + step) / (2 * steps))
                yield sections[step]

    def _start(self, block: int) -> State:
        if self.scouts:
            return self.scouts.start(self._draws[block], slice(*self._spans[block]))
        return self._problem.start(self._draws[block])

    def _checkpoints(self, until: int, block: int) -> dict[int, State]:
        problem, draws, saved = self._problem, self._draws[block], {}
        if until:
            state = self._start(block)
            for step in range(until):
                state = problem.skip(step, state, draws)
                if (step + 1) % self._segment == 0:
                    saved[step + 1] = state
        return saved

    def _allocate(self) -> CrossSection:
        paths, contract = self._paths, self._problem.contract
        return CrossSection(
            reward=empty(paths),
            features=empty(self._features.training_rows, paths),
            free=np.empty(paths, bool),
            ended=np.empty(paths, bool) if contract.can_end else None,
            cash=empty(paths) if contract.pays_cash else None,
            bases={} if self._features.hedge_shape else None,
            discount=empty(paths) if self._random_numeraire else 1.0,
        )

    def _section(self, step: int, buffer: CrossSection) -> CrossSection:
        return buffer._replace(
            features=buffer.features if self._problem.decides(step) else None,
            bases=buffer.bases if step < self._problem.timeline.last else None,
            discount=buffer.discount if self._random_numeraire else self._discounts[step],
            side=self._problem.side(step),
            is_today=step == 0,
        )

    def _fill(
        self, sections: dict[int, CrossSection], starts: list[State | None], block: int
    ) -> None:
        problem, draws, span = self._problem, self._draws[block], slice(*self._spans[block])
        state = starts[block] or self._start(block)
        for step, section in sections.items():
            observation = problem.observe(step, state)
            self._record(observation, section, span)
            if section.bases is not None or step + 1 in sections:
                state, move = problem.move(observation, draws)
                if section.bases is not None:
                    section.bases[span.start] = self._features.hedge_basis(observation, move)

    def _record(self, observation: Observation, section: CrossSection, span: slice) -> None:
        section.reward[span] = observation.reward
        for kept, seen in (section.ended, observation.ended), (section.cash, observation.cash):
            assert kept is not None or seen is None, "declare can_end and pays_cash"
            if kept is not None:
                kept[span] = False if seen is None else seen
        if isinstance(section.discount, np.ndarray):
            section.discount[span] = observation.discount
        if section.features is not None:
            section.features[:, span] = self._features.for_training(observation)
            section.free[span] = self._features.choosing(observation)
