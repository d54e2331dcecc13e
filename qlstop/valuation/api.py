"""Value a policy, or fit one and value it."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from qlstop._errors import QlstopError
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.core.opaque import require_transparent
from qlstop.learning.fit import fit_on
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.settings import Settings, changed, method_of, require_same_fit
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Progress, Workers
from qlstop.policies.policy import Policy, fit, unwrap
from qlstop.valuation.doubts import warn_of_doubts
from qlstop.valuation.dual import duality_gap
from qlstop.valuation.extrapolation import Grid, allowances
from qlstop.valuation.greeks import Greeks, estimate_greeks
from qlstop.valuation.listeners import announce
from qlstop.valuation.price import date_stopped_today, tally_paths
from qlstop.valuation.result import Seconds, Valuation
from qlstop.valuation.rollout import Rollout


def price(
    model: Model,
    contract: BaseContract,
    *,
    upper: bool = False,
    greeks: bool = False,
    progress: Progress | None = None,
    executor: Executor | None = None,
    **settings: Any,
) -> Valuation:
    """Fit a policy and value it on fresh paths: `fit`, then `value`."""
    policy = fit(model, contract, progress=progress, **settings)
    return value(policy, upper=upper, greeks=greeks, progress=progress, executor=executor)


def value(
    policy: Policy,
    *,
    upper: bool = False,
    greeks: bool = False,
    progress: Progress | None = None,
    executor: Executor | None = None,
    **settings: Any,
) -> Valuation:
    """Price a policy on paths that it never saw, with an `upper` bound and `greeks` if asked.

    The keywords override the policy's settings for pricing; those of the fit cannot change.
    `paths` alone also sets aside the policy's tolerance.
    Blocks of paths go to `executor`, if given, with the same result as on this machine's threads.
    """
    valuation = evaluate(policy, settings, progress, executor)
    more = extend(valuation, upper=upper, greeks=greeks, progress=progress, executor=executor)
    return announce(more)


def evaluate(
    policy: Policy,
    settings: dict[str, Any],
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Valuation:
    """The price alone, as a step of some larger result: no listener hears of it."""
    started, fitted = perf_counter(), unwrap(policy)
    chosen = pricing_settings(fitted, settings)
    rollout = rollout_of(fitted, method_of(chosen).hedged)
    problem = rollout.problem
    with Workers(chosen.threads, progress, executor) as workers:
        tally = tally_paths(rollout, chosen, workers)
    means, errors = (problem.sign * tally.moments.mean).tolist(), tally.moments.std_error.tolist()
    if not np.isfinite([means, errors]).all():
        raise QlstopError(
            f"Simulated values must stay finite; got {means[0]}. Check the units of the inputs."
        )
    warn_of_doubts(rollout, tally)
    priced, held, *of_grid = map(Estimate, means, errors)
    grid = None
    if of_grid:
        on_grid, loss = of_grid
        grid = Grid(*on_grid, *loss, rollout.extrapolates)
        if grid.extrapolated and problem.sign * grid.loss < 0:  # Only noise makes more dates lose.
            priced = on_grid
    if (date := date_stopped_today(problem, tally.exercised)) is not None:  # That is no estimate.
        today = problem.paid_today(problem.model, date)
        rounding = 1e-5 * (np.abs(problem.dynamics.initial).max() + abs(today))
        if abs(priced.value - today) <= rounding:
            priced = Estimate(today, 0.0)
            grid = grid and Grid(today, 0.0, 0.0, 0.0, grid.extrapolated)
    return Valuation(
        price=priced.value,
        std_error=priced.std_error,
        european=held.value,
        european_std_error=held.std_error,
        paths=tally.paths,
        exercise_probabilities=tuple((tally.exercised / tally.paths).tolist()),
        policy=policy,
        settings=chosen,
        seconds=Seconds(fitted.fit_seconds, perf_counter() - started),
        outcomes={name: total / tally.paths for name, total in tally.outcomes.items()},
        grid=grid,
    )


def pricing_settings(policy: FittedPolicy, changes: dict[str, Any]) -> Settings:
    """The policy's own settings with these changes, which must leave its fit as it is."""
    if changes.get("paths") is not None:  # The policy's own tolerance would overrule them.
        changes = {"tolerance": None} | changes
    chosen = changed(policy.settings, **changes)
    require_same_fit(policy.settings, changes)
    if chosen.hedge or chosen.antithetic or chosen.sampling != "pseudorandom":
        require_transparent(policy.problem.model, "Variance reduction")
    return chosen if policy.problem.dynamics.increments else changed(chosen, hedge=False)


