"""The file of an option on shares: [model], [payoff], [exercise] and perhaps [barrier]."""

from collections.abc import Callable
from datetime import date
from typing import Any, ClassVar

from pydantic import Field

from qlstop._errors import QlstopError, choice, within
from qlstop.contracts.equity.barrier import Barrier
from qlstop.contracts.equity.option import Contract
from qlstop.contracts.equity.payoffs import (
    AssetOrNothing,
    Call,
    CashOrNothing,
    Gap,
    Payoff,
    Put,
    amount,
)
from qlstop.contracts.exercise import American, Bermudan, European, Exercise
from qlstop.contracts.file.tables import Table, with_curves
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.black_scholes import BlackScholes
from qlstop.models.equity.heston import Bates, Heston


class _DividendTable(Table):
    time: Any
    amount: Any


class _ModelTable(Table):
    builds: ClassVar[Callable[..., EquityModel]]

    type: Any
    spot: Any
    rate: Any
    dividend_yield: Any = 0.0
    dividends: list[dict[str, Any]] = Field(default=[])

    def build(self) -> EquityModel:
        with within("dividends:"):
            dividends = [
                (each.time, each.amount) for each in map(_DividendTable.read, self.dividends)
            ]
        given = self.model_dump(exclude={"type", "dividends"})
        arguments = {name: with_curves(name, value) for name, value in given.items()}
        return self.__class__.builds(**arguments, dividends=dividends)


class _BlackScholesTable(_ModelTable):
    builds = BlackScholes

    volatility: Any
    assets: Any = None
    correlation: Any = 0.0


class _HestonTable(_ModelTable):
    builds: ClassVar[Callable[..., EquityModel]] = Heston

    v0: Any
    kappa: Any
    theta: Any
    sigma: Any
    rho: Any


class _BatesTable(_HestonTable):
    builds = Bates

    jump_rate: Any
    jump_mean: Any
    jump_volatility: Any


MODELS: dict[str, type[_ModelTable]] = {
    "black-scholes": _BlackScholesTable,
    "heston": _HestonTable,
    "bates": _BatesTable,
}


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

    def payoff(self) -> Payoff:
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


class _ExerciseTable(Table):
    type: Any = "bermudan"
    maturity: Any = None
    dates: Any = None
    times: Any = None
    start: Any = 0.0

    def build(self) -> Exercise:
        given = self.model_fields_set - {"type"}
        if isinstance(self.dates, list) or isinstance(self.maturity, date):
            raise QlstopError(
                f"maturity is in years from today, and dates is a count; got {self.maturity} and "
                f"{self.dates}. To list the dates, use times, also in years."
            )
        kind = choice("type", self.type, ("bermudan", "american", "european"))
        if kind == "american" and {"maturity"} <= given <= {"maturity", "start", "dates"}:
            return American(self.maturity, self.start, self.dates)
        if kind == "european" and given == {"maturity"}:
            return European(self.maturity)
        if kind == "bermudan" and given == {"maturity", "dates"}:
            return Bermudan.evenly(self.maturity, self.dates)
        if kind == "bermudan" and given in ({"times"}, {"times", "maturity"}):
            exercise = Bermudan(self.times)
            if self.maturity not in (None, exercise.times[-1]):
                raise QlstopError(
                    f"maturity must be the last of times, {exercise.times[-1]:g}; got "
                    f"{self.maturity!r}. Leave it out."
                )
            return exercise
        needs = {
            "bermudan": "maturity with dates, or times",
            "american": "maturity, and may have start and dates",
            "european": "maturity alone",
        }
        raise QlstopError(
            f"{kind} needs {needs[kind]}; got {', '.join(sorted(given)) or 'nothing'}."
        )


class OptionDocument(Table):
    model: dict[str, Any]
    payoff: dict[str, Any]
    exercise: dict[str, Any]
    barrier: dict[str, Any] | None = None
    engine: dict[str, Any] = Field(default={})

    def build(self) -> tuple[EquityModel, Contract]:
        with within("[model]"):
            kind = choice("type", self.model.get("type"), MODELS)
            model = MODELS[kind].read(self.model).build()
        with within("[payoff]"):
            table = _PayoffTable.read(self.payoff)
            payoff, barriers = table.payoff(), table.barriers()
            payoff.underlying(model.spots.size)
        with within("[exercise]"):
            exercise = _ExerciseTable.read(self.exercise).build()
        if self.barrier is not None:
            with within("[barrier]"):
                barriers.append(Barrier(**_BarrierTable.read(self.barrier).model_dump()))
        if len(barriers) > 1:
            raise QlstopError(f"A contract may have one barrier; got {len(barriers)}. Keep one.")
        return model, Contract(payoff, exercise, *barriers)
