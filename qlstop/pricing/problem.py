"""A model and a contract, resolved on a grid of times and ready to simulate."""

import numpy as np

from qlstop._arrays import Flags, Floats, empty, floats
from qlstop._errors import QlstopError
from qlstop._workers import stop_if_cancelled
from qlstop.contracts.contract import Contract
from qlstop.models.base import Model
from qlstop.models.draws import Draws
from qlstop.pricing.features import PAPER_SETS
from qlstop.pricing.scene import Scene, State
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
        self.timeline = timeline(contract)
        self.dynamics = model.dynamics(self.timeline.times)
        self.discounts = model.discounts(self.timeline.times)
        self.feature_set = settings.features or ("four" if self.assets > 1 else "state")
        self._groups = PAPER_SETS[self.feature_set](model)
        self.feature_names = tuple(name for group in self._groups for name in group.names)
        # Wide enough that kernels outlast the Python between them, narrow enough to stay in cache.
        self.block_paths = int(np.clip(2**17 // self.assets // 64 * 64, 256, 2**15))

    def start(self, draws: Draws) -> State:
        touched = np.zeros(draws.paths, bool) if self.contract.barrier else None
        return State(self.dynamics.start(draws), touched)

    def advance(self, step: int, state: State, draws: Draws) -> State:
        stop_if_cancelled()
        normals = draws.normals(step, self.dynamics.normals, state.market.shape[1])
        return State(self.dynamics.advance(step, state.market, normals).state, state.touched)

    def observe(self, step: int, state: State) -> Scene:
        """The scene on arriving at `step`. Its state has the barrier brought up to date."""
        prices = state.market[: self.assets]
        level = self.underlying.level(prices)
        reward = floats(self.contract.payoff.reward(level))
        if self.contract.barrier and state.touched is not None:
            touched = state.touched
            if self.timeline.exercisable[step]:
                touched = touched | self.contract.barrier.is_beyond(level)
            state, reward = State(state.market, touched), np.where(touched, np.float32(0), reward)
        return Scene(step, state, prices, level, reward, state.touched)

    def decides(self, step: int) -> bool:
        return bool(self.timeline.exercisable[step]) and step < self.timeline.last

    def free(self, scene: Scene) -> Flags:
        """The paths whose holder may want to stop."""
        return np.ones(scene.reward.size, bool) if scene.ended is None else ~scene.ended

    def features(self, scene: Scene, out: Floats | None = None) -> Floats:
        out = empty(len(self.feature_names), scene.reward.size) if out is None else out
        np.concatenate([group.values(scene) for group in self._groups], out=out)
        return out

    def reward_today(self) -> float:
        """In float64: exercise today is no estimate."""
        return float(
            self.contract.payoff.reward(self.underlying.level(self.model.spots[:, None]))[0]
        )
