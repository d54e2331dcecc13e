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
from qlstop.learning.fit import fit, fit_on
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.settings import Settings, changed, method_of, require_same_fit
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Progress, Workers
from qlstop.policies.policy import Policy, unwrap
from qlstop.valuation.doubts import warn_of_doubts
from qlstop.valuation.dual import duality_gap
from qlstop.valuation.greeks import estimate_greeks
from qlstop.valuation.listeners import announce
from qlstop.valuation.price import tally_paths
from qlstop.valuation.result import Grid, Seconds, Valuation
from qlstop.valuation.rollout import Rollout

# A share of the price. Where both grids exercise today, they cannot show what they lose.
_LEAST_GRID_LOSS = 1e-4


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
    if tally.exercised[0]:  # Exercise today is no estimate.
        today = problem.paid_today(problem.model)
        rounding = 1e-5 * (np.abs(problem.dynamics.initial).max() + abs(today))
        if abs(priced.value - today) <= rounding:
            priced, grid = (
                Estimate(today, 0.0),
                grid and Grid(today, 0.0, 0.0, 0.0, grid.extrapolated),
            )
    # Exercise between two dates counts towards the later one.
    exercised = np.diff(tally.exercised.cumsum()[problem.timeline.exercisable], prepend=0)
    names = problem.contract.contract.outcome_names
    return Valuation(
        price=priced.value,
        std_error=priced.std_error,
        european=held.value,
        european_std_error=held.std_error,
        paths=tally.paths,
        exercise_probabilities=tuple((exercised / tally.paths).tolist()),
        policy=policy,
        settings=chosen,
        seconds=Seconds(fitted.fit_seconds, perf_counter() - started),
        outcomes=dict(zip(names, (tally.outcomes / tally.paths).tolist(), strict=True)),
        grid=grid,
    )


def pricing_settings(policy: FittedPolicy, changes: dict[str, Any]) -> Settings:
    if changes.get("paths") is not None:  # The policy's own tolerance would overrule them.
        changes = {"tolerance": None} | changes
    chosen = changed(policy.settings, **changes)
    require_same_fit(policy.settings, changes)
    model = policy.problem.model
    if model.transparent:
        return chosen
    if chosen.hedge or chosen.antithetic or chosen.sampling != "pseudorandom":
        model.refuse("Variance reduction")
    return changed(chosen, hedge=False)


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
    if policy.model and not policy.model.transparent:
        policy.model.refuse("An upper bound" if upper else "A Greek")
    started, settings = perf_counter(), valuation.settings
    rollout = rollout_of(policy, hedged=True)
    with Workers(settings.threads, progress, executor) as workers:
        if upper:
            valuation = _bounded(valuation, rollout, workers)
            seconds = replace(valuation.seconds, upper=perf_counter() - started)
            valuation = replace(valuation, seconds=seconds)
        if greeks:
            today = valuation.exercise_times[0] == 0 and valuation.exercise_probabilities[0] > 0
            paid = today and valuation.price == rollout.problem.paid_today(rollout.problem.model)
            # A decision to wait today is not bumped: near the boundary, that would blur gamma.
            stops = today and rollout.problem.contract.net_of_holding
            estimates = estimate_greeks(rollout._replace(today=stops), paid, settings, workers)
            valuation = replace(valuation, greeks=estimates)
    return valuation


def _bounded(valuation: Valuation, rollout: Rollout, workers: Workers) -> Valuation:
    """A better policy raises the price if the holder decides, and lowers it if the issuer does.

    So do more dates. Where the price is extrapolated, the far bound allows for more than the
    grid's estimated loss, and the near one stays that of the grid.
    """
    price, error, problem = valuation.price, valuation.std_error, rollout.problem
    loss = loss_error = 0.0
    if (grid := valuation.grid) and grid.extrapolated:
        price, error = grid.price, grid.std_error
        most = problem.contract.contract.most_grid_loss
        loss, loss_error = most * abs(grid.loss), most * grid.loss_std_error
        loss = max(loss, _LEAST_GRID_LOSS * abs(price))
    bounds = dict.fromkeys((-1, 1), (price, error))
    for side in problem.sides:
        gap, gap_error = duality_gap(rollout, side, valuation.settings.seed, error, loss, workers)
        direction = side * problem.sign
        bounds[direction] = (
            price + direction * (gap + loss),
            math.hypot(error, gap_error, loss_error),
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
    problem = policy.problem
    if hedged and not policy.features.hedge_shape:  # `paper` fits a hedge only when asked to.
        again, _ = fit_on(problem, changed(policy.settings, hedge=True), policy.version)
        policy = replace(again, rules=policy.rules)
    return Rollout(problem, policy, hedged)
