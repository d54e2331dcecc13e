"""Threads that share lists of tasks with their caller, and stay awake between them for a moment.

Induction hands out work several times a millisecond. A thread that slept in between, as those of
`concurrent.futures` do, would often wake when the work is over. With those, a price takes 1.1
to 1.8 times as long (docs/benchmarks.md).
"""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from itertools import count
from queue import SimpleQueue

import numpy as np

from qlstop.numerics.arrays import Integers
from qlstop.numerics.gil import pause
from qlstop.numerics.jit import kernel

_PAUSES = 4_000  # A pause takes about half a microsecond.
_thread = threading.local()


def stop_if_cancelled() -> None:
    """Long tasks call this between kernels, so that Ctrl-C ends every thread promptly."""
    pool = getattr(_thread, "pool", None)
    if pool is not None and pool.is_closed:
        raise CancelledError


class Job:
    """Tasks with numbers. Whichever thread is free takes the next."""

    def __init__(self, task: Callable[[int], None], size: int) -> None:
        self._task, self._size, self._begun, self._ended = task, size, count(), count(1)
        self.is_over = not size
        self.error: BaseException | None = None

    def run_next(self) -> int | None:
        """Returns the task's number, or None if none was left."""
        if self.error or (number := next(self._begun)) >= self._size:
            return None
        self._task(number)
        if next(self._ended) == self._size:
            self.is_over = True
        return number


class Pool:
    """Threads that help with jobs. It holds no lock, for a Ctrl-C could land while one is held."""

    def __init__(self) -> None:
        self.is_closed = False
        self._jobs: list[Job] = []
        self._threads: list[threading.Thread] = []
        self._news, self._editions = np.zeros(1, np.int64), count(1)
        self._bells: dict[int, SimpleQueue[None]] = {}  # of each thread that has slept

    def offer(self, job: Job, helpers: int) -> None:
        """Offer a job to the pool, which gets at least so many threads to help."""
        self._jobs = [each for each in self._jobs if not each.is_over] + [job]
        self._announce()
        for _ in range(helpers - len(self._threads)):
            (thread := threading.Thread(target=self._help, name="qlstop", daemon=True)).start()
            self._threads.append(thread)

    def wait_for(self, job: Job) -> None:
        """Raises what a helper's task raised."""
        while True:
            seen = self._news[0]
            if job.error:
                raise job.error
            if job.is_over:
                return
            self._await_news(seen)

    def close(self) -> None:
        self.is_closed = True
        self._announce()
        for thread in self._threads:
            thread.join()

    def _help(self) -> None:
        _thread.pool = self
        while True:
            seen = self._news[0]
            if self.is_closed:
                return
            if not any(map(self._help_with, reversed(self._jobs))):  # The newest is awaited first.
                self._await_news(seen)

    def _help_with(self, job: Job) -> bool:
        try:
            if job.run_next() is None:
                return False
        except BaseException as error:
            job.error = job.error or error
        if job.is_over or job.error:
            self._announce()
        return True

    def _announce(self) -> None:
        self._news[0] = next(self._editions)
        for bell in list(self._bells.values()):
            bell.put(None)

    def _await_news(self, seen: int) -> None:
        _linger(self._news, seen)
        if self._news[0] == seen:
            bell = self._bells.setdefault(threading.get_ident(), SimpleQueue())
            while self._news[0] == seen:
                bell.get()


@kernel
def _linger(news: Integers, seen: int) -> None:
    for _ in range(_PAUSES):
        if news[0] != seen:
            break
        pause()
