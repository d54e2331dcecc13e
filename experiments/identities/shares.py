"""Random markets for shares, which can be written in other units and moved."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

import qlstop
from experiments import deals
from experiments.deals import cash_dividends
from experiments.identities.checks import Dice
from qlstop.models.equity.merton import Merton
from qlstop.models.equity.piecewise_heston import PiecewiseHeston


@dataclass(frozen=True)
class Market:
    """Its amounts are multiples of `unit`, and its times are shares of `years`."""

    kind: str
    unit: float
    days: int
    volatility: float
    slope: float  # of the volatility through time
    skew: float
    rates: tuple[float, float]  # to the start and to maturity
    yields: tuple[float, float]
    dividend: str | None
    ex_date: float = 0.5  # The dividend falls on a date of most contracts.
    moneyness: float = 1.0  # today's spot, in units
    clock: float = 1.0  # the same market, with time counted in another unit
    volatility_shift: float = 0.0

    @staticmethod
    def drawn(dice: Dice, kinds: Any = None) -> "Market":
        kind = dice.name(kinds or MODELS)
        dividends = [None, None, "proportional", None if kind == "basket" else "cash"]
        if dividend := "cash" if kind == "escrowed" else dice.pick(dividends):
            dice.words.append(f"{dividend} dividend")
        return Market(
            kind,
            unit=dice.pick([1 / 150, 1.1, 100.0, 100.0, 4_500.0]),
            days=dice.pick([28, 92, 184, 364, 728 if kind in _LONG_STEPS else 56]),
            volatility=dice.between(0.08, 0.45),
            slope=dice.between(-0.2, 0.2),
            skew=dice.between(-0.85, 0.3),
            rates=(dice.between(-0.01, 0.08), dice.between(0, 0.07)),
            yields=(dice.between(0, 0.05), dice.between(0, 0.05)),
            dividend=dividend,
        )

    @property
    def years(self) -> float:
        return self.days / 365 * self.clock

    @property
    def spot(self) -> float:
        return self.unit * self.moneyness

    @property
    def deviation(self) -> float:
        """Roughly, of the log price at maturity."""
        return float(self.volatility * math.sqrt(self.days / 365))

    def level(self, deviations: float) -> float:
        return self.unit * math.exp(deviations * self.deviation)

    def model(self) -> Any:
        return MODELS[self.kind](self)

    def curve(self, ends: tuple[float, float]) -> qlstop.Curve:
        return qlstop.Curve((self.years / 3, self.years), tuple(each / self.clock for each in ends))

    def carry(self) -> dict[str, Any]:
        """The keywords that every model takes."""
        dividends: dict[str | None, list[Any]] = {
            None: [],
            "cash": [(self.years * self.ex_date, 0.03 * self.unit)],
            "proportional": [qlstop.ProportionalDividend(self.years * self.ex_date, 0.03)],
        }
        curves = {"rate": self.curve(self.rates), "dividend_yield": self.curve(self.yields)}
        return curves | {"dividends": dividends[self.dividend]}

    def quoted(self, volatility: Any) -> Any:
        return (volatility + self.volatility_shift) / math.sqrt(self.clock)


def _black_scholes(market: Market) -> Any:
    levels = tuple(market.quoted(market.volatility * each) for each in (1 + market.slope, 1))
    volatility = qlstop.Curve((market.years / 2, market.years), levels)
    return qlstop.BlackScholes(market.spot, volatility, **market.carry())


def _basket(market: Market) -> Any:
    volatilities = [market.quoted(market.volatility), market.volatility / math.sqrt(market.clock)]
    spots = [market.spot, market.unit]
    return qlstop.BlackScholes(spots, volatilities, correlation=-market.skew, **market.carry())


def _local_volatility(market: Market) -> Any:
    away = np.linspace(-4, 4, 17)
    shape = market.volatility * (1 + 0.6 * market.skew * np.tanh(away / 2))
    values = [market.quoted(shape * each).tolist() for each in (1 + market.slope, 1)]
    times, levels = [market.years / 2, market.years], list(map(market.level, away))
    surface = qlstop.LocalVolatility(times, levels, values)
    return qlstop.BlackScholes(market.spot, surface, **market.carry())


def _variance(market: Market) -> dict[str, Any]:
    return {
        "v0": market.quoted(market.volatility) ** 2,
        "theta": market.quoted(market.volatility * (1 - market.slope)) ** 2,
        "kappa": 2 / market.clock,
        "sigma": min(3 * market.volatility, 0.9) / market.clock,
        "rho": market.skew,
    }


def _heston(market: Market) -> Any:
    return qlstop.Heston(market.spot, **_variance(market), **market.carry())


def _bates(market: Market) -> Any:
    terms = _variance(market) | market.carry()
    return qlstop.Bates(
        market.spot, jump_rate=0.8 / market.clock, jump_mean=-0.08, jump_volatility=0.1, **terms
    )


def _merton(market: Market) -> Any:
    jumps: dict[str, Any] = {"jump_mean": -0.12, "jump_volatility": 0.15} | market.carry()
    volatility = market.quoted(market.volatility)
    return Merton(market.spot, volatility, jump_rate=0.6 / market.clock, **jumps)


def _piecewise_heston(market: Market) -> Any:
    """After three eighths of the life, the variance reverts faster and moves less."""
    first = _variance(market)
    factors = {"kappa": 1.5, "theta": 1.0, "sigma": 0.6, "rho": 0.5}
    terms: dict[str, Any] = first | {
        name: [first[name], first[name] * each] for name, each in factors.items()
    }
    return PiecewiseHeston(market.spot, step_times=[0.375 * market.years], **terms | market.carry())


def _under_hull_white(build: Callable[[Market], Any], market: Market) -> Any:
    """The correlation is from -0.5 to 0.5, which any of the skews allows."""
    shares, clock = build(market), market.clock
    rates = qlstop.HullWhite(shares.rate, 0.1 / clock, 0.014 / clock**1.5)
    return qlstop.Hybrid(shares, rates, 2.5 * market.slope)


def smile(today: Any, spot: float, volatility: float, skew: float) -> Any:
    """A bicubic surface of Gatheral and Jacquier's SSVI variances, which have no arbitrage."""
    days = np.array([7, 14, 30, 61, 91, 182, 273, 365, 548, 730, 1_095])
    logs = np.sinh(np.linspace(-3, 3, 81)) / 10 * (volatility / 0.22) * 1.5
    total = volatility**2 * days / 365
    scaled = logs[:, None] / np.sqrt(total * (1 + total))
    variances = total / 2 * (1 + skew * scaled + np.sqrt((scaled + skew) ** 2 + 1 - skew**2))
    grid = [today + int(day) for day in days], (spot * np.exp(logs)).tolist()
    values = ql.Matrix(np.sqrt(variances * 365 / days).tolist())
    surface = ql.BlackVarianceSurface(today, ql.NullCalendar(), *grid, values, deals.DAYS)
    surface.setInterpolation("bicubic")
    surface.enableExtrapolation()
    return ql.BlackVolTermStructureHandle(surface)


