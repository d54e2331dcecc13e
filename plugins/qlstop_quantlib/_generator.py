"""Other processes, through QuantLib's own path generator."""

from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

from qlstop import QlstopError
from qlstop.models.curves import Term
from qlstop.models.equity.external import External
from qlstop.numerics.arrays import Doubles
from qlstop_quantlib._calendar import Calendar
from qlstop_quantlib._recorded import arguments

_STEPS_PER_YEAR = 50
# The first component of each is a price. Other processes hold a rate, or the log of a price.
_OF_A_PRICE = (
    ql.GeneralizedBlackScholesProcess,
    ql.HestonSLVProcess,
    ql.GJRGARCHProcess,
    ql.GeometricBrownianMotionProcess,
    ql.OrnsteinUhlenbeckProcess,
)


def require_a_price(process: Any) -> None:
    if not isinstance(process, _OF_A_PRICE):
        raise QlstopError(
            "The process must be one whose state is known to be a price: the Black-Scholes family, "
            "HestonSLV, GJRGARCH, GeometricBrownianMotion, OrnsteinUhlenbeck or, alone, Merton76, "
            f"Heston or Bates; got {type(process).__name__}. Use one of QuantLib's engines for it."
        )


def curve_holder(process: Any) -> Any:
    """The process that reveals this one's yield curves, or None if it has none."""
    if isinstance(process, ql.HestonSLVProcess):
        return arguments(process)[0]
    return process if hasattr(process, "riskFreeRate") else None


def generated_model(
    process: Any,
    assets: list[Any],
    discount_curve: Any,
    calendar: Calendar,
    steps_per_year: float | None,
) -> External:
    """A process counts time as its risk-free curve does or, with none, as the discount curve."""
    holders = map(curve_holder, assets)
    speeds = [calendar.speed(each.riskFreeRate() if each else discount_curve) for each in holders]
    if np.ptp(speeds) > 1e-9:
        raise QlstopError(
            "QuantLib's generator needs one clock for all the assets; their curves give "
            f"{min(speeds):.4g} to {max(speeds):.4g} years for one of 365 days. Give them one day "
            "counter and reference date."
        )
    values = list(process.initialValues())
    factors = [f"factor_{index}" for index in range(1, len(values) - len(assets) + 1)]
    generate = partial(_generate, process, steps_per_year or _STEPS_PER_YEAR, speeds[0])
    rate: Term = calendar.term(calendar.interest(discount_curve))
    return External(type(process).__name__, values[: len(assets)], rate, factors, generate)


def _generate(
    process: Any, steps_per_year: float, speed: float, times: Doubles, paths: int, seed: int
) -> Doubles:
    counts = np.ceil(np.diff(times) * steps_per_year - 1e-6).clip(1).astype(int)
    kept = np.append(0, np.cumsum(counts))
    grid = np.interp(np.arange(1, kept[-1] + 1), kept, times * speed)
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
