"""Refuse a job that would not fit in memory, before it allocates."""

import os
from contextlib import suppress
from pathlib import Path

from qlstop._errors import QlstopError

_SHARE = 0.8


def available_bytes() -> float:
    """The machine's memory, or its container's. QLSTOP_MEMORY_GB overrides both."""
    if given := os.environ.get("QLSTOP_MEMORY_GB"):
        try:
            return float(given) * 1e9
        except ValueError:
            raise QlstopError(f"QLSTOP_MEMORY_GB must be a number; got {given!r}.") from None
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            sizes.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return _SHARE * min(sizes, default=16e9)


def require_memory(
    needed: float, paths: int, setting: str = "train_paths (nCalibrationSamples in QuantLib)"
) -> None:
    available = available_bytes()
    if needed > available:
        raise QlstopError(
            f"Fitting must fit in {available / 1e9:.3g} GB of memory; this job needs about "
            f"{needed / 1e9:.3g} GB. Lower {setting} from "
            f"{paths:,} to about {0.9 * paths * available / needed:,.0f}, or use "
            "fewer dates or features."
        )
