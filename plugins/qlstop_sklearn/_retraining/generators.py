"""Generative models of prices, fitted to a history."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qlstop._errors import QlstopError, whole
from qlstop.numerics.arrays import Doubles


class PathModel(Protocol):
    """What `Follower` needs of a model."""

    def fit(self, history: Doubles) -> object:
        """Learn from (observations, assets) prices, the latest last."""

    def simulate(self, steps: int, paths: int, rng: np.random.Generator) -> Doubles:
        """Simulate (paths, steps, assets) prices that follow the latest observation."""


@dataclass
class _OfReturns:
    window: int | None = None

    def fit(self, history: Doubles) -> "_OfReturns":
        if self.window is not None:
            history = history[-1 - whole("window", self.window, 2, 10**9) :]
        if len(history) < 3 or history.min() <= 0:
            raise QlstopError(
                f"A model of returns needs three observations or more, all above zero; got "
                f"{len(history)}, with a least price of {history.min():g}."
            )
        self._latest, self._returns = history[-1], np.diff(np.log(history), axis=0)
        return self

    def _prices(self, returns: Doubles) -> Doubles:
        prices: Doubles = self._latest * np.exp(np.cumsum(returns, axis=1))
        return prices


@dataclass
class GeometricBrownianMotion(_OfReturns):
    """Normal log returns with the mean and covariance of the last `window` (default: all)."""

    def simulate(self, steps: int, paths: int, rng: np.random.Generator) -> Doubles:
        mean, covariance = self._returns.mean(axis=0), np.atleast_2d(np.cov(self._returns.T))
        return self._prices(
            rng.multivariate_normal(mean, covariance, (paths, steps), method="eigh")
        )


@dataclass
class BlockBootstrap(_OfReturns):
    """Runs of `block` returns of all assets together, drawn from the last `window`.

    Runs wrap around the end, so that every return is drawn equally often.
    """

    block: int = 10

    def simulate(self, steps: int, paths: int, rng: np.random.Generator) -> Doubles:
        block, count = whole("block", self.block, 1, 10**9), len(self._returns)
        run, place = np.divmod(np.arange(steps), block)
        starts = rng.integers(count, size=(paths, run[-1] + 1))
        return self._prices(self._returns[(starts[:, run] + place) % count])
