"""Any other process, through QuantLib's own path generator."""

from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

from qlstop import QlstopError
from qlstop._arrays import Doubles
from qlstop.models.curves import Term
from qlstop.models.external import External

_STEPS_PER_YEAR = 50


def generated_model(process: Any, rate: Term, steps_per_year: float | None) -> External:
    """Every component of an array is an asset; of another process, only the first is."""
    values = list(process.initialValues())
    assets = len(values) if isinstance(process, ql.StochasticProcessArray) else 1
    factors = [f"factor_{index}" for index in range(1, len(values) - assets + 1)]
    generate = partial(_generate, process, steps_per_year or _STEPS_PER_YEAR)
    return External(type(process).__name__, values[:assets], rate, factors, generate)


def _generate(
    process: Any, steps_per_year: float, times: Doubles, paths: int, seed: int
) -> Doubles:
    counts = np.ceil(np.diff(times) * steps_per_year - 1e-6).clip(1).astype(int)
    kept = np.append(0, np.cumsum(counts))
    grid = np.interp(np.arange(1, kept[-1] + 1), kept, times * _clock_speed(process, times[-1]))
    out, steps = np.empty((paths, process.size(), times.size)), kept.tolist()
    try:
        uniform = ql.UniformRandomSequenceGenerator(
            process.factors() * grid.size, ql.UniformRandomGenerator(seed)
        )
        normals = ql.GaussianRandomSequenceGenerator(uniform)
        generator = ql.GaussianMultiPathGenerator(process, grid.tolist(), normals, False)
        for path in out:
            sample = generator.next().value()
            for component, row in enumerate(path):
                row[:] = list(map(sample[component].value, steps))
    except RuntimeError as error:
        raise QlstopError(
            f"The process must be able to generate paths; {type(process).__name__} says: {error}. "
            "Use another process, or one of QuantLib's engines."
        ) from None
    return out.transpose(2, 1, 0)


def _clock_speed(process: Any, maturity: float) -> float:
    """A process with a curve counts time by that curve's day counter."""
    if not hasattr(process, "riskFreeRate"):
        return 1.0
    curve, days = process.riskFreeRate(), max(round(maturity * 365), 1)
    return float(curve.timeFromReference(curve.referenceDate() + days) * 365 / days)
