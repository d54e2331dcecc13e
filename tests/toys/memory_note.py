"""A toy contract with memory, coupons, a forced end and an issuer's call."""

from dataclasses import dataclass

import numpy as np

from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.observation import HOLDER, ISSUER, Observation
from qlstop.core.variables import Variable


@dataclass(frozen=True)
class MemoryNote(BaseContract):
    """Each year, if the first price is above `trigger`, it pays that year's coupon and all that
    were missed. Above `autocall` it ends at 100. Otherwise the issuer may call it at 100 or, if
    not `issuers`, the holder may put it at 90. At maturity it repays the price, up to 100."""

    years: int
    coupon: float = 12.0
    trigger: float = 90.0
    autocall: float = 150.0
    issuers: bool = True

    remembered = (Variable("missed"),)

    @property
    def parties(self):
        return (ISSUER if self.issuers else HOLDER,)

    def exercise_times(self, model):
        return np.arange(1.0, self.years + 1)

    def resolve(self, model, timeline):
        return _Resolved(self, model, timeline)


class _Resolved(ResolvedContract):
    def observe(self, step, state):
        note, spot = self.terms, state.market[0]
        if not self.exercisable[step]:
            return Observation(step, state, np.zeros_like(spot))
        owed, pays, ended = state.memory[0] + 1, spot > note.trigger, spot > note.autocall
        reward = np.where(ended | note.issuers, np.float32(100), np.float32(90))
        if step == self.times.size - 1:
            reward = np.minimum(spot, 100)
        memory, cash = (owed * ~pays)[None], owed * pays * note.coupon
        return Observation(step, state, reward, memory=memory, cash=cash, ended=ended)
