"""The grid of times that paths are simulated on."""

from typing import NamedTuple

import numpy as np

from qlstop._arrays import Doubles, Flags
from qlstop.contracts.contract import Contract


class Timeline(NamedTuple):
    times: Doubles  # from today, which is always there, to maturity
    exercisable: Flags

    @property
    def last(self) -> int:
        return self.times.size - 1


def timeline(contract: Contract) -> Timeline:
    times = np.union1d([0.0], contract.exercise.times)
    return Timeline(times, np.isin(times, contract.exercise.times))
