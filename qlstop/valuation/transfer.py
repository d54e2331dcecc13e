"""A fitted policy in a market that its user has built anew."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from qlstop._descriptions import differences
from qlstop._errors import QlstopError, QlstopWarning
from qlstop._records import functions_in
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.learning.american import grid_of, on_grid
from qlstop.learning.fitted import FittedPolicy
from qlstop.policies.policy import Policy, unwrap
from qlstop.valuation.rollout import Rollout
from qlstop.valuation.staleness import moves_only_the_start, strays

_MOST_NAMED = 3


def transferred(policy: Policy, model: Model, contract: BaseContract) -> Policy:
    """The same trees and hedge under this model, whose market their features are then read in.

    The contract must be the policy's own. Any policy gives a valid bound in any market, but a poor
    one in a market that it was not fitted to, so that brings a warning.
    """
    fitted = unwrap(policy)
    if fitted.model is None or fitted.contract is None:
        raise QlstopError(
            "policy must have been fitted to a contract; this one was fitted to data. Load it "
            "with DeltaTreeStopper.load and give it paths."
        )
    if found := _first(differences(fitted.contract, contract, "contract", terms_only=True)):
        raise QlstopError(
            "policy must be of this very contract, with the same times to its dates; the "
            f"policy's {found}. Leave it out, to fit a new one."
        )
    moved = replace(fitted, model=model, contract=on_grid(contract, grid_of(fitted.contract)))
    try:
        is_alike = model.state_names == fitted.model.state_names and bool(moved.resolved)
    except QlstopError:
        is_alike = False
    changes = _first(differences(fitted.model, model, "model"))
    if not is_alike:
        raise QlstopError(
            "policy must suit this market's state and its steps, such as the dates of dividends; "
            f"the policy's {changes}. Leave it out, to fit a new one."
        )
    model.warn_of_limits(fitted.times[-1])
    moved.problem.resolved.warn_of_limits()
    in_terms = _first(differences(fitted.contract, contract, "contract"))  # a forecast curve's
    if fitted.rules and not (fitted.has_a_problem and moved.has_a_problem):
        _warn("does not record its process's parameters, so this may be another market")
    elif fitted.rules and (in_terms or (changes and not _rules_still_hold(fitted, moved))):
        _warn(f"was fitted in another market: its {in_terms or changes}")
    pairs = zip(functions_in(fitted.contract), functions_in(contract), strict=True)
    if any(ours != theirs for ours, theirs in pairs):
        _warn("was fitted to a Python function that is not known to be this contract's")
    return Policy(moved)


def _first(lines: Iterator[str]) -> str:
    return "; ".join(islice(lines, _MOST_NAMED))


def _rules_still_hold(fitted: FittedPolicy, moved: FittedPolicy) -> bool:
    """Whether only the spots have moved, and not beyond the training paths."""
    every_feature = slice(moved.named_features)
    is_alike = moves_only_the_start(fitted.problem, moved.problem)
    return is_alike and not strays(Rollout.of(moved), every_feature)


def _warn(reason: str) -> None:
    warnings.warn(
        f"The policy {reason}. It may exercise badly here, and its price be off by more than its "
        "standard error. Leave it out to fit a new one, or check it by the upper bound if this "
        "market has one.",
        QlstopWarning,
        stacklevel=3,
    )
