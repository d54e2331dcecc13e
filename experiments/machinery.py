"""Our own machinery beside the library's, which takes its place in a second process.

Each piece is kept only while it wins. Run this on an idle machine.
"""

import os
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from importlib import import_module
from itertools import count
from multiprocessing import get_context
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:  # A second process must change how kernels compile before it imports any.
    from experiments.harness import Harness, Row

_ROUNDS = 31
_SLOW_ROUNDS = 7


def _standard_pool() -> None:
    """`concurrent.futures` threads, which share the items with their caller as ours do."""
    pool = ThreadPoolExecutor(max((os.cpu_count() or 1) - 1, 1))

    def begin(
        workers: Any, task: Any, items: Sequence[Any], _: Any = None, helpers: int | None = None
    ) -> Callable[[], list[Any]]:
        results, numbers = [None] * len(items), count()

        def work() -> None:
            while (number := next(numbers)) < len(items):
                results[number] = task(items[number])

        helpers = workers.threads - 1 if helpers is None else helpers
        futures = [pool.submit(work) for _ in range(helpers)]

        def finish() -> list[Any]:
            work()
            for future in futures:
                future.cancel() or future.result()
            return results

        return finish

    import_module("qlstop.numerics.workers").Workers.begin = begin


def _standard_compiler() -> None:
    vars(import_module("qlstop.numerics.jit"))["_OPTIONS"].pop("pipeline_class")


def _all_products_by(method: str) -> None:
    vars(import_module("qlstop.numerics.least_squares"))["_WIDE"] = {"BLAS": 0, "us": 10**6}[method]


def _lapack() -> None:
    def solve(equations: Any, penalties: Any, nuisance: int, solved: Any) -> None:
        terms = len(equations)
        scales = 1 / np.sqrt(equations.diagonal() + penalties + 1e-30)
        system = (equations[:, :terms] + np.diag(penalties)) * np.outer(scales, scales)
        system += 3e-7 * np.eye(terms)
        if nuisance:
            cross = system[:nuisance, nuisance:]
            cancelled = cross.T @ np.linalg.solve(system[:nuisance, :nuisance], cross)
            system[nuisance:, nuisance:] += 0.1 * cancelled
        solved[:] = np.linalg.solve(system, equations[:, terms:] * scales[:, None]).T * scales

    vars(import_module("qlstop.numerics.least_squares"))["_solve"] = solve


_NARROW = "max-call", "put", "put to a cent", "swaption"
_PIECES: dict[str, tuple[Callable[[], None], Sequence[str]]] = {
    "thread pool": (_standard_pool, _NARROW),
    "turns at the interpreter": (_standard_compiler, _NARROW),
    "narrow products": (lambda: _all_products_by("BLAS"), _NARROW),
    "solver": (_lapack, _NARROW),
    "BLAS for wide products": (lambda: _all_products_by("us"), ["note as a function"]),
}


def _replace(piece: str | None, kernels: str) -> None:
    if piece == "turns at the interpreter":  # The cache could not tell those kernels from ours.
        os.environ["NUMBA_CACHE_DIR"] = kernels
        vars(import_module("qlstop.numerics.precompile"))["_MOST_HELPERS"] = 0
    if piece:
        _PIECES[piece][0]()
    import_module("threadpoolctl").threadpool_limits(1)


def _seconds(contract: str, sizes: "Row") -> float:
    import qlstop
    from experiments import cases, path_dependent

    problems: dict[str, Callable[[], Any]] = {
        "max-call": cases.max_call,
        "put": cases.put,
        "put to a cent": cases.put,
        "swaption": lambda: cases.example("swaption"),
        "note as a function": path_dependent.note_as_a_function,
    }
    problem, settings = problems[contract](), {"tolerance": 0.01} if "cent" in contract else sizes
    started = perf_counter()
    qlstop.price(*problem, **settings)
    return perf_counter() - started


def machinery(harness: "Harness") -> None:
    """A warm price's time with the other way of doing one piece, over its time with ours."""
    sizes = harness.default_paths if harness.quick else {}

    def measure(row: "Row") -> "Row":
        rounds = 1 if harness.quick else _ROUNDS if row["contract"] in _NARROW else _SLOW_ROUNDS
        with ExitStack() as stack:
            processes = [
                ProcessPoolExecutor(1, get_context("spawn"), _replace, (piece, kernels))
                for piece in (None, row["piece"])
            ]
            for process in processes:
                stack.enter_context(process)
            _, *times = (
                [each.submit(_seconds, row["contract"], sizes).result() for each in processes]
                for _ in range(1 + rounds)
            )
        ours, theirs = np.array(times).T
        return {"seconds": np.median(ours), "ratio": np.median(theirs / ours)}

    rows = [{"piece": name, "contract": c} for name, (_, own) in _PIECES.items() for c in own]
    with tempfile.TemporaryDirectory() as kernels:
        harness.table("machinery", rows, ["piece", "contract"], measure)
