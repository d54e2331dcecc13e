"""numba's disk cache, made safe: a damaged entry is rebuilt, and a full disk is bypassed."""

import pickle
import zlib
from contextlib import suppress
from typing import Any

from numba.core import caching, serialize
from numba.core.environment import Environment
from numba.core.runtime import rtsys


class _Checksummed(caching.CompileResultCacheImpl):
    """Damaged machine code could crash the process or change a number, so it is never run."""

    def reduce(self, cres: Any) -> tuple[int, bytes]:
        *parts, last = super().reduce(cres)
        # Only Python's own calls need an environment. To load a callee's would import its module.
        if isinstance(last, tuple) and all(isinstance(each, Environment) for each in last):
            last = ()
        data = serialize.dumps((*parts, last))
        return zlib.crc32(data), data

    def rebuild(self, target_context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, data = payload
        if zlib.crc32(data) != checksum:
            raise pickle.UnpicklingError("The kernel's checksum differs.")
        return super().rebuild(target_context, pickle.loads(data))


class KernelCache(caching.FunctionCache):
    """The cache only saves time, so no failure of it is the user's concern."""

    _impl_class = _Checksummed

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own method first imports all that a compiler needs, which takes 0.4 s.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except MemoryError:
            raise
        except Exception:  # Damaged bytes can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def is_empty(self) -> bool:
        """Whether the disk has this kernel for no types at all."""
        try:
            return not self._cache_file._load_index()  # noqa: SLF001 (numba has no public way)
        except Exception:
            return True

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # It reads the index, which may be damaged and read-only.
            super().save_overload(sig, data)
