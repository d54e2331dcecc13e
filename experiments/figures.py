"""The paper's Figures 7 to 14."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

import qlstop
from experiments import cases
from experiments.harness import Harness
from experiments.paths import simulate
from qlstop.numerics.arrays import Doubles, Floats, Integers
from qlstop.numerics.draws import Stream
from qlstop.report.canvas import CONTINUE, FAINT, INK, STOP, canvas
from qlstop_sklearn import DeltaTreeStopper

_DATES = 50


def put_boundary(rate: float = 0.05, volatility: float = 0.2, steps: int = 500) -> Doubles:
    """Of the one-year American put struck at 100, from today to maturity.

    At the boundary the reward equals the European value plus the interest on the strike that is
    earned below the boundary later (Peskir and Shiryaev 2006, section 25.2).
    """
    boundary = np.full(steps + 1, 100.0)

    def below(spot: float, levels: Any, years: Any, drift: float) -> Any:
        return ndtr((np.log(levels / spot) - drift * years) / (volatility * np.sqrt(years)))

    def excess(spot: float, step: int) -> float:
        left, drift = 1 - step / steps, rate - volatility**2 / 2
        european = 100 * np.exp(-rate * left) * below(spot, 100, left, drift)
        european -= spot * below(spot, 100, left, drift + volatility**2)
        years = np.arange(1, steps - step + 1) / steps
        chances = np.exp(-rate * years) * below(spot, boundary[step + 1 :], years, drift)
        return float(
            european + rate * 100 * np.trapezoid(np.append(0.5, chances)) / steps - 100 + spot
        )

    for step in reversed(range(steps)):
        boundary[step] = brentq(excess, 50, boundary[step + 1] + 1, args=(step,))
    return boundary


def _first(stops: Any) -> Integers:
    return np.where(stops.any(axis=0), stops.argmax(axis=0), _DATES)


def _by_trees(spot: float, spots: Floats, train_paths: int) -> Integers:
    policy = qlstop.fit(*cases.put(spot), preset="paper", train_paths=train_paths)
    stops = [policy.stops(date, spots[date]) for date in policy.dates]
    return _first(np.array([np.zeros_like(stops[0]), *stops]))


def _early(spots: Floats, dates: Integers) -> Any:
    stopped = pd.DataFrame({"date": dates, "spot": spots[dates, np.arange(dates.size)]})
    return stopped[(dates > 0) & (dates < _DATES)]


def _stopped_points(axes: Any, early: Any, boundary: Doubles, title: str, counts: bool) -> None:
    axes.plot(
        *early.head(6_000).to_numpy().T, ".", color=FAINT, markersize=2, label="stopped paths"
    )
    axes.plot(boundary, color=INK, label="theory")
    axes.set(xlabel="date", ylim=(68, 104))
    axes.set_title(title, size=10)
    if counts:
        axes.plot(early.groupby("date").spot.mean(), color=STOP, label="mean stop")
        twin = axes.twinx()
        twin.plot(early.groupby("date").size(), color=CONTINUE, linewidth=1)
        twin.set_ylim(0)
        twin.set_ylabel("stops", color=CONTINUE)


def _put_figures(harness: Harness) -> None:
    boundary, paths = put_boundary()[:: 500 // _DATES], harness.paths(200_000)
    tests = {
        spot: simulate(cases.put(spot), paths, Stream.PRICE).prices[:, 0] for spot in (85, 110)
    }
    rules = {
        "a: theory": {s: _early(x, _first(x <= boundary[:, None])) for s, x in tests.items()},
        "b: trees": {s: _early(x, _by_trees(s, x, paths)) for s, x in tests.items()},
    }
    for rule, early in rules.items():
        figure, row = canvas(15, 3.6, 4)
        _stopped_points(row[0], early[85], boundary, f"7{rule}, from 85", counts=False)
        row[1].hist(early[85].spot - boundary[early[85].date], 60, range=(-8, 4), color=CONTINUE)
        row[1].set_title(f"8{rule}, stop less boundary", size=10)
        _stopped_points(row[2], early[85], boundary, f"9{rule}, from 85", counts=True)
        _stopped_points(row[3], early[110], boundary, f"10{rule}, from 110", counts=True)
        row[2].legend(frameon=False, fontsize=8, loc="upper center")
        harness.figure(f"figures_7{rule[0]}_to_10{rule[0]}", figure)

    figure, row = canvas(12, 3.6, 3)
    few = tests[85][:, : paths // 10]
    _stopped_points(row[0], rules["b: trees"][85], boundary, f"11: {paths:,} paths", counts=True)
    early = _early(few, _by_trees(85, few, paths // 10))
    _stopped_points(row[1], early, boundary, f"12: {paths // 10:,} paths", counts=True)
    _stopped_points(
        row[2], _from_a_mixture(paths), boundary, "Starting from 80 to 110", counts=True
    )
    harness.figure("figures_11_12_and_mixture", figure)


def _from_a_mixture(paths: int) -> Any:
    def mixed(stream: Stream) -> tuple[Any, Any]:
        starts = np.random.default_rng(stream).uniform(0.8, 1.1, (paths, 1))
        spots = starts * simulate(cases.put(), paths, stream).prices[:, 0].T
        return spots, np.maximum(100 - spots, 0) * np.exp(-0.05 * np.linspace(0, 1, _DATES + 1))

    stopper = DeltaTreeStopper(preset="paper", random_state=0).fit(*mixed(Stream.TRAIN))
    spots, rewards = mixed(Stream.PRICE)
    return _early(spots.T, stopper.predict(spots, rewards))


def _error_by_dimension(harness: Harness) -> None:
    table = pd.read_csv(harness.folder / "max_call.csv")
    figure, row = canvas(10, 3.6, 2, sharey=True)
    for axes, number, case in zip(row, (13, 14), ("symmetric", "asymmetric"), strict=True):
        for spot, rows in table[table.case == case].sort_values("assets").groupby("spot"):
            for column, style in ("our_state_reward", "o-"), ("state_reward", ":"):
                errors = (rows[column] / rows.network - 1).abs()[::-1].expanding().mean()[::-1]
                label = f"spot {spot}" + ", published" * (style == ":")
                axes.semilogx(
                    rows.assets, 100 * errors, style, color=f"C{spot // 10 - 9}", label=label
                )
        axes.set_title(f"{number}: {case}, state and reward", size=10)
        axes.set_xlabel("assets")
    row[0].set_ylabel("mean % from the network, from here to 500")
    row[0].legend(frameon=False, fontsize=8)
    harness.figure("figures_13_14", figure)


def figures(harness: Harness) -> None:
    """Figures 13 and 14 read the results of `max_call`."""
    _put_figures(harness)
    _error_by_dimension(harness)
