"""Every Greek but theta of a call or a put on many lognormal prices, from one pass.

Let e be the discounted reward's derivative by an asset's log price when the path stops, and S be
that asset's spot. Then (Broadie and Glasserman, 1996)

    delta = E e / S
    vega  = E e x the sum over the steps of d(deviation) x (shock - deviation)
    gamma = E e x (score - 1) / S^2
    rho   = E the sum over the assets of e x d(log growth) + discounted reward x d(log discount)

The score is the first step's likelihood ratio: the inverse correlation times its shocks, over its
deviation. It sees the kinks that a second derivative along the path would miss.
"""

import numpy as np

from qlstop.contracts.on_shares import LevelObservation
from qlstop.contracts.underlyings import Underlying
from qlstop.models.equity.base import DayCounts, EquityModel
from qlstop.models.equity.dynamics import EquityMove
from qlstop.numerics.arrays import Doubles, Floats, Integers, empty, floats

FEWEST_ASSETS = 9  # With fewer, bumps with the hedge have the smaller error.
_SHIFT = 1e-6
_LEAST_DEVIATION = 0.01  # in the first step, below which the score is too noisy
_LEAST_EIGENVALUE = 0.05  # the same, of the correlation


class BasketGreeks:
    """The constants of those formulas on one grid. It meets `valuation.pathwise.Pathwise`."""

    def __init__(
        self, model: EquityModel, times: Doubles, underlying: Underlying, side: float
    ) -> None:
        assets, shifted = range(model.dimension), model
        self.greeks = [(name, asset) for name in ("delta", "gamma", "vega") for asset in assets]
        self.greeks.append(("rho", 0))
        self.underlying, self.side = underlying, side
        self.per_spot = floats(1 / model.spots[:, None])
        units = model.day_counts or DayCounts(1.0, [1.0] * model.dimension)
        for asset, unit in enumerate(units.volatility_units):
            shifted = shifted.with_volatility_shift(asset, _SHIFT, unit)
        raised = model.with_rate_shift(_SHIFT, units.rate_unit)
        self.growths = floats((raised.log_growth(times) - model.log_growth(times)) / _SHIFT)
        self.discounts = floats(np.log(raised.discounts(times) / model.discounts(times)) / _SHIFT)
        deviations = _deviations(model, times)
        slopes = (_deviations(shifted, times) - deviations) / _SHIFT
        self.slopes = floats(slopes[:, :, None])
        self.drifts = floats(np.cumsum(slopes * deviations, axis=0)[:, :, None])
        self.scoring = floats(np.linalg.inv(_matrix(model)) / deviations[0, :, None])

    @staticmethod
    def suits(model: EquityModel, times: Doubles) -> bool:
        """Whether the formulas hold for this model, and are quieter there than bumps."""
        return bool(
            model.is_lognormal
            and not model.cash_dividends
            and model.dimension >= FEWEST_ASSETS
            and model.spots.all()
            and times.size > 1
            and (deviations := _deviations(model, times))[0].min() >= _LEAST_DEVIATION
            and (deviations[np.diff(times) > 1e-6] > 0).all()
            and np.linalg.eigvalsh(_matrix(model))[0] >= _LEAST_EIGENVALUE
        )

    def start(self, paths: int) -> "_Tangents":
        return _Tangents(self, paths)


class _Tangents:
    def __init__(self, terms: BasketGreeks, paths: int) -> None:
        self._terms, shape = terms, (terms.underlying.assets, paths)
        self._shocks, self._first = np.zeros(shape, np.float32), empty(*shape)

    def follow(self, step: int, move: EquityMove) -> None:
        self._shocks += self._terms.slopes[step] * move.shocks
        if step == 0:
            self._first = np.einsum("ab,bp->ap", self._terms.scoring, move.shocks)

    def at_stop(self, observation: LevelObservation, paths: Integers) -> Floats:
        terms, prices = self._terms, observation.state.market.take(paths, axis=1)
        exposures = terms.underlying.exposures(prices, observation.level[paths])
        step, reward = observation.step, observation.reward[paths]
        exposures *= floats((reward > 0) * (terms.side * observation.discount))
        scores, shocks = (each.take(paths, axis=1) for each in (self._first, self._shocks))
        deltas = exposures * terms.per_spot
        vegas = exposures * (shocks - terms.drifts[step - 1])
        rho = np.einsum("a,ap->p", terms.growths[step], exposures)
        rho += reward * (observation.discount * terms.discounts[step])
        return np.vstack([deltas, deltas * (scores - 1) * terms.per_spot, vegas, rho])


def _deviations(model: EquityModel, times: Doubles) -> Doubles:
    return np.sqrt(np.maximum(np.diff(model.variance(times), axis=0), 0))


def _matrix(model: EquityModel) -> Doubles:
    return np.where(np.eye(model.dimension), 1.0, model.correlation)
