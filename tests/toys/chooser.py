"""A chooser: on one of its dates, the holder declares it a European call or a European put.

A choice ends a path, so its reward is the chosen option's value. It asks the model for that.
"""

from dataclasses import dataclass

import numpy as np

import qlstop
from qlstop._descriptions import TermSheet
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.observation import HOLDER, Choice, Observation
from qlstop.models.equity.europeans import EUROPEANS


@dataclass(frozen=True)
class Chooser(BaseContract):
    """Each option expires its `life` after the choice, so an early choice can be the best."""

    times: tuple[float, ...]
    call_strike: float
    call_life: float
    put_strike: float
    put_life: float

    parties = (HOLDER, HOLDER)  # one for each choice: the call, then the put

    def __post_init__(self):
        if min(self.call_strike, self.call_life, self.put_strike, self.put_life) <= 0:
            raise qlstop.QlstopError(f"Strikes and lives must be above 0, but got {self}.")

    def exercise_times(self, model):
        return np.array(self.times)

    def resolve(self, model, timeline):
        return ResolvedChooser(self, model, timeline)

    def term_sheet(self, model):
        return TermSheet("Chooser", choices=("take the call", "take the put"))


class ResolvedChooser(ResolvedContract):
    waiting_is_free = never_negative = True

    def __init__(self, terms, model, timeline):
        super().__init__(terms, model, timeline)
        self.europeans = EUROPEANS.of(model, "A chooser")

    def observe(self, step, state):
        terms, now, share = self.terms, self.times[step], state.market[0]
        call = self.europeans.values(1, terms.call_strike, now, now + terms.call_life, share)
        put = self.europeans.values(-1, terms.put_strike, now, now + terms.put_life, share)
        better = np.maximum(call, put)  # The last date offers no choices, and pays this.
        return Observation(step, state, better, choices=[Choice(HOLDER, call), Choice(HOLDER, put)])
