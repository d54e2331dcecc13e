"""States as a user gives them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qlstop._errors import QlstopError, number, whole
from qlstop._words import listed
from qlstop.core.basis import names_of, written
from qlstop.core.problem import Problem
from qlstop.learning.fitted import FittedPolicy
from qlstop.numerics.arrays import Doubles, Floats, floats

_SHIFT = 1e-4  # of a model's factor or forward rate, for a derivative
_HIGHEST_RATE = 1.0


def checked_states(names: tuple[str, ...], states: Any) -> Floats:
    """A user's rows of numbers as a (names, paths) array."""
    rule = f"states must be finite numbers, in rows of ({', '.join(names[:12])})"
    try:
        array = np.asarray(states, float)
    except (TypeError, ValueError) as error:
        raise QlstopError(f"{rule}; {error}.") from None
    if array.ndim < 2:
        array = array.reshape(-1, 1) if len(names) == 1 else array.reshape(1, -1)
    if array.ndim > 2 or array.shape[1] != len(names):
        raise QlstopError(f"{rule}; got shape {np.shape(states)}.")
    if not (usable := np.abs(array) < 1e30).all():
        raise QlstopError(f"{rule}; got {array[~usable][0]}.")
    return floats(array.T)


def one_state(policy: FittedPolicy, date: int, given: Any) -> tuple[Floats, dict[str, float]]:
    """A (state_names, 1) state from numbers in order or by name, and any rates given for it."""
    names, rates = policy.state_names, _rate_names(policy)
    is_named = isinstance(given, Mapping)
    if is_named and rates and set(given) == set(rates):
        limits = -_HIGHEST_RATE, _HIGHEST_RATE
        quoted = {name: number(f"{name} (0.05 is 5%)", given[name], *limits) for name in rates}
        return _with_rates(policy, date, np.array(list(quoted.values()))), quoted
    if set(given) != set(names) if is_named else np.size(np.array(given, object)) != len(names):
        got = listed(map(str, given)) if is_named and given else repr(given)
        raise QlstopError(
            f"A state must give {listed(names)}{f', or name {listed(rates)}' if rates else ''}; "
            f"got {got}.{'' if rates or not policy.model else _meanings(policy.problem)}"
        )
    state = checked_states(names, [given[name] for name in names] if is_named else given)
    if policy.model:
        _require_possible(policy.problem, dict(zip(names, state[:, 0].tolist(), strict=True)))
    return state, {}


def _meanings(problem: Problem) -> str:
    """What the model's first variables mean, as sentences that each start with a space."""
    known = [each for each in problem.model.variables[:3] if each.meaning]
    return "".join(f" {each.name} is {each.meaning}." for each in known)


def _require_possible(problem: Problem, state: dict[str, float]) -> None:
    """Refuse a value outside its variable's range, or one that the contract rules out."""
    for name, low, high, is_whole, *_ in (*problem.model.variables, *problem.contract.remembered):
        if is_whole:
            whole(name, state[name], *(int(np.clip(end, -(2**53), 2**53)) for end in (low, high)))
        else:
            number(name, state[name], low, high)
    if hasattr(problem.resolved, "require_possible"):
        problem.resolved.require_possible(state)


def _rate_names(policy: FittedPolicy) -> list[str]:
    """The rates that a user may give in place of a model's state, which no screen shows."""
    return names_of(policy.features.basis.plain_features()) if policy.term_sheet.quoted_rate else []


def _with_rates(policy: FittedPolicy, date: int, wanted: Doubles) -> Floats:
    """The state nearest to today's that has these rates, by Newton's method."""
    size, groups = len(policy.state_names), policy.features.basis.plain_features()
    state, shifts = policy.problem.dynamics.initial[:size], _SHIFT * np.eye(size, size + 1, 1)
    for _ in range(20):
        seen = policy.turn_in(date, floats(state[:, None] + shifts)).observation
        rates = written(groups, wanted.size, seen)
        errors = wanted - rates[:, 0]
        if np.abs(errors).max() < 1e-6:
            return floats(state[:, None])
        slopes = np.nan_to_num((rates[:, 1:] - rates[:, :1]).astype(float) / _SHIFT)
        state = state + np.linalg.pinv(slopes, 1e-3) @ np.nan_to_num(errors)
    raise QlstopError(
        f"The model must be able to give these rates on this date; got {wanted.tolist()}. Check "
        f"them, or give {listed(policy.state_names)}."
    )
