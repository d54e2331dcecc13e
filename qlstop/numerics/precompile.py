"""Compile on every core, the first time.

numba compiles one function at a time in a process. But most kernels are *shared*: every fit
calls them, with the same types. So while a first fit compiles its model's and its contract's own,
helper processes write the shared ones to the disk cache. A lock file says who is compiling each.
Nothing depends on a helper: what is not in the cache when it is needed is compiled here.
"""

import gc
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from numba.core import config, sigutils
from numba.core.compiler_lock import global_compiler_lock

from qlstop.numerics.kernel_cache import KernelCache

_MOST_HELPERS = 3  # With more, the largest kernel alone would set the time.
_PATIENCE = 30  # seconds of waiting for another process's kernel
_HELP = "import sys; from qlstop.numerics.precompile import help_with; help_with(sys.argv[1:])"


class _Shared(NamedTuple):
    function: Callable[..., Any]
    cache: KernelCache
    compile: Callable[[Any], Any]  # numba's own, which reads and writes the cache
    signature: str


_shared: list[_Shared] = []  # the largest first
_tried: set[_Shared] = set()  # On a full disk these stay out of the cache.
_teams: list["_Team"] = []  # of the fits that are running


def watch(compiled: Any, cache: KernelCache, signature: str | None) -> None:
    """Let a kernel's first compilation call the helpers. It is shared if it has a `signature`."""
    own = compiled.compile
    shared = signature and _Shared(compiled.py_func, cache, own, signature)
    if shared:
        _shared.append(shared)
        _shared.sort(key=lambda each: -len(each.function.__code__.co_code))

    def compile_for(types: Any) -> Any:
        with global_compiler_lock:
            if not cache.is_empty():
                return own(types)
            for team in _teams[:1]:
                team.start()
            with _collector_paused(), _turn_at(shared) if shared else ExitStack():
                return own(types)

    compiled.compile = compile_for


@contextmanager
def compiling_on(threads: int) -> Iterator[None]:
    """Meanwhile a first compilation may use so many cores. No helper outlives this."""
    _teams.append(team := _Team(min(threads - 1, _MOST_HELPERS)))
    try:
        yield
    finally:
        _teams.remove(team)
        team.stop()


def help_with(modules: Sequence[str]) -> None:
    """A helper's whole work: to compile the shared kernels of these modules that nobody has."""
    gc.disable()
    for module in modules:
        import_module(module)
    while _compile_another():
        pass


class _Team:
    """The helper processes of one fit."""

    def __init__(self, size: int) -> None:
        self._size, self._processes = size, list[subprocess.Popen[bytes]]()

    def start(self) -> None:
        size, self._size = self._size, 0
        modules = sorted({each.function.__module__ for each in _shared if each.cache.is_empty()})
        # Where Python is embedded or frozen, its executable is the user's own program.
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        if not (modules and is_python) or getattr(sys, "frozen", False):
            return
        folders = {
            "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
            "NUMBA_CACHE_DIR": config.CACHE_DIR,
        }
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        quiet["creationflags"] = getattr(subprocess, "CREATE_NO_WINDOW", 0)
        command = [sys.executable, "-P", "-c", _HELP, *modules]
        with suppress(OSError):
            for _ in range(size):
                self._processes.append(subprocess.Popen(command, env=os.environ | folders, **quiet))

    def stop(self) -> None:
        for process in self._processes:
            process.kill()  # numba writes its files atomically.
            process.wait()


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes so many objects that looking for cycles takes an eighth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _claim(kernel: _Shared) -> Iterator[bool]:
    """Whether no other process is compiling a kernel. Meanwhile none then begins to."""
    from filelock import FileLock, Timeout

    lock = FileLock(Path(kernel.cache.cache_path, f"{kernel.function.__qualname__}.lock"))
    with ExitStack() as stack:
        is_free = True
        try:
            stack.enter_context(lock.acquire(timeout=0))
        except Timeout:
            is_free = False
        except (OSError, NotImplementedError):  # The folder has no locks.
            pass
        yield is_free


@contextmanager
def _turn_at(kernel: _Shared) -> Iterator[None]:
    """Wait until no other process is compiling a kernel, and compile others until then."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        with _claim(kernel) as is_free:
            if is_free or time.monotonic() > deadline:
                yield
                return
        if not _compile_another():
            time.sleep(0.02)


def _compile_another() -> bool:
    """Compile the largest shared kernel that nobody has claimed or cached, if there is one."""
    for kernel in _shared:
        if kernel not in _tried and kernel.cache.is_empty():
            with _claim(kernel) as is_free:
                if is_free:
                    _tried.add(kernel)
                    kernel.compile(tuple(sigutils.normalize_signature(kernel.signature)[0]))
                    return True
    return False
