"""The stopping problem: a model and a contract, resolved on a grid of times."""

import copy

import numpy as np

from qlstop.core.contract import BaseContract
from qlstop.core.model import Discount, Model, Move
from qlstop.core.observation import Observation, State
from qlstop.core.timeline import Timeline
from qlstop.numerics.arrays import Floats, floats
from qlstop.numerics.draws import Draws


class Problem:
    """Whoever decides wants the most of `sign` x the contract's value.

    Learning and valuation see only that signed value, for the sign is part of every discount. If
    both parties decide, it is the holder's value, and the issuer's dates have a `side` of -1.
    """

    def __init__(self, model: Model, contract: BaseContract, timeline: Timeline) -> None:
        self.model, self.timeline = model, timeline
        self.sign = 1 if contract.holder_decides else -1
        self.sides = (1, -1) if contract.holder_decides and contract.issuer_decides else (1,)
        self.contract = contract.resolve(model, *timeline)
        self.dynamics = model.dynamics(self.contract.grid)
        self.waiting_is_free = self.sign > 0 and self.contract.waiting_is_free
        self.never_negative = self.sign > 0 and self.contract.never_negative
        self.block_paths = model.block_paths

    def in_market(self, model: Model, elapsed: float = 0.0) -> "Problem":
        """Paths and discounting from another model, or from a later day."""
        other = copy.copy(self)
        other.model, other.contract = model, self.contract.in_market(model)
        other.dynamics = model.dynamics(np.maximum(self.contract.grid, elapsed))
        return other

    def decides(self, step: int) -> bool:
        return bool(self.timeline.exercisable[step]) and step < self.timeline.last

    def side(self, step: int) -> int:
        """1 if whoever decides on this date wants the most of the signed value, or else -1."""
        return self.sign * (-1 if self.contract.issuers_turn(step) else 1)

    def counts_every_stop(self, step: int) -> bool:
        """Cancelling for nothing is an exercise. Letting an option lapse is not."""
        return step < self.timeline.last and not self.waiting_is_free

    def start(self, draws: Draws) -> State:
        return State(self.dynamics.start(draws), self.contract.first_memory(draws.paths))

    def observe(self, step: int, state: State) -> Observation:
        observation = self.contract.observe(step, state)
        observation.discount = self.discount(step, state.market)
        return observation

    def discount(self, step: int, market: Floats) -> Discount:
        discount = self.dynamics.discount(self.contract.places[step], market) * self.sign
        return floats(discount) if np.ndim(discount) else np.float64(discount)

    def move(self, observation: Observation, draws: Draws) -> tuple[State, Move]:
        """To the next time."""
        return self.contract.move(observation, self.dynamics, draws)

    def skip(self, step: int, state: State, draws: Draws) -> State:
        """The same, where only the state is wanted. With no memory there is nothing to observe."""
        if state.memory is None:
            return self.move(Observation(step, state, state.market[0]), draws)[0]
        return self.move(self.contract.observe(step, state), draws)[0]

    def paid_today(self, model: Model) -> float:
        """To the holder, if the contract stops today under this model, or a bump of it."""
        if (exact := self.contract.exact_reward_today(model)) is not None:
            return exact
        problem = self.in_market(model)
        today = problem.observe(0, problem.start(Draws(0, 0, 0, 1)))
        return float(today.reward[0]) + (0.0 if today.cash is None else float(today.cash[0]))
