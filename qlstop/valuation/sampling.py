"""Cut a number of pricing paths into blocks. The cut never depends on the number of threads."""

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import count, islice
from operator import add
from typing import Any

from qlstop.core.problem import Problem
from qlstop.learning.settings import Settings
from qlstop.numerics.draws import Draws, Mirrored, Stream
from qlstop.numerics.sobol import SobolDraws
from qlstop.numerics.workers import Stage, Workers, blocks

_SCRAMBLINGS = 64  # enough for their spread to give a standard error
_BATCH = 512


class Sampler:
    """Hands out new blocks of random numbers, of the kind that the settings ask for."""

    def __init__(
        self, problem: Problem, settings: Settings, paths: int, stream: Stream = Stream.PRICE
    ) -> None:
        """`paths` is the size of the first round, which sets the size of a Sobol sample."""
        self._settings, self._steps = settings, problem.resolved.grid.size - 1
        self._pair = 2 if settings.antithetic else 1
        self._points = 0
        if settings.sampling == "lowdiscrepancy":
            most = min(max(paths // _SCRAMBLINGS, 2), problem.block_paths, 4096) // self._pair
            self._points = 1 << (most.bit_length() - 1)
        self.unit = self._pair * max(self._points, 1)  # paths in one independent sample
        self._block_samples = problem.block_paths // self.unit
        self._stream, self._numbers = stream, count()

    def sum(self, task: Callable[[Draws], Any], paths: int, workers: Workers, stage: str) -> Any:
        """The sum of `task` over new blocks, in their order, wherever each of them runs."""
        sums, done = [], 0.0
        for batch in self._batches(paths):
            share = sum(draws.paths for draws in batch) / paths
            sums.append(reduce(add, workers.spread(task, batch, Stage(stage, done, share))))
            done += share
        return reduce(add, sums)

    def _batches(self, paths: int) -> Iterator[list[Draws]]:
        """New blocks with at least `paths` paths between them, a bounded number at a time."""
        samples = max(-(-paths // self.unit), 2)
        lone = self._block_samples // 4 if self._settings.tolerance else 0
        spans = blocks(samples, self._block_samples, lone)
        draws = (self._block(stop - start) for start, stop in spans)
        while batch := list(islice(draws, _BATCH)):
            yield batch

    def _block(self, samples: int) -> Draws:
        key = (
            self._settings.seed,
            self._stream,
            next(self._numbers),
            samples * self.unit // self._pair,
        )
        draws = SobolDraws(*key, self._points, self._steps) if self._points else Draws(*key)
        return Mirrored.of(draws) if self._settings.antithetic else draws
