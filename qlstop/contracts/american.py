"""The dates that stand for an American's window, and a coarser set to extrapolate from.

A grid of dates loses about a constant times its step. So with a second policy that may exercise on
every second date alone, 2 x (the fine value) - (the coarse value) is nearly the continuous one.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from qlstop._errors import QlstopError
from qlstop.contracts.exercise import American, Exercise
from qlstop.contracts.on_shares import shares_of
from qlstop.core.contract import BaseContract
from qlstop.core.grids import ROUNDING, merged, nearest
from qlstop.core.model import Model
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import Doubles

_FEWEST_STEPS, _MOST_STEPS = 32, 600
_STEPS_FOR_CARRY = 150
_MOST_BREAKS = 16
_SHORTEST_WINDOW = 1e-3  # years. In a shorter one, graded steps would be lost in rounding.


class WithExercise(BaseContract):
    """A contract whose `exercise` may be American. It meets `learning.american.MayBeAmerican`."""

    exercise: Exercise

    @property
    def continuous_grid(self) -> tuple[float, ...] | None:
        return self.exercise.grid if isinstance(self.exercise, American) else None

    def on_grid(self, grid: Sequence[float] | None) -> Self:
        if isinstance(self.exercise, American):
            return self._unchecked(exercise=self.exercise.on_grid(grid))
        if grid is not None:
            raise QlstopError(f"Only an American has a grid; got {type(self.exercise).__name__}.")
        return self

    def chosen_grid(self, model: Model) -> Sequence[float] | None:
        exercise = self.exercise
        if not (isinstance(exercise, American) and exercise.is_continuous):
            return None
        is_long = exercise.maturity - exercise.start >= _SHORTEST_WINDOW
        side = self.carry_side() if is_long else 0
        return list(graded(exercise, shares_of(model), side) if side else exercise.even_grid)

    def carry_side(self) -> int:
        """1 for a call and -1 for a put, if its reward is smooth where it stops; or else 0."""
        return 0

    def grid_loss_range(self, model: Model) -> tuple[float, float]:
        """The least and the most that the grid may lose, as multiples of its gain over a grid of
        twice the step.

        A grid that loses in proportion to its step loses that gain once more. Where the reward has
        a leap or a ridge, it loses as the root of its step, and so 1 / (root 2 - 1) times the gain.
        """
        return 0.0, 1.25 if self.carry_side() else 2.6

    def spare_times(self, model: Model) -> Doubles:
        """Every second date of the grid, but for one on which something else happens."""
        if not isinstance(self.exercise, American):
            return np.empty(0)
        grid = np.array(self.exercise.grid or self.exercise.even_grid)
        busy = np.unique([-1, *model.knots(), *self.watch_times(), *self.event_times()])
        spare = grid[-2:0:-2]
        return spare[np.abs(nearest(busy, spare) - spare) > ROUNDING]


def graded(exercise: American, model: EquityModel, side: int) -> Doubles:
    """Steps that are short where a grid loses most, and an even number between any two events.

    An event is an ex-date or a break in a curve: either can make one moment the best to stop.

    Exercising a put earns the rate r and gives up the yield q; a call has them the other way round.
    Paths that have not stopped fade at about the speed r + max(r - q - variance / 2, 0)^2 /
    (2 variance). The density of dates is t^-0.55 (T - t)^-0.25 times a slower fading: a spot beside
    the boundary needs short first steps, and the boundary is steep near maturity. Their number
    grows with the carry over the deviation, for the time that the option is likely to live.
    """
    start, end = exercise.start, exercise.maturity
    (earnings, losses, variances), days = _by_day(model, side, start, end)
    years = end - start
    # Where the curves slope, the days of high carry decide how many dates are needed.
    earned, net = np.quantile([earnings, earnings - losses], 0.8, axis=1).tolist()
    lost = earned - net
    variance = max(float(variances @ np.diff(days)) / years, 1e-4)
    variance /= np.sqrt(model.dimension)  # A basket moves less than its assets.
    speed = max(earned, 0) + max(earned - lost - variance / 2, 0) ** 2 / (2 * variance)
    carry = max(earned - min(earned, lost) / 2, 0) if earned > 0 else max(earned - lost, 0)
    life = min(years, 2 / max(speed, 1e-9))
    steps = min(_FEWEST_STEPS + _STEPS_FOR_CARRY * carry * np.sqrt(life / variance), _MOST_STEPS)

    edges = years * np.sin(np.pi / 2 * np.linspace(0, 1, 4_001) ** 1.5) ** 2
    middles = (edges[1:] + edges[:-1]) / 2
    density = middles**-0.55 * (years - middles) ** -0.25 * (np.exp(-0.4 * speed * middles) + 0.02)
    shares = np.append(0, np.cumsum(density * np.diff(edges)))
    shares /= shares[-1]
    events = merged(np.append(-1, model.ex_dates), _breaks(days, earnings, losses, variances))
    inside = events[(events > start + 1e-4) & (events < end - 1e-4)]
    knots, grid = np.unique([start, *inside, end]), [start]
    for first, last in zip(knots[:-1], knots[1:], strict=True):
        low, high = np.interp([first - start, last - start], edges, shares)
        count = 2 * max(round(steps * (high - low) / 2), 1)
        grid += [*(start + np.interp(np.linspace(low, high, count + 1)[1:-1], shares, edges)), last]
    return np.array(grid)


def _by_day(model: EquityModel, side: int, start: float, end: float) -> tuple[Doubles, Doubles]:
    """The rate that exercise earns, the rate that it gives up and the variance a year, as (3,
    periods); and the periods' edges, which are the days and the yield curves' own times."""
    own = [time for each in (model.rate, *model.yields) for time in getattr(each, "times", ())]
    edges = merged(np.unique([start, end, *own]), np.arange(np.ceil(365 * end)) / 365)
    edges = edges[(edges >= start) & (edges <= end)]
    rates = -np.diff(np.log(model.discounts(edges)))
    growths = np.diff(model.log_growth(edges) - model.log_drops(edges), axis=0).mean(axis=1)
    variances = np.diff(model.variance(edges), axis=0).mean(axis=1)
    return np.array([*(rates, rates - growths)[::-side], variances]) / np.diff(edges), edges


def _breaks(edges: Doubles, earnings: Doubles, losses: Doubles, variances: Doubles) -> Doubles:
    """The sharpest of the times at which a forward rate jumps by 1%, or the variance doubles."""
    jumps = np.abs(np.diff([earnings, losses])).max(axis=0) / 0.01
    jumps = np.maximum(
        jumps, np.abs(np.diff(np.log2(np.maximum(variances, 0) + variances.mean() / 2 + 1e-12)))
    )
    sharpest = np.argsort(-jumps, kind="stable")[:_MOST_BREAKS]
    return np.sort(edges[1:-1][sharpest[jumps[sharpest] >= 1]])
