"""How every kernel is compiled: without the GIL, and cached on disk where that is possible."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from qlstop.numerics.gil import TakingTurns
from qlstop.numerics.kernel_cache import KernelCache
from qlstop.numerics.precompile import watch

# numba's cache misses edits to a callee in another file, so the shared callees' checksum is
# made part of each cached function's name.
_SHARED_FILES = "kernel_cache.py", "lanes.py", "lanemath.py", "scratch.py", "gil.py"
_SHARED = zlib.crc32(
    b"".join(Path(__file__).with_name(name).read_bytes() for name in _SHARED_FILES)
)
_OPTIONS = {"nogil": True, "error_model": "numpy", "pipeline_class": TakingTurns}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls.

    It must not return an array: numba turns a Ctrl-C that lands then into a SystemError.
    """
    return _cached(function, _OPTIONS)


def shared_kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A `kernel` that nearly every fit calls, so that another core may compile it ahead.

    The `signature` has the types of those calls, as numba writes them.
    """
    return lambda function: _cached(function, _OPTIONS, f"({signature})")


def brief_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that ends sooner than another thread could take the GIL, so it
    keeps it."""
    return _cached(function, {"error_model": "numpy"})


def _cached(
    function: Callable[..., Any], options: dict[str, Any], signature: str | None = None
) -> Callable[..., Any]:
    function.__qualname__ += f"_{_SHARED:08x}"
    compiled = numba.njit(**options, no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError):  # No folder is writable: compile in every process instead.
        cache = compiled._cache = KernelCache(function)  # noqa: SLF001 (as cache=True does)
        watch(compiled, cache, signature)
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper that only kernels call. It counts no references, so cannot allocate."""
    return numba.njit(
        error_model="numpy",
        _nrt=False,
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )(function)
