"""Payments that lag their fixings, and amounts that are fixed and still due."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qlstop._descriptions import TermSheet
from qlstop._errors import number
from qlstop._records import Record
from qlstop._words import When, amount, listed, on_dates
from qlstop.contracts.bond_prices import BondPrices
from qlstop.contracts.fixing_times import after_dividends
from qlstop.contracts.rates.claims import Claim, Claims, Lag
from qlstop.contracts.rates.flows import Payment, checked_amount, checked_time
from qlstop.contracts.seasoning.past import Day, Past
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.grids import places
from qlstop.core.model import Model
from qlstop.core.observation import Observation, State
from qlstop.core.timeline import Timeline
from qlstop.numerics.arrays import Doubles

if TYPE_CHECKING:
    from qlstop.contracts.rates.accounts import Receivables

_DAY = 1 / 365


@dataclass(frozen=True)
class Settlement(Record):
    """`lags` has the time of each fixing that is paid later, and the time of its payment. `due` has
    the time and the amount of each payment that has fixed already."""

    lags: tuple[tuple[float, float], ...] = ()
    due: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        lags = tuple(
            (checked_time("A fixing's time", fixing), number("Its payment's time", paid, fixing))
            for fixing, paid in self.lags
        )
        due = tuple(
            (checked_time("A payment's time", time), checked_amount("An amount due", owed))
            for time, owed in self.due
        )
        self._set(lags=lags, due=due)

    @staticmethod
    def of(past: Past, lags: Mapping[Day, Day], owed: Iterable[tuple[Day, float]]) -> "Settlement":
        """From the payment of each fixing that is to come, and the amounts that have fixed."""
        time = past.time
        return Settlement(
            tuple((time(fixing), time(paid)) for fixing, paid in lags.items() if paid > fixing),
            tuple((time(day), float(cash)) for day, cash in owed if cash and past.is_unpaid(day)),
        )

    def in_words(self, when: When) -> dict[str, str]:
        terms = {}
        if self.lags:
            terms["Paid after their fixings"] = on_dates([paid for _, paid in self.lags], when)
        if self.due:
            terms["Fixed and still due"] = listed(f"{amount(x)} on {when(t)}" for t, x in self.due)
        return terms


class Settling:
    """A `Settlement` in one market. It turns what an observation fixes into that time's money."""

    def __init__(self, settlement: Settlement, resolved: ResolvedContract, model: Model) -> None:
        times, self._places = resolved.times, resolved.places
        self._settlement, self._times = settlement, times
        self._bonds = BondPrices(model, resolved.grid)
        fixings, payments = np.array(settlement.lags).reshape(-1, 2).T
        steps = places(times, after_dividends(model, fixings))
        self._payments = dict(zip(steps.tolist(), payments.tolist(), strict=True))
        # What is due is paid on the first step at which every path is sure to be alive but, for
        # theta, not today if that can be helped.
        may_end_today = resolved.exercisable[0] or 0 in resolved.terms.event_times()
        self._due_step = step = 0 if may_end_today else 1
        paydays, amounts = np.array(settlement.due).reshape(-1, 2).T
        self._due = float(amounts @ self._bonds.today(paydays) / self._bonds.today(times)[step])

    def settle(self, seen: Observation) -> None:
        """Discount the observation's cash and reward from their payment, and add what is due."""
        if (payment := self._payments.get(seen.step)) is not None:
            bond = self._bonds.paid_at(payment, self._places[seen.step], seen.state.market)
            seen.reward = seen.reward * bond
            seen.cash = None if seen.cash is None else seen.cash * bond
        if self._due and seen.step == self._due_step:
            due = np.full_like(seen.reward, self._due)
            seen.cash = due if seen.cash is None else seen.cash + due

    def receivables(self) -> "Receivables":
        """The same amounts, until the days on which they are really paid."""
        from qlstop.contracts.rates.accounts import Receivables

        since = float(self._times[self._due_step]) if self._settlement.due else 0.0
        due = [Claim(Payment(0.0, *each), since=since) for each in self._settlement.due]
        lags = {
            step: Lag(float(self._times[step]), payment, self._due * (step == self._due_step))
            for step, payment in self._payments.items()
        }
        return Receivables(Claims(due, lags=lags))


class Settled:
    """A contract whose resolved form has a `settling`. It meets `positions.HasReceivables`."""

    needs_no_paths = False

    def receivables(self, resolved: Any) -> "Receivables":
        settling: Settling = resolved.settling
        return settling.receivables()


@dataclass(frozen=True)
class AmountsDue(Settled, BaseContract):
    """What is left of a contract that has ended: the payments that its `settlement` has as due."""

    settlement: Settlement
    reason: str  # as in "It autocalled on 2026-03-02"

    def exercise_times(self, model: Model) -> Doubles:
        return np.array([max([_DAY, *(time for time, _ in self.settlement.due)])])

    def usual_settings(self, model: Model) -> Mapping[str, int]:
        return {"train_paths": 4_096, "paths": 4_096}

    def term_sheet(self, model: Model) -> TermSheet:
        terms = {"No fixing is left": self.reason, **self.settlement.in_words(self.when)}
        return TermSheet("Amounts that are due", terms, "With no early choice")

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        return _ResolvedAmounts(self, model, timeline)


class _ResolvedAmounts(ResolvedContract):
    def __init__(self, terms: Any, model: Model, timeline: Timeline) -> None:
        super().__init__(terms, model, timeline)
        self.settling = Settling(terms.settlement, self, model)

    def observe(self, step: int, state: State) -> Observation:
        nothing = np.zeros_like(state.market[0])
        self.settling.settle(seen := Observation(step, state, nothing, cash=nothing))
        return seen


def has_ended_and_paid(contract: BaseContract) -> bool:
    return isinstance(contract, AmountsDue) and not contract.settlement.due
