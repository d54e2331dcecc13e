"""The CEV model of one share, dS = (r - q) S dt + alpha S^beta dW, which is absorbed at 0."""

from dataclasses import dataclass, replace

import numpy as np

import qlstop
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.dynamics import EquityDynamics, EquityMove


@dataclass(frozen=True)
class CEV(EquityModel):
    spot: float
    alpha: float
    beta: float
    rate: float = 0.0
    dividend_yield: float = 0.0
    dividends: tuple = ()

    def __post_init__(self):
        super().__post_init__()
        if len(self.spots) != 1:
            raise qlstop.QlstopError(f"CEV has one share, but got {len(self.spots)} spots.")
        if not (self.alpha > 0 and 0 <= self.beta <= 1):
            raise qlstop.QlstopError(
                f"CEV needs alpha > 0 and 0 <= beta <= 1, but got {self.alpha} and {self.beta}."
            )

    def volatility_at(self, prices):
        """The lognormal volatility, held finite near 0."""
        return self.alpha * np.maximum(prices, 1e-6) ** (self.beta - 1)

    def variance(self, times):
        return self.volatility_at(self.spots) ** 2 * times[:, None]

    def with_volatility_shift(self, asset, size, unit=1.0):
        """Shift the lognormal volatility at today's spot."""
        return replace(self, alpha=self.alpha + size * float(self.spots[0]) ** (1 - self.beta))

    def longest_step(self, maturity):
        return min(1 / 200, maturity / 24)

    def dynamics(self, times):
        return CEVDynamics(self, times)


class CEVDynamics(EquityDynamics):
    """A lognormal step at the volatility of its start, so the returns' mean is exactly zero."""

    def __init__(self, model, times):
        super().__init__(model, times)
        self.volatility_at, self.roots = model.volatility_at, np.sqrt(np.diff(times))

    def diffuse(self, step, state, normals):
        deviation = self.volatility_at(state) * self.roots[step]
        returns = np.expm1(deviation * normals - deviation**2 / 2)
        return EquityMove(state * (1 + returns) * (1 + self.carry[step, 0]), returns, normals)

    def bridge_variance(self, step, start, end, levels):
        """Of each path's log price over the step, midway between the path and the level."""
        midway = np.sqrt(np.sqrt(start[0] * end[0]) * levels)
        return (self.volatility_at(midway) * self.roots[step]) ** 2
