"""Contract files: TOML with [model], [payoff], [exercise] and an optional [engine].

pydantic checks the keys. Values go to the core's constructors, which hold the rules.
"""

import tomllib
from collections.abc import Callable
from datetime import date
from typing import Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict, ValidationError

from qlstop._errors import QlstopError, choice, hint, refuse_a_vast_integer, within
from qlstop._files import StrPath, read_text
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
from qlstop.models.curves import Curve
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.black_scholes import BlackScholes
from qlstop.models.equity.heston import Bates, Heston
from qlstop.models.equity.volatility.local_volatility import LocalVolatility


class ContractFile(NamedTuple):
    model: EquityModel
    contract: Contract
    settings: dict[str, Any]  # the [engine] table


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    @classmethod
    def read(cls, table: Any) -> Any:
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise QlstopError(" ".join(map(cls._explain, error.errors()))) from None

    @classmethod
    def _explain(cls, error: Any) -> str:
        key, keys = str(error["loc"][0]), list(cls.model_fields)
        if error["type"] == "missing":
            return f"{key} is required; add it."
        if error["type"] == "extra_forbidden":
            return f"{key!r} is not a key here." + (hint(key, keys) or f" Use {', '.join(keys)}.")
        wanted = "a list of { time, amount }" if key == "dividends" else f"a table, written [{key}]"
        return f"{key} must be {wanted}; got {error['input']!r}."


class _Document(_Table):
    model: dict[str, Any]
    payoff: dict[str, Any]
    exercise: dict[str, Any]
    barrier: dict[str, Any] | None = None
    engine: dict[str, Any] = {}


class _CurveTable(_Table):
    times: Any
    values: Any
    levels: Any = None

    def build(self) -> Curve | LocalVolatility:
        if self.levels is None:
            return Curve(self.times, self.values)
        return LocalVolatility(self.times, self.levels, self.values)


class _DividendTable(_Table):
    time: Any
    amount: Any


def _with_curves(name: str, value: Any) -> Any:
    """Any table in a value is a curve."""
    if isinstance(value, list):
        return [_with_curves(name, item) for item in value]
    if isinstance(value, dict):
        with within(f"{name}:"):
            return _CurveTable.read(value).build()
    return value


class _ModelTable(_Table):
    builds: ClassVar[Callable[..., EquityModel]]

    type: Any
    spot: Any
    rate: Any
    dividend_yield: Any = 0.0
    dividends: list[dict[str, Any]] = []

    def build(self) -> EquityModel:
        with within("dividends:"):
            dividends = [
                (each.time, each.amount) for each in map(_DividendTable.read, self.dividends)
            ]
        given = self.model_dump(exclude={"type", "dividends"})
        arguments = {name: _with_curves(name, value) for name, value in given.items()}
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


_MODELS: dict[str, type[_ModelTable]] = {
    "black-scholes": _BlackScholesTable,
    "heston": _HestonTable,
    "bates": _BatesTable,
}


class _PayoffTable(_Table):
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


class _BarrierTable(_Table):
    kind: Any
    level: Any
    rebate: Any = 0.0
    continuous: Any = False


class _ExerciseTable(_Table):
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


def _refuse_vast_integers(key: str, value: Any) -> None:
    refuse_a_vast_integer(key, value)
    if isinstance(value, dict | list):
        for each in value.items() if isinstance(value, dict) else ((key, item) for item in value):
            _refuse_vast_integers(*each)


def load_contract(path: StrPath) -> ContractFile:
    """Read a contract file into its model, its contract and its [engine] settings."""
    text = read_text(path)
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise QlstopError(f"{path} must be valid TOML: {error}. Correct that line.") from None
    except ValueError:  # Python reads no integer of thousands of digits.
        line = max(enumerate(text.splitlines(), 1), key=lambda each: sum(map(str.isdigit, each[1])))
        raise QlstopError(
            f"{path}: a number must be far smaller; line {line[0]} has thousands of digits. "
            "Correct it."
        ) from None
    with within(f"{path}:"):
        _refuse_vast_integers("the file", tables)
        document = _Document.read(tables)
        with within("[model]"):
            kind = choice("type", document.model.get("type"), _MODELS)
            model = _MODELS[kind].read(document.model).build()
        with within("[payoff]"):
            table = _PayoffTable.read(document.payoff)
            payoff, barriers = table.payoff(), table.barriers()
            payoff.underlying(model.spots.size)
        with within("[exercise]"):
            exercise = _ExerciseTable.read(document.exercise).build()
        if document.barrier is not None:
            with within("[barrier]"):
                barriers.append(Barrier(**_BarrierTable.read(document.barrier).model_dump()))
        if len(barriers) > 1:
            raise QlstopError(f"A contract may have one barrier; got {len(barriers)}. Keep one.")
    return ContractFile(model, Contract(payoff, exercise, *barriers), document.engine)
