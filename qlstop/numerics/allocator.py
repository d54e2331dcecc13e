"""Keep freed arrays for reuse during a job, in a process that was told to give them back.

Dask starts its workers with MALLOC_TRIM_THRESHOLD_. glibc then maps and unmaps every block of
paths anew, and a price takes three times as long. That variable also freezes both of glibc's
thresholds, so they can be put back exactly.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

_TRIM, _MAP = -1, -3  # mallopt's names for its two thresholds
_ROOMY = {_TRIM: 2**26, _MAP: 2**25}  # the most that glibc would choose by itself
_USUAL_MAP = 2**17
_lock, _jobs = threading.Lock(), list[None]()


@cache
def _frozen() -> tuple[Callable[[int, int], int], dict[int, int]] | None:
    """glibc's mallopt and the thresholds that the process started with, if those are frozen."""
    with suppress(OSError, AttributeError, KeyError, ValueError):
        pairs = (
            each.partition(b"=") for each in Path("/proc/self/environ").read_bytes().split(b"\0")
        )
        started = {name: value for name, _, value in pairs}
        trim = int(started[b"MALLOC_TRIM_THRESHOLD_"])
        own = {_TRIM: trim, _MAP: int(started.get(b"MALLOC_MMAP_THRESHOLD_", _USUAL_MAP))}
        return (ctypes.CDLL(None).mallopt, own) if trim < _ROOMY[_TRIM] else None
    return None


@contextmanager
def keeping_freed_memory() -> Iterator[None]:
    """Meanwhile frozen thresholds are roomy. The last job to leave restores them."""
    if not (frozen := _frozen()):
        yield
        return
    mallopt, own = frozen
    with _lock:
        _jobs.append(None)
        for threshold in _ROOMY.items():
            mallopt(*threshold)
    try:
        yield
    finally:
        with _lock:
            _jobs.pop()
            for threshold in () if _jobs else own.items():
                mallopt(*threshold)
