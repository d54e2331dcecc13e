"""Identities for notes with dates, convertibles and callable floaters, through QuantLib."""

from typing import Any

import numpy as np
import QuantLib as ql

from experiments import deals
from experiments.convertibles import clean, hazard
from experiments.deals import DAYS, TODAY
from experiments.identities import rates
from experiments.identities.checks import PATHS, Claim, Dice, Figure, total
from qlstop_quantlib import CallableBond, CustomInstrument, Note

_TARGET = ql.TARGET()
_MODELS = "Black-Scholes", "Heston", "Merton", "smile", "random rates"


class _Share:
    """A share at 100 on a sloping curve, perhaps with a yield or a cash dividend."""

    def __init__(self, dice: Dice) -> None:
        self._dice, self._model = dice, dice.name(_MODELS)
        days = dice.pick([DAYS, ql.Actual360()])
        self._curve = deals.sloping(dice.between(0, 0.05), dice.between(0.01, 0.06), days)
        self._days, self._volatility = days, dice.between(0.15, 0.45)
        paid = dice.name(["no dividend", "a yield", "a cash dividend"])
        self._yield = deals.flat(dice.between(0.01, 0.05) * (paid == "a yield"))
        self._dividends = [ql.FixedDividend(3.0, TODAY + 140)] if paid == "a cash dividend" else []
        self._correlation = dice.between(-0.6, 0.6)

    def valued(self, instrument: Any, more_rate: float = 0.0, **more: Any) -> Any:
        spread = ql.QuoteHandle(ql.SimpleQuote(more_rate))
        curve = ql.YieldTermStructureHandle(ql.ZeroSpreadedTermStructure(self._curve, spread))
        if self._model == "random rates":
            more |= {
                "shortRateModel": deals.hull_white(curve),
                "rateCorrelation": self._correlation,
            }
        more |= {"requiredSamples": PATHS["paths"], "nCalibrationSamples": 30_000}
        engine = ql.MCDeltaTreeEngine(
            self._process(curve), dividends=self._dividends, seed=self._dice.seed(), **more
        )
        return engine.valuation(instrument)

    def _process(self, curve: Any) -> Any:
        spot, variance = ql.QuoteHandle(ql.SimpleQuote(100.0)), self._volatility**2
        if self._model == "Heston":
            return ql.HestonProcess(curve, self._yield, spot, variance, 2, 0.06, 0.5, -0.6)
        surface: Any = ql.BlackConstantVol(TODAY, _TARGET, self._volatility, DAYS)
        if self._model == "smile":
            strikes, dates = np.geomspace(1, 3_000, 161), [TODAY + 30, deals.year(1), deals.year(6)]
            skew = self._volatility * (1 - 0.15 * np.tanh(np.log(strikes / 100) / 0.6))
            values = ql.Matrix(np.outer(skew, np.ones(3)).tolist())
            surface = ql.BlackVarianceSurface(TODAY, _TARGET, dates, strikes.tolist(), values, DAYS)
            surface.setInterpolation("bicubic")
        market = spot, self._yield, curve, ql.BlackVolTermStructureHandle(surface)
        if self._model == "Merton":
            return ql.Merton76Process(
                *market, *(ql.QuoteHandle(ql.SimpleQuote(x)) for x in (0.5, -0.1, 0.12))
            )
        return ql.BlackScholesMertonProcess(*market)

    def hazard(self, rate: float) -> Any:
        return hazard(rate, self._days)

    @property
    def moves_with_its_rate(self) -> bool:
        """Whether a higher rate changes its volatility, as it does under a smile in the strike."""
        return bool(self._model == "smile")


def dated_note_as_a_function(dice: Dice) -> Claim:
    """A note and its twin as a function make the same of their past closes and their lags."""
    share, gone = _Share(dice), int(dice.name(["0", "1", "2", "3"]))
    dates = [_TARGET.adjust(TODAY + 91 * (n - gone) + dice.pick([75, 82, 87])) for n in range(5)]
    paid = [_TARGET.advance(day, dice.pick([0, 5, 20]), ql.Days) for day in dates]
    closes = {day: dice.pick([60.0, 75.0, 90.0, 99.0, 104.0]) for day in dates if day < TODAY}
    by, first = dice.name(["nobody", "issuer", "holder"]), dice.between(85, 110)

    def twin(now: Any) -> Any:
        level = now.prices[:, 0] / first
        if now.is_payment:
            owed, earns = now.missed + 2, level >= 0.8
            now.pay(owed * earns)
            now.missed, now.knocked_in = owed * ~earns, now.knocked_in | (level <= 0.7)
            now.end(level >= 1.1, 100)
        return 100 * np.where(now.knocked_in & now.is_maturity, np.minimum(level, 1), 1)

    levels = {"coupon_barrier": 0.8, "knock_in": 0.7, "autocall": 1.1}
    note = Note(dates, paid, closes, by=by, initial=first, coupon=2, memory=True, **levels)
    exercise = ql.EuropeanExercise(dates[-1]) if by == "nobody" else ql.BermudanExercise(dates)
    terms = {"state": {"missed": 0.0, "knocked_in": False}, "by": by.replace("nobody", "holder")}
    written = CustomInstrument(twin, exercise, paid, closes, payments=dates, **terms)
    if note.isExpired() or written.isExpired():
        return Claim(Figure(note.isExpired()), Figure(written.isExpired()), 1.0)
    left, right = (Figure.of(share.valued(each))._replace(bias=0.05) for each in (note, written))
    return Claim(left, right, 100.0)


