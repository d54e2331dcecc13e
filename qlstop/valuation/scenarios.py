"""One policy in other markets, on the same random numbers."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

from qlstop._errors import QlstopError, QlstopWarning, is_list, within
from qlstop._words import listed
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.core.problem import Problem
from qlstop.core.timeline import Timeline, stored_timeline
from qlstop.learning.settings import Settings, changed, method_of
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Progress, Workers
from qlstop.policies.policy import Policy, unwrap
from qlstop.valuation.api import pricing_settings, rollout_of
from qlstop.valuation.finite_differences import MOST_AT_ONCE, Combination, combined
from qlstop.valuation.greeks import along_paths
from qlstop.valuation.rollout import Rollout
from qlstop.valuation.sampling import Sampler
from qlstop.valuation.staleness import strays, with_best_policy


@dataclass(frozen=True)
class Scenario:
    """The policy's `price` in one market, and its `change` from the policy's own market.

    The change is taken path by path, so its error is usually the smaller by far. `refitted` says
    that this market moved the best policy, so the price is that of a policy fitted to it.
    """

    name: str
    price: float
    std_error: float
    change: float
    change_std_error: float
    refitted: bool = False


def scenarios(
    policy: Policy,
    models: Mapping[str, Model] | Sequence[Model],
    *,
    progress: Progress | None = None,
    executor: Executor | None = None,
    **settings: Any,
) -> list[Scenario]:
    """Value a policy under each of the `models`, which may have names.

    The contract's terms stay as they are. So does the policy, unless a market moves more than the
    spots and a trial fit does better there: that scenario gets a new fit, with the policy's own
    settings. The keywords are as for `value`.
    """
    if not isinstance(policy, Policy) or not (isinstance(models, Mapping) or is_list(models)):
        raise QlstopError(
            "scenarios needs a Policy, then a list or a dict of models; got "
            f"{type(policy).__name__} and {type(models).__name__}."
        )
    chosen = pricing_settings(unwrap(policy), settings)
    if settings.get("tolerance"):
        raise QlstopError("Scenarios share one number of paths; got a tolerance. Give paths.")
    named: dict[Any, Model] = dict(
        models.items() if isinstance(models, Mapping) else enumerate(models, 1)
    )
    base, names = rollout_of(unwrap(policy), method_of(chosen).hedged), list(named)
    for name, model in named.items():  # before any work
        with within(f"Scenario {name}:"):
            _require_a_like_market(base.problem, model, base.problem.contract.contract)
    found: list[Scenario] = []
    with Workers(chosen.threads, progress, executor) as workers:
        for first in range(0, len(names), MOST_AT_ONCE // 2):
            batch = {name: named[name] for name in names[first : first + MOST_AT_ONCE // 2]}
            found += _valued(base, batch, chosen, workers)
    return found


def _valued(
    base: Rollout, models: Mapping[Any, Model], settings: Settings, workers: Workers
) -> list[Scenario]:
    """Some scenarios, in one pass over the paths."""
    bases = {True: base, False: base._replace(hedged=False)}
    rows: list[Combination] = []
    refitted = []
    for name, model in models.items():
        with within(f"Scenario {name}:"):
            kept = moved(base, model)
            best = with_best_policy(kept, base.problem, settings, workers)
        if best is kept and strays(kept):
            warnings.warn(
                f"Scenario {name} leads where few of the policy's training paths went, so its "
                "value may be off by more than its standard error. Price that market afresh.",
                QlstopWarning,
                stacklevel=3,
            )
        rows += [[(best, 1.0)], [(best, 1.0), (bases[best.hedged], -1.0)]]
        refitted.append(best is not kept)
    found = combined(rows, settings, workers, "scenarios")
    return [
        Scenario(str(name), *price, *change, is_new)
        for name, price, change, is_new in zip(
            models, found[::2], found[1::2], refitted, strict=True
        )
    ]


def moved(rollout: Rollout, model: Model, contract: BaseContract | None = None) -> Rollout:
    """The same policy in another market. A `contract` is the same one, read again, for its amounts
    may rest on curves of their own."""
    problem = rollout.problem
    terms = problem.contract.contract
    contract = (contract or terms).on_grid(terms.continuous_grid)
    timeline = _require_a_like_market(problem, model, contract)
    other = problem.in_market(model) if contract == terms else Problem(model, contract, timeline)
    if other.contract is problem.contract:
        contract.resolve(model, *timeline)  # only so that it refuses what it cannot price there
    hedged = rollout.hedged and problem.model.hedges_alike(model)
    return rollout._replace(problem=other, hedged=hedged)


def _require_a_like_market(problem: Problem, model: Model, contract: BaseContract) -> Timeline:
    """The problem's timeline in that market, if its policy can be followed there."""
    own = problem.model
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
    timeline = stored_timeline(model, contract, problem.timeline.times)
    if not timeline or (timeline.exercisable != problem.timeline.exercisable).any():
        raise QlstopError(
            "the model must have the policy's own dates, as of its dividends; it has others. Fit a "
            "policy for it."
        )
    return timeline


def changes_along_paths(
    rollout: Rollout,
    markets: Sequence[tuple[Model, BaseContract]],
    settings: Settings,
    workers: Workers,
) -> list[Estimate]:
    """The change in price to each nearby market that `has_its_paths`, to first order."""
    problem, estimates = rollout.problem, list[Estimate]()
    for first in range(0, len(markets), MOST_AT_ONCE):
        changes = problem.contract.changes(markets[first : first + MOST_AT_ONCE])
        sampler = Sampler(problem, changed(settings, tolerance=None), settings.paths)
        task = partial(along_paths, rollout, changes)
        moments = sampler.sum(task, settings.paths, workers, "scenarios")
        means = (problem.sign * moments.mean + 0.0).tolist()
        estimates += map(Estimate, means, moments.std_error.tolist())
    return estimates
