"""Tell the user, on stderr, what a slow command is doing."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from numba.core import event
from rich.console import Console
from rich.progress import Progress as Bars
from rich.progress import TaskID

from qlstop._workers import Progress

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
    """Silent for a quick run; then a bar on a terminal, or an occasional line in a log."""
    console = Console(stderr=True)
    bars = Bars(console=console, transient=True, redirect_stdout=False)
    task: TaskID | None = None
    due = monotonic() + _QUIET_SECONDS

    def report(stage: str, done: float) -> None:
        nonlocal task, due
        if monotonic() < due:
            return
        if not console.is_terminal:
            print(f"{stage}: {done:.0%}", file=sys.stderr)
            due = monotonic() + 2 * _QUIET_SECONDS
            return
        if task is None:
            bars.start()
            task = bars.add_task(stage, total=1)
        bars.update(task, description=stage, completed=min(done, 0.999))

    try:
        with event.install_listener("numba:compile", _CompileNotice()):
            yield report
    finally:
        if task is not None:
            bars.stop()
