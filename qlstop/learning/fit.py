"""Fit a policy on simulated paths."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from qlstop._records import functions_in
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.core.problem import Problem
from qlstop.core.timeline import new_timeline, require_a_pair
from qlstop.learning.features import Features
from qlstop.learning.fitted import VERSION, FittedPolicy
from qlstop.learning.induction import induce
from qlstop.learning.settings import Settings, changed, method_of, settings_for
from qlstop.learning.sizing import Spread, first_paths, needed_paths, warn_of_few_paths
from qlstop.learning.training import TrainingPaths
from qlstop.numerics.workers import Progress, Workers
from qlstop.policies.policy import Policy


def fit(
    model: Model, contract: BaseContract, *, progress: Progress | None = None, **settings: Any
) -> Policy:
    """Learn when to exercise.

    The keywords are the fields of `Settings`. `progress` is called with the name of a stage and
    the fraction of it that is done. A `tolerance` chooses `train_paths`, unless that is given.
    """
    contract = _gridded(model, contract, settings_for(model, contract, **settings))
    chosen = settings_for(model, contract, **settings)
    timeline = new_timeline(model, contract, chosen.steps_per_year)
    problem = Problem(model, contract, timeline)
    model.warn_of_limits(timeline.times[-1])
    problem.contract.warn_of_limits()
    if timeline.dates.size > 1:
        warn_of_few_paths(chosen)
    if chosen.tolerance and "train_paths" not in settings and method_of(chosen).improved:
        return Policy(_fit_to(chosen.tolerance, problem, chosen, progress))
    return Policy(fit_on(problem, chosen, VERSION, progress)[0])


def _fit_to(
    tolerance: float, problem: Problem, settings: Settings, progress: Progress | None
) -> FittedPolicy:
    """On as few paths as keep the policy's loss within the tolerance."""
    usual, timeline = settings.train_paths, problem.timeline
    # A user's function may hide anything where a few thousand paths never go.
    is_opaque = any(functions_in(problem.contract.contract))
    first = usual if is_opaque else first_paths(timeline.times.size, settings)
    policy, spread = fit_on(problem, changed(settings, train_paths=first), VERSION)
    needed = needed_paths(first, spread, timeline.dates.size, tolerance, usual)
    if needed <= first:
        return policy
    again, _ = fit_on(problem, changed(settings, train_paths=needed), VERSION, progress)
    return replace(again, fit_seconds=policy.fit_seconds + again.fit_seconds)


def _extrapolates(model: Model, settings: Settings) -> bool:
    """Without the hedge in training, a policy's own loss would swamp the grid's."""
    return method_of(settings).improved and model.transparent


def _gridded(model: Model, contract: BaseContract, settings: Settings) -> BaseContract:
    require_a_pair(model, contract)
    return contract.on_grid(contract.chosen_grid(model) if _extrapolates(model, settings) else None)


def fit_on(
    problem: Problem, settings: Settings, version: int, progress: Progress | None = None
) -> tuple[FittedPolicy, Spread]:
    started = perf_counter()
    model, contract, timeline = problem.model, problem.contract.contract, problem.timeline
    features = Features(problem, method_of(settings), version)
    paths = TrainingPaths(problem, features, settings)
    spare = np.isin(timeline.times, contract.spare_times(model)) & timeline.exercisable
    with Workers(settings.threads, progress) as workers:
        induced = induce(
            paths.backwards(workers),
            features.layout,
            settings,
            workers,
            hedged=features.hedge_shape is not None,
            waiting_is_free=problem.waiting_is_free,
            net_of_holding=problem.contract.net_of_holding,
            scouts=paths.scouts,
            spare=spare if spare.any() and _extrapolates(model, settings) else None,
        )
    policy = FittedPolicy(
        model,
        contract,
        settings if settings.features else changed(settings, features=features.paper_set),
        features.names,
        problem.sign * induced.train_value,
        tuple(timeline.times.tolist()),
        tuple(np.flatnonzero(timeline.exercisable).tolist()),
        induced.rules,
        induced.hedges,
        perf_counter() - started,
        version=version,
        ranges=induced.ranges,
        coarse_rules=induced.coarse_rules,
    )
    vars(policy)["resolved"] = problem, features  # to be priced with no second resolving
    return policy, induced.spread
