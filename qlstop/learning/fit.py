"""Fit a policy on simulated paths."""

from dataclasses import replace
from time import perf_counter
from typing import Any

from qlstop._records import functions_in
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.core.problem import Problem
from qlstop.core.timeline import new_timeline, require_a_pair
from qlstop.learning.american import coarse_dates, gridded
from qlstop.learning.features import Features
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.hedge import hedge_paths
from qlstop.learning.induction import induce
from qlstop.learning.settings import Settings, changed, method_of, settings_for
from qlstop.learning.sizing import (
    Spread,
    first_paths,
    needed_paths,
    pricing_paths,
    warn_of_few_paths,
)
from qlstop.learning.training import TrainingPaths
from qlstop.numerics.precompile import compiling_on
from qlstop.numerics.workers import Progress, Workers

_PRICED_FOR_EACH = 4  # training path, by default


def fit_policy(
    model: Model, contract: BaseContract, settings: dict[str, Any], progress: Progress | None
) -> FittedPolicy:
    """Choose the grid, warn of any limits, and fit. `settings` are those that the user gave."""
    require_a_pair(model, contract)
    contract = gridded(model, contract, settings_for(model, contract, **settings))
    chosen = settings_for(model, contract, **settings)
    problem = Problem(model, contract, new_timeline(model, contract, chosen.steps_per_year))
    model.warn_of_limits(problem.timeline.times[-1])
    problem.resolved.warn_of_limits()
    if problem.parties:
        warn_of_few_paths(chosen)
    if chosen.tolerance and "train_paths" not in settings and method_of(chosen).improved:
        return _fit_to(chosen.tolerance, problem, chosen, progress)
    return fit_on(problem, chosen, progress)[0]


def _fit_to(
    tolerance: float, problem: Problem, settings: Settings, progress: Progress | None
) -> FittedPolicy:
    """Fit on as few paths as keep the policy's loss within the tolerance."""
    usual = settings.train_paths
    # A user's function may hide anything where a few thousand paths never go.
    has_functions = any(functions_in(problem.contract))
    first = usual if has_functions else first_paths(problem.timeline.times.size, settings)
    policy, spread = fit_on(problem, changed(settings, train_paths=first))
    needed = needed_paths(first, spread, len(problem.dates), tolerance, usual)
    if needed <= first:
        return policy
    pricing = pricing_paths(spread, tolerance)
    again, _ = fit_on(problem, changed(settings, train_paths=needed), progress, pricing)
    return replace(again, fit_seconds=policy.fit_seconds + again.fit_seconds)


def fit_on(
    problem: Problem, settings: Settings, progress: Progress | None = None, pricing: float = 0.0
) -> tuple[FittedPolicy, Spread]:
    """One fit with exactly these settings, and the spread of its training paths' values.

    The hedge is sized for so many `pricing` paths, or for the usual multiple of the training paths.
    """
    started = perf_counter()
    features = Features(problem, method_of(settings))
    paths = TrainingPaths(problem, features, settings)
    terms, steps, train = features.hedge_terms, problem.timeline.last, settings.train_paths
    walked = train + max(pricing, _PRICED_FOR_EACH * train)
    with Workers(settings.threads, progress) as workers, compiling_on(workers.threads):
        induced = induce(
            paths.backwards(workers),
            features.layout,
            settings,
            workers,
            hedge_paths=hedge_paths(terms.shape, steps, train, walked) if terms else 0,
            waiting_is_free=problem.waiting_is_free,
            net_of_holding=problem.resolved.net_of_holding,
            scouts=paths.scouts,
            coarse_dates=coarse_dates(problem, settings),
        )
    policy = FittedPolicy(
        problem.model,
        problem.contract,
        settings if settings.features else changed(settings, features=features.paper_set),
        features.names,
        problem.sign * induced.train_value,
        tuple(problem.timeline.times.tolist()),
        problem.steps,
        induced.rules,
        perf_counter() - started,
        hedges=induced.hedges,
        hedge_terms=features.hedge_terms,
        ranges=induced.ranges,
        coarse_rules=induced.coarse_rules,
    )
    vars(policy)["resolved"] = problem, features  # to be priced with no second resolving
    return policy, induced.spread
