"""The increments that hedge an underlying: its return, and terms of higher order in the shocks."""

from collections.abc import Sequence

import numpy as np

from qlstop.models.correlation import Mixer
from qlstop.numerics.arrays import Floats, Integers
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import TINY, combined_variance, larger
from qlstop.numerics.lanes import LANES, absolute, fill, load, prefetch, sqrt, store
from qlstop.numerics.scratch import scratch

_NAMES = "return", "square", "cube", "spread", "odd_spread", "shock_by_spread", "fourth"
# How many of those an exposure has: the first alone, those of a level that is linear in the
# prices, those of a curved one, and those of a max or a min.
RETURN, LINEAR, CURVED, RANKED = 1, 3, 5, 7


def increment_names(counts: Sequence[int], horizons: Sequence[str]) -> list[str]:
    """The names of the rows that `write_increments` fills, for an exposure at each of the horizons
    or for one that serves them all."""
    if len(counts) < len(horizons):
        return list(_NAMES[: counts[0]])
    pairs = zip(horizons, counts, strict=True)
    return [f"{name}_{horizon}" for horizon, count in pairs for name in _NAMES[:count]]


def write_increments(
    exposures: Floats,
    returns: Floats,
    shocks: Floats,
    deviations: Floats,
    mixer: Mixer,
    counts: Integers,
    out: Floats,
) -> None:
    """Fill the first rows of `out` with so many increments for each of the (sets, assets, paths)
    exposures. `_of_any_assets` has the formulas."""
    if exposures.shape[:2] == (1, 1) and counts[0] == LINEAR:
        _of_one_asset(exposures, returns, shocks, deviations, out)
    else:
        _of_any_assets(
            exposures, returns, shocks, deviations, mixer.common, mixer.matrix, counts, out
        )


@kernel
def _of_one_asset(
    exposures: Floats, returns: Floats, shocks: Floats, deviations: Floats, out: Floats
) -> None:
    """The increments of one asset, for which u is the shock itself but for its sign."""
    deviation = deviations[0]
    for p in range(0, exposures.size, LANES):
        exposure, shock = load(exposures, (0, 0, p)), load(shocks, (0, p))
        risk, square = exposure * deviation, shock * shock
        store(out, (0, p), exposure * load(returns, (0, p)))
        store(out, (1, p), absolute(risk) * (square - 1.0))
        store(out, (2, p), risk * shock * (square - 3.0))


@kernel
def _of_any_assets(
    exposures: Floats,
    returns: Floats,
    shocks: Floats,
    deviations: Floats,
    common: float,
    matrix: Floats,
    counts: Integers,
    out: Floats,
) -> None:
    """For each exposure e to the assets, whose log prices get the normal shocks x = deviation x z,
    write as many of these as its item in `counts` says:

        return           sum e x return
        square, cube     sqrt(V) x (u^2 - 1) and sqrt(V) x (u^3 - 3 u),
                         where V = Var(sum e x) and u = sum e x / sqrt(V)

    A curved level also gains when the assets move apart. With m = sum e x / sum e, and
    s^2 = sum e Var(x) / sum e:

        spread           (sum e (x - m)^2 - its mean) / s
        odd_spread       sum e (x - m)^3 / s^2
        shock_by_spread  u x spread
        fourth           sum e x deviation x (z^4 - 6 z^2 + 3)

    Any term that is odd in the shocks has a mean of zero.
    """
    sets, assets, paths = exposures.shape
    tile = scratch((assets, LANES), np.float32)
    for p in range(0, paths, LANES):
        ahead, row = p + 4 * LANES, 0
        for each in range(sets):
            count, earned = counts[each], fill(0.0)
            for asset in range(assets):
                prefetch(exposures, (each, asset, ahead))
                prefetch(returns, (asset, ahead))
                earned += load(exposures, (each, asset, p)) * load(returns, (asset, p))
            store(out, (row, p), earned)
            for offset in range(count):
                prefetch(out, (row + offset, ahead))
            row += count
            if count == RETURN:
                continue
            first = second = third = fourth = expected = fill(0.0)
            held = fill(TINY)
            for asset in range(assets):
                prefetch(shocks, (asset, ahead))
                exposure, deviation = load(exposures, (each, asset, p)), deviations[asset]
                z, risk = load(shocks, (asset, p)), exposure * deviation
                store(tile, (asset, 0), risk)
                square, bend = z * z, risk * deviation
                held += exposure
                expected += bend
                first += risk * z
                second += bend * square
                third += bend * square * (z * deviation)
                fourth += risk * (square * (square - 6.0) + 3.0)
            variance = combined_variance(tile, common, matrix)
            floored = larger(variance, 1e-24)
            per_spread = sqrt(floored) * (1.0 / floored)  # The root and the division overlap.
            normal, at = first * per_spread, row - count
            store(out, (at + 1, p), first * normal - variance * per_spread)
            store(out, (at + 2, p), first * (normal * normal - 3.0))
            if count == LINEAR:
                continue
            per_held, precision = 1.0 / held, held / (expected + TINY)
            mean = first * per_held
            spread = (second - first * mean - expected + variance * per_held) * sqrt(precision)
            store(out, (at + 3, p), spread)
            store(
                out, (at + 4, p), (third - mean * (3.0 * second - 2.0 * first * mean)) * precision
            )
            if count == RANKED:
                store(out, (at + 5, p), normal * spread)
                store(out, (at + 6, p), fourth)


@kernel
def write_mirror(
    prices: Floats,
    shocks: Floats,
    deviations: Floats,
    medians: Floats,
    rank: float,
    side: float,
    strike: float,
    out: Floats,
) -> None:
    """What an option on the max (`rank` 1) or the min (-1) pays after the step, less what it would
    pay had every shock been the opposite. That is odd in the shocks, so its mean is zero.

    Each price is taken to move by the factor median x (1 + x + x^2 / 2), for x = deviation x shock.
    """
    for p in range(0, out.size, LANES):
        level = mirrored = fill(-np.inf)
        for asset in range(len(prices)):
            x = load(shocks, (asset, p)) * deviations[asset]
            price = load(prices, (asset, p)) * (medians[asset] * rank)
            even, odd = price + price * (x * x * 0.5), price * x
            level, mirrored = larger(level, even + odd), larger(mirrored, even - odd)
        paid = larger((level * rank - strike) * side, 0.0)
        store(out, p, paid - larger((mirrored * rank - strike) * side, 0.0))
