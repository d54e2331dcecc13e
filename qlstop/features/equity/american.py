"""The hedge of an American call or put on one asset, and what quietens its regrets in training.

Where the carry is large beside the volatility, the value is nothing like a European's: it falls
away from the boundary as a power of the price. Barone-Adesi and Whaley (1987) give that boundary
and that power, which is all that is taken from them. Neither need be exact.
"""

import math
from typing import cast

import numpy as np

from qlstop.contracts.on_shares import LevelObservation
from qlstop.contracts.options.payoffs import Striked
from qlstop.contracts.options.vanilla import Vanilla
from qlstop.core.basis import FeatureGroup, HedgeRows
from qlstop.features.equity.horizons import Europeans
from qlstop.features.equity.options import OptionBasis
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import Doubles, Floats, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import exp, larger, log, smaller
from qlstop.numerics.lanes import LANES, load, store

_TERMS = "boundary_power", "boundary_power_square", "boundary_ramp"
_normal_cdf = np.vectorize(lambda score: math.erfc(-score / math.sqrt(2)) / 2)


class AmericanBasis(OptionBasis):
    """An option's basis with three more sensitivities: the power, its square and a ramp."""

    def __init__(self, option: Vanilla) -> None:
        super().__init__(option)
        self.terms = self.terms._replace(sensitivities=(*self.terms.sensitivities, *_TERMS))
        model, times, payoff = option.shares, option.times, cast(Striked, option.payoff)
        side = payoff.terms.side
        logs, powers = _boundaries(model, side, times)
        widths = np.maximum(2 * self._step_deviation[:, 0], 0.05 / np.abs(powers - 1).clip(0.05))
        per_boundary = np.exp(-logs) / max(payoff.strike, 1e-12)
        self._constants = floats(np.stack([per_boundary, powers - 1, side / widths], axis=1))

    def _compute(self, observation: LevelObservation, hedge: HedgeRows) -> Europeans:
        rows = hedge.sensitivities[-len(_TERMS) :]
        _write_powers(observation.level, self._constants[observation.step], rows)
        return super()._compute(observation, hedge)

    def teachers(self) -> list[FeatureGroup]:
        return [FeatureGroup(_TERMS[::2], self._write_teachers)]

    def _write_teachers(self, observation: LevelObservation, out: Floats) -> None:
        out[:] = self._europeans(observation).hedge.sensitivities[-len(_TERMS) :: 2]


def _boundaries(model: EquityModel, side: float, times: Doubles) -> tuple[Doubles, Doubles]:
    """At each time but the last: the boundary's logarithm for a strike of 1, and the power g.

    With the interest R, the growth G and the variance V that are left until maturity, g solves
    V g (g - 1) / 2 + G g = R / (1 - exp(-R)). The boundary b is found by bisection from

        side (b - 1) = European(b) + (side - the European's delta) b / g.
    """
    curves = (
        -np.log(model.discounts(times)),
        model.log_growth(times)[:, 0],
        model.variance(times)[:, 0],
    )
    interest, growth, variance = (curve[-1] - curve[:-1] for curve in curves)
    interest, variance = interest + 1e-12, np.maximum(variance, 1e-12)
    slope, level = growth / variance - 0.5, 2 * interest / -np.expm1(-interest) / variance
    powers, deviation = side * np.sqrt(slope**2 + level) - slope, np.sqrt(variance)
    near, far = np.zeros(powers.size), np.full(powers.size, 6 * side)
    for _ in range(18):
        price = np.exp(middle := (near + far) / 2)
        score = side * ((middle + growth) / deviation + deviation / 2)
        delta = side * np.exp(growth - interest) * _normal_cdf(score)
        european = price * delta - side * np.exp(-interest) * _normal_cdf(score - side * deviation)
        stops = side * (price - 1) > european + (side - delta) * price / powers
        near, far = np.where(stops, near, middle), np.where(stops, middle, far)
    return far, powers


@kernel
def _write_powers(prices: Floats, terms: Floats, out: Floats) -> None:
    """For x = log(price / boundary): power = min(exp((g - 1) x), 1), which has the shape of the
    delta; and ramp = 1/2 + side x / width, held from 0 to 1."""
    per_boundary, exponent, per_width = terms[0], terms[1], terms[2]
    for p in range(0, prices.size, LANES):
        distance = log(load(prices, p) * per_boundary)
        power = exp(larger(smaller(distance * exponent, 0.0), -30.0))
        store(out, (0, p), power)
        store(out, (1, p), power * power)
        store(out, (2, p), smaller(larger(distance * per_width + 0.5, 0.0), 1.0))
