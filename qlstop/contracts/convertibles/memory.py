"""What a convertible keeps between two times: the closes that met its trigger, and what it is owed
for the chance of default. Each part brings its own rows of the memory up to date, in place."""

import numpy as np

from qlstop.contracts.convertibles.rights import TriggerDays
from qlstop.core.grids import places
from qlstop.core.observation import Passage
from qlstop.numerics.arrays import Doubles, Flags, Floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import larger
from qlstop.numerics.lanes import LANES, load, store
from qlstop.numerics.scratch import scratch

_BITS = 24  # that a float32 holds exactly
_TILE = 1_024


class TriggerCount:
    """How many of the last closes met the trigger. Further rows hold each close as one bit, with
    the latest lowest."""

    def __init__(self, days: TriggerDays, grid: Doubles, prices: Doubles) -> None:
        """`prices` has the share's price that meets the trigger at each close."""
        self._window = days.window
        closes = places(grid, np.array(days.closes)).tolist()
        self._prices = dict(zip(closes, prices.tolist(), strict=True))
        bits = sum(1 << age for age, met in enumerate(reversed(days.past)) if met)
        words = (bits >> first & (1 << _BITS) - 1 for first in range(0, days.window, _BITS))
        self.first = [float(sum(days.past)), *map(float, words)]

    def watch(self, passage: Passage, rows: Floats) -> None:
        if (price := self._prices.get(passage.step + 1)) is not None:
            _count(passage.after[0], price, self._window, rows)


class DefaultClaim:
    """What default since the last time would have paid, as cash to a path that has survived.

    Default pays f = the recovery or, while the holder may convert and it is more, the shares after
    their drop. By the trapezoidal rule, a step adds odds x (interest x f before + f after) / 2.
    """

    def __init__(self, recovery: float, shares: Doubles, starts_afresh: Flags) -> None:
        """For each step of the grid: the `shares` that default leaves the holder, in units of the
        price before it, and whether the claim was paid as the step began."""
        self._recovery, self._shares = recovery, shares.tolist()
        self._starts_afresh, self.first = starts_afresh.tolist(), [0.0]

    def watch(self, passage: Passage, rows: Floats) -> None:
        step, dynamics = passage.step, passage.dynamics
        odds, interest = dynamics.odds[step], dynamics.interest[step]
        carried = 0.0 if self._starts_afresh[step] else interest * (1 + odds)
        weights = carried, odds * interest / 2, odds / 2
        prices = passage.before[0], passage.after[0]
        _accrue(*prices, self._shares[step], self._recovery, *weights, rows[0])


@kernel
def _count(prices: Floats, trigger: float, window: int, rows: Floats) -> None:
    """Shift each path's closes by one bit. The count gains the new close and loses the oldest."""
    carries, level = scratch(_TILE, np.int32), np.float32(trigger)
    for at in range(0, prices.size, _TILE):
        paths = min(_TILE, prices.size - at)
        closes, counts = prices[at:], rows[0, at:]
        for p in range(paths):
            carries[p] = closes[p] >= level
            counts[p] += np.float32(carries[p])
        for row in range(1, len(rows)):
            width, words = np.int32(min(_BITS, window - _BITS * (row - 1))), rows[row, at:]
            mask = np.int32((1 << width) - 1)
            for p in range(paths):
                bits = np.int32(2 * np.int32(words[p]) + carries[p])
                words[p], carries[p] = np.float32(np.int32(bits & mask)), bits > mask
        for p in range(paths):
            counts[p] -= np.float32(carries[p])


@kernel
def _accrue(
    before: Floats,
    after: Floats,
    shares: float,
    recovery: float,
    carried: float,
    early: float,
    late: float,
    claims: Floats,
) -> None:
    for p in range(0, claims.size, LANES):
        first = larger(load(before, p) * shares, recovery)
        last = larger(load(after, p) * shares, recovery)
        store(claims, p, load(claims, p) * carried + first * early + last * late)
