"""Sensitivities, by finite differences on common random numbers.

The policy stays fixed while the market is bumped. At the best policy a small change of policy
is worth nothing, so to first order this is the option's own sensitivity. The hedge keeps the
differences quiet even on paths whose decision flips.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qlstop._workers import Workers
from qlstop.contracts.exercise import INSTANT
from qlstop.models.draws import Draws
from qlstop.pricing.moments import Estimate, Moments
from qlstop.pricing.problem import Problem
from qlstop.pricing.sampling import Sampler
from qlstop.pricing.settings import Settings
from qlstop.pricing.walk import Walk

_VOLATILITY_BUMP = 0.01
_RATE_BUMP = 0.002


@dataclass(frozen=True)
class Greeks:
    """In QuantLib's units: vega and rho for a change of 1.0, and theta for a year."""

    delta: Estimate
    gamma: Estimate
    vega: Estimate
    rho: Estimate
    theta: Estimate


class _Bump(NamedTuple):
    """A market, and the weight of its price in each Greek that it enters."""

    world: Problem
    weights: dict[int, float]


def _bumps(problem: Problem) -> Iterator[_Bump]:
    """Greeks are numbered as deltas, gammas, vegas, rho, theta. Each weighs a change from base."""
    model, assets, times = problem.model, problem.assets, problem.timeline.times
    deviations = np.sqrt(model.variance(times[-1:])[0])
    for asset, spot in enumerate(model.spots):
        size = spot * np.clip(0.1 * deviations[asset], 0.001, 0.05)
        if problem.barrier and problem.barrier.continuous:  # The price has a kink there.
            size = max(min(size, abs(spot - problem.barrier.level) / 2), 1e-5 * spot)
        for sign in (1, -1):
            bumped = problem.in_world(model.with_spot(asset, spot + sign * size))
            yield _Bump(bumped, {asset: sign / (2 * size), assets + asset: 1 / size**2})
        shifts = _VOLATILITY_BUMP, -min(_VOLATILITY_BUMP, model.lowest_volatility(asset) / 2)
        for shift, sign in zip(shifts, (1, -1), strict=True):
            bumped = problem.in_world(model.with_volatility_shift(asset, shift))
            yield _Bump(bumped, {2 * assets + asset: sign / (shifts[0] - shifts[1])})
    for sign in (1, -1):
        bumped = problem.in_world(model.with_rate_shift(sign * _RATE_BUMP))
        yield _Bump(bumped, {3 * assets: sign / (2 * _RATE_BUMP)})
    if times[-1] > 2 * INSTANT:
        elapsed = min(times[times > 2 * INSTANT][0] * 0.9, times[-1] / 100)
        yield _Bump(problem.in_world(model, elapsed), {3 * assets + 1: 1 / elapsed})


def greeks(walk: Walk, stops_today: bool, settings: Settings, workers: Workers) -> Greeks:
    problem, assets = walk.problem, walk.problem.assets
    if stops_today:
        values, errors = _of_the_reward(problem), np.zeros(3 * assets + 2)
    else:
        # Today's decision is not bumped: near the boundary, that would blur gamma.
        task = partial(_differences, walk._replace(today=False))
        paths = min(settings.paths, max(4_000_000 // (4 * assets + 4), 20_000))
        moments = Sampler(problem, settings, paths).sum(task, paths, workers, "Greeks")
        values, errors = moments.mean, moments.std_error

    def estimate(first: int, size: int) -> Estimate:
        parts = (array[first : first + size].tolist() for array in (values, errors))
        return Estimate(*(tuple(part) if size > 1 else part[0] for part in parts))

    by_asset = (estimate(greek * assets, assets) for greek in range(3))
    return Greeks(*(*by_asset, estimate(3 * assets, 1), estimate(3 * assets + 1, 1)))


def _differences(walk: Walk, draws: Draws) -> Moments:
    base = walk.from_today(draws, rows=1)[0][0].astype(float)
    sums = np.zeros((3 * walk.problem.assets + 2, draws.paths))
    for world, weights in _bumps(walk.problem):
        change = walk._replace(problem=world).from_today(draws, rows=1)[0][0] - base
        for greek, weight in weights.items():
            sums[greek] += weight * change
    return Moments.of(draws.samples(sums))


def _of_the_reward(problem: Problem) -> Any:
    """Of an option that is exercised now."""
    spots, assets = problem.model.spots, problem.assets
    sizes = 1e-4 * spots
    up, down = (problem.exact_reward(spots[:, None] + sign * np.diag(sizes)) for sign in (1, -1))
    gamma = (up + down - 2 * problem.exact_reward(spots[:, None])) / sizes**2
    gamma[np.abs(gamma) < 1e-6 / spots] = 0.0  # rounding, where the reward is linear
    return np.concatenate([(up - down) / (2 * sizes), gamma, np.zeros(assets + 2)])
