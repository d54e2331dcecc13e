"""A toy in which an issuer and a holder both act on each date, and its value on an exact tree."""

from dataclasses import dataclass

import numpy as np

from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.observation import HOLDER, ISSUER, Choice, Observation

COUPON, CALL_PRICE, TRIGGER = 6.0, 112.0, 90.0


@dataclass(frozen=True)
class Game(BaseContract):
    """Each year it pays a coupon. Above the trigger the issuer may call it, and the holder may
    always take a share. At maturity it repays the larger of a share and 100."""

    years: int
    issuer_first: bool

    @property
    def parties(self):
        return (ISSUER, HOLDER) if self.issuer_first else (HOLDER, ISSUER)

    def exercise_times(self, model):
        return np.arange(1.0, self.years + 1)

    def resolve(self, model, timeline):
        return _Resolved(self, model, timeline)


class _Resolved(ResolvedContract):
    def observe(self, step, state):
        spot = state.market[0]
        call = Choice(ISSUER, np.full_like(spot, CALL_PRICE), allowed=spot > TRIGGER)
        choices = [call, Choice(HOLDER, spot)][:: 1 if self.terms.issuer_first else -1]
        cash = np.full_like(spot, COUPON) if step else None
        return Observation(step, state, np.maximum(spot, 100), cash=cash, choices=choices)


def game_value(model, game, may_stop=True):
    """Under a CoinModel, by visiting every path."""

    def waiting(year, spot, rate):
        return (
            sum(arriving(year + 1, *each) for each in model.branches(spot, rate)) / 4 / (1 + rate)
        )

    def arriving(year, spot, rate):
        if year == game.years:
            return COUPON + max(spot, 100)
        held, call = waiting(year, spot, rate), CALL_PRICE if spot > TRIGGER else np.inf
        if not may_stop:
            return COUPON + held
        return COUPON + (
            min(call, max(spot, held)) if game.issuer_first else max(spot, min(call, held))
        )

    return waiting(0, model.spot, model.rate)
