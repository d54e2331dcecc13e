"""Tables and a progress bar for Jupyter. IPython is never imported here unless it is running."""

import html
import sys
import threading
from collections.abc import Iterable, Sequence
from time import monotonic
from typing import Any

_QUIET_SECONDS, _REFRESH_SECONDS = 1.5, 0.25
_LEFT = 'style="text-align: left"'


def table(title: str | None, rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> str:
    """HTML in the notebook's own style. Each row's first cell labels it, and all cells are text."""

    def line(cells: Sequence[Any], labels: int) -> str:
        tags = ["th" if at < labels else "td" for at in range(len(cells))]
        pairs = zip(tags, cells, strict=True)
        return f"<tr>{''.join(f'<{t} {_LEFT}>{html.escape(str(c))}</{t}>' for t, c in pairs)}</tr>"

    heading = f"<p><strong>{html.escape(title)}</strong></p>" if title else ""
    head = f"<thead>{line(header, len(header))}</thead>" if header else ""
    body = "".join(line(row, 1) for row in rows)
    # The classes stop a notebook from reading dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{heading}'
        f"<table>{head}<tbody>{body}</tbody></table></div>"
    )


def is_running() -> bool:
    """Whether this process is a notebook's kernel."""
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class ProgressBar:
    """Appears once a job has run for a while, and goes when it ends.

    Only the outermost job has one, so a sweep's trials add none of their own.
    """

    _outermost = threading.Lock()

    def __init__(self, shown: bool) -> None:
        self._latest, self._finished = ("prepare", 0.0), threading.Event()
        self._is_outermost = self._outermost.acquire(blocking=False)
        self._thread = None
        if shown and self._is_outermost:  # One block of a huge job can take a long time.
            self._thread = threading.Thread(target=self._show, daemon=True)
            self._thread.start()

    def report(self, stage: str, done: float) -> None:
        self._latest = stage, done

    def close(self) -> None:
        self._finished.set()
        if self._is_outermost:
            self._outermost.release()
        if self._thread:
            self._thread.join()

    def _show(self) -> None:
        from IPython.display import DisplayHandle

        started, handle = monotonic(), DisplayHandle()
        if self._finished.wait(_QUIET_SECONDS):
            return
        handle.display(self._drawn(monotonic() - started), raw=True)
        while not self._finished.wait(_REFRESH_SECONDS):
            handle.update(self._drawn(monotonic() - started), raw=True)
        handle.update({"text/html": "", "text/plain": ""}, raw=True)

    def _drawn(self, seconds: float) -> dict[str, str]:
        stage, done = self._latest
        text = f"{stage}: {min(done, 0.99):.0%} ({seconds:.0f} s)"
        return {"text/html": f'<progress value="{done:.3f}"></progress> {text}', "text/plain": text}
