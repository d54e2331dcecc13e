"""What some holders earn along a block of paths, from the events of a walk."""

from typing import NamedTuple

import numpy as np

from qlstop.core.model import Discount
from qlstop.core.observation import Observation
from qlstop.core.walk import Cash, Decided, Event, ForcedEnd, Maturity
from qlstop.numerics.arrays import Flags, Floats, Integers, floats
from qlstop.numerics.jit import brief_kernel, shared_kernel
from qlstop.numerics.lanes import of_path

POLICY, HELD = 0, 1


class Ledger(NamedTuple):
    """One row follows a policy. A second, if there is one, holds to maturity.

    Values are the problem's signed ones, in today's money.
    """

    values: Floats  # (rows, paths)
    alive: Flags

    @staticmethod
    def open(rows: int, paths: int) -> "Ledger":
        return Ledger(np.zeros((rows, paths), np.float32), np.ones((rows, paths), bool))

    def record(self, event: Event) -> int:
        """Enter what an event pays, and count the policy's paths that end with a reward."""
        match event:
            case Cash(seen) if seen.cash is not None:
                self.values[:] += floats(seen.cash * seen.discount) * self.alive
            case ForcedEnd(seen) if seen.ended is not None:
                held = seen.if_held or seen
                if len(self.values) > HELD and held.ended is not None:
                    self.stop(HELD, held.ended, held.reward, seen.discount)
                return self.stop(POLICY, seen.ended, seen.reward, seen.discount)
            case Decided(turn, paths):
                return self.stop(POLICY, paths, turn.observation.reward, turn.observation.discount)
            case Maturity(seen):
                everyone = np.ones(seen.reward.size, bool)
                if len(self.values) > HELD:
                    self.stop(HELD, everyone, (seen.if_held or seen).reward, seen.discount)
                return self.stop(POLICY, everyone, seen.reward, seen.discount)
        return 0

    def stop(self, row: int, paths: Flags, reward: Floats, discount: Discount) -> int:
        """End those of the paths that are alive, and count the ones whose reward is not zero."""
        return int(_collect(reward, discount, paths, self.alive[row], self.values[row]))

    def hedge(self, seen: Observation, gains: Floats) -> None:
        """Take one step's hedge gains from the living paths. A holder whose value differs from what
        training saw, as `if_held` says, has no hedge."""
        rows = self.values[:HELD] if seen.if_held else self.values
        _take_from_the_living(gains, self.alive, rows)

    def take(self, paths: Integers) -> "Ledger":
        return Ledger(self.values.take(paths, axis=1), self.alive.take(paths, axis=1))

    def widened(self, paths: int) -> "Ledger":
        """The ledger with so many more paths, which are not yet alive."""
        shape = len(self.values), paths
        values = np.hstack([self.values, np.zeros(shape, np.float32)])
        return Ledger(values, np.hstack([self.alive, np.zeros(shape, bool)]))


@shared_kernel("f4[:, ::1], b1[:, ::1], f4[:, ::1]")
def _take_from_the_living(gains: Floats, alive: Flags, values: Floats) -> None:
    for row in range(len(values)):
        for path in range(values.shape[1]):
            gain = gains[row, path]
            values[row, path] -= gain if alive[row, path] else np.float32(0)


@brief_kernel
def _collect(reward: Floats, discount: Discount, stops: Flags, alive: Flags, values: Floats) -> int:
    """values += reward x discount on the living paths that stop, which then end."""
    exercised = np.int32(0)
    for path in range(reward.size):
        stop = stops[path] & alive[path]
        cash = reward[path] * np.float32(stop)
        values[path] += cash * np.float32(of_path(discount, path))
        alive[path] ^= stop
        exercised += np.int32(cash != 0)
    return int(exercised)
