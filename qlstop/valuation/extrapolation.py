"""From an American's value on a grid of dates to its value with exercise at any moment.

A grid loses about a constant times its step. A coarse holder has only every second date, and so
loses twice that. The difference between the two is what the grid loses, and is added back.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

from qlstop.core.problem import Problem
from qlstop.core.walk import Decided, Event
from qlstop.learning.american import MayBeAmerican
from qlstop.learning.fitted import FittedPolicy
from qlstop.numerics.moments import Estimate, Moments
from qlstop.valuation.ledger import POLICY, Ledger

_LEAST_LOSS = 1e-4  # of the price. Where both grids exercise today, they cannot show their loss.
_LOSS_MATTERS = 0.003  # of the price


@dataclass(frozen=True)
class Grid:
    """An American's value on the dates that were simulated, and what those dates lose.

    `price` is a strict bound, as for any Bermudan. `loss` is an estimate of how much exercise at
    any moment adds to it. If `extrapolated`, the valuation's own price is their sum.
    """

    price: float
    std_error: float
    loss: float
    loss_std_error: float
    extrapolated: bool


class CoarseHolder:
    """A holder who follows a policy's coarse rules, along the walk of its fine ones."""

    def __init__(self, policy: FittedPolicy, paths: int, today: bool) -> None:
        """`today` says whether the holder may stop today."""
        self._policy, self._rules, self._today = policy, policy.coarse_rules or {}, today
        self.ledger = Ledger.open(1, paths)

    def record(self, event: Event) -> None:
        if isinstance(event, Decided):
            policy, turn = self._policy, event.turn
            if turn.date not in self._rules or not (turn.observation.step or self._today):
                return
            free = policy.choosing(turn, self.ledger.alive[POLICY])
            own = self._rules[turn.date].stops(
                policy.features_of(turn), turn.observation.reward, free
            )
            # A holder with fewer dates stops wherever one with more does.
            event = Decided(turn, event.paths | own)
        self.ledger.record(event)


def allowances(grid: Grid, problem: Problem) -> tuple[Estimate, Estimate]:
    """The least and the most that an extrapolated grid may lose. Each bound adds its own."""
    least, most = cast(MayBeAmerican, problem.contract).grid_loss_range(problem.model)
    near = least * max(problem.sign * grid.loss, 0.0)
    far = max(most * abs(grid.loss), _LEAST_LOSS * abs(grid.price))
    return Estimate(near, least * grid.loss_std_error), Estimate(far, most * grid.loss_std_error)


def cap_or_jump(moments: Moments) -> Iterator[str]:
    """The warning for an American whose function seems to have a cap or a jump.

    A grid of dates then loses c sqrt(step). Doubling the step shows (sqrt(2) - 1) of that loss, so
    what extrapolation leaves out is sqrt(2) times what it adds.
    """
    (price, *_, loss), (error, *_, loss_error) = moments.mean, moments.std_error
    if loss - 2 * loss_error > _LOSS_MATTERS * abs(price) and math.sqrt(2) * loss > error:
        yield (
            "This American's value depends much on its grid of dates, as it does if your function "
            f"has a cap or a jump. The price may then be off by {math.sqrt(2) * loss:.2g}. Ask for "
            "the upper bound, which allows for that."
        )
