"""Refuse a job that would not fit in memory, before it allocates."""

import os
from contextlib import suppress
from pathlib import Path

from qlstop._errors import QlstopError
from qlstop.numerics.workers import cores

_SHARE = 0.8
_THREAD_BYTES = 80_000_000  # of address space, for a stack and an arena


def available_bytes(threads: int | None = None) -> float:
    """The least that the machine, a container or ulimit allows. QLSTOP_MEMORY_GB overrides."""
    if given := os.environ.get("QLSTOP_MEMORY_GB"):
        try:
            return float(given) * 1e9
        except ValueError:
            raise QlstopError(f"QLSTOP_MEMORY_GB must be a number; got {given!r}.") from None
    sizes = _left_by_ulimit(threads or cores())
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            sizes.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return _SHARE * min(sizes, default=16e9)


def _left_by_ulimit(threads: int) -> list[int]:
    """The bytes that ulimit still allows.

    Its -v and -d count the libraries that are loaded already, and the threads to come.
    """
    try:
        import resource
    except ImportError:  # Windows
        return []
    used = [0] * 6
    with suppress(OSError):
        pages = Path("/proc/self/statm").read_text().split()
        used = [int(count) * resource.getpagesize() for count in pages]
    limits = [(resource.RLIMIT_AS, used[0]), (resource.RLIMIT_DATA, used[5])]
    return [
        max(limit - taken - _THREAD_BYTES * threads, 0)
        for kind, taken in limits
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]


def require_room(job: str, needed: float, remedy: str, threads: int | None = 1) -> None:
    """Refuse a `job` that needs more bytes than there are. `threads` of None is every core."""
    available = available_bytes(threads)
    if needed > available:
        raise QlstopError(
            f"{job} must fit in {available / 1e9:.3g} GB of memory; this job needs about "
            f"{needed / 1e9:.3g} GB. {remedy}"
        )


def require_ram(
    needed: float,
    paths: int,
    setting: str = "train_paths (nCalibrationSamples in QuantLib)",
    threads: int | None = None,
) -> None:
    """Refuse a fit that needs more bytes than there are, and say how many `paths` would fit."""
    most = 0.9 * paths * available_bytes(threads) / needed
    remedy = f"Lower {setting} from {paths:,} to about {most:,.0f}, or use fewer dates or features."
    if needed <= available_bytes(threads=1):
        remedy = "Lower threads, for each takes some of the address space that ulimit allows."
    require_room("Fitting", needed, remedy, threads)
