"""Contracts that may be exercised at any moment, and the grid of dates that stands for that.

Such a contract gets a second, *coarse* set of rules, which does without every second date.
`valuation/extrapolation.py` adds the difference between the two back to the price.
"""

from collections.abc import Sequence
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np

from qlstop._errors import QlstopError
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.core.opaque import is_transparent
from qlstop.core.problem import Problem
from qlstop.learning.settings import Settings, method_of
from qlstop.numerics.arrays import Doubles


@runtime_checkable
class MayBeAmerican(Protocol):
    """What a contract has if its exercise may be American."""

    @property
    def continuous_grid(self) -> tuple[float, ...] | None:
        """The grid that it is on, if that stands for every moment."""

    def grid_loss_range(self, model: Model) -> tuple[float, float]:
        """The least and the most that the grid may lose, as multiples of its gain over a grid of
        twice the step."""

    def chosen_grid(self, model: Model) -> Sequence[float] | None:
        """The dates that should stand for every moment, or None if its dates are terms."""

    def on_grid(self, grid: Sequence[float] | None) -> Any:
        """The contract with those as its exercise times or, given None, with its own."""

    def spare_times(self, model: Model) -> Doubles:
        """The exercise times that a grid of twice the step would lack."""


def grid_of(contract: BaseContract | None) -> tuple[float, ...] | None:
    """The grid that stands for every moment of an American. Any other contract has none."""
    return getattr(contract, "continuous_grid", None)


def on_grid(contract: BaseContract, grid: Sequence[float] | None) -> BaseContract:
    """The contract on a grid that `grid_of` gave for the same terms."""
    if isinstance(contract, MayBeAmerican):
        return cast(BaseContract, contract.on_grid(grid))
    if grid is not None:
        raise QlstopError(f"Only an American has a grid; got {type(contract).__name__}.")
    return contract


def gridded(model: Model, contract: BaseContract, settings: Settings) -> BaseContract:
    """The contract on the grid that suits it under this model, if it is an American."""
    if isinstance(contract, MayBeAmerican) and _extrapolates(model, settings):
        return on_grid(contract, contract.chosen_grid(model))
    return on_grid(contract, None)


def coarse_dates(problem: Problem, settings: Settings) -> set[int] | None:
    """The dates that have a coarse rule, or None if the policy has no such rules."""
    model, contract, timeline = problem.model, problem.contract, problem.timeline
    if not (isinstance(contract, MayBeAmerican) and _extrapolates(model, settings)):
        return None
    spare = np.isin(timeline.times, contract.spare_times(model)) & timeline.exercisable
    kept = {date for step in np.flatnonzero(~spare) for date in problem.dates_at[step]}
    return kept if spare.any() else None


def _extrapolates(model: Model, settings: Settings) -> bool:
    """Without the hedge in training, a policy's own loss would swamp the grid's."""
    return method_of(settings).improved and is_transparent(model)
