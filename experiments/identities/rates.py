"""Random swaptions and bonds in QuantLib, on sloping curves with mixed day counters."""

from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

import qlstop_quantlib
from experiments import deals
from experiments.identities.checks import Dice

_DAY_COUNTERS = deals.DAYS, ql.Actual360(), ql.Thirty360(ql.Thirty360.BondBasis)
_CURVES = ql.ZeroCurve, ql.NaturalCubicZeroCurve, ql.ForwardCurve


class Market:
    """A curve under a quoted `spread`, a model on it, and the terms of a swap."""

    def __init__(self, dice: Dice) -> None:
        self.dice, self.spread = dice, ql.SimpleQuote(0.0)
        short, long = dice.between(0.0, 0.06), dice.between(0.01, 0.06)
        base = deals.sloping(short, long, dice.pick(_DAY_COUNTERS), dice.pick(_CURVES))
        spreaded = ql.ZeroSpreadedTermStructure(base, ql.QuoteHandle(self.spread))
        self.curve = ql.YieldTermStructureHandle(spreaded)
        self.start = dice.pick([0.5, 1, 3])
        self.end = self.start + dice.pick([2, 5, 9])
        self.fixed, self.floating = (self.dates(months) for months in (12, 6))
        forward = self.curve.forwardRate(self.start, self.end, ql.Continuous).rate()
        self.rate, self.days = max(forward + dice.between(-0.01, 0.01), 0.002), _DAY_COUNTERS[2]
        self.side, self.notice = dice.pick([ql.Swap.Payer, ql.Swap.Receiver]), dice.pick([2, 5, 30])
        self.model = MODELS[dice.name(MODELS)](self)

    def dates(self, months: int) -> Any:
        return deals.schedule(self.start, self.end, months, ql.TARGET(), ql.ModifiedFollowing)

    def engine(self) -> Any:
        return ql.MCDeltaTreeEngine(self.model, requiredSamples=40_000, seed=self.dice.seed())

    def swap(self, notional: float = 100.0, side: int | None = None) -> Any:
        floating = self.floating, ql.Euribor6M(self.curve), 0.0, ql.Actual360()
        fixed = self.fixed, self.rate, self.days
        return ql.VanillaSwap(self.side if side is None else side, notional, *fixed, *floating)

    def exercise(self, every: int = 1) -> Any:
        dates = [ql.TARGET().advance(date, -self.notice, ql.Days) for date in self.fixed]
        return ql.BermudanExercise(dates[:-1][::every])

    def bond(self, calls: Any, puts: Any = (), face: float = 100.0, lag: int = 2) -> Any:
        """It has run for some months. Its calls are at 101 and its puts at 98."""
        offers = [
            ql.Callability(ql.BondPrice(price, ql.BondPrice.Clean), kind, date)
            for price, kind, dates in (
                (101, ql.Callability.Call, calls),
                (98, ql.Callability.Put, puts),
            )
            for date in dates
        ]
        issued = deals.TODAY - 100
        dates = ql.Schedule([issued, *self.fixed])
        terms = [self.rate], self.days, ql.Unadjusted, 100.0, issued, offers
        return ql.CallableFixedRateBond(lag, face, dates, *terms)

    def instrument(self, notional: float = 100.0, every: int = 1) -> Any:
        """The kind that was drawn last by `draw_kind`, with a right on `every` so many dates."""
        if self.kind == "swaption":
            return ql.Swaption(self.swap(notional), self.exercise(every))
        dates = list(self.fixed)[:-1]
        if self.kind == "callable bond":
            return self.bond(dates[::every], face=notional)
        calls = [date + 40 for date in dates] if self.kind == "callable and puttable bond" else ()
        return self.bond(calls, dates[::every], face=notional)

    def draw_kind(self) -> None:
        bonds = "callable bond", "puttable bond", "callable and puttable bond"
        self.kind = self.dice.name(["swaption", "swaption", *bonds])


def _hull_white(market: Market) -> Any:
    dice = market.dice
    return ql.HullWhite(market.curve, dice.between(0.005, 0.2), dice.between(0.003, 0.02))


def _g2(market: Market) -> Any:
    terms = market.dice.rng.uniform([0.2, 0.005, 0.01, 0.005, -0.9], [0.9, 0.015, 0.1, 0.012, 0.3])
    return ql.G2(market.curve, *terms)


def _gsr(market: Market) -> Any:
    rng, steps = market.dice.rng, [deals.year(each) for each in (1, 2.5, 4, 7)]
    return deals.gsr(market.curve, steps, rng.uniform(0.004, 0.014, 5), rng.uniform(-0.01, 0.1, 1))


def _black_karasinski(market: Market) -> Any:
    dice = market.dice
    return ql.BlackKarasinski(market.curve, dice.between(0.01, 0.2), dice.between(0.1, 0.4))


def _vasicek(market: Market) -> Any:
    """It has a curve of its own, which becomes the market's, on every day."""
    short, mean = (market.curve.zeroRate(t, ql.Continuous).rate() for t in (0.1, 10.0))
    model = ql.Vasicek(
        short, market.dice.between(0.05, 0.4), mean, market.dice.between(0.003, 0.02)
    )
    days = range(13 * 366)
    bonds = [deals.TODAY + day for day in days], [model.discount(day / 365) for day in days]
    market.curve = ql.YieldTermStructureHandle(ql.DiscountCurve(*bonds, deals.DAYS))
    return model


def _market_model(market: Market) -> Any:
    tenor = [deals.TODAY, *market.floating, market.floating[-1] + 30]
    correlation = deals.decaying_correlation(np.arange(len(tenor) - 1) / 2, 0.4, 0.1)
    volatility = market.dice.between(0.08, 0.25)
    return qlstop_quantlib.LiborMarketModel(market.curve, tenor, volatility, correlation, 3, 0.02)


MODELS: dict[str, Callable[[Market], Any]] = {
    "Hull-White": _hull_white,
    "G2": _g2,
    "Gsr": _gsr,
    "Black-Karasinski": _black_karasinski,
    "Vasicek": _vasicek,
    "market model": _market_model,
}
