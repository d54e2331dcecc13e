"""An option whose payoff is fixed on exercise, and paid at maturity."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qlstop._descriptions import TermSheet
from qlstop._errors import QlstopError
from qlstop.contracts.on_shares import LevelObservation, shares_of
from qlstop.contracts.options.option import Contract
from qlstop.contracts.options.vanilla import Vanilla
from qlstop.core.contract import ResolvedContract
from qlstop.core.model import Bump, Model
from qlstop.core.observation import State
from qlstop.core.timeline import Timeline
from qlstop.models.rates.base import BONDS
from qlstop.numerics.arrays import Doubles

if TYPE_CHECKING:
    from qlstop.contracts.rates.accounts import Receivables


@dataclass(frozen=True)
class PaidAtExpiry(Contract):
    """A `Contract` whose holder waits until maturity for what exercise pays."""

    needs_no_paths = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.barrier:
            raise QlstopError(
                f"A payoff at expiry cannot go with a barrier; got {self.barrier.kind}. Leave out "
                "payoffAtExpiry, or write the option as a qlstop.CustomContract."
            )

    def term_sheet(self, model: Model) -> TermSheet:
        sheet = super().term_sheet(model)
        return sheet._replace(terms={**sheet.terms, "That is paid": "at maturity"})

    def is_a_plain_american(self, model: Model) -> bool:
        return False

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        if BONDS.find(model):
            raise QlstopError(
                "A payoff at expiry needs a known yield curve; got random rates. Write the option "
                "as a qlstop.CustomContract that pays now.bond(maturity) times its payoff."
            )
        if self.leaps_at_any_moment(timeline.times[-1]):
            self.warn_of_missed_touches()
        return ResolvedAtExpiry(self, model, timeline)

    def receivables(self, resolved: ResolvedContract) -> "Receivables":
        """What exercise has fixed, until maturity, as `positions.HasReceivables` asks."""
        from qlstop.contracts.rates.accounts import Receivables
        from qlstop.contracts.rates.claims import Claims, Lag

        *times, maturity = resolved.times.tolist()
        return Receivables(Claims(lags={s: Lag(time, maturity) for s, time in enumerate(times)}))


class ResolvedAtExpiry(Vanilla):
    """Its reward is the payoff times the bond that pays 1 at maturity."""

    def __init__(self, terms: PaidAtExpiry, model: Model, timeline: Timeline) -> None:
        super().__init__(terms, model, timeline)
        self.bonds = _bonds(model, self.times)

    def observe(self, step: int, state: State) -> LevelObservation:
        observation = super().observe(step, state)
        observation.reward = observation.reward * np.float32(self.bonds[step])
        return observation

    def in_market(self, model: Model) -> ResolvedContract:
        other = copy.copy(self)
        other.bonds = _bonds(model, self.times)
        return other

    def exact_reward_today(self, model: Model) -> float:
        return super().exact_reward_today(model) * float(_bonds(model, self.times)[0])

    def bumps(self, exercised_today: bool) -> list[Bump]:
        bumps = super().bumps(exercised_today)
        return list(map(self._aged, bumps)) if exercised_today else bumps

    def _aged(self, bump: Bump) -> Bump:
        """A bump that lets time pass, as the fall in rates that raises today's bond by as much."""
        if not bump.elapsed:
            return bump
        shares = shares_of(bump.model)
        shift = float(np.log(shares.discounts(np.array([bump.elapsed]))[0]) / self.times[-1])
        return Bump(shares.with_rate_shift(shift), bump.weights)

    def boundary_side(self) -> int:
        """Exercise earns no interest here, so the usual theory does not hold."""
        return 0

    def pathwise(self) -> None:
        return None


def _bonds(model: Model, times: Doubles) -> Doubles:
    discounts = shares_of(model).discounts(times)
    return np.asarray(discounts[-1] / discounts)
