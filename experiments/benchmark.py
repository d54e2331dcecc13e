"""Error against time for every method, each in a process of its own. Run it on an idle machine."""

from time import perf_counter
from typing import Any

import numpy as np
import QuantLib as ql

import qlstop
from experiments import cases, peers
from experiments.harness import Harness, Row
from experiments.isolation import hardware, in_new_process
from qlstop.report.canvas import canvas

# Finite differences on a fine grid; and Becker, Cheridito and Jentzen's lower bound.
_TRUTH = {"put": 6.07863, "max-call": 26.156}
_OURS: dict[str, dict[str, Any]] = {
    "best": {},
    "best, one thread": {"threads": 1},
    "readable": {"preset": "readable"},
    "paper": {"preset": "paper"},
    "our Longstaff-Schwartz": {"engine": "lsm"},
}
_LSM, _GRID = "QuantLib Longstaff-Schwartz", "QuantLib finite differences"


def _price(contract: str, method: str, size: int) -> tuple[float, float]:
    """`size` is the test paths, with a quarter as many to train; for a grid, its nodes."""
    case = cases.put() if contract == "put" else cases.max_call()
    if method in _OURS:
        result = qlstop.price(*case, train_paths=size // 4, paths=size, **_OURS[method])
        return result.price, result.std_error
    if method == "network":
        from experiments.rivals import network

        return network.price(case, size // 4, size, min(size // 1_000, 800), 2_048)
    if method == "Single Tree":
        from experiments.rivals import single_tree

        return single_tree.price(case, size // 4, size)
    option, process, native = peers.BY_NAME[contract]()
    if method == _GRID:
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, size, size))
        return option.NPV(), 0.0
    sizes = {"requiredSamples": size, "nCalibrationSamples": size // 4}
    option.setPricingEngine(native(process, "pr", len(option.exercise().dates()), seed=42, **sizes))
    return option.NPV(), option.errorEstimate()


def _measure(row: Row) -> Row:
    """A first, small call loads the libraries and cached kernels; the second is the warm one."""
    times = [perf_counter()]
    for size in (min(row["size"], 20_000), row["size"]):
        price, error = _price(row["contract"], row["method"], size)
        times.append(perf_counter())
    first, warm = np.diff(times)
    miss = float(np.hypot(price - _TRUTH[row["contract"]], error))
    return {
        "price": price,
        "std_error": error,
        "error": miss,
        "seconds": warm,
        "first_call_seconds": first,
    }


def benchmark(harness: Harness) -> None:
    """The error is the distance from the reference, combined with the standard error."""
    paths = [harness.paths(size) for size in (25_000, 100_000, 400_000)]
    sizes = dict.fromkeys([*_OURS, _LSM, "Single Tree"], paths)
    plans = {"put": sizes | {_GRID: [50, 200, 800]}, "max-call": sizes | {"network": paths}}
    rows = [
        {"contract": contract, "method": method, "size": size, "hardware": hardware()}
        for contract, plan in plans.items()
        for method, each in plan.items()
        for size in each
    ]
    keys = "contract", "method", "size"
    table = harness.table("benchmark", rows, keys, lambda row: in_new_process(_measure, row))
    figure, row = canvas(11, 4.6, 2)
    methods, lines = list(dict.fromkeys(table.method)), {}
    for axes, (contract, points) in zip(row, table.groupby("contract"), strict=False):
        for method, series in points.groupby("method"):
            colour = f"C{methods.index(method)}"
            (lines[method],) = axes.loglog(
                series.seconds, series.error, "o-", color=colour, markersize=4
            )
        axes.set(xlabel="seconds, warm", ylabel="error")
        axes.set_title(f"{contract} ({hardware()})", size=10)
    figure.legend(
        [lines[m] for m in methods],
        methods,
        loc="outside lower center",
        ncols=5,
        frameon=False,
        fontsize=9,
    )
    harness.figure("benchmark", figure)
