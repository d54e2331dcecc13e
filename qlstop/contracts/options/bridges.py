"""What a price does between the ends of a step, for contracts that watch it at every moment.

Under a constant volatility the log price is a Brownian bridge. It touches a level with the chance

    exp(-2 a b / variance),

where a and b are the log distances from the level at the two ends. Under skew the volatility
changes on the way to the level, so each distance is counted in the deviation that applies on its
own way there. That is Lamperti's transform, and `variance` is then the product of two deviations.

A jump breaks the bridge in two, at a time that is uniform in the step.
"""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from qlstop._errors import QlstopWarning
from qlstop.core.observation import Passage
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.dynamics import EquityDynamics, dynamics_of
from qlstop.numerics.arrays import Doubles, Floats, Integers, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import exp, larger, log, normal_cdf, smaller
from qlstop.numerics.lanes import LANES, fill, load, sqrt, store, where

_LIFETIME_SHARE = 0.1  # of the variance's lifetime, that a step may take
_BIAS = 0.003  # of the price, for a step of one lifetime: measured on knock-outs under Heston
_MOST_CUTS, _FIRST_CUTS = 6, 8  # parts of any step, and of the first
_SHORTEST = 1e-5  # years, of a step that is cut


def bridge_step(maturity: float, models_own: float) -> float:
    """The longest step, in years, over which a bridge may take the drift to be constant."""
    return min(models_own / 2, 1 / 100, maturity / 50)


def bridged_grid(model: EquityModel, grid: Doubles) -> Doubles:
    """The grid with its steps cut finer, where a bridge over a whole step would be biased.

    A step is cut until the variance changes little within it. Where the volatility depends on the
    price, the first steps are cut more, for all the paths may start beside the level.
    """
    if (model.is_lognormal and not model.cash_dividends) or grid.size < 2:
        return grid
    spans = np.diff(grid)
    for_variance = spans / (_LIFETIME_SHARE * model.variance_lifetime(grid[-1]))
    for_start = _FIRST_CUTS * spans / np.maximum(grid[1:], spans.max())  # 8, 4, 3, 2, 2, 1, ...
    counts = np.maximum(np.clip(for_variance, 1, _MOST_CUTS), for_start).round().astype(int)
    cuts = [
        start + span * np.arange(1, count) / count
        for start, span, count in zip(grid[:-1], spans, counts, strict=True)
        if span > _SHORTEST
    ]
    return np.union1d(grid, np.concatenate([grid[:1], *cuts]))


def warn_of_long_bridges(model: EquityModel, times: Doubles) -> None:
    """Warn if the variance changes within a step by more than a bridge allows for."""
    if times.size < 2:
        return
    knows_no_skew = (
        type(dynamics_of(model, times)).bridge_variance is EquityDynamics.bridge_variance
    )
    if knows_no_skew and not model.is_lognormal:
        warnings.warn(
            f"{type(model).__name__} does not say how its volatility changes on the way to a "
            "level, so watching every moment may err by some percent of the price. Give its "
            "dynamics a `bridge_variance`, or the model `is_lognormal`.",
            QlstopWarning,
            stacklevel=5,
        )
    step = float(np.diff(times).max())
    share = step / _MOST_CUTS / model.variance_lifetime(times[-1])
    if share > 4 * _LIFETIME_SHARE:
        warnings.warn(
            "The variance changes so fast that watching every moment may err by about "
            f"{min(_BIAS * share, 0.05):.2%} of the price, beside its standard error. Use "
            f"{share / (3 * _LIFETIME_SHARE) / step:,.0f} steps a year (steps_per_year, or "
            "timeStepsPerYear in QuantLib).",
            QlstopWarning,
            stacklevel=5,
        )


def bridge_normals(model: EquityModel) -> int:
    """How many normals `bridges` needs for a path in a step."""
    return 4 if model.jumps else 1


class Bridged(Protocol):
    """What a bridge needs of the dynamics of a model that has prices. See `EquityDynamics`."""

    has_skew: bool

    def bridge_variance(self, step: int, start: Floats, end: Floats, levels: Any) -> Any: ...

    def jumps(self, step: int, end: Floats, normals: Floats) -> tuple[Integers, Floats]: ...


