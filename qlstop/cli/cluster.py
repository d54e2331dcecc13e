"""A Dask cluster as an executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from qlstop._errors import QlstopError


@contextmanager
def executor_at(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise QlstopError(
            "--scheduler needs Dask, which is not installed. Run: pip install 'dask[distributed]'"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise QlstopError(
            f"--scheduler must be a running Dask scheduler; got {address!r} ({error}). "
            "Start one with `dask scheduler`, and workers with `dask worker ADDRESS`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise QlstopError(
                f"The cluster at {address} needs a worker; it had none for a minute. "
                f"Start one with `dask worker {address}`."
            ) from None
        yield client.get_executor(pure=False)
