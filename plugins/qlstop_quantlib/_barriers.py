"""QuantLib's barrier options and one-touch digitals as contracts, and what a touch has left."""

from typing import Any

import QuantLib as ql

from qlstop import (
    AssetOrNothing,
    Barrier,
    CashOrNothing,
    Contract,
    DoubleBarrier,
    European,
)
from qlstop._limits import MAX_AMOUNT
from qlstop.contracts.options.payoffs import Payoff

_SINGLE = {
    ql.Barrier.DownIn: "down-and-in",
    ql.Barrier.UpIn: "up-and-in",
    ql.Barrier.DownOut: "down-and-out",
    ql.Barrier.UpOut: "up-and-out",
}
_DOUBLE = {
    ql.DoubleBarrier.KnockIn: "knock-in",
    ql.DoubleBarrier.KnockOut: "knock-out",
    ql.DoubleBarrier.KIKO: "in-or-out",
    ql.DoubleBarrier.KOKI: "out-or-in",
}


def read_barrier(kind: int, *levels_and_rebate: Any) -> Barrier | DoubleBarrier:
    """The barrier of a ``BarrierOption`` or a ``DoubleBarrierOption``, from its first arguments."""
    if len(levels_and_rebate) == 2:
        return Barrier(_SINGLE[kind], *levels_and_rebate, continuous=True)
    return DoubleBarrier(_DOUBLE[kind], *levels_and_rebate, continuous=True)


def what_it_became(contract: Contract, spot: float) -> Contract:
    """The contract itself or, if the spot has reached its barrier, the plain option that has
    knocked in or the rebate that is paid today."""
    for each in contract.barrier.parts if contract.barrier else ():
        if each.side * (spot - each.level) >= 0:
            if each.knocks_in:
                return Contract(contract.payoff, contract.exercise)
            return Contract(_sure_cash(each.rebate), European(0.0))
    return contract


def touch_paid_at_expiry(digital: CashOrNothing | AssetOrNothing, maturity: float) -> Contract:
    """An American digital that pays at expiry is a European that is sure to pay, once the price
    has touched the strike."""
    is_cash = isinstance(digital, CashOrNothing)
    paid = _sure_cash(digital.terms.cash) if is_cash else AssetOrNothing("call", 0.0)
    way = "up" if digital.terms.side > 0 else "down"
    barrier = Barrier(f"{way}-and-in", digital.strike, continuous=True)
    return Contract(paid, European(maturity), barrier)


def _sure_cash(amount: float) -> Payoff:
    return CashOrNothing("put", MAX_AMOUNT, amount)
