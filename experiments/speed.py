"""qlstop beside QuantLib's Longstaff-Schwartz, at equal path counts. Run it on an idle machine."""

from statistics import median
from time import perf_counter
from typing import Any

import QuantLib as ql

from experiments import peers


def seconds(option: Any, engine: Any) -> float:
    option.setPricingEngine(engine)
    started = perf_counter()
    option.NPV()
    return perf_counter() - started


def main() -> None:
    for name, (option, process), native, steps, train, test in (
        ("max-call", peers.max_call(), ql.MCAmericanBasketEngine, 9, 100_000, 400_000),
        ("put", peers.put(), ql.MCAmericanEngine, 50, 200_000, 200_000),
    ):
        shared = {"timeSteps": steps, "nCalibrationSamples": train, "requiredSamples": test}
        theirs = seconds(option, native(process, "pr", seed=42, **shared))
        for threads in (2, 1):
            ours = median(
                seconds(option, ql.MCDeltaTreeEngine(process, seed=42, threads=threads, **shared))
                for _ in range(7)
            )
            print(f"{name}, {threads} thread(s): {ours:.3f} s, {theirs / ours:.0f} times QuantLib")


if __name__ == "__main__":
    main()
