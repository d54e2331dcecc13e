"""Swaptions and callable bonds. Each says only which cash flows each of its rights delivers."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from qlstop._descriptions import TermSheet
from qlstop._errors import QlstopError
from qlstop.contracts.rates.claims import Claims, claims_of_a_deal
from qlstop.contracts.rates.delivery import Delivery
from qlstop.contracts.rates.flows import Coupon, Flow, Payment, checked_records, scaled
from qlstop.contracts.rates.outline import outline
from qlstop.contracts.rates.resolved import ResolvedDeal
from qlstop.contracts.rates.rights import Right, checked_date, checked_rights
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.model import Model
from qlstop.core.observation import HOLDER, Party
from qlstop.core.timeline import Timeline
from qlstop.numerics.arrays import Doubles

if TYPE_CHECKING:
    from qlstop.contracts.rates.accounts import Receivables

_LONGEST_STEP = 1.1  # years. The hedge is better for being adjusted this often.


class Deal(BaseContract):
    """Cash flows on the yield curve, and rights to enter or to cancel them."""

    flows: tuple[Flow, ...]
    rights: tuple[Right, ...]
    end_date: str | None  # of the last payment
    receiver: ClassVar[str]  # of the flows, in words
    settles_in_cash = False  # Exercise pays the value of the flows, and does not deliver them.

    def _check(self, *kinds: type) -> None:
        self._set(flows=checked_records("flows", self.flows, *kinds))
        if not self.flows:
            raise QlstopError("A deal needs a cash flow; got none.")
        self._set(rights=checked_rights(self.rights, self.end))
        self._set(end_date=checked_date(self.end_date))

    @property
    def end(self) -> float:
        return max(flow.payment for flow in self.flows)

    @property
    @abstractmethod
    def delivery(self) -> Delivery: ...

    @property
    def parties(self) -> tuple[Party, ...]:
        """The parties that have a right. Each right has a time of its own."""
        return tuple({right.party: None for right in self.rights}) or (HOLDER,)

    @property
    @abstractmethod
    def title(self) -> str: ...

    def term_sheet(self, model: Model) -> TermSheet:
        texts = [right.date for right in self.rights]
        if runs_on := self.delivery.runs_on:
            texts.append(self.end_date)
        _, *lines = outline("", self.flows, self.rights, self.end_date, self.when).items()
        sides = {"receives": f"{self.receiver} receives", "pays": f"{self.receiver} pays"}
        terms = {sides.get(label, f"The {label}"): text for label, text in lines}
        return TermSheet(
            self.title,
            terms | {"Last payment": self.end_date or self.when(self.end)},
            "Never exercised" if runs_on else "Last European",
            outline(type(self).__name__, self.flows, self.rights, self.end_date),
            "swap rate",
            tuple(map(date.fromisoformat, filter(None, texts))) if all(texts) else None,
        )

    def at_spread(self, spread: float, start: float) -> Self:
        """The same deal with each amount discounted, from its payment back to `start`, at a
        continuously compounded spread."""
        flows, rights = (
            tuple(scaled(item, math.exp(-spread * (item.payment - start))) for item in items)
            for items in (self.flows, self.rights)
        )
        return replace(self, flows=flows, rights=rights)  # type: ignore[type-var]

    def exercise_times(self, model: Model) -> Doubles:
        times = [right.time for right in self.rights]
        return np.array([*times, self.end] if self.delivery.runs_on else times)

    def usual_settings(self, model: Model) -> Mapping[str, int]:
        """Fewer paths, since a deal hedges well and a boundary in one or two factors is soon
        learned. Far out of the money few paths reach that boundary, so nodes must be small."""
        few_factors = {"train_paths": 30_000, "min_node_size": 2}
        return {"paths": 100_000} | (few_factors if model.dimension <= 2 else {})

    def event_times(self) -> Sequence[float]:
        return self.delivery.reading_times

    def longest_step(self, model: Model, maturity: float) -> float:
        return min(model.longest_step(maturity), _LONGEST_STEP)

    def resolve(self, model: Model, timeline: Timeline) -> ResolvedContract:
        return ResolvedDeal(self, model, timeline)

    def receivables(self, resolved: ResolvedDeal | None) -> "Receivables":
        """What it owes beside its own later value, as `positions.HasReceivables` asks."""
        from qlstop.contracts.rates.accounts import Receivables

        return Receivables(self._claims(resolved.right_steps.tolist() if resolved else ()))

    def _claims(self, right_steps: Sequence[int]) -> Claims:
        return claims_of_a_deal(self.delivery, right_steps, not self.settles_in_cash)

    @property
    def needs_no_paths(self) -> bool:
        """Whether its receivables are all that it is worth."""
        return not (self.rights or self.delivery.simulated)


@dataclass(frozen=True)
class Swaption(Deal):
    """Exercise enters the flows that start then or later, and pays the right's amount.

    If it `settles_in_cash` it has the same price, but leaves no exposure after exercise.
    """

    flows: tuple[Flow, ...]
    rights: tuple[Right, ...]
    end_date: str | None = None
    settles_in_cash: bool = field(default=False, compare=False)

    receiver = "On exercise, the holder"

    @property
    def title(self) -> str:
        kind = "Bermudan" if len(self.rights) > 1 else "European"
        return f"{kind} {_side(self.flows)}swaption"

    def __post_init__(self) -> None:
        self._check(Payment, Coupon)
        if not self.rights or self.issuer_decides:
            raise QlstopError("A swaption needs an exercise date, and all are the holder's.")

    @cached_property
    def delivery(self) -> Delivery:
        flows = sorted(self.flows, key=lambda flow: flow.start)
        flows = [flow for flow in flows if flow.start >= self.rights[0].time]
        firsts = np.searchsorted([flow.start for flow in flows], [r.time for r in self.rights])
        return Delivery(flows, self.rights, firsts, is_held=False)


@dataclass(frozen=True)
class Swap(Deal):
    """Cash flows that no party can cancel."""

    flows: tuple[Flow, ...]
    end_date: str | None = None

    rights = ()
    receiver = "The holder"

    @property
    def title(self) -> str:
        return f"{_side(self.flows)}swap".capitalize()

    def __post_init__(self) -> None:
        self._check(Payment, Coupon)

    @cached_property
    def delivery(self) -> Delivery:
        opposite = [scaled(flow, -1) for flow in self.flows]
        return Delivery(opposite, (), np.empty(0, int), is_held=True)

    def usual_settings(self, model: Model) -> Mapping[str, int]:
        few = {"train_paths": 4_096, "paths": 4_096}
        return few if self.needs_no_paths else super().usual_settings(model)


def _side(flows: Sequence[Flow]) -> str:
    """The word for a payer or a receiver and a space, if there is one fixed leg."""
    fixed = {f.size < 0 for f in flows if isinstance(f, Coupon) and not f.indices}
    return ("payer " if fixed.pop() else "receiver ") if len(fixed) == 1 else ""


def bond_title(rights: Sequence[Right], noun: str) -> str:
    kinds = {"callable" if right.issuers else "puttable" for right in rights}
    return f"{' and '.join(sorted(kinds))} {noun}".strip().capitalize()


@dataclass(frozen=True)
class CallableBond(Deal):
    """Exercise pays the right's amount, and cancels the flows that come after that payment."""

    flows: tuple[Payment, ...]
    rights: tuple[Right, ...]
    end_date: str | None = None

    receiver = "Until exercise, the holder"

    @property
    def title(self) -> str:
        return bond_title(self.rights, "bond")

    def __post_init__(self) -> None:
        self._check(Payment)

    @cached_property
    def delivery(self) -> Delivery:
        flows = sorted(self.flows, key=lambda flow: flow.payment)
        times = [flow.payment for flow in flows]
        firsts = np.searchsorted(times, [right.payment for right in self.rights], "right")
        opposite = [scaled(flow, -1) for flow in flows]
        return Delivery(opposite, self.rights, firsts, is_held=True)
