"""One policy in other markets, on the same random numbers."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from qlstop._errors import QlstopError, QlstopWarning, is_list, within
from qlstop._words import listed
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.core.opaque import require_transparent
from qlstop.core.problem import Problem
from qlstop.core.timeline import Timeline, stored_timeline
from qlstop.learning.american import grid_of, on_grid
from qlstop.learning.settings import Settings, method_of
from qlstop.numerics.workers import Progress, Workers
from qlstop.policies.policy import Policy, unwrap
from qlstop.valuation.api import pricing_settings, rollout_of
from qlstop.valuation.revaluation import MOST_AT_ONCE, Combination, revalue
from qlstop.valuation.rollout import Rollout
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
            _require_a_like_market(base.problem, model, base.problem.contract)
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
        rows += [[(best, 1.0)], [(best, 1.0), (base, -1.0)]]
        refitted.append(best is not kept)
    found = revalue(rows, settings, workers, "scenarios")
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
    terms = problem.contract
    contract = on_grid(contract or terms, grid_of(terms))
    timeline = _require_a_like_market(problem, model, contract)
    other = problem.in_market(model) if contract == terms else Problem(model, contract, timeline)
    if other.resolved is problem.resolved:
        contract.resolve(model, timeline)  # only so that it refuses what it cannot price there
    return rollout._replace(problem=other)


def _kind(model: Any) -> str:
    """The name of a model's class, and of those of any models that it is made of."""
    parts = [
        _kind(part) for part in getattr(model, "__dict__", {}).values() if isinstance(part, Model)
    ]
    return type(model).__name__ + (f" of {listed(parts)}" if parts else "")


def _require_a_like_market(problem: Problem, model: Model, contract: BaseContract) -> Timeline:
    """The problem's timeline in that market, if its policy can be followed there."""
    own = problem.model
    require_transparent(own, "A scenario")
    if _kind(model) != _kind(own):
        raise QlstopError(
            f"the model must be a {_kind(own)}, as the policy's is; got a "
            f"{_kind(model)}. Fit a policy for it."
        )
    if model.state_names != own.state_names:
        raise QlstopError(
            f"the model must have the policy's own state, {listed(own.state_names)}; got "
            f"{listed(model.state_names)}. Fit a policy for it."
        )
    if contract.memory_names != problem.contract.memory_names:
        raise QlstopError(
            "the contract must remember what the policy's does; a touch of its barrier has made it "
            "another. Fit a policy for it."
        )
    timeline = stored_timeline(model, contract, problem.timeline.times)
    if not timeline or (timeline.exercisable != problem.timeline.exercisable).any():
        raise QlstopError(
            "the model must have the policy's own dates, as of its dividends; it has others. Fit a "
            "policy for it."
        )
    return timeline
