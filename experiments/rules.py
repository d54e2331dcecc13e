"""What small rules cost, and whether rules stay sensible away from today's market."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import QuantLib as ql

import qlstop
import qlstop_optuna
from experiments import cases, deals
from experiments.harness import Harness, Row
from experiments.paths import simulate
from experiments.rivals import single_tree
from qlstop.files.contracts.load import load_changed
from qlstop.numerics.arrays import Reals
from qlstop.numerics.draws import Stream
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.policies.policy import unwrap
from qlstop.valuation.revaluation import compare
from qlstop_quantlib._engine import pricer_of


def _deal(swaption: Any, model: Any) -> tuple[Any, Any]:
    return pricer_of(ql.MCDeltaTreeEngine(model, seed=1)).snapshot(swaption)[:2]


def _swaption(model: Callable[[Any], Any]) -> tuple[Any, Any]:
    curve = deals.sloping(0.025, 0.035)
    return _deal(deals.swaption(curve), model(curve))


_CASES: dict[str, Callable[[], tuple[Any, Any]]] = {
    "max-call, 2 assets": lambda: cases.max_call(assets=2),
    "max-call, 5 assets": cases.max_call,
    "max-call, 10 assets": lambda: cases.max_call(assets=10),
    "worst-of put": cases.worst_of_put,
    "knock-out max-call": cases.knock_out,
    "put": cases.put,
    "Hull-White swaption": lambda: _swaption(deals.hull_white),
    "G2 swaption": lambda: _swaption(deals.g2),
    "callable note": cases.callable_note,
    "Heston put": lambda: load_changed(cases.EXAMPLES / "heston.toml", ["exercise.dates=125"])[:2],
    "Asian put": lambda: cases.example("asian"),
    "max-call, 50 assets": lambda: cases.max_call(assets=50),
    "max-call, 5 unlike assets": lambda: cases.max_call("asymmetric", 5),
    "max-call, 10 unlike assets": lambda: cases.max_call("asymmetric", 10),
    "market-model swaption": lambda: _deal(*deals.cancellable("cancellable receiver swap")),
    "inverse floater": lambda: _deal(*deals.cancellable("cancellable inverse floater")),
}


def tolerance(harness: Harness) -> None:
    """What a policy that is sized by a tolerance loses to one with four times the usual paths.

    The tolerance is a multiple of the default's standard error. The loss is a share of it: the
    largest of three seeds', each measured path by path.
    """

    @cache
    def usual(name: str) -> tuple[qlstop.Valuation, qlstop.Policy]:
        deals.begin()
        case, sizes = _CASES[name](), harness.default_paths if harness.quick else {}
        default = qlstop.price(*case, **sizes)
        return default, qlstop.fit(*case, train_paths=4 * default.settings.train_paths)

    def measure(row: Row) -> Row:
        default, large = usual(row["contract"])
        wanted, case = row["multiple"] * default.std_error, _CASES[row["contract"]]()
        policies = [qlstop.fit(*case, tolerance=wanted, seed=seed) for seed in (2, 3, 4)]
        settings = replace(default.settings, paths=harness.paths(100_000))
        with Workers() as workers:
            loss = max(compare(large, policy, settings, workers) for policy in policies)
        return {
            "tolerance": wanted,
            "train_paths": max(policy.settings.train_paths for policy in policies),
            "loss": loss.value / wanted,
            "loss_std_error": loss.std_error / wanted,
        }

    slow = "callable note", "Heston put", "max-call, 50 assets"
    names = [name for name in _CASES if name not in slow]
    rows = [{"contract": name, "multiple": times} for name in names for times in (3, 10)]
    harness.table("tolerance", rows, ["contract", "multiple"], measure)


def plain(harness: Harness) -> None:
    """What `plain` gives up against `best`, path by path."""

    def measure(row: Row) -> Row:
        deals.begin()
        case, sizes = _CASES[row["contract"]](), harness.default_paths if harness.quick else {}
        best, small = (qlstop.price(*case, preset=name, **sizes) for name in ("best", "plain"))
        with Workers() as workers:
            loss = compare(best.policy, small.policy, best.settings, workers)
        fitted = unwrap(small.policy)
        return {
            "best": best.price,
            "plain": small.price,
            "loss": loss.value,
            "loss_std_error": loss.std_error,
            "leaves_a_date": fitted.leaves / fitted.trees,
        }

    harness.table("plain", [{"contract": name} for name in _CASES], ["contract"], measure)


def single_tree_race(harness: Harness) -> None:
    """The Single Tree on the same quantities and on time, grown to as many leaves as `plain` has
    over all its dates. Losses are against `best`, on the same paths."""

    def measure(row: Row) -> Row:
        case, sizes = _CASES[row["contract"]](), harness.default_paths
        best, small = (qlstop.fit(*case, preset=name, **sizes) for name in ("best", "plain"))

        def table(paths: int, stream: Stream) -> tuple[Reals, Reals]:
            prices, rewards = (each[1:] for each in simulate(case, paths, stream))
            ranked = np.sort(prices, axis=1).swapaxes(0, 1)[:: -int(case[1].payoff.terms.side)]
            times = np.arange(len(rewards), dtype=np.float32)[:, None]
            return np.array(np.broadcast_arrays(times, *ranked[:3], rewards)), prices

        size = 8 if harness.quick else unwrap(small).leaves
        grown = list(
            islice(single_tree.growing(table(sizes["train_paths"], Stream.TRAIN)[0]), size - 1)
        )
        features, prices = table(4 * sizes["paths"], Stream.PRICE)

        def earned(policy: qlstop.Policy) -> Reals:
            stops = [policy.stops(date, prices[date - 1].T) for date in policy.dates]
            return np.take_along_axis(features[-1], np.argmax(stops, axis=0)[None], 0)[0]

        result, most = {"best": qlstop.value(best).price, "leaves": size}, earned(best)
        for name, rewards in {
            "plain": earned(small),
            "single_tree": single_tree.follow(grown[-1][0], features)[0],
            "single_tree_of_8": single_tree.follow(grown[:7][-1][0], features)[0],
        }.items():
            result[f"{name}_loss"], result[f"{name}_std_error"] = Estimate.of(most - rewards)
        return result

    rows = [{"contract": name} for name in list(_CASES)[:4]]
    harness.table("single_tree_race", rows, ["contract"], measure)


def boundaries(harness: Harness) -> None:
    """The example puts over ten seeds: on how many dates the stopping region is neither empty nor
    one interval from a spot of 20, and the largest error of the Black-Scholes boundary."""
    spots, truth = np.arange(20, 110, 0.02), cases.put_boundary()

    def measure(row: Row) -> Row:
        ragged, error = 0, 0.0
        for seed in range(1 if harness.quick else 10):
            chosen = {"preset": row["preset"], "seed": seed, **harness.default_paths}
            put, heston = (qlstop.fit(*cases.example(name), **chosen) for name in ("put", "heston"))
            regions = [put.stops(date, spots) for date in put.dates[:-1]]
            found = [spots[stops].max(initial=0) for stops in regions]
            error = max(error, np.abs(found / truth - 1).max())
            regions += [
                heston.stops(date, np.c_[spots, np.full_like(spots, variance)])
                for date in heston.dates[:-1]
                for variance in (0.01, 0.04, 0.1, 0.25)
            ]
            ragged += sum(bool((np.diff(stops.astype(int)) > 0).any()) for stops in regions)
        return {"ragged_regions": ragged, "largest_error": error}

    rows = [{"preset": name} for name in ("best", "readable", "plain", "paper")]
    harness.table("boundaries", rows, ["preset"], measure)


def small_rules(harness: Harness) -> None:
    """A sweep of 40 trials for the smallest policy within 0.05% on the five-asset max-call."""

    def measure(row: Row) -> Row:
        chosen: Row = row | harness.default_paths | {"trials": 3 if harness.quick else 40}
        sweep = qlstop_optuna.tune(*cases.max_call(), max_loss=0.0005, track=False, **chosen)
        leaves = {"leaves": sweep.best_leaves, "default_leaves": sweep.default_leaves}
        return leaves | {"default_price": sweep.default.price, "loss_share": sweep.loss}

    rows = [{"preset": name} for name in ("best", "readable", "plain")]
    harness.table("small_rules", rows, ["preset"], measure)