def _read_from_quantlib(market: Market, surface: Any, **keywords: Any) -> Any:
    """The model that the engine makes of a process, for a put with the contracts' usual dates."""
    dates = [deals.TODAY + market.days * quarter // 4 for quarter in range(5)]
    rate, dividend_yield = (
        ql.YieldTermStructureHandle(ql.ZeroCurve(dates[::2], [first, first, last], ql.Actual360()))
        for first, last in (market.rates, market.yields)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(market.unit))
    process = ql.BlackScholesMertonProcess(spot, dividend_yield, rate, surface)
    if market.dividend:
        ex_date = deals.TODAY + round(market.days * market.ex_date)
        keywords["dividends"] = cash_dividends([ex_date], [0.03 * market.unit])
    put = ql.PlainVanillaPayoff(ql.Option.Put, market.unit)
    option = ql.VanillaOption(put, ql.BermudanExercise(dates[1:]))
    few = {"requiredSamples": 2_000, "nCalibrationSamples": 2_000, "seed": 1}
    model = ql.MCDeltaTreeEngine(process, **few, **keywords).valuation(option).policy.model
    return model if market.moneyness == 1 else model.with_spot(0, market.spot)


def _flat(volatility: float) -> Any:
    surface = ql.BlackConstantVol(deals.TODAY, ql.NullCalendar(), volatility, deals.DAYS)
    return ql.BlackVolTermStructureHandle(surface)


def _smile(market: Market) -> Any:
    surface = smile(deals.TODAY, market.unit, market.volatility, 0.8 * market.skew)
    return _read_from_quantlib(market, surface)


def _escrowed(market: Market) -> Any:
    escrowed = ql.FdBlackScholesVanillaEngine.Escrowed
    return _read_from_quantlib(market, _flat(market.volatility), cashDividendModel=escrowed)


def _quanto(market: Market) -> Any:
    rates = (deals.flat(each).currentLink() for each in (market.rates[1], 0.01))
    helper = ql.FdmQuantoHelper(*rates, _flat(0.12).currentLink(), market.skew, 1.0)
    surface = smile(deals.TODAY, market.unit, market.volatility, 0.5 * market.skew)
    return _read_from_quantlib(replace(market, dividend=None), surface, quantoHelper=helper)


OWN_MODELS: dict[str, Callable[[Market], Any]] = {
    "Black-Scholes": _black_scholes,
    "basket": _basket,
    "local volatility": _local_volatility,
    "Heston": _heston,
    "Bates": _bates,
    "Merton": _merton,
    "piecewise Heston": _piecewise_heston,
    "Black-Scholes under Hull-White": partial(_under_hull_white, _black_scholes),
    "Heston under Hull-White": partial(_under_hull_white, _heston),
}
"""These follow `clock` and `volatility_shift` too."""

MODELS = OWN_MODELS | {"smile": _smile, "escrowed": _escrowed, "quanto": _quanto}
# Two years take the others too long.
_LONG_STEPS = "Black-Scholes", "basket", "escrowed", "Black-Scholes under Hull-White"
ONE_ASSET = [kind for kind in MODELS if kind != "basket"]
