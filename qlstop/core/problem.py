"""The stopping problem: a model and a contract, resolved on a grid of times."""

import copy
from collections.abc import Sequence

import numpy as np

from qlstop._errors import QlstopError
from qlstop.core.completeness import require, require_a_sound_observation, require_sound_parts
from qlstop.core.contract import BaseContract
from qlstop.core.model import Discount, Model, Move
from qlstop.core.observation import Choice, Memory, Observation, Party, Passage, State, Turn
from qlstop.core.timeline import Timeline
from qlstop.numerics.arrays import Floats, floats
from qlstop.numerics.draws import Draws
from qlstop.numerics.pool import stop_if_cancelled


class Problem:
    """The search for the most of a *signed* value: the contract's, or its opposite if the issuer
    alone decides. The sign is part of every discount, so learning and valuation never see it.

    Each choice has a *date* number, and so has maturity. Date 0 is today. Choices that share a
    time have numbers in a row, in the order in which they are made.
    """

    def __init__(self, model: Model, contract: BaseContract, timeline: Timeline) -> None:
        self.model, self.contract, self.timeline = model, contract, timeline
        self.resolved = resolved = contract.resolve(model, timeline)
        self.dynamics = model.dynamics(resolved.grid)
        require_sound_parts(model, self.dynamics, resolved)
        self.block_paths = model.block_paths
        self.sign = 1 if contract.holder_decides else -1
        self.sides = (1, -1) if contract.holder_decides and contract.issuer_decides else (1,)
        self.waiting_is_free = resolved.waiting_is_free and not contract.issuer_decides
        self.never_negative = resolved.never_negative and not contract.issuer_decides
        first_memory = np.asarray(resolved.first_memory())
        self._first_memory = first_memory if first_memory.dtype == bool else floats(first_memory)

        early = np.flatnonzero(timeline.exercisable[:-1]).tolist()
        choices = [(step, party) for step in early for party in resolved.parties_at(step)]
        self.steps = (*(step for step, _ in choices), timeline.last)  # of each date
        self.dates = range(first := int(self.steps[0] > 0), first + len(self.steps))
        self.parties: dict[int, Party] = {}  # by date
        self.dates_at: list[list[int]] = [[] for _ in timeline.times]  # of each step's choices
        for date, (step, party) in enumerate(choices, first):
            self.parties[date] = party
            self.dates_at[step].append(date)

    def in_market(self, model: Model, elapsed: float = 0.0) -> "Problem":
        """The same problem with paths and discounting from another model, or from a later day."""
        other = copy.copy(self)
        other.model, other.resolved = model, self.resolved.in_market(model)
        other.dynamics = model.dynamics(np.maximum(self.resolved.grid, elapsed))
        return other

    def side(self, date: int) -> int:
        """1 if this date's party wants the most of the signed value, and otherwise -1."""
        return self.sign * int(self.parties[date])

    def counts_every_stop(self, date: int) -> bool:
        """Whether a stop that pays nothing is an exercise. Cancelling a contract for nothing is
        one, and letting an option lapse is not."""
        return date < self.dates[-1] and not self.waiting_is_free

    def start(self, draws: Draws) -> State:
        """Today's state, for each path of a block."""
        return State(self.dynamics.start(draws), self.first_memory(draws.paths))

    def first_memory(self, paths: int) -> Memory:
        if not self._first_memory.size:
            return None
        return np.repeat(self._first_memory[:, None], paths, axis=1)

    def state_from(self, given: Floats) -> State:
        """A whole state from a user's rows, which are the model's variables and then the memory."""
        named, paths = len(self.model.variables), given.shape[1]
        market, memory = (
            np.repeat(self.dynamics.initial[:, None], paths, axis=1),
            self.first_memory(paths),
        )
        market[:named] = given[:named]
        if memory is not None:
            memory[: len(given) - named] = given[named:]
        return State(floats(market), memory)

    def observe(self, step: int, state: State) -> Observation:
        """The contract's observation of paths that arrive at a step, with their discount."""
        observation = self.resolved.observe(step, state)
        require_a_sound_observation(self.resolved, observation)
        observation.discount = self.discount(step, state.market)
        return observation

    def discount(self, step: int, market: Floats) -> Discount:
        discount = self.dynamics.discount(self.resolved.places[step], market) * self.sign
        return floats(discount) if getattr(discount, "ndim", 0) else np.float64(discount)

    def turns(self, observation: Observation) -> list[Turn]:
        """The choices of an observation's step, in order. There are none at maturity."""
        if not (dates := self.dates_at[observation.step]):
            return []
        if observation.choices is None and len(dates) == 1:
            return [Turn(dates[0], self.side(dates[0]), observation)]
        parties = [self.parties[date] for date in dates]
        choices = observation.choices or ()
        if [choice.party for choice in choices] != parties:
            got = _names([choice.party for choice in choices]) or "none"
            raise QlstopError(
                f"{type(self.resolved).__name__}.observe must give `choices` for the parties "
                f"{_names(parties)}, in that order; got {got}. The contract's `parties` must have "
                "an item for each choice of a date."
            )
        return [self._turn(date, observation, c) for date, c in zip(dates, choices, strict=True)]

    def _turn(self, date: int, observation: Observation, choice: Choice) -> Turn:
        if choice.reward is not observation.reward:
            observation = copy.copy(observation)
            observation.reward, observation.cache = floats(choice.reward), None
            require_a_sound_observation(self.resolved, observation)
        flags = (None if each is None else np.asarray(each, bool) for each in choice[2:])
        return Turn(date, self.side(date), observation, *flags)

    def move(self, observation: Observation, draws: Draws) -> tuple[State, Move]:
        """Take paths to the next time, by way of any that the contract only watches."""
        resolved, dynamics, own = self.resolved, self.dynamics, self.dynamics.normals
        steps = range(resolved.places[observation.step], resolved.places[observation.step + 1])
        market, memory = observation.state.market, observation.memory
        stride = dynamics.stride(steps, market)
        for step in steps:
            stop_if_cancelled()
            normals = draws.normals(step, own + resolved.normals, market.shape[1])
            before, market = market, floats(stride.advance(step, market, normals[:own]))
            if market.shape[1:] != before.shape[1:]:
                require(False, dynamics, "give the state after a move as a (rows, paths) array")
            passage = Passage(step, before, market, dynamics, normals[own:], normals[:own])
            memory = resolved.watch(passage, memory)
        return State(market, memory), stride.move()

    def paid_today(self, model: Model, date: int) -> float:
        """What the holder gets under this model if the contract stops on a date that is today."""
        if (exact := self.resolved.exact_reward_today(model)) is not None:
            return exact
        problem = self.in_market(model)
        today = problem.observe(0, problem.start(Draws(0, 0, 0, 1)))
        chosen = next((t.observation for t in problem.turns(today) if t.date == date), today)
        return float(chosen.reward[0]) + (0.0 if today.cash is None else float(today.cash[0]))


def _names(parties: Sequence[Party]) -> str:
    return ", ".join(Party(party).name for party in parties)
