"""Seeded random swaptions and bonds on sloping curves, against the engines that can be trusted.

Those engines read every curve at the model's times, so all of a deal's curves share a day counter.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from experiments import deals
from experiments.deals import DAYS, NOTIONAL, schedule, sloping, year
from experiments.harness import Harness, Row

_DAY_COUNTERS = DAYS, ql.Actual360(), ql.ActualActual(ql.ActualActual.ISDA)
_CURVES = ql.ZeroCurve, ql.NaturalCubicZeroCurve, ql.ForwardCurve
_BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)


class Deal(NamedTuple):
    instrument: Any
    model: Any
    truth: float


def _npv(instrument: Any, engine: Any) -> float:
    instrument.setPricingEngine(engine)
    return float(instrument.NPV())


class _Draw:
    """One market and one set of terms."""

    def __init__(self, seed: int, longest: int) -> None:
        self.rng = rng = np.random.default_rng(seed)
        days, kind = self.pick(_DAY_COUNTERS), self.pick(_CURVES)
        short, long = rng.uniform(-0.01, 0.06), rng.uniform(0.0, 0.06)
        self.curve = sloping(short, long, days, kind)
        spreads = rng.uniform(0, 0.004, 2)
        self.forecast = sloping(short + spreads[0], long + spreads[1], days, kind)
        self.start = self.pick([0.25, 1, 2, 5])
        self.end = self.start + int(rng.integers(2, longest + 1))
        forward = self.curve.forwardRate(self.start, self.end, ql.Continuous).rate()
        self.rate, self.spread = forward + rng.normal(0, 0.012), self.pick([0, 0.002, -0.001])
        self.side, self.months = self.pick([ql.Swap.Payer, ql.Swap.Receiver]), self.pick([3, 6])
        self.index = ql.Euribor(ql.Period(self.months, ql.Months), self.forecast)
        self.fixed, self.floating = (self.dates(months) for months in (12, self.months))
        self.exercise = deals.starts(map(self.index.fixingDate, self.fixed), self.pick([0, 5, 30]))

    def pick(self, options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def dates(self, months: int, calendar: Any = None) -> Any:
        return schedule(self.start, self.end, months, calendar or ql.TARGET(), ql.ModifiedFollowing)

    def gsr(self) -> Any:
        steps = [year(each) for each in (1, 2.5, 4, 7)]
        reversions = self.rng.uniform(-0.01, 0.12, self.pick([1, 5]))
        return deals.gsr(self.curve, steps, self.rng.uniform(0.004, 0.014, 5), reversions)

    def vanilla(self, indexed: bool) -> Any:
        fixed = self.fixed, self.rate, _BOND_BASIS
        floating = self.floating, self.index, self.spread, ql.Actual360()
        swap = deals.vanilla_swap(self.side, NOTIONAL, *fixed, *floating, indexed=indexed)
        return ql.Swaption(swap, self.exercise)


def _hull_white(seed: int) -> Deal:
    draw = _Draw(seed, 25)
    model = ql.HullWhite(draw.curve, draw.rng.uniform(0.005, 0.15), draw.rng.uniform(0.004, 0.016))
    option = draw.vanilla(indexed=False)
    return Deal(option, model, _npv(option, ql.FdHullWhiteSwaptionEngine(model, 1_000, 800)))


def _g2(seed: int) -> Deal:
    draw = _Draw(seed, 10)
    terms = draw.rng.uniform([0.2, 0.005, 0.01, 0.005, -0.9], [0.9, 0.015, 0.1, 0.012, 0.3])
    option, model = draw.vanilla(indexed=False), ql.G2(draw.curve, *terms)
    return Deal(option, model, _npv(option, ql.FdG2SwaptionEngine(model, 200, 240, 240)))


def _gsr(seed: int) -> Deal:
    draw = _Draw(seed, 20)
    option, model = draw.vanilla(indexed=True), draw.gsr()
    return Deal(option, model, _npv(option, ql.Gaussian1dSwaptionEngine(model, 256)))


def _nonstandard(seed: int) -> Deal:
    draw = _Draw(seed, 15)
    count, each = len(draw.fixed) - 1, 12 // draw.months
    notionals = NOTIONAL * np.linspace(1, draw.rng.uniform(0.1, 1.5), count)
    rates = draw.rate + np.linspace(-1, 1, count) * draw.rng.uniform(-0.005, 0.005)
    gearings, spreads = [draw.pick([1.0, 0.8])] * count * each, [draw.spread] * count * each
    fixed = notionals.tolist(), np.repeat(notionals, each).tolist(), draw.fixed, rates.tolist()
    floating = draw.floating, draw.index, gearings, spreads, ql.Actual360()
    swap = ql.NonstandardSwap(draw.side, *fixed, _BOND_BASIS, *floating)
    exercise = ql.RebatedExercise(draw.exercise, draw.rng.uniform(-40, 10, count).tolist(), 2)
    option, model = ql.NonstandardSwaption(swap, exercise), draw.gsr()
    return Deal(option, model, _npv(option, ql.Gaussian1dNonstandardSwaptionEngine(model, 256)))


def _overnight(seed: int) -> Deal:
    draw = _Draw(seed, 15)
    index = ql.Sofr(draw.forecast)
    dates = draw.dates(12, index.fixingCalendar())
    terms = NOTIONAL, dates, draw.rate, ql.Actual360(), index, draw.spread
    option = ql.Swaption(ql.OvernightIndexedSwap(draw.side, *terms), deals.starts(dates, 2))
    model = draw.gsr()
    return Deal(option, model, _npv(option, ql.Gaussian1dSwaptionEngine(model, 256)))


def _bond(seed: int) -> Deal:
    """Per 10,000: a straight bond, less a receiver swaption whose fees are the call premiums."""
    draw = _Draw(seed, 15)
    coupon, model, dates = max(draw.rate, 0.005), draw.gsr(), schedule(1, 10, 12)
    premiums = np.linspace(draw.rng.uniform(0, 3), 0, 9)
    bond = deals.bond(zip(dates, 100 + premiums, strict=False), coupon=coupon, face=NOTIONAL)
    fixed = [NOTIONAL] * 9, [NOTIONAL] * 9, dates, [coupon] * 9, DAYS
    floating = dates, deals.ibor(draw.curve), [1.0] * 9, [0.0] * 9, DAYS
    exercise = ql.RebatedExercise(deals.starts(dates), (-100 * premiums).tolist())
    call = ql.NonstandardSwaption(ql.NonstandardSwap(ql.Swap.Receiver, *fixed, *floating), exercise)
    straight = ql.CashFlows.npv(bond.cashflows(), draw.curve, False)
    return Deal(
        bond, model, straight - _npv(call, ql.Gaussian1dNonstandardSwaptionEngine(model, 256))
    )


KINDS: dict[str, Callable[[int], Deal]] = {
    "Hull-White": _hull_white,
    "G2": _g2,
    "Gsr": _gsr,
    "nonstandard": _nonstandard,
    "overnight": _overnight,
    "bond": _bond,
}


def measure(kind: str, seed: int, **settings: Any) -> Row:
    """A swaption may miss by 0.05% or 0.1 bp, and three standard errors; a bond by 0.01 per 100."""
    deals.begin()
    instrument, model, truth = KINDS[kind](seed)
    price = _npv(instrument, ql.MCDeltaTreeEngine(model, seed=seed + 1, **settings))
    error = instrument.errorEstimate()
    allowed = 1.0 if kind == "bond" else max(5e-4 * truth, 0.1) + 3 * error
    return {"truth": truth, "price": price, "std_error": error, "share": (price - truth) / allowed}


def random_deals(harness: Harness) -> None:
    """`share` is the miss over what is allowed."""
    rows = [{"seed": seed, "kind": list(KINDS)[seed % len(KINDS)]} for seed in range(120)]
    harness.table("random_deals", rows, ["seed"], lambda row: measure(row["kind"], row["seed"]))
