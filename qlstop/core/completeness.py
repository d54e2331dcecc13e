"""Checks that tell the author of a model or a contract, at once, what it lacks."""

import dataclasses
from typing import Any

import numpy as np

from qlstop._errors import QlstopError
from qlstop.core.contract import ResolvedContract
from qlstop.core.model import Dynamics, Model
from qlstop.core.observation import Observation, Party
from qlstop.core.variables import Variable


def require_sound_parts(model: Model, dynamics: Dynamics, resolved: ResolvedContract) -> None:
    """Refuse a model or a contract that breaks a rule which its base class cannot enforce."""
    terms = resolved.terms
    for record in (model, terms):
        require(
            dataclasses.is_dataclass(record),
            record,
            "be a @dataclass(frozen=True), for a policy file to hold it",
        )
    for name in ("initial", "normals", "increments"):
        require(hasattr(dynamics, name), dynamics, f"set `{name}`")
    for owner, name, variables in (
        (model, "variables", model.variables),
        (terms, "remembered", terms.remembered),
    ):
        is_listed = all(isinstance(each, Variable) for each in variables)
        require(is_listed, owner, f"give its `{name}` as a list of Variable")
    require(
        isinstance(dynamics.initial, np.ndarray) and dynamics.initial.size >= len(model.variables),
        dynamics,
        "set `initial` to an array with a number for each of the model's variables",
    )
    require(
        np.ndim(first := resolved.first_memory()) == 1 and np.size(first) >= len(terms.remembered),
        resolved,
        "give one number in `first_memory` for each variable of the memory",
    )
    require(
        bool(terms.parties) and all(isinstance(party, Party) for party in terms.parties),
        terms,
        "give its `parties` as a tuple of HOLDER and ISSUER",
    )


def require_a_sound_observation(resolved: ResolvedContract, observation: Observation) -> None:
    """Kernels trust these shapes, and would read past the end of a shorter array."""
    state = observation.state
    paths = state.market.shape[1:]
    for name in "reward", "cash", "ended":
        if (array := getattr(observation, name)) is not None and array.shape != paths:
            require(False, resolved, f"give `{name}` one item for each path, of shape {paths}")
    if state.memory is None:
        if observation.memory is not None:
            require(False, resolved.terms, "list the rows of its memory in `remembered`")
    elif getattr(observation.memory, "shape", None) != state.memory.shape:
        require(False, resolved, f"keep its `memory` an array of shape {state.memory.shape}")


def require(holds: bool, part: Any, duty: str) -> None:
    """Unless the condition `holds`, refuse a part by its class's name and by what it must do."""
    if not holds:
        raise QlstopError(f"{type(part).__name__} must {duty}. See docs/architecture.md.")
