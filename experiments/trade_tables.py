"""A table of a thousand trades, beside the same trades as contract files."""

import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import qlstop
from experiments.harness import Harness, Row

MARKET: dict[str, Any] = {
    "model.type": "black-scholes",
    "model.spot": 100,
    "model.volatility": 0.25,
}
_CURVE = "{ times = [1, 2, 5, 10], values = [0.028, 0.030, 0.033, 0.036] }"
_RATES = {"model.type": "hull-white", "model.reversion": 0.03, "model.volatility": 0.01}
_HESTON = {"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.05, "sigma": 0.5, "rho": -0.6}


def mixed_trade(seed: int) -> Row:
    """The keys of a row. Of ten, five are options, one is a note, and four are on rates."""
    rng = np.random.default_rng(seed)
    years, strike = int(rng.integers(1, 4)), int(rng.integers(85, 116))
    option = {"payoff.type": str(rng.choice(["put", "call"])), "payoff.strike": strike}
    option |= {"exercise.maturity": years / 2, "exercise.dates": int(rng.integers(2, 13))}
    legs = {"type": str(rng.choice(["payer", "receiver"])), "notional": 10_000, "start": years}
    legs |= {"fixed_rate": round(strike * 3.4e-4, 5), "end": years + int(rng.integers(2, 9))}
    kind = seed % 10
    if kind >= 6:
        return _RATES | {f"{'swap' if kind == 9 else 'swaption'}.{k}": v for k, v in legs.items()}
    if kind == 5:
        terms = {"note.coupon": 2, "note.autocall": 1.0, "note.strike": strike / 150}
        return terms | {
            "exercise.maturity": years,
            "exercise.dates": 4 * years,
            "exercise.by": "nobody",
        }
    more: list[Row] = [
        {},
        {"model.dividend_yield": 0.04, "model.spot": 105},
        {"barrier.kind": "down-and-out", "barrier.level": 70},
        {f"model.{key}": value for key, value in _HESTON.items()},
        {"model.assets": 3, "model.correlation": 0.4, "payoff.on": "average"},
    ]
    return option | more[kind]


def as_a_file(keys: Row) -> str:
    return "\n".join(
        [f"model.rate = {_CURVE}", *(f"{k} = {json.dumps(v)}" for k, v in keys.items())]
    )


def write_book(folder: Path, count: int) -> list[Path]:
    """Write trades.csv and market.toml, and return a contract file for each trade."""
    trades = [mixed_trade(seed) for seed in range(count)]
    with (folder / "trades.csv").open("w", newline="") as file:
        table = csv.DictWriter(file, ["id", "quantity", *{key: 0 for row in trades for key in row}])
        table.writeheader()
        table.writerows(
            {"id": f"T{n}", "quantity": n % 7 - 2.5, **row} for n, row in enumerate(trades)
        )
    (folder / "market.toml").write_text(as_a_file(MARKET))
    files = [folder / f"{number}.toml" for number in range(count)]
    for file_name, row in zip(files, trades, strict=True):
        shared = {} if "model.type" in row else MARKET
        spot = {"model.spot": 100} if "model.v0" in row else {}
        file_name.write_text(as_a_file(shared | spot | row))
    return files


def _command(folder: Path, *flags: str) -> tuple[list[float], float]:
    arguments = "price", "trades.csv", "--market", "market.toml", "--json", *flags
    started = perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-m", "qlstop", *arguments], cwd=folder, stderr=subprocess.DEVNULL
    )
    return [each["price"] for each in json.loads(printed)["contracts"]], perf_counter() - started


def _measure(count: int) -> Row:
    from distributed import LocalCluster

    with tempfile.TemporaryDirectory() as name:
        files, prices, warm = write_book(folder := Path(name), count), [], 0.0
        for number, file in enumerate([*files[:20], *files]):  # The first twenty load the kernels.
            model, contract, settings = qlstop.load_contract(file)
            started = perf_counter()
            price = qlstop.price(model, contract, **settings).price
            if number >= min(20, count):
                prices.append(price)
                warm += perf_counter() - started
        here, seconds = _command(folder)
        shape = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
        with LocalCluster(host="127.0.0.1", **shape) as cluster:
            there, on_dask = _command(
                folder, "--scheduler", cluster.scheduler_address, "--threads", "1"
            )
    figures = {"warm_prices_seconds": warm, "table_seconds": seconds, "dask_seconds": on_dask}
    equal = {
        "equal_here": np.equal(here, prices).sum(),
        "equal_on_dask": np.equal(there, prices).sum(),
    }
    return figures | equal


def trade_table(harness: Harness) -> None:
    rows = [{"trades": 2 if harness.quick else 1_000}]
    harness.table("trade_table", rows, ["trades"], lambda row: _measure(row["trades"]))
