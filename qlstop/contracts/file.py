"""Contract files: TOML with [model], [payoff], [exercise] and an optional [engine].

pydantic checks the keys. Values go to the core's constructors, which hold the rules.
"""

import tomllib
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, ValidationError

from qlstop._errors import QlstopError, choice, hint
from qlstop._files import StrPath, read_text
from qlstop.contracts.barrier import Barrier
from qlstop.contracts.contract import Contract
from qlstop.contracts.exercise import Bermudan
from qlstop.contracts.payoffs import Call, Payoff, Put, amount
from qlstop.models.base import Model
from qlstop.models.black_scholes import BlackScholes


class ContractFile(NamedTuple):
    model: Model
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
        return f"{key} must be a table, written [{key}]; got {error['input']!r}."


class _Document(_Table):
    model: dict[str, Any]
    payoff: dict[str, Any]
    exercise: dict[str, Any]
    engine: dict[str, Any] = {}


class _ModelTable(_Table):
    type: Any
    spot: Any
    rate: Any
    dividend_yield: Any = 0.0

    @abstractmethod
    def build(self) -> Model: ...

    def arguments(self) -> dict[str, Any]:
        return self.model_dump(exclude={"type"})


class _BlackScholesTable(_ModelTable):
    volatility: Any
    assets: Any = None
    correlation: Any = 0.0

    def build(self) -> Model:
        return BlackScholes(**self.arguments())


_MODELS: dict[str, type[_ModelTable]] = {"black-scholes": _BlackScholesTable}


class _PayoffTable(_Table):
    type: Any
    strike: Any
    on: Any = None
    weights: Any = None
    knock_out_above: Any = None
    knock_out_below: Any = None

    def payoff(self) -> Payoff:
        side = {"call": Call, "put": Put}[choice("type", self.type, ("call", "put"))]
        return side(self.strike, self.on, self.weights)

    def barrier(self) -> Barrier | None:
        if self.knock_out_above is not None and self.knock_out_below is not None:
            raise QlstopError("Only one barrier is supported; got two. Keep one knock_out key.")
        if self.knock_out_above is not None:
            return Barrier("up-and-out", amount("knock_out_above", self.knock_out_above))
        if self.knock_out_below is not None:
            return Barrier("down-and-out", amount("knock_out_below", self.knock_out_below))
        return None


class _ExerciseTable(_Table):
    maturity: Any = None
    dates: Any = None
    times: Any = None

    def build(self) -> Bermudan:
        given = self.model_fields_set
        if given == {"maturity", "dates"}:
            return Bermudan.evenly(self.maturity, self.dates)
        if given in ({"times"}, {"times", "maturity"}):
            exercise = Bermudan(self.times)
            if self.maturity not in (None, exercise.times[-1]):
                raise QlstopError(
                    f"maturity must be the last of times, {exercise.times[-1]:g}; got "
                    f"{self.maturity!r}. Leave it out."
                )
            return exercise
        raise QlstopError(
            f"needs maturity with dates, or times; got {', '.join(sorted(given)) or 'nothing'}."
        )


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where a refusal comes from."""
    try:
        yield
    except QlstopError as error:
        raise QlstopError(f"{place} {error}") from None


def load_contract(path: StrPath) -> ContractFile:
    """Read a contract file into its model, its contract and its [engine] settings."""
    try:
        tables = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise QlstopError(f"{path} must be valid TOML: {error}. Correct that line.") from None
    with within(f"{path}:"):
        document = _Document.read(tables)
        with within("[model]"):
            kind = choice("type", document.model.get("type"), _MODELS)
            model = _MODELS[kind].read(document.model).build()
        with within("[payoff]"):
            table = _PayoffTable.read(document.payoff)
            payoff, barrier = table.payoff(), table.barrier()
            payoff.underlying(model.spots.size)
        with within("[exercise]"):
            exercise = _ExerciseTable.read(document.exercise).build()
    return ContractFile(model, Contract(payoff, exercise, barrier), document.engine)
