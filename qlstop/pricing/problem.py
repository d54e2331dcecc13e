"""A model and a contract, resolved on a grid of times and ready to simulate."""

import copy

import numpy as np

from qlstop._arrays import Doubles, Flags, Floats, Reals, empty, floats
from qlstop._errors import QlstopError
from qlstop._workers import stop_if_cancelled
from qlstop.contracts.contract import Contract
from qlstop.models.base import Model, Move
from qlstop.models.draws import Draws
from qlstop.pricing import waiting
from qlstop.pricing.features import PAPER_SETS, FeatureGroup, named_set
from qlstop.pricing.hedge import Basis
from qlstop.pricing.monitor import monitor
from qlstop.pricing.prospects import Forecaster
from qlstop.pricing.scene import Prospect, Scene, State
from qlstop.pricing.settings import Settings
from qlstop.pricing.timeline import timeline


class Problem:
    def __init__(self, model: Model, contract: Contract, settings: Settings) -> None:
        if not isinstance(model, Model) or not isinstance(contract, Contract):
            raise QlstopError(
                "Pass a model such as BlackScholes(...), then a Contract(...); got "
                f"{type(model).__name__} and {type(contract).__name__}."
            )
        self.model, self.contract = model, contract
        self.assets = model.spots.size
        self.underlying = contract.payoff.underlying(self.assets)
        self.timeline = timeline(model, contract, settings.steps_per_year)
        self.monitor = monitor(model, contract, self.underlying, self.timeline)
        self.barrier = self.monitor.barrier if self.monitor else None
        self.knocks_out = bool(self.barrier and not self.barrier._knocks_in)
        self.dynamics = model.dynamics(self.timeline.times)
        self.discounts = model.discounts(self.timeline.times)
        self._forecaster = Forecaster(
            model, contract.payoff, self.underlying, self.barrier, self.timeline
        )
        fits_hedge = model.transparent and (settings._improved or settings._hedged)
        self.basis_rows = self._forecaster.basis_rows if fits_hedge else 0
        self._choose_features(settings)
        # Wide enough that kernels outlast the Python between them, narrow enough to stay in cache.
        self.block_paths = int(np.clip(2**17 // self.assets // 64 * 64, 256, 2**16))

    def _choose_features(self, settings: Settings) -> None:
        named = settings._improved and self.model.transparent
        plain = "four" if self.assets > 1 else "state+reward" if settings._improved else "state"
        self.feature_set = settings._feature_set or (None if named else plain)
        self._groups: list[FeatureGroup] = [
            *(
                PAPER_SETS[self.feature_set](self.model)
                if self.feature_set
                else named_set(self.model, self.underlying, bool(self.barrier), settings._learned)
            ),
            *settings._own_features,
        ]
        names = [name for group in self._groups for name in group.names]
        self.feature_names = (*names, *([waiting.NAME] if settings._learned else []))
        if len(set(self.feature_names)) < len(self.feature_names):
            raise QlstopError(
                f"Features need different names; got {', '.join(self.feature_names)}. Rename yours."
            )
        redundant = {name for group in self._groups for name in group.redundant}
        self.columns = np.flatnonzero([name not in redundant for name in self.feature_names])

    def in_world(self, model: Model, elapsed: float = 0.0) -> "Problem":
        """Paths and discounting from another model, or a later day, with the same features."""
        other, times = copy.copy(self), np.maximum(self.timeline.times, elapsed)
        other.model, other.dynamics = model, model.dynamics(times)
        other.discounts = model.discounts(times) / model.discounts(times[:1])
        return other

    def start(self, draws: Draws) -> State:
        touched = np.zeros(draws.paths, bool) if self.monitor else None
        return State(self.dynamics.start(draws), touched)

    def observe(self, step: int, state: State) -> Scene:
        """The scene on arriving at `step`. Its state has the barrier brought up to date."""
        prices = state.market[: self.assets]
        level = floats(self.underlying.level(prices))
        reward = held = floats(self.contract.payoff.reward(level))
        if self.monitor and state.touched is not None:
            reward, touched = self.monitor.observe(step, level, reward, state.touched)
            state, held = (
                State(state.market, touched),
                self.monitor.held(step, reward, held, touched),
            )
        return Scene(
            step, state, prices, level, reward, held, state.touched if self.knocks_out else None
        )

    def move(self, step: int, state: State, draws: Draws) -> tuple[State, Move]:
        stop_if_cancelled()
        market, touched = state
        own, bridged = self.dynamics.normals, self.monitor.normals if self.monitor else 0
        normals = draws.normals(step, own + bridged, market.shape[1])
        move = self.dynamics.advance(step, market, normals[:own])
        self.timeline.after_dividend(step, move.state)
        if self.monitor and touched is not None and bridged:
            touched = touched | self.monitor.crossed(
                step, self.dynamics, market, move.state, normals[own]
            )
        return State(move.state, touched), move

    def advance_hedged(self, scene: Scene, draws: Draws) -> tuple[State, Basis]:
        prospect = self._prospect(scene)
        state, move = self.move(scene.step, scene.state, draws)
        self._forecaster.complete(scene, prospect, move)
        return state, prospect.basis

    def blank_basis(self, paths: int) -> Basis | None:
        rows = self.basis_rows
        return Basis(empty(rows, paths), self._forecaster.gates) if rows else None

    def decides(self, step: int) -> bool:
        return bool(self.timeline.exercisable[step]) and step < self.timeline.last

    def free(self, scene: Scene) -> Flags:
        """The paths whose holder may stop."""
        touched = scene.state.touched
        if touched is None:
            return np.ones(scene.reward.size, bool)
        return ~touched if self.knocks_out else touched

    def features(self, scene: Scene) -> Floats:
        """(features, paths). The row of a learned feature is left for the rule to fill."""
        if not self.feature_set:
            self._prospect(scene)
        out, row = empty(len(self.feature_names), scene.reward.size), 0
        for group in self._groups:
            group.write(scene, out[row : row + len(group.names)])
            row += len(group.names)
        return out

    def _prospect(self, scene: Scene) -> Prospect:
        if scene.prospect is None:
            scene.prospect = self._forecaster.prospect(scene)
        return scene.prospect

    def exact_reward(self, prices: Doubles) -> Reals:
        """In float64, for exercise today, which is no estimate."""
        return self.contract.payoff.reward(self.underlying.level(prices))
