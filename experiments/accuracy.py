"""The default preset against known values, and trees against our own regression."""

import numpy as np

import qlstop
from experiments import cases
from experiments.harness import Harness, Row
from qlstop import Barrier, Bermudan, BlackScholes, Call, Contract, CustomPayoff, Put


def longstaff_schwartz(harness: Harness) -> None:
    """Their 20 puts, beside their finite differences."""

    def measure(row: Row) -> Row:
        contract = Contract(Put(40), Bermudan.evenly(row["maturity"], 50 * row["maturity"]))
        model = BlackScholes(row["spot"], row["volatility"], 0.06)
        result = qlstop.price(model, contract, **harness.default_paths)
        return {"ours": result.price, "std_error": result.std_error}

    rows = cases.published("longstaff_schwartz_put")
    harness.table("longstaff_schwartz", rows, ("spot", "volatility", "maturity"), measure)


def coverage(harness: Harness) -> None:
    """Over 200 seeds: how often the interval holds the value, and how true the error is."""
    case = (
        BlackScholes(85, 0.3, 0.06),
        Contract(Put(100), Bermudan([days / 365 for days in (120, 240, 360)])),
    )
    truth, seeds = 17.0019, range(3 if harness.quick else 200)  # finite differences, 1500 by 1500

    def measure(row: Row) -> Row:
        chosen: Row = row | harness.default_paths | {"paths": harness.paths(65_536)}
        fitted = [qlstop.price(*case, upper=True, seed=seed, **chosen) for seed in seeds]
        fixed = [qlstop.value(fitted[0].policy, seed=seed) for seed in seeds]
        held = [low <= truth <= high for low, high in (each.interval or (0, 0) for each in fitted)]
        spread = np.std([each.price for each in fixed], ddof=1)
        return {
            "coverage": np.mean(held),
            "error_over_spread": np.mean([each.std_error for each in fixed]) / spread,
        }

    samplings = "pseudorandom", "lowdiscrepancy"
    rows = [
        {"sampling": name, "antithetic": pairs} for name in samplings for pairs in (False, True)
    ]
    harness.table("coverage", rows, ("sampling", "antithetic"), measure)


def engines(harness: Harness) -> None:
    """Both engines on the same paths and hedge, with the default features and with the paper's."""
    single, monthly = BlackScholes(100, 0.3, 0.06, 0.05), Bermudan.evenly(1, 12)
    ladder = CustomPayoff(lambda prices: 10 * np.floor(np.maximum(110 - prices[:, 0], 0) / 10))
    contracts = {
        "put": cases.put(),
        "max-call": cases.max_call(),
        "asymmetric max-call": cases.max_call("asymmetric", 2),
        "knock-out max-call": cases.knock_out(),
        "knock-out call": (single, Contract(Call(100), monthly, Barrier("up-and-out", 130))),
        "ladder": (single, Contract(ladder, monthly)),
    }
    methods: dict[str, Row] = {
        "best": {},
        "lsm": {"engine": "lsm"},
        "readable": {"preset": "readable"},
        "paper": {"preset": "paper"},
        "paper_lsm": {"preset": "paper", "engine": "lsm"},
    }

    def measure(row: Row) -> Row:
        results = {
            name: qlstop.price(
                *contracts[row["contract"]], hedge=True, **harness.default_paths | chosen
            )
            for name, chosen in methods.items()
        }
        return {name: each.price for name, each in results.items()} | {
            "std_error": results["best"].std_error
        }

    harness.table("engines", [{"contract": name} for name in contracts], ["contract"], measure)
