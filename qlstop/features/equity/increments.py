"""The increments that hedge an underlying: its return, and terms of second and third order."""

import numpy as np

from qlstop.numerics.arrays import Floats
from qlstop.numerics.jit import inline, kernel
from qlstop.numerics.lanemath import TINY, combined_variance, larger
from qlstop.numerics.lanes import LANES, absolute, fill, load, prefetch, sqrt, store


def increment_names(exposures: int, curved: bool) -> list[str]:
    """The names of the rows that `write_increments` fills, for one exposure or for two."""
    names = ["return", "square", "cube", *(["spread", "odd_spread"] if curved else [])]
    if exposures == 1:
        return names
    return [f"{name}_{horizon}" for horizon in ("near", "far") for name in names]


@inline
def _of_one_asset(
    exposures: Floats, returns: Floats, shocks: Floats, deviation: float, out: Floats
) -> None:
    """The increments of one asset, for which u is the shock itself but for its sign."""
    for p in range(0, exposures.size, LANES):
        exposure, shock = load(exposures, p), load(shocks, p)
        risk, square = exposure * deviation, shock * shock
        store(out, (0, p), exposure * load(returns, p))
        store(out, (1, p), absolute(risk) * (square - 1.0))
        store(out, (2, p), risk * shock * (square - 3.0))


@kernel
def write_increments(
    exposures: Floats,
    returns: Floats,
    shocks: Floats,
    deviations: Floats,
    common: float,
    matrix: Floats,
    curved: bool,
    out: Floats,
) -> None:
    """For each exposure e to the assets, whose log prices get the normal shocks x:

        earned = sum e x return
        sqrt(V) x (u^2 - 1) and sqrt(V) x (u^3 - 3 u), where V = Var(sum e x), u = sum e x / sqrt(V)

    A curved level also gains when the assets move apart. With m = sum e x / sum e, and
    s^2 = sum e Var(x) / sum e, it gets two more, of which the second is odd in the shocks:

        (sum e (x - m)^2 - its mean) / s   and   sum e (x - m)^3 / s^2
    """
    sets, assets, paths = exposures.shape
    if sets == assets == 1 and not curved:
        _of_one_asset(exposures[0, 0], returns[0], shocks[0], deviations[0], out)
        return
    tile, per_set = np.empty((assets, LANES), np.float32), 5 if curved else 3
    for p in range(0, paths, LANES):
        ahead = p + 4 * LANES
        for each in range(sets):
            earned = first = second = third = expected = fill(0.0)
            held = fill(TINY)
            for asset in range(assets):
                exposure, deviation = load(exposures, (each, asset, p)), deviations[asset]
                prefetch(exposures, (each, asset, ahead))
                prefetch(shocks, (asset, ahead))
                prefetch(returns, (asset, ahead))
                shock = load(shocks, (asset, p)) * deviation
                earned += exposure * load(returns, (asset, p))
                store(tile, (asset, 0), exposure * deviation)
                held += exposure
                expected += exposure * (deviation * deviation)
                first += exposure * shock
                second += exposure * shock * shock
                third += exposure * shock * shock * shock
            variance = combined_variance(tile, common, matrix)
            floored = larger(variance, 1e-24)
            per_spread = sqrt(floored) * (1.0 / floored)  # The root and the division overlap.
            normal = first * per_spread
            row = each * per_set
            for offset in range(per_set):
                prefetch(out, (row + offset, ahead))
            store(out, (row, p), earned)
            store(out, (row + 1, p), first * normal - variance * per_spread)
            store(out, (row + 2, p), first * (normal * normal - 3.0))
            if curved:
                per_held, precision = 1.0 / held, held / (expected + TINY)
                mean = first * per_held
                apart = second - first * mean - expected + variance * per_held
                store(out, (row + 3, p), apart * sqrt(precision))
                store(
                    out,
                    (row + 4, p),
                    (third - mean * (3.0 * second - 2.0 * first * mean)) * precision,
                )
