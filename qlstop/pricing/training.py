"""Training paths, served from maturity back to today in bounded memory."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from qlstop._arrays import empty
from qlstop._workers import Stage, Workers, blocks, cores
from qlstop.models.draws import Draws, Stream
from qlstop.pricing.induction import Section
from qlstop.pricing.memory import require_memory
from qlstop.pricing.problem import Problem
from qlstop.pricing.scene import Scene, State
from qlstop.pricing.settings import Settings

_KEEP_ALL_BYTES = 100e6


class TrainingPaths:
    """Keeps only what induction reads, and only for one segment of the steps at a time.

    The paths' states are saved where each segment begins, and the segment is simulated again
    from there, so memory grows with the square root of the number of steps.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        paths, bags, threads = settings.train_paths, settings.bags, settings.threads or cores()
        self._problem, self._paths = problem, paths
        steps = problem.timeline.times.size
        section_bytes = paths * 4 * (len(problem.feature_names) + problem.basis_rows + 2)
        state_bytes = paths * 4 * problem.dynamics.initial.size
        lengths = np.arange(steps, 0, -1)
        needs = lengths * section_bytes + (steps - 1) // lengths * state_bytes
        chosen = 0 if needs[0] <= _KEEP_ALL_BYTES else needs.argmin()
        self._segment = int(lengths[chosen])
        induction_bytes = paths * (100 + 8 * problem.columns.size * min(threads / bags, 1))
        require_memory(needs[chosen] + induction_bytes, paths)
        self._spans = list(blocks(paths, problem.block_paths))
        self._draws = [
            Draws(settings.seed, Stream.TRAIN, block, stop - start)
            for block, (start, stop) in enumerate(self._spans)
        ]

    def backwards(self, workers: Workers) -> Iterator[Section]:
        """Each section is valid until the next is asked for."""
        steps = self._problem.timeline.times.size
        firsts = range(0, steps, self._segment)
        saved = workers.map(partial(self._checkpoints, firsts[-1]), self._draws, Stage("simulate"))
        buffers = [self._allocate() for _ in range(self._segment)]
        for first in reversed(firsts):
            sections = {
                step: self._section(step, buffer)
                for step, buffer in zip(range(first, steps), buffers, strict=False)
            }
            starts = [states.pop(first, None) for states in saved]
            # Simulating a segment counts as half of fitting it.
            done, half = 1 - (first + len(sections)) / steps, len(sections) / (2 * steps)
            fill = partial(self._fill, sections, starts)
            workers.map(fill, range(len(self._draws)), Stage("fit", done, half))
            for step in reversed(sections):
                workers.report("fit", 1 - (first + step) / (2 * steps))
                yield sections[step]

    def _checkpoints(self, until: int, draws: Draws) -> dict[int, State]:
        saved: dict[int, State] = {}
        if until:
            state = self._problem.start(draws)
            for step in range(until):
                if state.touched is not None:
                    state = self._problem.observe(step, state).state
                state = self._problem.move(step, state, draws)[0]
                if (step + 1) % self._segment == 0:
                    saved[step + 1] = state
        return saved

    def _allocate(self) -> Section:
        paths, problem = self._paths, self._problem
        return Section(
            reward=empty(paths),
            features=empty(len(problem.feature_names), paths),
            free=np.empty(paths, bool),
            ended=np.empty(paths, bool) if problem.knocks_out else None,
            basis=problem.blank_basis(paths),
        )

    def _section(self, step: int, buffer: Section) -> Section:
        section = buffer._replace(discount=self._problem.discounts[step])
        if step == self._problem.timeline.last:
            section = section._replace(basis=None)
        return section if self._problem.decides(step) else section._replace(features=None)

    def _fill(self, sections: dict[int, Section], starts: list[State | None], block: int) -> None:
        problem, draws, span = self._problem, self._draws[block], slice(*self._spans[block])
        state = starts[block] or problem.start(draws)
        for step, section in sections.items():
            scene = problem.observe(step, state)
            self._record(scene, section, span)
            if section.basis:
                state, basis = problem.advance_hedged(scene, draws)
                section.basis.rows[:, span] = basis.rows
            elif step + 1 in sections:
                state = problem.move(step, scene.state, draws)[0]

    def _record(self, scene: Scene, section: Section, span: slice) -> None:
        section.reward[span] = scene.reward
        if section.ended is not None:
            section.ended[span] = scene.ended
        if section.features is not None:
            section.features[:, span] = self._problem.features(scene)
            section.free[span] = self._problem.free(scene)
