"""The paper's tables at its own path counts. Our columns start with `our_`."""

import math
from operator import itemgetter
from time import perf_counter
from typing import Any

import qlstop
from experiments import cases
from experiments.cases import Case
from experiments.harness import Harness, Row
from experiments.rivals import single_tree

_MAX_CALL_KEYS = "case", "assets", "spot"
_MAX_CALL_PATHS = 4_096_000


def _price(harness: Harness, case: Case, train: int, test: int, **more: Any) -> qlstop.Valuation:
    return qlstop.price(*case, train_paths=harness.paths(train), paths=harness.paths(test), **more)


def _beside(name: str, result: qlstop.Valuation, published: float, their_paths: int) -> Row:
    """`agrees` is 1 within 0.3% and three combined errors, theirs being ours on their paths."""
    combined = result.std_error * math.sqrt(1 + result.paths / their_paths)
    return {
        f"our_{name}": result.price,
        f"our_{name}_std_error": result.std_error,
        f"our_{name}_paths": result.paths,
        f"our_{name}_seconds": result.seconds.fit + result.seconds.price,
        f"our_{name}_agrees": int(
            abs(result.price - published) <= 0.003 * published + 3 * combined
        ),
    }


def _default(harness: Harness, case: Case, **more: Any) -> Row:
    result = _price(harness, case, 100_000, 400_000, upper=True, **more)
    low, high = result.interval or (math.nan, math.nan)
    return {
        "our_best": result.price,
        "our_best_std_error": result.std_error,
        "our_best_low": low,
        "our_best_high": high,
        "our_best_seconds": sum(vars(result.seconds).values()),
    }


def put(harness: Harness) -> None:
    """Table 1."""

    def measure(row: Row) -> Row:
        case = cases.put(row["spot"], row["volatility"], row["maturity"], row["dates"])
        trees = _price(harness, case, 200_000, 200_000, preset="paper")
        rival = _price(harness, case, 200_000, 200_000, engine="lsm", hedge=False)
        return {
            "our_trees_train": trees.train_price,
            **_beside("trees_test", trees, row["trees_test"], 200_000),
            "our_ls_train": rival.train_price,
            **_beside("ls_test", rival, row["ls_test"], 200_000),
            **_default(harness, case),
        }

    keys = "volatility", "spot", "maturity", "dates"
    harness.table("put", cases.published("assing_zhi_put"), keys, measure)


def max_call(harness: Harness) -> None:
    """Tables 2 to 9. From 100 assets on, the two raw-state sets get an eighth of the test paths."""

    def measure(row: Row) -> Row:
        case = cases.max_call(*(row[key] for key in _MAX_CALL_KEYS))
        found: Row = {}
        for name, features in (
            ("state", "state"),
            ("state_reward", "state+reward"),
            ("four_features", "four"),
        ):
            paths = _MAX_CALL_PATHS // (8 if features != "four" and row["assets"] >= 100 else 1)
            result = _price(harness, case, 100_000, paths, preset="paper", features=features)
            found |= _beside(name, result, row[name], _MAX_CALL_PATHS)
        return found

    harness.table("max_call", cases.published("assing_zhi_max_call"), _MAX_CALL_KEYS, measure)


def deep_stopping(harness: Harness) -> None:
    """The default beside Becker, Cheridito and Jentzen's intervals, to a twelfth of their width."""

    def measure(row: Row) -> Row:
        case = cases.max_call(*(row[key] for key in _MAX_CALL_KEYS))
        tolerance = None if harness.quick else (row["ci_high"] - row["ci_low"]) / 12
        readable = _price(harness, case, 100_000, 400_000, preset="readable", tolerance=tolerance)
        return _default(harness, case, tolerance=tolerance) | {"our_readable": readable.price}

    rows = cases.published("becker_cheridito_jentzen_max_call")
    harness.table("deep_stopping", rows, _MAX_CALL_KEYS, measure)


def network(harness: Harness) -> None:
    """Deep optimal stopping on a million paths, and on the paper's 100,000."""
    from experiments.rivals import network

    def measure(row: Row) -> Row:
        case = cases.max_call(*(row[key] for key in _MAX_CALL_KEYS))
        found: Row = {}
        for name, train, steps, batch in (
            ("our_network", 1_000_000, 800, 4_096),
            ("our_network_100k", 100_000, 300, 2_048),
        ):
            sizes = harness.paths(train), harness.paths(2_048_000), 20 if harness.quick else steps
            found[name], found[f"{name}_std_error"] = network.price(case, *sizes, batch)
        return found

    key = itemgetter(*_MAX_CALL_KEYS)
    theirs = {key(row): row for row in cases.published("becker_cheridito_jentzen_max_call")}
    rows = [
        {column: row[column] for column in (*_MAX_CALL_KEYS, "network", "network_100k")}
        | {"bcj_lower": theirs[key(row)]["lower"]}
        for row in cases.published("assing_zhi_max_call")
        if row["assets"] in (2, 5, 10) and row["spot"] == 100
    ]
    harness.table("network", rows, _MAX_CALL_KEYS, measure)


def knock_out(harness: Harness) -> None:
    """Table 10. `hedged` columns share the default's paths, so their differences are sharp."""

    def measure(row: Row) -> Row:
        case = cases.knock_out(row["assets"], row["spot"])
        trees = _price(harness, case, 100_000, 100_000, preset="paper")
        hedged = _price(harness, case, 100_000, 400_000, preset="paper", hedge=True)
        started = perf_counter()
        single = single_tree.price(case, harness.paths(20_000), harness.paths(100_000))
        return {
            "our_single_tree": single.value,
            "our_single_tree_std_error": single.std_error,
            "our_single_tree_seconds": perf_counter() - started,
            **_beside("trees", trees, row["trees"], 100_000),
            "our_trees_hedged": hedged.price,
            **_default(harness, case),
        }

    harness.table("knock_out", cases.published("assing_zhi_knock_out"), ("assets", "spot"), measure)
