"""Fit a policy on simulated paths."""

from time import perf_counter
from typing import Any

import numpy as np

from qlstop.contracts.base import BaseContract
from qlstop.learning.features import Features
from qlstop.learning.fitted import VERSION, FittedPolicy
from qlstop.learning.induction import induce
from qlstop.learning.policy import Policy
from qlstop.learning.settings import Settings, changed, method_of, settings_for
from qlstop.learning.training import TrainingPaths
from qlstop.models.base import Model
from qlstop.numerics.workers import Progress, Workers
from qlstop.simulation.problem import Problem
from qlstop.simulation.timeline import Timeline, new_timeline, require_a_pair


def fit(
    model: Model, contract: BaseContract, *, progress: Progress | None = None, **settings: Any
) -> Policy:
    """Learn when to exercise.

    The keywords are the fields of `Settings`. `progress` is called with the name of a stage and
    the fraction of it that is done.
    """
    contract = _gridded(model, contract, settings_for(model, contract, **settings))
    chosen = settings_for(model, contract, **settings)
    timeline = new_timeline(model, contract, chosen.steps_per_year)
    return Policy(fit_on(timeline, model, contract, chosen, VERSION, progress))


def _extrapolates(model: Model, settings: Settings) -> bool:
    """Without the hedge in training, a policy's own loss would swamp the grid's."""
    return method_of(settings).improved and model.transparent


def _gridded(model: Model, contract: BaseContract, settings: Settings) -> BaseContract:
    require_a_pair(model, contract)
    return contract.on_grid(contract.chosen_grid(model) if _extrapolates(model, settings) else None)


def fit_on(
    timeline: Timeline,
    model: Model,
    contract: BaseContract,
    settings: Settings,
    version: int,
    progress: Progress | None = None,
) -> FittedPolicy:
    started = perf_counter()
    problem = Problem(model, contract, timeline)
    features = Features(problem, method_of(settings), version)
    paths = TrainingPaths(problem, features, settings)
    model.warn_of_limits(timeline.times[-1])
    problem.contract.warn_of_limits()
    spare = np.isin(timeline.times, contract.spare_times(model)) & timeline.exercisable
    with Workers(settings.threads, progress) as workers:
        induced = induce(
            paths.backwards(workers),
            features.layout,
            settings,
            workers,
            hedged=features.hedge_shape is not None,
            waiting_is_free=problem.waiting_is_free,
            scouts=paths.scouts,
            spare=spare if spare.any() and _extrapolates(model, settings) else None,
        )
    net = induced.train_premium if problem.contract.net_of_holding else None
    return FittedPolicy(
        model,
        contract,
        settings if settings.features else changed(settings, features=features.paper_set),
        features.names,
        problem.sign * (induced.train_value if net is None else net),
        tuple(timeline.times.tolist()),
        tuple(np.flatnonzero(timeline.exercisable).tolist()),
        induced.rules,
        induced.hedges,
        perf_counter() - started,
        version=version,
        ranges=induced.ranges,
        coarse_rules=induced.coarse_rules,
    )
