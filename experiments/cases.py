"""The contracts of the published tables, and the tables themselves."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import qlstop
from qlstop import Barrier, Bermudan, BlackScholes, Call, Contract, Put
from qlstop.numerics.arrays import Doubles, Floats, floats

Case = tuple[BlackScholes, Contract]
EXAMPLES = Path(__file__).parents[1] / "examples"


def published(name: str) -> list[dict[str, Any]]:
    table = pd.read_csv(Path(__file__).parent / "published" / f"{name}.csv")
    return list(table.to_dict("records"))


def put(spot: float = 100, volatility: float = 0.2, maturity: float = 1, dates: int = 50) -> Case:
    return BlackScholes(spot, volatility, 0.05), Contract(
        Put(100), Bermudan.evenly(maturity, dates)
    )


def max_call(case: str = "symmetric", assets: int = 5, spot: float = 100) -> Case:
    if case == "symmetric":
        volatility = np.full(assets, 0.2)
    elif assets <= 5:
        volatility = np.linspace(0.08, 0.4, assets)
    else:
        volatility = 0.1 + np.arange(1, assets + 1) / (2 * assets)
    model = BlackScholes(spot, volatility.tolist(), rate=0.05, dividend_yield=0.1)
    return model, Contract(Call(100, on="max"), Bermudan.evenly(3, 9))


def knock_out(assets: int = 8, spot: float = 100) -> Case:
    """The paper steps by 3/53 years at a drift of 5%, but discounts each step by 3/54."""
    rate = 0.05 * 53 / 54
    model = BlackScholes(spot, 0.2, rate, dividend_yield=rate - 0.05, assets=assets)
    return model, Contract(Call(100, on="max"), Bermudan.evenly(3, 53), Barrier("up-and-out", 170))


def fractional_brownian_motion(hurst: float, paths: int, seed: int) -> Floats:
    """(paths, 101) values at the times 0, 0.01, ..., 1."""
    times = np.arange(1, 101) / 100
    powers = times ** (2 * hurst)
    covariance = (powers + powers[:, None] - np.abs(times - times[:, None]) ** (2 * hurst)) / 2
    normals = np.random.default_rng(seed).standard_normal((paths, 100), np.float32)
    return np.pad(normals @ floats(np.linalg.cholesky(covariance).T), ((0, 0), (1, 0)))


def callable_note(assets: int = 5, correlation: float = 0.6) -> tuple[BlackScholes, qlstop.Note]:
    """Becker, Cheridito and Jentzen's callable reverse convertible, section 4.2."""
    dividends = [qlstop.ProportionalDividend(0.5, 0.05)]
    model = BlackScholes(100, 0.2, correlation=correlation, assets=assets, dividends=dividends)
    terms: dict[str, Any] = {"coupon": 7 / 12, "knock_in": 0.7, "knock_in_dates": 252}
    return model, qlstop.Note(Bermudan.evenly(1, 12), by="issuer", on="min", **terms)


def seasoned_asian(average: float, spot: float) -> tuple[BlackScholes, qlstop.Asian]:
    """Longstaff and Schwartz's call on an average that began a quarter ago, section 4."""
    exercise = qlstop.American(2, start=0.25, dates=175)
    asian = qlstop.Asian(Call(100), exercise, "continuous", start=-0.25, past_average=average)
    return BlackScholes(spot, 0.2, 0.06), asian


def worst_of_put() -> Case:
    model = BlackScholes(100, 0.25, 0.05, 0.01, 0.4, assets=3)
    return model, Contract(Put(100, on="min"), Bermudan.evenly(2, 12))


def example(name: str) -> tuple[Any, Any]:
    return qlstop.load_contract(EXAMPLES / f"{name}.toml")[:2]


def put_boundary() -> Doubles:
    """Of `put()` on each date but the last, by convolution on a fine grid of log prices."""
    logs, step = np.linspace(np.log(5), np.log(500), 6_001, retstep=True)
    weights = np.exp(-((np.arange(-300, 301) * step - 0.03 / 50) ** 2) / (2 * 0.04 / 50))
    values = rewards = np.maximum(100 - np.exp(logs), 0)
    boundary = []
    for _ in range(49):
        waiting = np.correlate(np.pad(values, 300, "edge"), weights / weights.sum(), "valid")
        values = np.maximum(rewards, waiting := np.exp(-0.05 / 50) * waiting)
        boundary.append(np.exp(logs[rewards > waiting].max()))
    return np.array(boundary[::-1])
