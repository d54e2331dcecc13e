"""A toy model with a random numeraire: two coins a year move a share and the short rate."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from qlstop.core.model import Bump, Dynamics, Model, PlainMove
from qlstop.core.variables import Variable


@dataclass(frozen=True)
class CoinModel(Model):
    spot: float
    rate: float
    spot_move: float = 0.2  # up or down, as a fraction
    rate_move: float = 0.015

    variables = (Variable("spot"), Variable("rate"), Variable("discount"))
    dimension = 2  # The discount is no quote.

    def knots(self):
        return range(100)

    def dynamics(self, times):
        return _Tosses(self)

    def bumps(self, times):
        return [
            Bump(self._unchecked(rate=self.rate + size), {("rho", 0): 0.5 / size})
            for size in (1e-3, -1e-3)
        ]

    def branches(self, spot, rate):
        """The four equally likely (spot, rate) a year on, for exact trees."""
        return [
            (spot * (1 + rate) * (1 + first * self.spot_move), rate + second * self.rate_move)
            for first, second in product((1, -1), repeat=2)
        ]


class _Tosses(Dynamics):
    normals, increments = 2, 3

    def __init__(self, model):
        self.model, self.initial = model, np.array([model.spot, model.rate, 1.0])

    def advance(self, step, state, normals):
        spot, rate, discount = state
        first, second = np.copysign(1, normals)
        moved = (
            spot * (1 + rate) * (1 + first * self.model.spot_move),
            rate + second * self.model.rate_move,
            discount / (1 + rate),
        )
        return PlainMove(np.array(moved), np.array([first, second, first * second]))

    def discount(self, step, state):
        return state[2]
