"""Speed as a ratio to a peer in the same run. Run these on an idle machine."""

import cProfile
import pstats
import tempfile
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np
import QuantLib as ql

import qlstop
from experiments import cases, peers
from experiments.harness import Harness, Row
from experiments.isolation import hardware, in_new_process, program_seconds
from experiments.rivals import dal_python
from qlstop.numerics.arrays import Doubles, empty
from qlstop.numerics.philox import fill_normals

SIZES = {"max-call": (9, 100_000, 400_000), "put": (50, 200_000, 200_000)}  # dates, train, test
_ROUNDS = 5
_SLOW = 3.0  # seconds


def seconds(job: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        started = perf_counter()
        job()
        times.append(perf_counter() - started)
    return median(times)


def race(harness: Harness, jobs: dict[str, Callable[[], object]]) -> dict[str, Doubles]:
    """Each job's seconds in each round. The jobs take turns, so that a machine whose speed wanders
    treats them alike. Each is first warmed, and a quick one is timed three times a round."""
    repeats = {name: 1 if seconds(job) > _SLOW else 3 for name, job in jobs.items()}
    times = [
        [seconds(job, repeats[name]) for name, job in jobs.items()]
        for _ in range(1 if harness.quick else _ROUNDS)
    ]
    return dict(zip(jobs, np.array(times).T, strict=True))


class _Entry:
    """One engine on an option of its own."""

    def __init__(self, harness: Harness, row: Row, is_ours: bool = True, **more: Any) -> None:
        self.option, process, native = peers.BY_NAME[row["contract"]](sloping=row["sloping"])
        dates, train, test = SIZES[row["contract"]]
        sizes = {
            "nCalibrationSamples": harness.paths(train),
            "requiredSamples": harness.paths(test),
        }
        engine = ql.MCDeltaTreeEngine if is_ours else native
        self._engine = partial(engine, process, "pr", timeSteps=dates, seed=42, **sizes | more)

    def __call__(self) -> None:
        self.option.setPricingEngine(self._engine())
        self.option.NPV()


_VARIANTS: dict[str, Row] = {
    "paper": {"preset": "paper"},
    "paper_one_thread": {"preset": "paper", "threads": 1},
    "best": {},
    "best_one_thread": {"threads": 1},
    "best_to_a_cent": {"requiredTolerance": 0.01, "nCalibrationSamples": None},
}


def speed(harness: Harness) -> None:
    """Warm, beside QuantLib's Longstaff-Schwartz with one step a date and equal path counts."""

    def measure(row: Row) -> Row:
        ours = {name: _Entry(harness, row, **chosen) for name, chosen in _VARIANTS.items()}
        entries = {"quantlib": _Entry(harness, row, is_ours=False)} | ours
        times, found = race(harness, dict(entries)), {}
        for name, entry in entries.items():
            found[f"{name}_seconds"] = np.median(times[name])
            found[f"{name}_ratio"] = np.median(times["quantlib"] / times[name])
            found[f"{name}_price"] = entry.option.NPV()
            found[f"{name}_std_error"] = entry.option.errorEstimate()
        option = ours["best"].option
        return found | {
            "upper_seconds": option.pricingEngine().valuation(option, upper=True).seconds.upper
        }

    rows = [
        {"contract": name, "sloping": sloping, "hardware": hardware()}
        for name in SIZES
        for sloping in (False, True)
    ]
    harness.table("speed", rows, ["contract", "sloping"], measure)


def dal(harness: Harness) -> None:
    """The max-call beside dal-python, at equal path counts. Our time is through the engine."""
    if not find_spec("dal"):
        print("dal needs the extra: pip install '.[dal]'")
        return

    def measure(row: Row) -> Row:
        _, train, test = SIZES["max-call"]
        theirs = dal_python.pricer(harness.paths(train), harness.paths(test), row["degree"])
        ours = _Entry(harness, {"contract": "max-call", "sloping": False})
        times = race(harness, {"dal": theirs, "best": ours})
        return {
            "dal_price": theirs(),
            "dal_seconds": np.median(times["dal"]),
            "best_price": ours.option.NPV(),
            "best_seconds": np.median(times["best"]),
            "best_ratio": np.median(times["dal"] / times["best"]),
        }

    rows = [{"degree": degree, "hardware": hardware()} for degree in (3, 2)]
    harness.table("dal", rows, ["degree"], measure)


def stages(harness: Harness) -> None:
    """Each stage on one thread, as a multiple of the time to draw the run's normals once."""
    functions = {
        "simulation": {"problem.start", "problem.move"},
        "features": {"problem.observe", "features.of"},
        "hedge": {"induction.hedge", "horizons.hedge_rows", "hedge.hedge_gains", "ledger.hedge"},
        "fitting": {"continuation.learn_continuation", "engines._delta_trees"},
        "voting": {"forest.vote_into"},
    }

    def measure(row: Row) -> Row:
        dates, train, test = SIZES[row["contract"]]
        case = cases.max_call() if row["contract"] == "max-call" else cases.put()
        sizes: Row = {"train_paths": harness.paths(train), "paths": harness.paths(test)}
        job = partial(qlstop.price, *case, preset=row["preset"], threads=1, **sizes)
        count = sum(sizes.values()) * dates * case[0].spots.size
        profile, block = cProfile.Profile(), empty(min(count, 100_000))

        def draw() -> None:
            for _ in range(count // block.size):
                fill_normals(block, 1, 0, 0, 0)

        times = race(harness, {"job": job, "normals": draw})
        total = np.median(times["job"] / times["normals"])
        profile.runcall(job)
        calls: dict[tuple[str, int, str], Any] = vars(pstats.Stats(profile))["stats"]
        whole = sum(entry[2] for entry in calls.values())
        shares = {
            stage: sum(
                entry[3]
                for (file, _, name), entry in calls.items()
                if f"{Path(file).stem}.{name}" in names and "qlstop" in file
            )
            / whole
            for stage, names in functions.items()
        }
        multiples = {stage: share * total for stage, share in shares.items()}
        each = np.median(times["normals"]) / count
        return {"nanoseconds_a_normal": each * 1e9, **multiples, "total": total}

    rows = [{"contract": name, "preset": preset} for name in SIZES for preset in ("paper", "best")]
    harness.table("stages", rows, ("contract", "preset"), measure)


def scaling(harness: Harness) -> None:
    """What ten times the paths, the dates or the assets cost."""

    def measure(row: Row) -> Row:
        def timed(case: cases.Case, times: int = 1) -> float:
            sizes = {name: times * paths for name, paths in harness.default_paths.items()}
            return seconds(partial(qlstop.price, *case, preset=row["preset"], **sizes), 3)

        base = timed(cases.max_call())
        return {
            "paths": timed(cases.max_call(), 10) / base,
            "dates": timed(cases.put(dates=500)) / timed(cases.put()),
            "assets": timed(cases.max_call(assets=50)) / base,
        }

    harness.table("scaling", [{"preset": "paper"}, {"preset": "best"}], ["preset"], measure)


def _wide(paths: int, train_paths: int) -> Row:
    job = partial(
        qlstop.price, *cases.max_call(assets=500), preset="paper", train_paths=train_paths
    )
    ours, rng = seconds(partial(job, paths=paths)), np.random.default_rng(0)
    each = seconds(lambda: rng.standard_normal(10**6), 50) / 10**6
    return {"seconds": ours, "peer_seconds": each * paths * 500 * 9 / 2}


def _sweep(trials: int, sizes: Row) -> Row:
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in sizes.items()]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        whole = program_seconds("tune", f"--trials={trials}", *flags)
    one = seconds(partial(qlstop.price, *cases.max_call(), **sizes), 9)
    return {"seconds": whole, "peer_seconds": trials * one}


def overheads(harness: Harness) -> None:
    """The help; 500 assets beside NumPy drawing half the normals; a sweep beside its pricings."""
    jobs: dict[str, Callable[[], Row]] = {
        "help": lambda: {"seconds": median(program_seconds("--help") for _ in range(5))},
        "500 assets": lambda: in_new_process(_wide, 4_096_000, 100_000),
        "30 trials": lambda: _sweep(30, harness.default_paths),
    }
    harness.table(
        "overheads", [{"job": job} for job in jobs], ["job"], lambda row: jobs[row["job"]]()
    )
