"""The [model] table of a contract on shares."""

from collections.abc import Callable
from typing import Any, ClassVar

from pydantic import Field

from qlstop._errors import QlstopError, choice, within
from qlstop.files.contracts.tables import Table, with_curves
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.black_scholes import BlackScholes
from qlstop.models.equity.dividends import ProportionalDividend
from qlstop.models.equity.heston import Bates, Heston


class _DividendTable(Table):
    time: Any
    amount: Any = None
    fraction: Any = None

    def build(self) -> Any:
        if (self.amount is None) == (self.fraction is None):
            got = "neither" if self.amount is None else "both"
            raise QlstopError(f"each needs an amount or a fraction; got {got} at {self.time!r}.")
        return (
            (self.time, self.amount)
            if self.fraction is None
            else ProportionalDividend(self.time, self.fraction)
        )


class _ModelTable(Table):
    builds: ClassVar[Callable[..., EquityModel]]

    type: Any
    spot: Any
    rate: Any
    dividend_yield: Any = 0.0
    dividends: list[dict[str, Any]] = Field(default=[])

    def build(self) -> EquityModel:
        with within("dividends:"):
            dividends = [_DividendTable.read(each).build() for each in self.dividends]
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


def read_model(table: dict[str, Any]) -> EquityModel:
    with within("[model]"):
        model: EquityModel = MODELS[choice("type", table.get("type"), MODELS)].read(table).build()
        return model
