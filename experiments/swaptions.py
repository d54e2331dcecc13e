"""Swaptions against published prices and other engines. Run the timed ones on an idle machine."""

import os
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql

from experiments import deals
from experiments.harness import Harness, Row
from experiments.isolation import hardware, in_new_process
from experiments.rivals import ore

_PUBLISHED = Path(__file__).with_name("published")
_MODELS = {"Hull-White": deals.hull_white, "G2": deals.g2}
# From an independent convolution pricer, by the model and the deal's years.
_TRUTH = {
    ("Hull-White", 10): 504.18,
    ("G2", 10): 429.58,
    ("Hull-White", 30): 1626.42,
    ("G2", 30): 1503.34,
}
_OURS: dict[str, dict[str, Any]] = {
    "best": {},
    "best, one thread": {"threads": 1},
    "best, a third of the paths": {"requiredSamples": 33_000, "nCalibrationSamples": 10_000},
    "readable": {"preset": "readable"},
}
_THEIRS: dict[str, dict[str, Callable[[Any], Any]]] = {
    "Hull-White": {
        "FdHullWhiteSwaptionEngine": ql.FdHullWhiteSwaptionEngine,
        "FdHullWhiteSwaptionEngine, 400 by 400": lambda m: ql.FdHullWhiteSwaptionEngine(
            m, 400, 400
        ),
        "Gaussian1dSwaptionEngine": lambda m: ql.Gaussian1dSwaptionEngine(deals.gsr(deals.flat())),
        "TreeSwaptionEngine, 500 steps": lambda m: ql.TreeSwaptionEngine(m, 500),
    },
    "G2": {"FdG2SwaptionEngine": ql.FdG2SwaptionEngine},
}
_ORE = "ORE, 100,000 paths"


def _timed(option: Any, engine: Any) -> Row:
    started = perf_counter()
    option.setPricingEngine(engine)
    return {"price": option.NPV(), "seconds": perf_counter() - started}


def _race(row: Row) -> Row:
    """Our first call also loads the cached kernels. Our time is the median of three more."""
    deals.begin()
    method, months = row["method"], 12 if row["years"] == 10 else 3
    option, model = (
        deals.swaption(deals.flat(), row["years"], months),
        _MODELS[row["model"]](deals.flat()),
    )
    if method in _OURS:
        first, *warm = (
            _timed(option, ql.MCDeltaTreeEngine(model, seed=1, **_OURS[method])) for _ in range(4)
        )
        result = sorted(warm, key=lambda each: each["seconds"])[1]
        result |= {"std_error": option.errorEstimate(), "first_call_seconds": first["seconds"]}
    elif method == _ORE:
        result = ore.price(os.environ["ORE_PYTHON"], row["years"], months, 100_000)
    else:
        result = _timed(option, _THEIRS[row["model"]][method](model))
    miss = result["price"] - _TRUTH[row["model"], row["years"]]
    return result | {"error": float(np.hypot(miss, result.get("std_error", 0)))}


def swaption_race(harness: Harness) -> None:
    """ORE runs only if ORE_PYTHON names the Python of an environment that has it."""
    rows = [
        {"model": model, "years": years, "method": method, "hardware": hardware()}
        for model, years in _TRUTH
        for method in [*_OURS, *_THEIRS[model], _ORE]
        if method != _ORE or (model == "Hull-White" and "ORE_PYTHON" in os.environ)
    ]
    keys = "model", "years", "method"
    harness.table("swaption_race", rows, keys, lambda row: in_new_process(_race, row))


def _bounded(name: str, terms: list[float], paths: int) -> Row:
    deals.begin()
    if name == "thirty years":
        curve = deals.sloping(0.025, 0.04)
        option, model = deals.swaption(curve, 30, 3), deals.long_market_model(curve)
    else:
        option, model = deals.andersen(*terms) if terms else deals.cancellable(name)
    ql.MCDeltaTreeEngine(model, requiredSamples=500, nCalibrationSamples=500).valuation(option)
    engine = ql.MCDeltaTreeEngine(model, seed=1, requiredSamples=paths, nCalibrationSamples=paths)
    result, started = _timed(option, engine), perf_counter()
    low, high = engine.valuation(option, upper=True).interval
    bound = {"low": low, "high": high, "bound_seconds": perf_counter() - started}
    return result | {"std_error": option.errorEstimate()} | bound


def market_model(harness: Harness) -> None:
    """A cancellable deal's values are those of its swaption, plus the `underlying`."""
    rows: list[Row] = [
        {"deal": f"Andersen, {row[0]:g} to {row[1]:g}", "terms": row[:3], "published": row[3]}
        for row in pd.read_csv(_PUBLISHED / "andersen_swaptions.csv").to_numpy().tolist()
    ]
    for row in pd.read_csv(_PUBLISHED / "market_model.csv").itertuples():
        published = {"published": row.quantlib_lower_bp, "underlying": row.underlying_bp}
        rows.append({"deal": row.deal, **published})

    def measure(row: Row) -> Row:
        result = in_new_process(_bounded, row["deal"], row.get("terms", []), harness.paths(100_000))
        return result | {
            key: result[key] + row.get("underlying", 0) for key in ("price", "low", "high")
        }

    harness.table("market_model", [*rows, {"deal": "thirty years"}], ["deal"], measure)
