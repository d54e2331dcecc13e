"""Sensitivities, by finite differences on common random numbers, or along the paths.

The policy stays fixed while the market is bumped. At the best policy a small change of policy
is worth nothing, so to first order this is the option's own sensitivity. The hedge keeps the
differences quiet even on paths whose decision flips.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from qlstop.core.model import Bump, Greek
from qlstop.core.problem import Problem
from qlstop.learning.settings import Settings, changed
from qlstop.numerics.arrays import Doubles
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.valuation.finite_differences import Stencil, derivatives
from qlstop.valuation.pathwise import HasPathwiseGreeks, along_paths
from qlstop.valuation.revaluation import MOST_AT_ONCE, Combination
from qlstop.valuation.rollout import Rollout

_Rows = dict[Greek, int]  # where each Greek is in an array of them


@dataclass(frozen=True)
class Greeks:
    """The Greeks in QuantLib's units: vega and rho for a change of 1.0, and theta for a year.

    One that the model has no bump for is None.
    """

    delta: Estimate | None = None
    gamma: Estimate | None = None
    vega: Estimate | None = None
    rho: Estimate | None = None
    theta: Estimate | None = None
    credit = cast(Estimate | None, None)  # It is a field of `CreditGreeks` alone.

    def items(self) -> list[tuple[str, Estimate]]:
        return [(name, estimate) for name, estimate in vars(self).items() if estimate]


@dataclass(frozen=True)
class CreditGreeks(Greeks):
    """The Greeks where an issuer may default. `credit` is for 1.0 of its hazard rate."""

    credit: Estimate | None = None


def estimate_greeks(
    rollout: Rollout, paid_on: int | None, settings: Settings, workers: Workers
) -> Greeks:
    """All the Greeks that the model has. `paid_on` is the date on which the contract stops today
    for a known amount, if it does; they are then that amount's."""
    problem = rollout.problem
    bumps = problem.resolved.bumps(paid_on is not None)
    rows = {key: row for row, key in enumerate(sorted({k for b in bumps for k in b.weights}))}
    if paid_on is not None:
        values, errors = _of_todays_payment(problem, paid_on, bumps, rows), np.zeros(len(rows))
    else:
        values, errors = _simulated(rollout, bumps, rows, settings, workers)

    def estimate(name: str) -> Estimate:
        own = [row for (greek, _), row in rows.items() if greek == name]
        parts = (array[own].tolist() for array in (values, errors))
        return Estimate(*(tuple(part) if len(own) > 1 else part[0] for part in parts))

    found = {name: estimate(name) for name in {name for name, _ in rows}}
    return (CreditGreeks if "credit" in found else Greeks)(**found)


def _simulated(
    rollout: Rollout, bumps: list[Bump], rows: _Rows, settings: Settings, workers: Workers
) -> Doubles:
    """The (2, rows) values and errors of the Greeks. Bumps give any that the paths do not."""
    problem, found, left = rollout.problem, np.zeros((2, len(rows))), set(rows)
    paths = min(settings.paths, max(4_000_000 // (len(bumps) + 1), 20_000))
    resolved = problem.resolved
    may_follow = isinstance(resolved, HasPathwiseGreeks) and not rollout.extrapolates
    if pathwise := may_follow and cast(HasPathwiseGreeks, resolved).pathwise():
        estimates = along_paths(rollout, pathwise, settings, workers, "Greeks")
        found[:, [rows[greek] for greek in pathwise.greeks]] = np.transpose(estimates)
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


def _of_todays_payment(problem: Problem, date: int, bumps: list[Bump], rows: _Rows) -> Doubles:
    base = problem.paid_today(problem.model, date)
    rounding = 1e-14 * (abs(base) + np.abs(problem.dynamics.initial).max())
    sums, noise = np.zeros((2, len(rows)))
    for bump in bumps:
        change = problem.paid_today(bump.model, date) - base
        for greek, weight in bump.weights.items():
            sums[rows[greek]] += weight * change
            noise[rows[greek]] += abs(weight) * rounding
    return np.where(np.abs(sums) > noise, sums, 0.0)
