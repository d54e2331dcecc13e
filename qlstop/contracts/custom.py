"""A payoff given as a Python function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlstop._arrays import Doubles, Floats, Reals
from qlstop._errors import QlstopError
from qlstop._vectorised import call_vectorised
from qlstop.contracts.outlook import Outlook, expect
from qlstop.contracts.payoffs import Payoff
from qlstop.contracts.underlyings import Underlying
from qlstop.models.base import Forecast

_FEW = 10  # With more assets, probing each one would cost too many calls.


@dataclass(frozen=True)
class CustomPayoff(Payoff):
    """`function` takes prices as a (paths, assets) array and returns each path's reward.

    Rewards may be negative, and the last is taken whatever its sign. Several threads may call
    the function at once.
    """

    function: Callable[[Doubles], Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise QlstopError(f"CustomPayoff needs a function; got {self.function!r}.")

    def underlying(self, assets: int) -> Underlying:
        return _Probed(assets, self.function)

    def reward(self, level: Reals) -> Reals:
        return level

    def expect(self, outlook: Outlook, lognormal: bool, discount: Floats, out: Floats) -> None:
        expect(outlook.forward, outlook.deviation, False, discount, 1.0, 0.0, 1.0, 0.0, out)
        out[:2] = outlook.forward * discount[:, None]


class _Probed(Underlying):
    """The reward itself. Its outlook comes from moving each asset in turn, by quadrature."""

    name = "reward"
    exposures = 2
    positive = False

    def __init__(self, assets: int, function: Callable[[Doubles], Any]) -> None:
        super().__init__(assets, None)
        self._function = function
        self.features = ("mean", "max", "min") if assets > 1 else ()
        self.opaque = assets <= _FEW
        self._groups = [slice(a, a + 1) for a in range(assets)] if self.opaque else [slice(None)]
        nodes, weights = np.polynomial.hermite_e.hermegauss(9 if assets == 1 else 3)
        self._nodes = [(z, w / weights.sum()) for z, w in zip(nodes, weights, strict=True) if z]

    def level(self, prices: Reals) -> Reals:
        return call_vectorised("The payoff", self._function, prices)

    def outlook(self, prices: Floats, level: Floats, forecast: Forecast) -> Outlook:
        outlook = self._blank(prices)
        if self.features:
            outlook.features[:] = prices.mean(axis=0), prices.max(axis=0), prices.min(axis=0)
        for horizon, deviations in enumerate(forecast.deviation[:, :, None]):
            medians = prices * (forecast.growth[horizon, :, None] * np.exp(-(deviations**2) / 2))
            centre = self.level(medians)
            mean, variance = centre.copy(), np.zeros(level.size)
            for group in self._groups:
                moved, slope = medians.copy(), np.zeros(level.size)
                for node, weight in self._nodes:
                    moved[group] = medians[group] * np.exp(float(node) * deviations[group])
                    change = weight * (self.level(moved) - centre)
                    mean += change
                    slope += node * change
                variance += slope**2
                outlook.exposures[horizon, group] = slope / deviations[group].sum()
            outlook.forward[horizon], outlook.deviation[horizon] = mean, np.sqrt(variance)
        return outlook
