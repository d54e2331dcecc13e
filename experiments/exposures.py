"""Exposures against known profiles, beside ORE, and on large netting sets."""

import os
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql

from experiments import deals
from experiments.convertibles import hazard, share
from experiments.deals import TODAY
from experiments.harness import Harness, Row
from experiments.isolation import hardware, in_new_process
from experiments.rivals import ore

KNOWN_CVAS = {"physical": 37.342, "cash": 14.421, "netted": 33.557}
CASES = *KNOWN_CVAS, "put"
_COLUMNS = {"ee": "discounted_ee", "ene": "discounted_ene", "pfe": "pfe"}


def known_case(name: str) -> tuple[Any, list[Any], list[Any], Any]:
    """The market, the trades, the dates, and the true profile with the columns of `to_frame`."""
    file = "put_exposure.csv" if name == "put" else "swaption_exposure.csv"
    table = pd.read_csv(Path(__file__).with_name("published") / file)
    truth = table.rename(columns=lambda each: _COLUMNS.get(each.removeprefix(f"{name}_"), each))
    truth = truth[[column for column in truth if column in _COLUMNS.values()]]
    if name == "put":
        days = ql.Actual360()
        exercise = ql.BermudanExercise([TODAY + 30 * month for month in range(1, 13)])
        put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), exercise)
        market = share(100, deals.flat(0.05, days), 0.2, days)
        return market, [put], [TODAY + day for day in table.day.tolist()], truth
    swap, exercise = deals.swap(curve := deals.flat()), deals.starts(deals.schedule(1, 10, 12))
    cash = (ql.Settlement.Cash, ql.Settlement.CollateralizedCashPrice) if name == "cash" else ()
    trades = [ql.Swaption(swap, exercise, *cash), *([(swap, -1)] if name == "netted" else [])]
    return deals.hull_white(curve), trades, list(map(ql.DateParser.parseISO, table.date)), truth


def worst_errors(frame: Any, truth: Any) -> dict[str, float]:
    """For each column, the largest error as a share of the peak of the true EE or PFE."""
    peaks = {name: truth["pfe" if name == "pfe" else "discounted_ee"].max() for name in truth}
    return {name: float((frame[name] - truth[name]).abs().max() / peaks[name]) for name in truth}


def exposure(harness: Harness) -> None:
    """Twenty seeds of each case: the errors, and the scatter over the stated standard error."""

    def measure(row: Row) -> Row:
        deals.begin()
        market, trades, dates, truth = known_case(name := row["case"])
        engines = (
            ql.MCDeltaTreeEngine(market, seed=s) for s in range(1, 3 if harness.quick else 21)
        )
        profiles = [engine.exposure(trades, dates) for engine in engines]
        frames = [profile.to_frame() for profile in profiles]
        errors, found = pd.DataFrame([worst_errors(each, truth) for each in frames]), Row()
        for column in truth:
            values, stated = (
                np.array([each[key] for each in frames]) for key in (column, f"{column}_std_error")
            )
            noisy = stated.mean(axis=0) > 1e-5 * truth.discounted_ee.max()
            ratios = values.std(axis=0, ddof=1)[noisy] / np.sqrt((stated**2).mean(axis=0))[noisy]
            allowed = 0.015 if column == "pfe" else 0.005
            figures = {"first": errors[column][0], "worst": errors[column].max()}
            figures |= {"seeds_within": (errors[column] <= allowed).sum()}
            figures |= {"scatter": np.median(ratios), "least": ratios.min(), "most": ratios.max()}
            found |= {f"{column}_{key}": value for key, value in figures.items()}
        if name in KNOWN_CVAS:
            cvas, stated = np.array([each.cva(hazard(0.02)) for each in profiles]).T
            found |= {"cva": cvas[0], "cva_worst": np.abs(cvas / KNOWN_CVAS[name] - 1).max()}
            found["cva_scatter"] = cvas.std(ddof=1) / np.sqrt((stated**2).mean())
        return found

    harness.table("exposure", [{"case": name} for name in CASES], ["case"], measure)


