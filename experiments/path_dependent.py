"""Notes, Asians and contracts written as functions. Run the timed ones on an idle machine."""

import timeit
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

import qlstop
from experiments import cases
from experiments.harness import Harness, Row
from experiments.isolation import in_new_process
from qlstop.numerics.draws import Draws
from qlstop.policies.policy import unwrap
from qlstop.valuation.rollout import Rollout


def _bounded(model: Any, contract: Any, settings: Row) -> Row:
    qlstop.price(model, contract, train_paths=500, paths=500)  # loads the kernels
    started = perf_counter()
    result = qlstop.price(model, contract, upper=True, **settings)
    low, high = result.interval or (np.nan, np.nan)
    return {
        "price": result.price,
        "std_error": result.std_error,
        "gap": (result.upper_bound or 0) - (result.lower_bound or 0),
        "low": low,
        "high": high,
        "price_seconds": result.seconds.fit + result.seconds.price,
        "our_seconds": perf_counter() - started,
    }


def callable_note(harness: Harness) -> None:
    def measure(row: Row) -> Row:
        case = cases.callable_note(int(row["assets"]), row["correlation"])
        return in_new_process(_bounded, *case, harness.default_paths)

    rows = cases.published("becker_cheridito_jentzen_callable_note")
    harness.table("callable_note", rows, ["assets", "correlation"], measure)


def asian(harness: Harness) -> None:
    """On the reference's own grid of 100 dates a year."""

    def measure(row: Row) -> Row:
        case = cases.seasoned_asian(row["average"], row["spot"])
        result = qlstop.price(*case, **harness.default_paths)
        return {"price": result.price, "std_error": result.std_error, "european": result.european}

    harness.table(
        "asian", cases.published("longstaff_schwartz_asian"), ["average", "spot"], measure
    )


def _note(now: Any) -> Any:
    worst = now.prices.min(axis=1) / 100
    now.knocked_in |= worst <= 0.7
    if now.is_payment:
        now.pay(7 / 12)
    if now.is_maturity:
        return np.where(now.knocked_in, 100 * np.minimum(worst, 1), 100)
    return 100


def _moving_window(now: Any) -> Any:
    now.closes = np.column_stack([now.prices[:, 0], now.closes[:, :-1]])
    now.average = now.closes.mean(axis=1)
    return np.maximum(now.prices[:, 0] - now.average, 0)


def note_as_a_function() -> tuple[Any, Any]:
    """The model and the terms of `cases.callable_note`, written as a function."""
    model, note = cases.callable_note()
    terms: Row = {"observations": 252, "payments": 12, "by": "issuer", "on": "min"}
    return model, qlstop.CustomContract(_note, note.exercise, state={"knocked_in": False}, **terms)


def own_contracts(harness: Harness) -> None:
    """The two examples of docs/own-contracts.md, and the built-in note beside the first."""
    days, state = np.arange(10, 51) / 250, {"average": 100, "closes": [100] * 10}
    window = qlstop.CustomContract(
        _moving_window, qlstop.Bermudan(days.tolist()), state=state, observations=50
    )
    contracts = {
        "moving window": (qlstop.BlackScholes(100, 0.3, 0.05), window),
        "built-in note": cases.callable_note(),
        "note as a function": note_as_a_function(),
    }
    rows = [{"contract": name} for name in contracts]

    def measure(row: Row) -> Row:
        return in_new_process(_bounded, *contracts[row["contract"]], harness.default_paths)

    harness.table("own_contracts", rows, ["contract"], measure)


def note_deltas(harness: Harness) -> None:
    """The first of two shares is near the knock-in. The bumps are a sixth of a day's deviation.
    Each of them fits its own policy on each seed, so their error includes that of fitting."""

    def measure(row: Row) -> Row:
        model, note = cases.callable_note(2, 0.6)
        note, spot, bump = replace(note, initial=100), row["spot"], 0.15
        model = replace(model, spot=[spot, 90])
        greeks = qlstop.price(model, note, greeks=True, **harness.default_paths).greeks
        assert greeks and greeks.delta

        def bumped_price(side: int, seed: int) -> float:
            paths: Row = {"train_paths": harness.paths(50_000), "paths": harness.paths(500_000)}
            moved = replace(model, spot=[spot + side * bump, 90])
            return qlstop.price(moved, note, seed=seed, **paths).price

        seeds = range(100, 102 if harness.quick else 112)
        low, high = (np.array([bumped_price(side, seed) for seed in seeds]) for side in (-1, 1))
        slopes = (high - low) / (2 * bump)
        value, error = (np.ravel(each)[0] for each in greeks.delta)
        bumped = {
            "bumped": slopes.mean(),
            "bumped_std_error": slopes.std(ddof=1) / len(seeds) ** 0.5,
        }
        return {"delta": value, "std_error": error} | bumped

    rows = [{"spot": spot} for spot in (69.5, 70.3, 71, 73, 78)]
    harness.table("note_deltas", rows, ["spot"], measure)


def _watching(name: str) -> Row:
    """What 1,764 more closes add to a block of paths, over what their normals alone take."""
    assets, seconds = int(name.split()[-1]), []
    model, note = cases.callable_note(assets)
    for closes in (252, 2_016):
        asian = qlstop.Asian(qlstop.Put(100), note.exercise, closes)
        contract = asian if name.startswith("Asian") else replace(note, knock_in_dates=closes)
        rollout = Rollout.of(unwrap(qlstop.fit(model, contract, train_paths=2_000)))
        draws = Draws(1, 0, 0, rollout.problem.block_paths)
        seconds.append(_least_seconds(rollout.from_today, draws))
    normals = _least_seconds(
        lambda: [draws.normals(step, assets, draws.paths).size for step in range(1_764)]
    )
    return {"times_its_normals": (seconds[1] - seconds[0]) / normals}


def _least_seconds(job: Any, *arguments: Any) -> float:
    return min(timeit.repeat(lambda: job(*arguments), number=1, repeat=5))


def watching(harness: Harness) -> None:
    rows = [{"contract": name} for name in ("Asian on 1", "note on 1", "note on 5", "note on 30")]
    harness.table(
        "watching", rows, ["contract"], lambda row: in_new_process(_watching, row["contract"])
    )
