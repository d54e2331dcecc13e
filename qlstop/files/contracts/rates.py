"""The file of a swaption or a swap: [model], and [swaption] or [swap]."""

from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from qlstop._errors import QlstopError, choice, increasing, is_list, number, whole, within
from qlstop._limits import MAX_YEARS
from qlstop.contracts.rates.deals import Deal, Swap, Swaption
from qlstop.contracts.rates.flows import Coupon, Flow, Forward, Payment, checked_amount
from qlstop.contracts.rates.rights import Right
from qlstop.core.calendar import Calendar
from qlstop.files.contracts.tables import Table, with_curves
from qlstop.models.curves import accrued
from qlstop.models.rates.base import RateModel, checked_rate
from qlstop.models.rates.gaussian import G2, HullWhite
from qlstop.models.rates.market_model import MarketModel

_ROUNDING = 1e-4  # Years. A time that is typed this near to a period's start is that start.
_SETTLEMENTS = "physical", "cash"


class _LegsTable(Table):
    """A fixed leg and a floating one."""

    earliest_start: ClassVar[float] = 0.0

    type: Any
    notional: Any
    fixed_rate: Any
    start: Any
    end: Any
    fixed_frequency: Any = 1
    floating_frequency: Any = None
    spread: Any = 0.0
    forecast_rate: Any = None

    def times(self, leg: str) -> list[float]:
        """Where the "fixed" or the "floating" leg's periods start and end."""
        name = f"{leg}_frequency"
        given = self.fixed_frequency if getattr(self, name) is None else getattr(self, name)
        frequency = whole(name, given, 1, 12)
        start = number("start", self.start, self.earliest_start, MAX_YEARS)
        years = number("end", self.end, max(start, 0), MAX_YEARS, above=True) - start
        count = round(years * frequency)
        if not count or abs(count / frequency - years) > _ROUNDING:
            raise QlstopError(
                f"From start to end must be a whole number of periods; got {years:g} years, with "
                f"a {name} of {frequency} a year. Change one of them."
            )
        times = (start + period / frequency for period in range(count + 1))
        return [0.0 if start < 0 and abs(time) < _ROUNDING else time for time in times]

    def flows(self, model: RateModel, running_rate: Any = None) -> tuple[Flow, ...]:
        """The coupons that are paid after today. One that has begun has the `running_rate`."""
        sign = 1 if choice("type", self.type, ("payer", "receiver")) == "payer" else -1
        fixed, floating = self.times("fixed"), self.times("floating")
        notionals = [
            checked_amount("notional", number("notional", each, 0))
            for each in _each("notional", self.notional, len(fixed) - 1, "fixed periods")
        ]
        rates = _each("fixed_rate", self.fixed_rate, len(notionals), "fixed periods")
        flows: list[Flow] = []
        for (start, end), notional, rate in zip(pairwise(fixed), notionals, rates, strict=True):
            rate = number("fixed_rate (0.05 is 5%)", rate, -1, 1)
            if end > 0:
                flows.append(Coupon(max(start, 0), end, -sign * notional * (end - start), rate))
        spread = number("spread (0.005 is 50 bp)", self.spread, -1, 1)
        for (start, end), basis in zip(pairwise(floating), self._bases(model), strict=True):
            size = sign * notionals[np.searchsorted(fixed, start, "right") - 1] * (end - start)
            if start >= 0:
                index = Forward(start, end, end - start, basis)
                flows.append(Coupon(start, end, size, spread, (index,), (1.0,), start))
            elif end > 0:
                flows.append(Payment(0.0, end, size * (_checked_fixing(running_rate) + spread)))
        return tuple(flows)

    def _bases(self, model: RateModel) -> list[float]:
        times, forecast = np.array(self.times("floating")), model.rate
        if self.forecast_rate is not None:
            with within("forecast_rate:"):
                forecast = checked_rate(with_curves("the curve", self.forecast_rate))
        return list(np.exp(np.diff(accrued(forecast, times) - accrued(model.rate, times))))


class _SwapTable(_LegsTable):
    earliest_start = -MAX_YEARS

    running_rate: Any = None

    def build(self, model: RateModel) -> Swap:
        return Swap(self.flows(model, self.running_rate))


