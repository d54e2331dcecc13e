"""Run independent tasks on threads, with results in the order given.

Kernels release the GIL, so plain threads use every core. numba's own parallel layers are avoided:
one kills forked children and the other aborts on concurrent calls.
"""

import copy
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple, Self, TypeVar

from qlstop import _notebook
from qlstop._errors import QlstopError
from qlstop.numerics.allocator import keeping_freed_memory
from qlstop.numerics.arrays import LANES
from qlstop.numerics.pool import Job, Pool, stop_if_cancelled

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress = Callable[[str, float], None]
"""Called with the name of a stage and the fraction of it that is done."""


class Stage(NamedTuple):
    """What some tasks add to the progress of a stage."""

    name: str
    start: float = 0.0
    share: float = 1.0


_MOST_SUBMITTED = 64  # Each submission carries the task, so small items travel together.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """The threads of one job. None outlives it, so the process may fork afterwards.

    In a notebook, a job that has no `progress` of the user's shows a bar.
    """

    def __init__(
        self,
        threads: int | None = None,
        progress: Progress | None = None,
        executor: Executor | None = None,
    ) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise QlstopError(f"executor must be a concurrent.futures.Executor; got {executor!r}.")
        self.executor = executor
        self.threads = threads or cores()
        self.report: Progress = progress or (lambda stage, done: None)
        self._pool, self._has_progress = Pool(), progress is not None
        self._bar: _notebook.ProgressBar | None = None

    def __enter__(self) -> Self:
        if _notebook.is_running():
            self._bar = _notebook.ProgressBar(shown=not self._has_progress)
            self.report = self.report if self._has_progress else self._bar.report
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            self._pool.close()
        finally:
            if self._bar:
                self._bar.close()
        if isinstance(error, MemoryError):  # Another program may have taken it meanwhile.
            raise QlstopError(
                f"A job must fit in memory; this one ran out ({str(error) or 'of all it had'}). "
                "Lower train_paths or threads, use a smaller model, or allow more memory."
            ) from None

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], stage: Stage | None = None
    ) -> list[Result]:
        """Run `task` on each item, and return the results in order. The calling thread takes its
        share."""
        if len(items) == 1 and not stage:
            return [task(items[0])]
        return self.begin(task, items, stage, min(self.threads, len(items)) - 1)()

    def begin(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        stage: Stage | None = None,
        helpers: int | None = None,
    ) -> Callable[[], list[Result]]:
        """As `map`, while the calling thread does something else. It takes its share of what is
        left when it calls for the results."""
        results: list[Any] = [None] * len(items)

        def run(index: int) -> None:
            stop_if_cancelled()
            results[index] = task(items[index])

        job = Job(run, len(items))
        if (helpers := min(self.threads - 1, len(items)) if helpers is None else helpers) > 0:
            self._pool.offer(job, helpers)

        def finish() -> list[Result]:
            while (index := job.run_next()) is not None:
                if stage:
                    self.report(stage.name, stage.start + stage.share * (index + 1) / len(items))
            self._pool.wait_for(job)
            return results

        return finish

    def alone(self) -> "Workers":
        """The calling thread alone, for tasks that are over before another could wake."""
        alone = copy.copy(self)
        alone.threads = 1
        return alone

    def parts(self, count: int) -> list[tuple[int, int]]:
        """Spans for one light pass over `count` paths. Sharing out costs as much as 100,000."""
        return spans(count, min(self.threads, 1 + count // 250_000))

    def spread(
        self, task: Callable[[Item], Result], items: Sequence[Item], stage: Stage
    ) -> list[Result]:
        """As `map`, but on the user's executor if there is one. The task must then pickle."""
        if self.executor is None:
            return self.map(task, items, stage)
        parts = spans(len(items), min(len(items), _MOST_SUBMITTED))
        futures = [self.executor.submit(_each, task, items[slice(*part)]) for part in parts]
        results: list[Result] = []
        try:
            for future, part in zip(futures, parts, strict=True):
                results += result_of(
                    future, self.executor, partial(_each, task, items[slice(*part)])
                )
                self.report(stage.name, stage.start + stage.share * len(results) / len(items))
        finally:
            for future in futures:
                future.cancel()
        return results


def result_of(future: Future[Result], executor: Executor, task: Callable[[], Result]) -> Result:
    """A future's result. If it failed and we did not refuse it, its `task` gets a second try:
    Dask's executor raises if a worker dies while it holds a finished result."""
    try:
        return future.result()
    except QlstopError:
        raise
    except Exception:
        return executor.submit(task).result()


def _each(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    with keeping_freed_memory():
        return [task(item) for item in items]


def spans(count: int, parts: int) -> list[tuple[int, int]]:
    """The (start, stop) of `parts` runs that cover `count` items and differ by one at most."""
    return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def blocks(count: int, most: int, lone: int = 0, unit: int = LANES) -> Iterator[tuple[int, int]]:
    """The (start, stop) of an even number of near-equal runs, in whole units where they are long.

    Up to `lone` items make one run, for a second would only add Python to them.
    """
    parts = 1 if count <= lone else min(2 * -(-count // (2 * most)), count)
    unit = unit if count >= 256 * parts else 1
    edges = (count * part // parts // unit * unit for part in range(parts))
    return pairwise(chain(edges, [count]))
