"""NumPy's BLAS on the calling thread alone.

Its own threads would compete with ours, and might round a product differently from one machine's
count of cores to another's. Their number belongs to the process, so it is put back at once.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_limits: list[Any] = []  # one for each thread that is inside `one_blas_thread`


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Meanwhile BLAS starts no threads. The last caller to leave restores what the first found."""
    with _lock:
        _limits.append(_limits[0] if _limits else _libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) and not _limits:
                limit.restore_original_limits()
