"""Tell the user, on stderr, what a slow command is doing."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from numba.core import event
from rich.console import Console
from rich.progress import Progress as Bars
from rich.progress import TimeElapsedColumn

from qlstop.numerics.workers import Progress

_QUIET_SECONDS = 2.0


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            print("Compiling kernels for this machine; later runs reuse them.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        """Nothing more needs saying."""


@contextmanager
def progress_on_stderr() -> Iterator[Progress]:
    """Silent for a quick run; then a bar on a terminal, or an occasional line in a log.

    A thread of its own shows it, for one block of a huge job can take a long time.
    """
    latest, finished = ("prepare", 0.0), threading.Event()
    started, console = monotonic(), Console(stderr=True)

    def report(stage: str, done: float) -> None:
        nonlocal latest
        latest = stage, min(done, 0.999)

    def show() -> None:
        if finished.wait(_QUIET_SECONDS):
            return
        if console.is_terminal:
            columns = *Bars.get_default_columns(), TimeElapsedColumn()
            with Bars(*columns, console=console, transient=True, redirect_stdout=False) as bars:
                task = bars.add_task(latest[0], total=1)
                while not finished.wait(0.1):
                    bars.update(task, description=latest[0], completed=latest[1])
        while not finished.is_set():
            print(f"{latest[0]}: {latest[1]:.0%} ({monotonic() - started:.0f} s)", file=sys.stderr)
            finished.wait(2 * _QUIET_SECONDS)

    (thread := threading.Thread(target=show, daemon=True)).start()
    try:
        with event.install_listener("numba:compile", _CompileNotice()):
            yield report
    finally:
        finished.set()
        thread.join()