class _SwaptionTable(_LegsTable):
    exercise_times: Any = None
    notice: Any = 0.0
    rebate: Any = 0.0
    settlement: Any = "physical"

    def build(self, model: RateModel) -> Swaption:
        flows, is_cash = (
            self.flows(model),
            choice("settlement", self.settlement, _SETTLEMENTS) == "cash",
        )
        rights = self._rights(self.times("fixed")[:-1], self.times("floating")[:-1])
        return Swaption(flows, rights, settles_in_cash=is_cash)

    def _rights(self, fixed: list[float], floating: list[float]) -> tuple[Right, ...]:
        starts = np.array(fixed + floating)
        given = fixed if self.exercise_times is None else self.exercise_times
        times = [
            next(iter(starts[np.abs(starts - time) <= _ROUNDING]), time)
            for time in increasing("exercise_times", given)
        ]
        if times[-1] > starts.max():
            raise QlstopError(
                f"exercise_times must end by the start of the last period, {starts.max():g}; got "
                f"{times[-1]:g}. Leave that time out."
            )
        notice = number("notice, in years,", self.notice, 0, times[0])
        rebates = _each("rebate", self.rebate, len(times), "exercise times")
        return tuple(
            Right(time - notice, checked_amount("rebate", rebate), time)
            for time, rebate in zip(times, rebates, strict=True)
        )


def _checked_fixing(rate: Any) -> float:
    if rate is None:
        raise QlstopError(
            "running_rate is required, for a floating period began before today. Add the rate at "
            "which it fixed."
        )
    return number("running_rate (0.05 is 5%)", rate, -0.2, 1)


def _each(name: str, value: Any, count: int, of: str) -> list[Any]:
    if is_list(value) and len(value) != count:
        raise QlstopError(
            f"{name} must be a number, or one for each of the {count} {of}; got {len(value)}."
        )
    return list(value) if is_list(value) else [value] * count


class _HullWhiteTable(Table):
    type: Any
    rate: Any
    reversion: Any
    volatility: Any
    step_times: Any = ()

    def build(self, resets: list[float]) -> RateModel:
        rate = with_curves("rate", self.rate)
        return HullWhite(rate, self.reversion, self.volatility, self.step_times)


class _G2Table(_HullWhiteTable):
    correlation: Any

    def build(self, resets: list[float]) -> RateModel:
        terms = self.reversion, self.volatility, self.correlation, self.step_times
        return G2(with_curves("rate", self.rate), *terms)


class _DecayTable(Table):
    floor: Any
    decay: Any


class _MarketModelTable(Table):
    type: Any
    rate: Any
    volatility: Any
    correlation: Any
    factors: Any = 3
    displacement: Any = 0.0
    tenor_times: Any = None

    def build(self, resets: list[float]) -> RateModel:
        times = resets if self.tenor_times is None else self.tenor_times
        if isinstance(self.correlation, dict):
            with within("correlation:"):
                _DecayTable.read(self.correlation)
        terms = self.volatility, self.correlation, self.factors, self.displacement
        return MarketModel(with_curves("rate", self.rate), times, *terms)


MODELS: dict[str, type[Table]] = {
    "hull-white": _HullWhiteTable,
    "g2": _G2Table,
    "market-model": _MarketModelTable,
}


class SwaptionDocument(Table):
    model: dict[str, Any]
    swaption: dict[str, Any]
    engine: dict[str, Any] = Field(default={})

    def build(self, calendar: Calendar | None) -> tuple[RateModel, Deal]:
        return _built(self.model, "[swaption]", _SwaptionTable, self.swaption)


class SwapDocument(Table):
    model: dict[str, Any]
    swap: dict[str, Any]
    engine: dict[str, Any] = Field(default={})

    def build(self, calendar: Calendar | None) -> tuple[RateModel, Deal]:
        return _built(self.model, "[swap]", _SwapTable, self.swap)


def _built(
    market: dict[str, Any], place: str, kind: type[_LegsTable], terms: dict[str, Any]
) -> tuple[RateModel, Deal]:
    with within(place):
        table = kind.read(terms)
        resets = sorted({max(time, 0.0) for time in table.times("floating")})
    with within("[model]"):
        model = MODELS[choice("type", market.get("type"), MODELS)].read(market).build(resets)
    with within(place):
        return model, table.build(model)
