"""Fit a policy, value it, or do both."""

import warnings
from concurrent.futures import Executor
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, QlstopWarning
from qlstop._workers import Progress, Workers
from qlstop.contracts.contract import Contract
from qlstop.models.base import Model
from qlstop.pricing.greeks import DayCounts
from qlstop.pricing.greeks import greeks as estimate_greeks
from qlstop.pricing.induction import induce
from qlstop.pricing.lower import lower_bound
from qlstop.pricing.policy import Policy
from qlstop.pricing.problem import Problem
from qlstop.pricing.settings import FITTING, Settings
from qlstop.pricing.training import TrainingPaths
from qlstop.pricing.upper import duality_gap
from qlstop.pricing.valuation import Seconds, Valuation
from qlstop.pricing.walk import Walk


def price(
    model: Model,
    contract: Contract,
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


def fit(
    model: Model, contract: Contract, *, progress: Progress | None = None, **settings: Any
) -> Policy:
    """Learn when to exercise.

    The keywords are the fields of `Settings`. `progress` is called with the name of a stage and
    the fraction of it that is done.
    """
    started = perf_counter()
    chosen = Settings()._with(**settings)
    problem = Problem(model, contract, chosen)
    paths = TrainingPaths(problem, chosen)
    _warn_of_heavy_tails(problem)
    with Workers(chosen.threads, progress) as workers:
        fitted = induce(
            paths.backwards(workers), problem.columns, problem.basis_rows > 0, chosen, workers
        )
    return Policy(
        model,
        contract,
        chosen if chosen.features else chosen._with(features=problem.feature_set),
        problem.feature_names,
        fitted.train_price,
        tuple(problem.timeline.times.tolist()),
        tuple(np.flatnonzero(problem.timeline.exercisable).tolist()),
        fitted.rules,
        fitted.hedges,
        perf_counter() - started,
    )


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
    Blocks of paths go to `executor`, if given, with the same result as on this machine's threads.
    """
    started = perf_counter()
    chosen = policy.settings._with(**settings)
    for name in FITTING:
        if getattr(chosen, name) != getattr(policy.settings, name):
            raise QlstopError(
                f"{name} is fixed once a policy is fitted, at {getattr(policy.settings, name)!r}; "
                f"got {getattr(chosen, name)!r}. Leave it out, or fit a new policy."
            )
    model = policy._problem.model
    if not model.transparent:
        if chosen.hedge or chosen.antithetic or chosen.sampling != "pseudorandom":
            model.refuse("Variance reduction")
        chosen = chosen._with(hedge=False)
    walk = _walk(policy, chosen._hedged)
    with Workers(chosen.threads, progress, executor) as workers:
        tally = lower_bound(walk, chosen, workers)
    means, errors = tally.moments.mean.tolist(), tally.moments.std_error.tolist()
    if not np.isfinite([means, errors]).all():
        raise QlstopError(
            f"Simulated values must stay finite; got {means[0]}. Check the units of the inputs."
        )
    if tally.paths < 100:
        message = (
            f"With only {tally.paths} pricing paths, standard errors are themselves unreliable."
        )
        warnings.warn(message, QlstopWarning, stacklevel=2)
    today = _reward_today(walk.problem)
    if tally.exercised[0] and abs(means[0] - today) <= 1e-5 * (model.spots.max() + abs(today)):
        means[0], errors[0] = today, 0.0
    # Exercise at a barrier, between two dates, counts towards the later one.
    exercised = np.diff(tally.exercised.cumsum()[walk.problem.timeline.exercisable], prepend=0)
    valuation = Valuation(
        price=means[0],
        std_error=errors[0],
        european=means[1],
        european_std_error=errors[1],
        paths=tally.paths,
        exercise_probabilities=tuple((exercised / tally.paths).tolist()),
        policy=policy,
        settings=chosen,
        seconds=Seconds(policy._fit_seconds, perf_counter() - started),
    )
    return extend(valuation, upper=upper, greeks=greeks, progress=progress, executor=executor)


def extend(
    valuation: Valuation,
    *,
    upper: bool,
    greeks: bool,
    progress: Progress | None = None,
    executor: Executor | None = None,
    day_counts: DayCounts | None = None,
) -> Valuation:
    """The valuation with those of the upper bound and the Greeks that it lacks and are wanted."""
    upper, greeks = upper and valuation.upper_bound is None, greeks and valuation.greeks is None
    if not upper and not greeks:
        return valuation
    if (model := valuation.policy.model) and not model.transparent:
        model.refuse("An upper bound" if upper else "A Greek")
    started, settings = perf_counter(), valuation.settings
    walk = _walk(valuation.policy, hedged=True)
    with Workers(settings.threads, progress, executor) as workers:
        if upper:
            gap, error = duality_gap(walk, settings.seed, valuation.std_error, workers)
            valuation = replace(
                valuation,
                upper_bound=valuation.price + gap,
                upper_std_error=float(np.hypot(valuation.std_error, error)),
                seconds=replace(valuation.seconds, upper=perf_counter() - started),
            )
        if greeks:
            today = valuation.exercise_times[0] == 0 and valuation.exercise_probabilities[0] > 0
            today &= valuation.price == _reward_today(walk.problem)  # not a knock-in's rebate
            estimates = estimate_greeks(walk, today, settings, workers, day_counts)
            valuation = replace(valuation, greeks=estimates)
    return valuation


def _reward_today(problem: Problem) -> float:
    return float(problem.exact_reward(problem.model.spots[:, None])[0])


def _walk(policy: Policy, hedged: bool) -> Walk:
    problem = policy._problem
    if hedged and not problem.basis_rows:  # The paper's preset fits a hedge only when asked to.
        again = fit(problem.model, problem.contract, **vars(policy.settings._with(hedge=True)))
        policy = replace(policy, _hedges=again._hedges)
    return Walk(problem, policy, hedged)


def _warn_of_heavy_tails(problem: Problem) -> None:
    deviation = np.sqrt(problem.model.variance(problem.timeline.times[-1:]).max())
    if deviation > 2.5:
        warnings.warn(
            f"A log price has a standard deviation of {deviation:.1f} at maturity. Above 2.5, rare "
            "paths carry much of a call's value, and the standard error may understate the error.",
            QlstopWarning,
            stacklevel=3,
        )
