"""Sensitivities, by finite differences on common random numbers.

The policy stays fixed while the market is bumped. At the best policy a small change of policy
is worth nothing, so to first order this is the option's own sensitivity. The hedge keeps the
differences quiet even on paths whose decision flips.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qlstop._arrays import Doubles
from qlstop._workers import Workers
from qlstop.contracts.exercise import INSTANT
from qlstop.models.base import Model
from qlstop.models.curves import Term
from qlstop.models.draws import Draws
from qlstop.pricing.moments import Estimate, Moments
from qlstop.pricing.problem import Problem
from qlstop.pricing.sampling import Sampler
from qlstop.pricing.settings import Settings
from qlstop.pricing.walk import Walk

_VOLATILITY_BUMP = 0.01
_RATE_BUMP = 0.002
AGEING = 0.01  # the most of the time to maturity that passes for theta


@dataclass(frozen=True)
class Greeks:
    """In QuantLib's units: vega and rho for a change of 1.0, and theta for a year."""

    delta: Estimate
    gamma: Estimate
    vega: Estimate
    rho: Estimate
    theta: Estimate


class DayCounts(NamedTuple):
    """The time that a market's rate and volatilities are quoted for, where that is not ours.

    A unit is what a shift of 1.0 in the market's own terms comes to in the model's. `year` is
    the volatility's own time to maturity for one year of ours. `ageing` is the market in which to
    measure decay: its first days have their even share of each day counter's time, so that theta
    is the same on a Saturday as on a Monday.
    """

    rate_unit: Term
    volatility_units: Sequence[Term]
    year: float = 1.0
    ageing: Model | None = None


class _Bump(NamedTuple):
    """A market, and the weight of its price in each Greek that it enters."""

    model: Model
    weights: dict[int, float]
    elapsed: float = 0.0


def _bumps(problem: Problem, day_counts: DayCounts) -> Iterator[_Bump]:
    """Greeks are numbered as deltas, gammas, vegas, rho, theta. Each weighs a change from base."""
    model, assets, times = problem.model, problem.assets, problem.timeline.times
    for asset, (spot, size) in enumerate(zip(model.spots, _spot_bumps(problem), strict=True)):
        # (bumps, weight in delta, weight in gamma). A spot of 0 can only move up.
        stencil = [(1, 0.5, 1), (-1, -0.5, 1)] if spot else [(1, 2, -2), (2, -0.5, 1)]
        for bumps, delta, gamma in stencil:
            weights = {asset: delta / size, assets + asset: gamma / size**2}
            yield _Bump(model.with_spot(asset, spot + bumps * size), weights)
        shifts = _VOLATILITY_BUMP, -min(_VOLATILITY_BUMP, model.lowest_volatility(asset) / 2)
        for shift, sign in zip(shifts, (1, -1), strict=True):
            bumped = model.with_volatility_shift(asset, shift, day_counts.volatility_units[asset])
            yield _Bump(bumped, {2 * assets + asset: sign / (shifts[0] - shifts[1])})
    for sign in (1, -1):
        bumped = model.with_rate_shift(sign * _RATE_BUMP, day_counts.rate_unit)
        yield _Bump(bumped, {3 * assets: sign / (2 * _RATE_BUMP)})
    if times[-1] > 2 * INSTANT:
        elapsed = min(times[times > 2 * INSTANT][0] * 0.9, times[-1] * AGEING)
        weight = 1 / (elapsed * day_counts.year)
        yield _Bump(day_counts.ageing or model, {3 * assets + 1: weight}, elapsed)
        if day_counts.ageing:
            yield _Bump(day_counts.ageing, {3 * assets + 1: -weight})


def _spot_bumps(problem: Problem) -> Doubles:
    spots, deviations = (
        _scales(problem),
        np.sqrt(problem.model.variance(problem.timeline.times[-1:])),
    )
    sizes: Doubles = spots * np.clip(0.1 * deviations[0], 0.001, 0.05)
    if problem.barrier and problem.barrier.continuous:  # The price has a kink there.
        room = np.abs(problem.model.spots - problem.barrier.level) / 2
        sizes = np.maximum(np.minimum(sizes, room), 1e-5 * spots)
    return sizes


def _scales(problem: Problem) -> Doubles:
    """The spots; for one of 0, a price of the size of the contract's other amounts."""
    spots = problem.model.spots
    amount = max(spots.max(), abs(float(problem.exact_reward(spots[:, None])[0]))) or 1.0
    return np.where(spots > 0, spots, amount / 2)


def greeks(
    walk: Walk,
    stops_today: bool,
    settings: Settings,
    workers: Workers,
    day_counts: DayCounts | None,
) -> Greeks:
    problem, assets = walk.problem, walk.problem.assets
    if stops_today:
        values, errors = _of_the_reward(problem), np.zeros(3 * assets + 2)
    else:
        bumps = list(_bumps(problem, day_counts or DayCounts(1.0, [1.0] * assets)))
        # Today's decision is not bumped: near the boundary, that would blur gamma.
        task = partial(_differences, walk._replace(today=False), bumps)
        paths = min(settings.paths, max(4_000_000 // (4 * assets + 4), 20_000))
        moments = Sampler(problem, settings, paths).sum(task, paths, workers, "Greeks")
        values, errors = moments.mean, moments.std_error

    def estimate(first: int, size: int) -> Estimate:
        parts = (array[first : first + size].tolist() for array in (values, errors))
        return Estimate(*(tuple(part) if size > 1 else part[0] for part in parts))

    by_asset = (estimate(greek * assets, assets) for greek in range(3))
    return Greeks(*(*by_asset, estimate(3 * assets, 1), estimate(3 * assets + 1, 1)))


def _differences(walk: Walk, bumps: list[_Bump], draws: Draws) -> Moments:
    base = walk.from_today(draws, rows=1)[0][0].astype(float)
    sums = np.zeros((3 * walk.problem.assets + 2, draws.paths))
    for model, weights, elapsed in bumps:
        world = walk.problem.in_world(model, elapsed)
        change = walk._replace(problem=world).from_today(draws, rows=1)[0][0] - base
        for greek, weight in weights.items():
            sums[greek] += weight * change
    return Moments.of(draws.samples(sums))


def _of_the_reward(problem: Problem) -> Any:
    """Of an option that is exercised now."""
    spots, assets = problem.model.spots, problem.assets
    sizes = 1e-4 * _scales(problem)
    up, down = (problem.exact_reward(spots[:, None] + sign * np.diag(sizes)) for sign in (1, -1))
    gamma = (up + down - 2 * problem.exact_reward(spots[:, None])) / sizes**2
    gamma[np.abs(gamma) < 1e-10 / sizes] = 0.0  # rounding, where the reward is linear
    return np.concatenate([(up - down) / (2 * sizes), gamma, np.zeros(assets + 2)])