class Bridge(NamedTuple):
    """A stretch of a step in which some paths do not jump."""

    dynamics: Bridged
    step: int
    paths: slice | Integers  # which of the block's
    start: Floats  # the market's state
    end: Floats
    normals: Floats  # one for each path, which decides how far it strays
    share: Any = 1.0  # of the step: one number, or one for each path

    def touches(self, level: float, side: float) -> Any:
        """Whether each path meets a level that is above it (`side` 1) or below it (-1)."""
        _touch(*self._towards(level), level, side, margin := empty(self.normals.size))
        return margin > 0

    def leaves(self, lower: float, upper: float) -> Any:
        """Whether each path meets either level. The nearer one sets its variance."""
        is_high = self.start[0] * self.end[0] > lower * upper
        nearer = np.where(is_high, np.float32(upper), np.float32(lower))
        _leave(*self._towards(nearer), lower, upper, margin := empty(self.normals.size))
        return margin > 0

    def extreme(self, side: float) -> Floats:
        """Each path's highest price (`side` 1) or lowest (-1).

        The variance depends on the answer, so a guess is refined where there is skew."""
        reached = (np.maximum if side > 0 else np.minimum)(self.start[0], self.end[0])
        for _ in range(3 if self.dynamics.has_skew else 1):
            _extreme(*self._towards(reached), side, reached := empty(self.normals.size))
        return reached

    def _towards(self, levels: Any) -> tuple[Floats, Floats, Floats, Floats]:
        """The kernels' first arguments: both ends, the variance on the way to the levels, and
        the normals."""
        variance = self.dynamics.bridge_variance(self.step, self.start, self.end, levels)
        variances = np.broadcast_to(variance * self.share, self.normals.size)
        return self.start[0], self.end[0], floats(variances), self.normals


def bridges(passage: Passage) -> Iterator[Bridge]:
    """Every path's bridge until it jumps or the step ends, then the rest of those that jumped."""
    step, before, after, dynamics, normals, models_normals = passage
    whole = Bridge(dynamics, step, slice(None), before, after, normals[0])
    paths, sizes = dynamics.jumps(step, after, models_normals)
    if not paths.size:
        yield whole
        return
    from scipy.special import ndtr

    start, end = floats(before[:, paths]), floats(after[:, paths])
    share = ndtr(normals[1, paths])
    variance = dynamics.bridge_variance(step, start, start, start[0])
    rise = np.log(np.maximum(end[0], 1e-30) / np.maximum(start[0], 1e-30)) - sizes
    stray = np.sqrt(variance * share * (1 - share)) * normals[2, paths]
    middle = floats(start + (end - start) * share)
    middle[0] = start[0] * np.exp(rise * share + stray)
    until_jump, shares = after.copy(), np.ones(after.shape[1], np.float32)
    until_jump[:, paths], shares[paths] = middle, share
    yield whole._replace(end=until_jump, share=shares)
    middle[0] *= np.exp(sizes)
    yield Bridge(dynamics, step, paths, middle, end, floats(normals[3, paths]), 1 - share)


@kernel
def _touch(
    before: Floats,
    after: Floats,
    variance: Floats,
    normals: Floats,
    level: float,
    side: float,
    margin: Floats,
) -> None:
    """The chance of a touch is exp(-2 a b / variance), for log distances a and b from the level
    at the step's ends. The margin is that, less a uniform number."""
    for p in range(0, margin.size, LANES):
        first = larger(log(load(before, p) / level) * -side, 0.0)
        second = larger(log(load(after, p) / level) * -side, 0.0)
        chance = exp(first * second * -2.0 / larger(load(variance, p), 1e-20))
        store(margin, p, chance * 1.0000002 - normal_cdf(load(normals, p)))


@kernel
def _leave(
    before: Floats,
    after: Floats,
    variance: Floats,
    normals: Floats,
    lower: float,
    upper: float,
    margin: Floats,
) -> None:
    """By reflection, for log distances a and b above the lower level and the corridor's width w,
    the chance of a touch is the sum over whole k of

        exp(-2 (k w + a) (k w + b) / variance), less exp(-2 k w (k w + b - a) / variance) but for 0.

    These are its six largest terms. The rest count only where no path survives a few steps.
    """
    width = np.float32(np.log(upper / lower))
    for p in range(0, margin.size, LANES):
        a = smaller(larger(log(load(before, p) / lower), 0.0), width)
        b = smaller(larger(log(load(after, p) / lower), 0.0), width)
        scale, chance = -2.0 / larger(load(variance, p), 1e-20), fill(0.0)
        for k in (-2, -1, 0, 1):
            chance += exp((a + k * width) * (b + k * width) * scale)
        for k in (-1, 1):
            chance -= exp((b - a + k * width) * (k * width) * scale)
        chance = where((a * b == 0.0) | (larger(a, b) >= width), 1.0, chance)
        store(margin, p, chance * 1.0000002 - normal_cdf(load(normals, p)))


@kernel
def _extreme(
    before: Floats, after: Floats, variance: Floats, normals: Floats, side: float, reached: Floats
) -> None:
    """A Brownian bridge that rises by r goes as far as (r ± sqrt(r^2 - 2 variance log U)) / 2, for
    a uniform U. Here it is the logarithm of the price."""
    for p in range(0, reached.size, LANES):
        start = load(before, p)
        rise = log(load(after, p) / (start + 1e-30))
        spread = load(variance, p) * log(normal_cdf(load(normals, p))) * -2.0
        furthest = (rise + sqrt(larger(rise * rise + spread, 0.0)) * side) * 0.5
        store(reached, p, start * exp(furthest))
