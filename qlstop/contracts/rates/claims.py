"""What a contract still owes after a walk has counted it as paid.

A price needs only a payment's value, so a contract pays that as soon as it is known: a swaption
pays the value of its swap, and a note pays a coupon on its fixing. The counterparty owes those
amounts until their days of payment, and so an exposure must keep them. `statements.py` says what
to value on each date, and `accounts.py` values it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from qlstop.contracts.rates.delivery import Delivery
from qlstop.contracts.rates.flows import Coupon, Flow, Forward, Payment, scaled

NO_RIGHT = 2**30  # stands for the right that a path has used, while it has used none


class Claim(NamedTuple):
    """A cash flow that is owed on the paths whose used right is from `first` to `last`."""

    flow: Flow
    first: int = 0
    last: int = NO_RIGHT
    since: float = 0.0  # Before this time, it is part of the contract's own later value.
    reading: float | None = None  # when its rate is read, if that is not at its fixing

    @property
    def floats(self) -> bool:
        return isinstance(self.flow, Coupon) and bool(self.flow.indices)

    @property
    def compounded(self) -> Forward | None:
        """The index of a plain overnight coupon, or None for any other flow."""
        flow = self.flow
        if isinstance(flow, Coupon) and flow.is_linear and len(flow.indices) == 1:
            (index,) = flow.indices
            return index if isinstance(index, Forward) and index.is_compounded else None
        return None

    @property
    def read_at(self) -> float:
        """When its rate is read, or begins to compound. A flow with no index is never read."""
        if index := self.compounded:
            return index.start
        if not (isinstance(self.flow, Coupon) and self.flow.indices):
            return math.inf
        return self.flow.fixing if self.reading is None else self.reading


class Lag(NamedTuple):
    """All that a contract pays at a `time` of its walk is really paid at `payment`, but for the
    amount that is `excepted`."""

    time: float
    payment: float
    excepted: float = 0.0


@dataclass(frozen=True)
class Claims:
    """The claims of one contract."""

    flows: Sequence[Claim] = ()
    rights: Mapping[int, float] = field(default_factory=dict)  # by step of the walk, their times
    lags: Mapping[int, Lag] = field(default_factory=dict)  # by step of the walk
    outlasts_exercise: bool = True  # A holder who exercises keeps what that delivers.


def claims_of_a_deal(delivery: Delivery, right_steps: Sequence[int], delivers: bool) -> Claims:
    """The flows that a deal's rights enter or cancel, and the amounts that those pay. Unless it
    `delivers` its flows, exercise pays their value at once."""
    rights = delivery.rights
    flows = [
        Claim(Payment(right.time, right.payment, right.amount), number, number)
        for number, right in enumerate(rights)
        if right.amount
    ]
    flows += _flows(delivery) if delivers else ()
    times = {step: right.time for step, right in zip(right_steps, rights, strict=True)}
    return Claims(flows, times, outlasts_exercise=delivers)


def _flows(delivery: Delivery) -> Iterator[Claim]:
    """A simulated coupon is part of the deal's own later value until it is read. A bond pays it to
    the paths that are alive then, and to any others among its extras."""
    readings = iter(delivery.reading_times)
    for flow, last in zip(delivery.flows, delivery.last_rights_of_flows.tolist(), strict=True):
        claim = Claim(scaled(flow, -1), last + 1) if delivery.is_held else Claim(flow, 0, last)
        if not flow.is_linear:
            claim = claim._replace(since=(time := next(readings)), reading=time)
            if delivery.is_held:
                claim = claim._replace(first=sum(r.time <= time for r in delivery.rights))
        yield claim


def with_extras(claims: Claims, extras: Sequence[tuple[int, Coupon, float]]) -> Claims:
    """The claims with more coupons. Each has the right that pays it, and its time of reading."""
    more = (Claim(coupon, right, right, reading=time) for right, coupon, time in extras)
    return replace(claims, flows=[*claims.flows, *more])
