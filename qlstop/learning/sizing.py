"""How many training paths a tolerance needs.

Noise in the regrets misplaces each date's boundary by about 1 / sqrt(paths), and a misplaced
boundary loses the square of that. So what a policy loses for want of paths is about

    k x dates x deviation / paths,

where the deviation is that of one path's hedged value. k is about 1 on most contracts, and up to 4
on those of docs/benchmarks.md, which checks this rule.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from qlstop._errors import QlstopWarning
from qlstop.learning.settings import Settings
from qlstop.numerics.arrays import Doubles

_LOSS = 4.0  # k
_FEWEST_PATHS = 4_096
_FEWEST_SOUND_PATHS = 1_500  # Puts and Asians lose up to 1% on 1,000 paths, and 9% on 400.
_FIRST_PATH_STEPS = 100_000  # A fit of this size is mostly Python, so no smaller one is cheaper.
_FEWEST_LEAVES = 40
_MOST_OF_USUAL = 4
_FEWEST_TELLING_PATHS = (
    100  # With fewer, exercise is so rare that a bag cannot fill a leaf with it.
)

is_trial = ContextVar("is_trial", default=False)


class Spread(NamedTuple):
    """The spread of the training paths' values."""

    deviation: float
    telling_paths: float  # how many carry the variance: all of them, over the kurtosis

    @staticmethod
    def of(values: Doubles) -> "Spread":
        squares = np.square(values - values.mean())
        if not 0 < (variance := float(squares.mean())) < math.inf:
            return Spread(0.0, 0.0)
        return Spread(
            math.sqrt(variance), values.size / float(np.square(squares / variance).mean())
        )


def first_paths(steps: int, settings: Settings) -> int:
    """The paths for a first fit, which tells the spread. Each bag must have room for many
    leaves."""
    fewest = max(_FEWEST_PATHS, _rounded(_FEWEST_LEAVES * settings.bags * settings.min_node_size))
    return min(max(_rounded(_FIRST_PATH_STEPS / steps, math.floor), fewest), settings.train_paths)


def pricing_paths(spread: Spread, tolerance: float) -> float:
    """About how many paths will bring the price's standard error down to the tolerance."""
    return min(spread.deviation / tolerance, 1e6) ** 2


def needed_paths(first: int, spread: Spread, dates: int, tolerance: float, usual: int) -> int:
    """The training paths that the tolerance needs, which are `first` if the first fit will do.

    A second fit gets twice what the rule asks. It also gets up to the `usual` paths while that is
    little beside the pricing, and all of those if the value rests on too few paths to judge it.
    """
    least = min(_LOSS * dates * spread.deviation / tolerance, 1e12)
    is_telling = spread.telling_paths >= _FEWEST_TELLING_PATHS
    if is_telling and least <= first:
        return first
    pricing = pricing_paths(spread, tolerance)
    spare = min(_rounded(pricing / 4), usual) if is_telling else usual
    return min(max(_rounded(2 * least), spare), _MOST_OF_USUAL * usual)


def trial_paths(settings: Settings) -> int:
    """The paths for a cheap fit that shows whether a full one is worth its time."""
    return min(max(settings.train_paths // 4, 4 * _FEWEST_PATHS), settings.train_paths)


def likely_loss(deviation: float, dates: int, paths: int) -> float:
    """What a policy loses for want of training paths, by the rule above with k = 1."""
    return dates * deviation / paths


@contextmanager
def trying_settings() -> Iterator[None]:
    """Meanwhile this thread gives no warning of too few training paths. A sweep tries poor
    settings on purpose, and only its winner's would be worth one."""
    token = is_trial.set(True)
    try:
        yield
    finally:
        is_trial.reset(token)


def warn_of_few_paths(settings: Settings) -> None:
    """Warn if the paths are too few for any contract, or for a tree to make a single split."""
    fewest = max(_FEWEST_SOUND_PATHS, 2 * settings.bags * settings.min_node_size)
    if settings.train_paths < fewest and not is_trial.get():
        warnings.warn(
            f"{settings.train_paths:,} training paths are too few for {settings.bags} bags with a "
            f"min_node_size of {settings.min_node_size:,}: the policy may lose several percent of "
            f"the price. Raise train_paths (nCalibrationSamples in QuantLib) above {fewest:,}.",
            QlstopWarning,
            stacklevel=3,
        )


def _rounded(paths: float, towards: Callable[[float], int] = math.ceil) -> int:
    """Round to a power of two, so that a small move of the market seldom changes the paths."""
    return 1 << towards(math.log2(max(paths, 1)))
