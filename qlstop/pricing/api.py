"""Fit a policy, value it, or do both."""

from time import perf_counter
from typing import Any

import numpy as np

from qlstop._errors import QlstopError
from qlstop._workers import Progress, Workers
from qlstop.contracts.contract import Contract
from qlstop.models.base import Model
from qlstop.pricing.induction import Induction
from qlstop.pricing.lower import lower_bound
from qlstop.pricing.policy import Policy
from qlstop.pricing.problem import Problem
from qlstop.pricing.settings import Settings
from qlstop.pricing.training import TrainingPaths
from qlstop.pricing.valuation import Seconds, Valuation


def price(
    model: Model, contract: Contract, *, progress: Progress | None = None, **settings: Any
) -> Valuation:
    """Fit a policy and value it on fresh paths. The keywords are the fields of `Settings`."""
    return value(fit(model, contract, progress=progress, **settings), progress=progress)


def fit(
    model: Model, contract: Contract, *, progress: Progress | None = None, **settings: Any
) -> Policy:
    """Learn when to exercise. The keywords are the fields of `Settings`."""
    started = perf_counter()
    chosen = Settings()._with(**settings)
    problem = Problem(model, contract, chosen)
    paths = TrainingPaths(problem, chosen.train_paths, chosen.seed)
    with Workers(chosen.threads, progress) as workers:
        columns = np.arange(len(problem.feature_names))
        rules, train_price = Induction(columns, chosen, workers).run(paths.backwards(workers))
    times, exercisable = problem.timeline
    return Policy(
        model,
        contract,
        chosen._with(features=problem.feature_set),
        problem.feature_names,
        tuple(times[exercisable].tolist()),
        train_price,
        rules,
        perf_counter() - started,
    )


def value(policy: Policy, *, progress: Progress | None = None, **settings: Any) -> Valuation:
    """Price a policy on paths that it never saw."""
    started = perf_counter()
    chosen = policy.settings._with(**settings)
    problem = Problem(policy.model, policy.contract, chosen)
    with Workers(chosen.threads, progress) as workers:
        tally = lower_bound(problem, policy, chosen, workers)
    means, errors = tally.moments.mean.tolist(), tally.moments.std_error.tolist()
    if not np.isfinite([means, errors]).all():
        raise QlstopError(
            f"Simulated values must stay finite; got {means[0]}. Check the units of the inputs."
        )
    if tally.exercised[0]:
        means[0], errors[0] = problem.reward_today(), 0.0
    probabilities = tally.exercised[problem.timeline.exercisable] / tally.paths
    seconds = Seconds(policy._fit_seconds, perf_counter() - started)
    return Valuation(
        means[0],
        errors[0],
        means[1],
        errors[1],
        tuple(probabilities.tolist()),
        policy,
        chosen,
        seconds,
    )
