"""How prices step: a model's own diffusion, then any cash dividend."""

from abc import abstractmethod
from typing import Any, NamedTuple, cast

import numpy as np

from qlstop.core.completeness import require
from qlstop.core.model import Dynamics, Move, Stride
from qlstop.models.correlation import Mixer, mixer
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import Doubles, Floats, Integers, empty, floats
from qlstop.numerics.draws import Draws

_FURTHEST = 2.5  # standard deviations, for a scattered state


class EquityMove(NamedTuple):
    """One step of share prices, with the surprises that hedge it."""

    state: Floats  # (assets + factors, paths), after the step
    returns: Floats  # (assets, paths): each price's surprise as a fraction, with mean zero
    shocks: Floats  # (assets, paths): the correlated standard normals behind the returns
    extras: Floats = empty(0, 0)  # (EquityModel.extras, paths): other surprises, with mean zero
    mixer: Mixer | None = None  # that correlated the shocks; `advance` fills it in

    @property
    def increments(self) -> Floats:
        return np.vstack([self.returns, self.shocks**2 - 1, *self.extras])


class EquityDynamics(Dynamics):
    """A model of shares on a grid of `times`. A subclass writes `diffuse`.

    `carry` has each step's growth of each forward, less one. By default a path draws one normal
    for each asset, which `mixer` correlates.
    """

    has_skew = False  # `bridge_variance` depends on the levels

    def __init__(self, model: EquityModel, times: Doubles) -> None:
        self.initial, self.times = model.spots, times
        self.assets = self.normals = self.initial.size
        self.increments = 2 * self.assets + len(model.extras)
        self.mixer = mixer(model.correlation, self.assets)
        growth = model.log_growth(times)
        growth[0] -= model.log_drops(times[:1])[0]  # A later start, for theta, skips no dividend.
        # Less one, because a growth factor rounded to float32 would drift over many steps.
        self.carry = np.expm1(np.diff(growth, axis=0)).astype(np.float32)
        variances, shape = model.variance(times), (times.size, self.assets)
        require(
            np.shape(variances) == shape, model, "give its `variance` as a (times, assets) array"
        )
        self._variances = np.maximum(np.diff(variances, axis=0), 0)
        self._discounts = model.discounts(times) / model.discounts(times[:1])
        drops = floats(model.drops(times))
        self._drops = {
            int(step): drops[step, :, None] for step in np.flatnonzero(drops.any(axis=1))
        }

    def scattered(self, draws: Draws, far: bool) -> tuple[Floats, Floats]:
        """States for scouts to start from, and their weights.

        All the log prices move by one normal, whose deviation is their own at maturity or, for
        half of the paths if they may go far, 1. Each price and each factor also moves by itself.
        """
        normals = draws.normals(0, 2 + self.initial.size, draws.paths).clip(-_FURTHEST, _FURTHEST)
        usual = float(np.clip(np.sqrt(self._variances.sum(axis=0).mean()), 0.01, 1))
        common = normals[0] * np.where(far & (normals[1] > 0), 1, usual)
        logs = normals[2:] * 0.6
        logs[: self.assets] = common + logs[: self.assets] * (usual if self.assets > 1 else 0)
        weights = np.exp(-np.maximum(common, 0)) / (1 + (common / (2 * usual)) ** 2)
        return floats(self.initial[:, None] * np.exp(logs)), floats(weights)

    @abstractmethod
    def diffuse(self, step: int, state: Floats, normals: Floats) -> EquityMove:
        """The move from times[step] to the next time, with its carry but no cash dividend."""

    def advance(self, step: int, state: Floats, normals: Floats) -> EquityMove:
        move = self.diffuse(step, state, normals)
        if step == 0 and self.increments:
            self._require_a_sound_move(move, state)
        moved, returns, shocks, extras, _ = move
        move = EquityMove(floats(moved), floats(returns), floats(shocks), extras, self.mixer)
        if step in self._drops:
            prices = move.state[: self.assets]
            np.maximum(prices - self._drops[step], 1e-12, out=prices)
        return move

    def _require_a_sound_move(self, move: EquityMove, state: Floats) -> None:
        """Refuse a move of other shapes than those that kernels trust."""
        require(isinstance(move, EquityMove), self, "return an EquityMove from `diffuse`")
        prices, shapes = (self.assets, state.shape[1]), tuple(map(np.shape, move[:3]))
        duty = "keep the state's shape, and give (assets, paths) returns and shocks"
        require(shapes == (state.shape, prices, prices), self, duty)

    def stride(self, steps: range, state: Floats) -> Stride:
        return Compounded(self, self.times, steps.start)

    def discount(self, step: int, state: Floats) -> float:
        return self._discounts[step]

    def bridge_variance(self, step: int, start: Floats, end: Floats, levels: Any) -> Any:
        """The variance with which a Brownian bridge of the first log price, between these states,
        reaches the levels as often as the model does. Both are one number, or one for each path.

        It is the product of two deviations: for each end, the harmonic mean of the step's local
        deviations on the way from there to the level.
        """
        return self._variances[step, 0]

    def jumps(self, step: int, end: Floats, normals: Floats) -> tuple[Integers, Floats]:
        """The paths that jumped in the step that these normals made, and by how much in the log."""
        return np.empty(0, int), np.empty(0, np.float32)


class Compounded(Stride):
    """Returns compound, and shocks add up as a Brownian motion's do. So the move keeps its law."""

    def __init__(self, dynamics: Dynamics, times: Doubles, first: int) -> None:
        super().__init__(dynamics)
        self._times, self._first = times, first

    def weights(self, step: int) -> tuple[float, float]:
        """What to multiply the normals so far and this step's by, for their sum to be standard."""
        start, middle, end = self._times[[self._first, step, step + 1]].tolist()
        share = (end - middle) / (end - start) if end > start else 1.0
        return (1 - share) ** 0.5, share**0.5

    def joined(self, step: int, earlier: Any, later: Any) -> Move:
        old, new = self.weights(step)
        return EquityMove(
            later.state,
            earlier.returns * (1 + later.returns) + later.returns,
            earlier.shocks * old + later.shocks * new,
            earlier.extras + later.extras,
            later.mixer,
        )


def dynamics_of(model: EquityModel, times: Doubles) -> EquityDynamics:
    return cast(EquityDynamics, model.dynamics(times))
