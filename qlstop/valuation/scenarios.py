"""One policy in other markets, on the same random numbers."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, QlstopWarning, is_list, within
from qlstop._words import listed
from qlstop.contracts.base import BaseContract
from qlstop.learning.policy import Policy, unwrap
from qlstop.learning.settings import Settings, changed, method_of
from qlstop.models.base import Model
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.moments import Estimate, Moments
from qlstop.numerics.workers import Progress, Workers
from qlstop.simulation.problem import Problem
from qlstop.simulation.timeline import stored_timeline
from qlstop.valuation.api import pricing_settings, rollout_of
from qlstop.valuation.greeks import along_paths
from qlstop.valuation.rollout import Rollout
from qlstop.valuation.sampling import Sampler

_STRAYING = 0.2  # of the paths
_MOST_AT_ONCE = 64  # markets in one pass, which holds a number for each on each path


@dataclass(frozen=True)
class Scenario:
    """The policy's `price` in one market, and its `change` from the policy's own market.

    The change is taken path by path, so its error is usually the smaller by far.
    """

    name: str
    price: float
    std_error: float
    change: float
    change_std_error: float


def scenarios(
    policy: Policy,
    models: Mapping[str, Model] | Sequence[Model],
    *,
    progress: Progress | None = None,
    executor: Executor | None = None,
    **settings: Any,
) -> list[Scenario]:
    """Value a policy under each of the `models`, which may have names, with no new fit.

    The contract's terms stay as they are, and so does the policy. After a large move in anything
    but the spots, a new fit would do a little better. The keywords are as for `value`.
    """
    if not isinstance(policy, Policy) or not (isinstance(models, Mapping) or is_list(models)):
        raise QlstopError(
            "scenarios needs a Policy, then a list or a dict of models; got "
            f"{type(policy).__name__} and {type(models).__name__}."
        )
    chosen = pricing_settings(unwrap(policy), settings)
    if settings.get("tolerance"):
        raise QlstopError("Scenarios share one number of paths; got a tolerance. Give paths.")
    named = models if isinstance(models, Mapping) else dict(enumerate(models, 1))
    base, others = rollout_of(unwrap(policy), method_of(chosen).hedged), []
    for name, model in named.items():
        with within(f"Scenario {name}:"):
            others.append(moved(base, model))
        if _strays(others[-1]):
            warnings.warn(
                f"Scenario {name} leads where few of the policy's training paths went, so its "
                "value may be off by more than its standard error. Price that market afresh.",
                QlstopWarning,
                stacklevel=2,
            )
    with Workers(chosen.threads, progress, executor) as workers:
        bases = {True: base, False: base._replace(hedged=False)}
        found = compared([(x, bases[x.hedged]) for x in others], chosen, workers) if others else []
    return [
        Scenario(str(name), *price, *change)
        for name, (price, change) in zip(named, found, strict=True)
    ]


def _strays(rollout: Rollout) -> bool:
    """Whether many paths are beyond the usual range of the first feature, on the last date that has
    a rule. Paths from the policy's own market are widest spread there."""
    problem, policy, draws = rollout.problem, rollout.policy, Draws(0, Stream.PILOT, 0, 256)
    if not (policy.ranges and policy.steps[:-1] and (last := policy.steps[-2])):
        return False
    state, ranges = problem.start(draws), policy.ranges[last]
    for step in range(last):
        state = problem.skip(step, state, draws)
    assert ranges is not None
    values, (low, high) = policy.features.of(problem.observe(last, state))[0], ranges[2:, 0]
    return bool(np.mean((values < low) | (values > high)) > _STRAYING)


def moved(rollout: Rollout, model: Model, contract: BaseContract | None = None) -> Rollout:
    """In another market. A `contract` is the same one, read again, for its amounts may rest on
    curves of their own."""
    problem = rollout.problem
    own, terms = problem.model, problem.contract.contract
    if not own.transparent:
        own.refuse("A scenario")
    if type(model) is not type(own):
        raise QlstopError(
            f"the model must be a {type(own).__name__}, as the policy's is; got a "
            f"{type(model).__name__}. Fit a policy for it."
        )
    if model.state_names != own.state_names:
        raise QlstopError(
            f"the model must have the policy's own state, {listed(own.state_names)}; got "
            f"{listed(model.state_names)}. Fit a policy for it."
        )
    contract = (contract or terms).on_grid(terms.continuous_grid)
    timeline = stored_timeline(model, contract, problem.timeline.times)
    if not timeline or (timeline.exercisable != problem.timeline.exercisable).any():
        raise QlstopError(
            "the model must have the policy's own dates, as of its dividends; it has others. Fit a "
            "policy for it."
        )
    other = problem.in_market(model) if contract == terms else Problem(model, contract, timeline)
    if other.contract is problem.contract:
        contract.resolve(model, *timeline)  # only so that it refuses what it cannot price there
    return rollout._replace(problem=other, hedged=rollout.hedged and own.hedges_alike(model))


def compared(
    pairs: Sequence[tuple[Rollout, Rollout]], settings: Settings, workers: Workers
) -> list[tuple[Estimate, Estimate]]:
    """For each pair: the first's price, and by how much it exceeds the second's."""
    problem = pairs[0][0].problem
    sampler = Sampler(problem, changed(settings, tolerance=None), settings.paths)
    moments = sampler.sum(partial(_values, pairs), settings.paths, workers, "scenarios")
    means, errors = (problem.sign * moments.mean + 0.0).tolist(), moments.std_error.tolist()
    if not np.isfinite([means, errors]).all():
        raise QlstopError(
            "Simulated values must stay finite; got others. Check the scenarios' units."
        )
    estimates = list(map(Estimate, means, errors))
    return list(zip(estimates[::2], estimates[1::2], strict=True))


def changes_along_paths(
    rollout: Rollout,
    markets: Sequence[tuple[Model, BaseContract]],
    settings: Settings,
    workers: Workers,
) -> list[Estimate]:
    """The change in price to each nearby market that `has_its_paths`, to first order."""
    problem, estimates = rollout.problem, list[Estimate]()
    for first in range(0, len(markets), _MOST_AT_ONCE):
        changes = problem.contract.changes(markets[first : first + _MOST_AT_ONCE])
        sampler = Sampler(problem, changed(settings, tolerance=None), settings.paths)
        task = partial(along_paths, rollout, changes)
        moments = sampler.sum(task, settings.paths, workers, "scenarios")
        means = (problem.sign * moments.mean + 0.0).tolist()
        estimates += map(Estimate, means, moments.std_error.tolist())
    return estimates


def _values(pairs: Sequence[tuple[Rollout, Rollout]], draws: Draws) -> Moments:
    """Pairs in a row may share their second."""
    rows, last, second = np.empty((len(pairs), 2, draws.paths)), None, np.empty(0, np.float32)
    for (value, change), pair in zip(rows, pairs, strict=True):
        if pair[1] is not last:
            last, second = pair[1], pair[1].from_today(draws, whole=False).value
        value[:] = pair[0].from_today(draws, whole=False).value
        change[:] = value - second
    return Moments.of(draws.samples(rows.reshape(-1, draws.paths)))
