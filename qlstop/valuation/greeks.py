"""Sensitivities, by finite differences on common random numbers, or along the paths.

The policy stays fixed while the market is bumped. At the best policy a small change of policy
is worth nothing, so to first order this is the option's own sensitivity. The hedge keeps the
differences quiet even on paths whose decision flips.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from qlstop.core.model import Bump, Greek
from qlstop.core.problem import Problem
from qlstop.learning.settings import Settings, changed
from qlstop.numerics.arrays import Doubles, empty
from qlstop.numerics.draws import Draws
from qlstop.numerics.moments import Estimate, Moments
from qlstop.numerics.workers import Workers
from qlstop.valuation.finite_differences import MOST_AT_ONCE, Combination, Stencil, derivatives
from qlstop.valuation.pathwise import Pathwise
from qlstop.valuation.rollout import Rollout
from qlstop.valuation.sampling import Sampler

_Rows = dict[Greek, int]  # where each Greek is in an array of them


@dataclass(frozen=True)
class Greeks:
    """In QuantLib's units: vega and rho for a change of 1.0, and theta for a year.

    One that the model has no bump for is None.
    """

    delta: Estimate | None = None
    gamma: Estimate | None = None
    vega: Estimate | None = None
    rho: Estimate | None = None
    theta: Estimate | None = None

    def items(self) -> list[tuple[str, Estimate]]:
        return [(name, estimate) for name, estimate in vars(self).items() if estimate]


def estimate_greeks(
    rollout: Rollout, stops_today: bool, settings: Settings, workers: Workers
) -> Greeks:
    problem = rollout.problem
    bumps = problem.contract.bumps(stops_today)
    rows = {key: row for row, key in enumerate(sorted({k for b in bumps for k in b.weights}))}
    if stops_today:
        values, errors = _of_todays_payment(problem, bumps, rows), np.zeros(len(rows))
    else:
        values, errors = _simulated(rollout, bumps, rows, settings, workers)

    def estimate(name: str) -> Estimate:
        own = [row for (greek, _), row in rows.items() if greek == name]
        parts = (array[own].tolist() for array in (values, errors))
        return Estimate(*(tuple(part) if len(own) > 1 else part[0] for part in parts))

    return Greeks(**{name: estimate(name) for name in {name for name, _ in rows}})


def _simulated(
    rollout: Rollout, bumps: list[Bump], rows: _Rows, settings: Settings, workers: Workers
) -> Doubles:
    """(2, rows): the values and their errors. Bumps give those that the paths alone do not."""
    problem, found, left = rollout.problem, np.zeros((2, len(rows))), set(rows)
    paths = min(settings.paths, max(4_000_000 // (len(bumps) + 1), 20_000))
    if pathwise := None if rollout.extrapolates else problem.contract.pathwise():
        sampler, task = (
            Sampler(problem, settings, settings.paths),
            partial(along_paths, rollout, pathwise),
        )
        moments = sampler.sum(task, settings.paths, workers, "Greeks")
        known = [rows[greek] for greek in pathwise.greeks]
        found[:, known] = problem.sign * moments.mean, moments.std_error
        left -= set(pathwise.greeks)
    # By asset, so that each delta is in one batch with the gamma that shares its bumps.
    greeks = sorted(left, key=lambda greek: greek[::-1])
    stencils = list(map(_Stencils(rollout, bumps).of, greeks))
    estimates = derivatives(stencils, changed(settings, paths=paths), workers, "Greeks")
    for greek, estimate in zip(greeks, estimates, strict=True):
        found[:, rows[greek]] = estimate
    return found


class _Stencils:
    """Each Greek as a finite difference. Those that use one bump get the same rollout for it."""

    def __init__(self, base: Rollout, bumps: list[Bump]) -> None:
        self._base, self._bumps = base, bumps
        self._bumped = lru_cache(maxsize=4 * MOST_AT_ONCE)(self._bump)

    def of(self, greek: Greek) -> Stencil:
        places = [place for place, bump in enumerate(self._bumps) if greek in bump.weights]

        def stencil(scale: float) -> Combination:
            bumped = (self._bumped(place, scale) for place in places)
            terms = [(rollout, weights[greek]) for rollout, weights in bumped]
            return [*terms, (self._base, -sum(weight for _, weight in terms))]

        return stencil

    def _bump(self, place: int, scale: float) -> tuple[Rollout, dict[Greek, float]]:
        bump = self._bumps[place]
        if bump.scaled:
            bump = bump.scaled(scale)
        problem = self._base.problem.in_market(bump.model, bump.elapsed)
        return self._base._replace(problem=problem), bump.weights


def along_paths(rollout: Rollout, pathwise: Pathwise, draws: Draws) -> Moments:
    problem, policy = rollout.problem, rollout.policy
    state, tangents = problem.start(draws), pathwise.start(draws.paths)
    samples, alive = empty(len(pathwise.greeks), draws.paths), np.ones(draws.paths, bool)
    for step, rule in enumerate(policy.rules):
        observation, is_last = problem.observe(step, state), step == problem.timeline.last
        if is_last or (rule and (step or rollout.today)):
            paths = np.flatnonzero(alive if is_last else policy.stops(observation, alive))
            samples[:, paths], alive[paths] = tangents.at_stop(observation, paths), False
        if not is_last:
            state, move = problem.move(observation, draws)
            tangents.follow(step, move)
    return Moments.of(draws.samples(samples.astype(float)))


def _of_todays_payment(problem: Problem, bumps: list[Bump], rows: _Rows) -> Doubles:
    base = problem.paid_today(problem.model)
    rounding = 1e-14 * (abs(base) + np.abs(problem.dynamics.initial).max())
    sums, noise = np.zeros((2, len(rows)))
    for bump in bumps:
        change = problem.paid_today(bump.model) - base
        for greek, weight in bump.weights.items():
            sums[rows[greek]] += weight * change
            noise[rows[greek]] += abs(weight) * rounding
    return np.where(np.abs(sums) > noise, sums, 0.0)
