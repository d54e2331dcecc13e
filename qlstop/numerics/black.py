"""Black's formula and its inverse, in float64 and in units of the forward."""

from typing import Any

import numpy as np

from qlstop.numerics.arrays import Doubles


def black_call(strikes: Any, variances: Any) -> Any:
    """N(d1) - k N(d2) on a forward of 1, where d1, d2 = (-log k ± w / 2) / sqrt(w)."""
    from scipy.special import ndtr

    deviations = np.sqrt(np.maximum(variances, 1e-30))
    upper = deviations / 2 - np.log(strikes) / deviations
    return ndtr(upper) - strikes * ndtr(upper - deviations)


def implied_variances(strikes: Doubles, calls: Doubles) -> Doubles:
    """The inverse of `black_call`, by bisection on the log of the total variance."""
    logs, step = np.full(np.shape(calls), -10.0), 8.0
    while step > 1e-7:
        logs = logs - step * np.sign(black_call(strikes, np.exp(logs)) - calls)
        step /= 2
    return np.exp(logs)