def extend(
    valuation: Valuation,
    *,
    upper: bool,
    greeks: bool,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Valuation:
    """The valuation with those of the dual bound and the Greeks that it lacks and are wanted."""
    upper, greeks = upper and valuation.upper_bound is None, greeks and valuation.greeks is None
    if not upper and not greeks:
        return valuation
    policy = unwrap(valuation.policy)
    if policy.model:
        require_transparent(policy.model, "An upper bound" if upper else "A Greek")
    started, settings = perf_counter(), valuation.settings
    rollout = rollout_of(policy, hedged=True)
    with Workers(settings.threads, progress, executor) as workers:
        if upper:
            valuation = _bounded(valuation, rollout, workers)
            seconds = replace(valuation.seconds, upper=perf_counter() - started)
            valuation = replace(valuation, seconds=seconds)
        if greeks:
            valuation = replace(valuation, greeks=_greeks(valuation, rollout, workers))
    return valuation


def _greeks(valuation: Valuation, rollout: Rollout, workers: Workers) -> Greeks:
    problem = rollout.problem
    date = date_stopped_today(problem, valuation.exercise_probabilities)
    is_known = date is not None and valuation.price == problem.paid_today(problem.model, date)
    # A decision to wait today is not bumped: near the boundary, that would blur gamma.
    rollout = rollout._replace(today=date is not None and not is_known)
    return estimate_greeks(rollout, date if is_known else None, valuation.settings, workers)


def _bounded(valuation: Valuation, rollout: Rollout, workers: Workers) -> Valuation:
    """The valuation with both its bounds.

    A better policy raises the price if the holder decides, and lowers it if the issuer does. So do
    more dates. Where the price is extrapolated, the far bound allows for more than the
    grid's estimated loss, and the near one for less.
    """
    price, error, problem = valuation.price, valuation.std_error, rollout.problem
    least = most = Estimate(0.0, 0.0)
    if (grid := valuation.grid) and grid.extrapolated:
        price, error = grid.price, grid.std_error
        least, most = allowances(grid, problem)
    bounds = dict.fromkeys(
        (-1, 1), (price + problem.sign * least.value, math.hypot(error, least.std_error))
    )
    for side in problem.sides:
        gap, gap_error = duality_gap(
            rollout, side, valuation.settings.seed, error, most.value, workers
        )
        direction = side * problem.sign
        bounds[direction] = (
            price + direction * (gap + most.value),
            math.hypot(error, gap_error, most.std_error),
        )
    (low, low_error), (high, high_error) = bounds.values()
    return replace(
        valuation,
        lower_bound=low,
        lower_std_error=low_error,
        upper_bound=high,
        upper_std_error=high_error,
    )


def rollout_of(policy: FittedPolicy, hedged: bool) -> Rollout:
    """The policy in its own problem. One that lacks a hedge, as `paper` does, gets one if asked."""
    problem = policy.problem
    if hedged and not policy.hedge_terms and problem.dynamics.increments:
        again, _ = fit_on(problem, changed(policy.settings, hedge=True))
        policy = replace(
            policy, settings=again.settings, hedges=again.hedges, hedge_terms=again.hedge_terms
        )
    return Rollout(problem, policy, hedged and bool(policy.hedge_terms))
