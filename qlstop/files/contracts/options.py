"""The tables of an option on shares: [payoff], [exercise], [barrier], [asian] and [lookback]."""

from typing import Any

from pydantic import Field

from qlstop._errors import QlstopError, choice, within
from qlstop.contracts.exercise import Exercise
from qlstop.contracts.options.asian import Asian
from qlstop.contracts.options.barrier import DOUBLE_KINDS, KINDS, Barrier, DoubleBarrier
from qlstop.contracts.options.lookback import Lookback
from qlstop.contracts.options.option import Contract
from qlstop.contracts.options.payoffs import (
    AssetOrNothing,
    Call,
    CashOrNothing,
    Gap,
    Put,
    Striked,
    amount,
)
from qlstop.core.calendar import Calendar
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.files.contracts.equity_models import read_model
from qlstop.files.contracts.exercise import ExerciseTable
from qlstop.files.contracts.tables import Table


class _PayoffTable(Table):
    type: Any
    strike: Any
    on: Any = None
    weights: Any = None
    pays: Any = "difference"
    cash: Any = None
    payoff_strike: Any = None
    knock_out_above: Any = None
    knock_out_below: Any = None

    def payoff(self) -> Striked:
        side = choice("type", self.type, ("call", "put"))
        pays = choice("pays", self.pays, ("difference", "cash", "asset", "gap"))
        for key, owner in ("cash", "cash"), ("payoff_strike", "gap"):
            if (key in self.model_fields_set) != (pays == owner):
                raise QlstopError(
                    f"{key} and pays = {owner!r} go together; got pays = {pays!r} "
                    f"{'with' if pays != owner else 'without'} it."
                )
        basket = self.on, self.weights
        if pays == "cash":
            return CashOrNothing(side, self.strike, self.cash, *basket)
        if pays == "gap":
            return Gap(side, self.strike, self.payoff_strike, *basket)
        if pays == "asset":
            return AssetOrNothing(side, self.strike, *basket)
        return (Call if side == "call" else Put)(self.strike, *basket)

    def barriers(self) -> list[Barrier]:
        kinds = {"knock_out_above": "up-and-out", "knock_out_below": "down-and-out"}
        given = self.model_fields_set & kinds.keys()
        return [Barrier(kinds[key], amount(key, getattr(self, key))) for key in given]


class _BarrierTable(Table):
    kind: Any
    level: Any
    rebate: Any = 0.0
    continuous: Any = False


class _DoubleBarrierTable(Table):
    kind: Any
    lower: Any
    upper: Any
    rebate: Any = 0.0
    continuous: Any = False


def _barrier(table: dict[str, Any]) -> Barrier | DoubleBarrier:
    if "kind" in table and choice("kind", table["kind"], KINDS + DOUBLE_KINDS) in DOUBLE_KINDS:
        return DoubleBarrier(**_DoubleBarrierTable.read(table).model_dump())
    return Barrier(**_BarrierTable.read(table).model_dump())


class _AsianTable(Table):
    fixings: Any
    average: Any = "arithmetic"
    past_fixings: Any = ()
    start: Any = 0.0
    past_average: Any = None


class _LookbackTable(Table):
    fixings: Any
    extreme: Any = None


class _LookbackPayoffTable(Table):
    type: Any
    strike: Any = None


class OptionDocument(Table):
    model: dict[str, Any]
    payoff: dict[str, Any]
    exercise: dict[str, Any]
    barrier: dict[str, Any] | None = None
    asian: dict[str, Any] | None = None
    lookback: dict[str, Any] | None = None
    engine: dict[str, Any] = Field(default={})

    def build(self, calendar: Calendar | None) -> tuple[Model, BaseContract]:
        model = read_model(self.model)
        with within("[exercise]"):
            table = ExerciseTable.read(self.exercise)
            exercise = table.build()
            choice("by, for an option,", table.by or "holder", ["holder"])
        memories = [
            f"[{name}]"
            for name in ("barrier", "asian", "lookback")
            if getattr(self, name) is not None
        ]
        if self.lookback is not None:
            _require_one(memories)
            return model, self._lookback(exercise)
        with within("[payoff]"):
            terms = _PayoffTable.read(self.payoff)
            payoff, barriers = terms.payoff(), terms.barriers()
            payoff.underlying(model.dimension)
        _require_one([*memories, *(each.kind for each in barriers)])
        if self.asian is not None:
            with within("[asian]"):
                return model, Asian(payoff, exercise, **_AsianTable.read(self.asian).model_dump())
        if self.barrier is not None:
            with within("[barrier]"):
                barriers.append(_barrier(self.barrier))
        return model, Contract(payoff, exercise, *barriers)

    def _lookback(self, exercise: Exercise) -> Lookback:
        with within("[payoff] of a lookback:"):
            payoff = _LookbackPayoffTable.read(self.payoff)
        with within("[lookback]"):
            terms = _LookbackTable.read(self.lookback).model_dump()
            return Lookback(payoff.type, exercise, payoff.strike, **terms)


def _require_one(memories: list[str]) -> None:
    if len(memories) > 1:
        raise QlstopError(
            f"A contract may have one barrier, average or lookback; got {' and '.join(memories)}. "
            "Keep one."
        )