def _convertible(dice: Dice) -> Any:
    """A function that builds one bond with or without its calls and its put, and its keywords."""
    dates = [TODAY - 100 + 365 * year for year in range(dice.pick([3, 5]))]
    step = {"daily": 1, "monthly": 30}[dice.name(["daily", "monthly", "monthly"])]
    days, kind = (
        [TODAY + day for day in range(200, 500, step)],
        dice.name(["hard", "soft", "counted"]),
    )
    price, ratio, rate = (
        clean(dice.between(100, 106)),
        dice.between(0.7, 1.2),
        dice.between(0, 0.07),
    )

    def build(calls: bool = True, put: bool = True) -> tuple[Any, dict[str, Any]]:
        offers = [ql.Callability(clean(102), ql.Callability.Put, TODAY + 365)] if put else []
        for day in days if calls else ():
            hard = ql.Callability(price, ql.Callability.Call, day)
            offers.append(hard if kind == "hard" else ql.SoftCallability(price, day, 1.25))
        terms = ql.AmericanExercise(dates[0], dates[-1]), ratio, offers, dates[0], 0, [rate], DAYS
        counts = {"triggerDays": (10, 15)} if calls and kind == "counted" else {}
        return ql.ConvertibleFixedCouponBond(*terms, ql.Schedule(dates)), counts

    return build


def default_as_a_higher_rate(dice: Dice) -> Claim:
    """If default takes all, a convertible is worth what it is at a rate higher by the hazard."""
    share, (bond, counts) = _Share(dice), _convertible(dice)()
    rate = dice.between(0.005, 0.08) * (not share.moves_with_its_rate)
    risky = share.valued(bond, defaultCurve=share.hazard(rate), recovery=0.0, **counts)
    safe = share.valued(bond, more_rate=rate, **counts)
    return Claim(Figure.of(risky)._replace(bias=0.03), Figure.of(safe)._replace(bias=0.0), 100.0)


def more_rights_of_a_convertible(dice: Dice) -> Claim:
    """A put never lowers its value, and a call never raises it."""
    share, build, right = _Share(dice), _convertible(dice), dice.name(["put", "calls"])
    credit = {
        "defaultCurve": share.hazard(dice.between(0, 0.06)),
        "defaultDrop": dice.pick([0, 0.4, 1]),
    }
    having, lacking = (
        Figure.of(share.valued(bond, **credit, **counts))._replace(bias=0.02)
        for bond, counts in (build(), build(**{right: False}))
    )
    return Claim(
        *((having, lacking) if right == "put" else (lacking, having)), 100.0, may_exceed=True
    )


def callable_floater_as_a_swaption(dice: Dice) -> Claim:
    """A call at par swaps a floater's coupons for the curve's own rate."""
    market = rates.Market(dice)
    index, dates, days = ql.Euribor6M(market.curve), market.floating, ql.Actual360()
    kind, count = dice.name(["geared", "inverse", "capped", "floored"]), len(dates) - 1
    gearing, spread = {"geared": (1.5, -market.rate / 2), "inverse": (-1.0, 2 * market.rate)}.get(
        kind, (1.0, 0.003)
    )
    caps, floors = ([market.rate] * count * (kind == each) for each in ("capped", "floored"))
    plain = ql.FloatingRateBond(
        0, 100, dates, index, days, ql.Following, 2, [gearing], [spread], caps, floors
    )
    legs = [100.0] * count, [100.0] * count, dates, index, days, dates, index, days, False, False
    swap = ql.FloatFloatSwap(
        ql.Swap.Receiver, *legs, [gearing] * count, [spread] * count, caps, floors
    )
    calls = list(dates)[1:-1][:: dice.pick([1, 2])]
    offers = [ql.Callability(clean(100), ql.Callability.Call, day) for day in calls]
    instruments = (
        CallableBond(plain, offers),
        CallableBond(plain, []),
        ql.FloatFloatSwaption(swap, ql.BermudanExercise(calls)),
    )
    bond, straight, option = (Figure.of(market.engine().valuation(each)) for each in instruments)
    return Claim(bond._replace(bias=0.0), total([straight, option.times(-1)], option.bias), 20.0)


IDENTITIES = [
    dated_note_as_a_function,
    default_as_a_higher_rate,
    more_rights_of_a_convertible,
    callable_floater_as_a_swaption,
]
