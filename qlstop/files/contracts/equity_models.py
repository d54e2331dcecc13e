"""The [model] table of a contract on shares."""

from collections.abc import Callable
from typing import Any, ClassVar

from pydantic import Field

from qlstop._errors import QlstopError, choice, within
from qlstop.core.model import Model
from qlstop.files.contracts.tables import Table, with_curves
from qlstop.models.curves import Term
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.black_scholes import BlackScholes
from qlstop.models.equity.dividends import ProportionalDividend
from qlstop.models.equity.heston import Bates, Heston
from qlstop.models.joined.hybrid import Hybrid
from qlstop.models.rates.gaussian import HullWhite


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


class _ShortRateTable(Table):
    """The table of a random short rate, whose yield curve is the shares' `rate`."""

    type: Any = "hull-white"
    reversion: Any
    volatility: Any
    step_times: Any = ()

    def build(self, rate: Term) -> HullWhite:
        choice("type", self.type, ["hull-white"])
        return HullWhite(rate, self.reversion, self.volatility, self.step_times)


class _ModelTable(Table):
    builds: ClassVar[Callable[..., EquityModel]]

    type: Any
    spot: Any
    rate: Any
    dividend_yield: Any = 0.0
    dividends: list[dict[str, Any]] = Field(default=[])
    short_rate_model: dict[str, Any] | None = None
    rate_correlation: Any = 0.0

    def build(self) -> Model:
        shares = self._shares()
        if self.short_rate_model is None:
            if "rate_correlation" in self.model_fields_set:
                raise QlstopError(
                    "rate_correlation needs a short_rate_model, such as { reversion = 0.03, "
                    "volatility = 0.01 }; got none. Add one, or leave the correlation out."
                )
            return shares
        if "correlation" in self.model_fields_set and shares.dimension == 1:
            raise QlstopError(
                "correlation is between shares, so it needs two or more; got one. For the "
                "correlation with the short rate, write rate_correlation."
            )
        with within("short_rate_model:"):
            rates = _ShortRateTable.read(self.short_rate_model).build(shares.rate)
        with within("rate_correlation:"):
            return Hybrid(shares, rates, self.rate_correlation)

    def _shares(self) -> EquityModel:
        with within("dividends:"):
            dividends = [_DividendTable.read(each).build() for each in self.dividends]
        given = self.model_dump(
            exclude={"type", "dividends", "short_rate_model", "rate_correlation"}
        )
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


def read_model(table: dict[str, Any]) -> Model:
    with within("[model]"):
        model: Model = MODELS[choice("type", table.get("type"), MODELS)].read(table).build()
        return model