def _race(rounds: int) -> Row:
    """The methods take turns, since the machine's speed wanders. Each figure is a median."""
    deals.begin()
    market, trades, dates, truth = known_case("physical")

    def ours(threads: int | None) -> tuple[Any, float]:
        started = perf_counter()
        profile = ql.MCDeltaTreeEngine(market, threads=threads).exposure(trades, dates)
        return profile.discounted_ee, perf_counter() - started

    def theirs() -> tuple[Any, float]:
        by_date, seconds = ore.exposure(os.environ["ORE_PYTHON"], 10_000)
        return np.array([by_date[date.ISO()] for date in dates]), seconds

    methods: dict[str, Any] = {"ours": partial(ours, None), "one_thread": partial(ours, 1)}
    methods |= {"ore": theirs} if "ORE_PYTHON" in os.environ else {}
    row = {"first_call_seconds": ours(None)[1]}  # It also loads the cached kernels.
    runs = [{name: method() for name, method in methods.items()} for _ in range(rounds)]
    seconds = pd.DataFrame([{name: each[1] for name, each in run.items()} for run in runs])
    for name, (found, _) in runs[0].items():
        error = np.abs(found - truth.discounted_ee).max() / truth.discounted_ee.max()
        row |= {f"{name}_seconds": seconds[name].median(), f"{name}_error": error}
    if "ore" in seconds:
        ratios = seconds.ore / seconds.ours
        row |= {"ratio": ratios.median(), "least_ratio": ratios.min(), "most_ratio": ratios.max()}
    return row


def exposure_race(harness: Harness) -> None:
    """ORE runs only if ORE_PYTHON names the Python of an environment that has it."""
    rows, rounds = [{"hardware": hardware()}], 1 if harness.quick else 9
    harness.table("exposure_race", rows, ["hardware"], lambda _: in_new_process(_race, rounds))


def netting_set(swaps: int, swaptions: int) -> tuple[Any, list[tuple[Any, float]]]:
    """Hull-White on a sloping curve, and seeded Euribor trades of up to thirty years. Each has days
    of its own, and half of the swaps are running."""
    rng, curve = np.random.default_rng(1), deals.sloping(0.02, 0.035, ql.Actual360())
    index = ql.Euribor6M(deals.sloping(0.022, 0.038))
    for day in ql.TARGET().businessDayList(deals.year(-1.1), TODAY):
        index.addFixing(day, 0.022, True)

    def swap(first_day: int, last_day: int) -> Any:
        start = ql.TARGET().adjust(TODAY + int(rng.integers(first_day, last_day)))
        tenor, rate = ql.Period(int(rng.integers(3, 29)), ql.Years), rng.uniform(0.025, 0.04)
        return ql.MakeVanillaSwap(
            tenor, index, rate, ql.Period("0D"), effectiveDate=start, nominal=1e6
        )

    trades = [swap(-365, 365) for _ in range(swaps)]
    for each in (swap(90, 730) for _ in range(swaptions)):
        trades.append(ql.Swaption(each, deals.starts(each.fixedSchedule(), notice=7)))
    sizes = rng.choice([-2, -1, 1, 2], len(trades)).tolist()
    return deals.hull_white(curve), list(zip(trades, sizes, strict=True))


def _sized(swaps: int, swaptions: int, dates: int, paths: int) -> Row:
    deals.begin()
    model, trades = netting_set(swaps, swaptions)
    ql.MCDeltaTreeEngine(model).exposure([trades[0], trades[-1]], [deals.year(1)])
    days = [TODAY + round(30 * 365 * (n + 1) / dates) for n in range(dates)]
    started = perf_counter()
    profile = ql.MCDeltaTreeEngine(model, requiredSamples=paths).exposure(trades, days)
    peak = profile.discounted_ee.argmax()
    error = profile.discounted_ee_std_error.max() / profile.discounted_ee[peak]
    return {"seconds": perf_counter() - started, "largest_std_error": error}


def exposure_sizes(harness: Harness) -> None:
    sizes = [(100, 20, 120, 65_536), (1_000, 200, 120, 65_536)]
    sizes += [(100, 20, 1_200, 65_536), (100, 20, 120, 524_288)]
    keys = "swaps", "swaptions", "dates", "paths"
    rows = [
        dict(zip(keys, each, strict=True))
        for each in ([(3, 1, 6, 4_000)] if harness.quick else sizes)
    ]
    harness.table("exposure_sizes", rows, keys, lambda row: in_new_process(_sized, *row.values()))
