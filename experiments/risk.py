"""What risk costs, in prices of the same run. Run these on an idle machine."""

from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

import qlstop
from experiments import cases, deals
from experiments.harness import Harness, Row
from experiments.speed import race


def _greeks(harness: Harness) -> Row:
    job = partial(qlstop.price, *cases.max_call(assets=50), **harness.default_paths)
    times = race(harness, {"price": job, "with_greeks": partial(job, greeks=True)})
    greeks = job(greeks=True).greeks
    assert greeks and greeks.delta and greeks.vega
    return {
        "price_seconds": np.median(times["price"]),
        "prices": np.median(times["with_greeks"] / times["price"]) - 1,
        "delta_std_error": max(greeks.delta.std_error),
        "vega_std_error": max(greeks.vega.std_error),
    }


def _buckets(harness: Harness) -> Row:
    """Errors are shares of the largest bucket, and are from bumped finite differences."""
    deals.begin()
    quotes, curve = deals.bucketed(30)
    swaption, model = deals.swaption(curve), deals.hull_white(curve)
    engines: list[Any] = []

    def price() -> None:
        engines.append(ql.MCDeltaTreeEngine(model, seed=1))
        engines[-1].valuation(swaption)

    def buckets() -> Any:
        return engines[-1].sensitivities(swaption, quotes)

    times = race(harness, {"price": price, "buckets": buckets})
    values, errors = np.array(buckets()).T
    wanted = np.array(deals.bumped_finite_differences(swaption, model, quotes))
    return {
        "price_seconds": np.median(times["price"]),
        "prices": np.median(times["buckets"] / times["price"]),
        "largest_error": np.abs(values - wanted).max() / np.abs(wanted).max(),
        "largest_std_error": errors.max() / np.abs(wanted).max(),
    }


def risk(harness: Harness) -> None:
    jobs = {"Greeks of 50 assets": _greeks, "30 buckets": _buckets}
    rows = [{"job": job} for job in jobs]
    harness.table("risk", rows, ["job"], lambda row: jobs[row["job"]](harness))
