"""An option's terms, apart from any market."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qlstop._descriptions import TermSheet
from qlstop._errors import QlstopError, QlstopWarning
from qlstop.contracts.american import WithExercise
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.on_shares import shares_of
from qlstop.contracts.options import wording
from qlstop.contracts.options.barrier import Barrier, DoubleBarrier
from qlstop.contracts.options.bridges import bridge_step
from qlstop.contracts.options.knocks import KnockIn, KnockInOrOut, KnockOut, OneTouch
from qlstop.contracts.options.payoffs import (
    AssetOrNothing,
    Call,
    CashOrNothing,
    Payoff,
    Put,
    Striked,
)
from qlstop.contracts.options.vanilla import Vanilla
from qlstop.contracts.underlyings import Single
from qlstop.core.contract import ResolvedContract
from qlstop.core.model import Model
from qlstop.core.opaque import is_transparent
from qlstop.core.timeline import Timeline
from qlstop.core.variables import Variable
from qlstop.models.equity.base import ex_dates_of
from qlstop.numerics.arrays import Doubles


@dataclass(frozen=True)
class Contract(WithExercise):
    """An option on assets' prices: what is paid, when it may be claimed, and any barrier."""

    payoff: Payoff
    exercise: Exercise
    barrier: Barrier | DoubleBarrier | None = None

    def __post_init__(self) -> None:
        for name, kind, example in (
            ("payoff", Payoff, "Put(100)"),
            ("exercise", Exercise, "Bermudan([0.5, 1.0])"),
            ("barrier", Barrier | DoubleBarrier | None, "Barrier('up-and-out', 170)"),
        ):
            if not isinstance(value := getattr(self, name), kind):
                raise QlstopError(f"{name} must be an object such as {example}; got {value!r}.")

    @property
    def remembered(self) -> Sequence[Variable]:
        if self.barrier is None:
            return ()
        return [Variable("touched", 0, 1, is_whole=True, usual=float(self.barrier.knocks_in))]

    def term_sheet(self, model: Model) -> TermSheet:
        barrier = f"{self.barrier.kind} " if self.barrier else ""
        payoff = wording.payoff_title(self.payoff, model.dimension)
        terms = {
            "Exercise pays": wording.payoff_text(self.payoff),
            "The holder may exercise": self.exercise.in_words(self.when),
        }
        if self.barrier:
            terms["Barrier"] = wording.barrier_text(self.barrier)
        return TermSheet(f"{type(self.exercise).__name__} {barrier}{payoff}", terms)

    def exercise_times(self, model: Model) -> Doubles:
        return self.exercise.schedule(ex_dates_of(model))

    def chosen_grid(self, model: Model) -> Sequence[float] | None:
        """The dates for an American, unless a barrier that is watched on them makes them a term."""
        if self.barrier and not self.barrier.continuous:
            return None
        grid = super().chosen_grid(model)
        if grid and self._has_a_ridge and model.dimension > 1:
            warnings.warn(
                "This American is best exercised at the moment that two prices meet, and a grid of "
                "dates misses those moments: the price may be low by some tenths of a percent. The "
                "upper bound allows for that.",
                QlstopWarning,
                stacklevel=4,
            )
        return grid

    @property
    def _has_a_ridge(self) -> bool:
        """Whether the reward peaks where two prices meet, as a call on the lowest price does."""
        payoff = self.payoff
        return isinstance(payoff, Call | Put) and payoff.on == ("min", "max")[payoff.terms.side < 0]

    def carry_side(self) -> int:
        if isinstance(self.payoff, Call | Put) and not self._has_a_ridge:
            return int(self.payoff.terms.side)
        return 0

    def is_a_plain_american(self, model: Model) -> bool:
        """Whether it is a call or a put on one price that may be exercised at any moment."""
        is_plain = self.carry_side() and not self.barrier and model.dimension == 1
        return bool(is_plain and self.continuous_grid)

    def grid_loss_range(self, model: Model) -> tuple[float, float]:
        """On one price the policies are so near the best that the loss is known from both sides.
        On 240 seeded calls and puts, none was clearly below 0.95 times the gain."""
        least, most = super().grid_loss_range(model)
        return 0.9 if self.is_a_plain_american(model) else least, most

    def usual_settings(self, model: Model) -> Mapping[str, int]:
        """Fewer paths for an American call or put on one price, which hedges very well. Its
        boundary takes more to learn where other variables move it. Jumps hedge less well, so they
        get more paths where those are cheap."""
        if not self.is_a_plain_american(model):
            return {}
        if len(model.state_names) > 1:
            return {"train_paths": 60_000, "paths": 300_000}
        return {"train_paths": 40_000, "paths": 1_200_000 if shares_of(model).jumps else 300_000}

    def longest_step(self, model: Model, maturity: float) -> float:
        if self.barrier and self.barrier.continuous:
            return bridge_step(maturity, model.longest_step(maturity))
        return model.longest_step(maturity)

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        plain = Vanilla(self, model, timeline)
        if strike := self._first_touch(plain):
            return OneTouch(plain, strike, self.exercise)
        if self.barrier is None:
            return plain
        if len({each.knocks_in for each in self.barrier.parts}) > 1:
            return KnockInOrOut(plain, self.barrier)
        if self.barrier.knocks_in:
            return KnockIn(plain, self.barrier)
        return KnockOut(plain, self.barrier, self.exercise)

    def _first_touch(self, plain: Vanilla) -> Barrier | None:
        """The strike as a barrier, if this is a digital that is best exercised on touching it."""
        payoff, model, times = self.payoff, plain.shares, plain.times
        if not (isinstance(payoff, Striked) and self.leaps_at_any_moment(times[-1])):
            return None
        side, strike, slope, _ = payoff.terms
        held = np.log(model.discounts(times)) + (model.log_growth(times)[:, 0] if slope else 0)
        waiting_gains_nothing = (np.diff(held) <= 1e-12).all()  # for the same cash, or asset
        if (
            isinstance(payoff, CashOrNothing | AssetOrNothing)
            and payoff.leap > 0
            and isinstance(plain.underlying, Single)
            and self.exercise.is_open(0)
            and is_transparent(model)
            and self.barrier is None
            and not (model.jumps or model.goes_ex(times).any())
            and waiting_gains_nothing
        ):
            kind = "up-and-out" if side > 0 else "down-and-out"
            level = strike * (1 + side * 1e-6) if strike == model.spots[0] else strike
            pending = level > 0 and side * (level - model.spots[0]) > 0
            return Barrier(kind, level, continuous=True) if pending else None
        self.warn_of_missed_touches()
        return None

    def leaps_at_any_moment(self, maturity: float) -> bool:
        """Whether it is an American whose payoff leaps at a strike that can be crossed."""
        if not (isinstance(payoff := self.payoff, Striked) and payoff.leap):
            return False
        return (payoff.strike > 0 or payoff.on is not None) and self.exercise.is_open(maturity)

    def warn_of_missed_touches(self) -> None:
        warnings.warn(
            "This American payoff leaps at its strike, and a grid of dates misses touches "
            "between them: the price and its upper bound may be low by a few percent of the leap. "
            "Use more dates.",
            QlstopWarning,
            stacklevel=2,
        )
