"""Random markets from QuantLib's real parts, and how a one-date option fares on each."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

import qlstop_quantlib
from experiments.deals import cash_dividends
from experiments.harness import Harness, Row
from qlstop import QlstopError, QlstopWarning

TODAY = ql.Date(2, 3, 2026)
MATCHED, WARNED, REFUSED, WRONG = "matched", "warned", "refused", "wrong in silence"
_PILLARS = 30, 91, 182, 365, 730, 1500
_DAY_COUNTERS = (
    ql.Actual365Fixed(),
    ql.Actual360(),
    ql.Thirty360(ql.Thirty360.BondBasis),
    ql.ActualActual(ql.ActualActual.ISDA),
    ql.Business252(ql.TARGET()),
)


@dataclass
class _Parts:
    """Draws the parts of one market."""

    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.spot = float(self.pick([1.1, 100, 100, 4500]))
        self.quote = ql.QuoteHandle(ql.SimpleQuote(self.spot))
        self.rate, self.dividend_yield = self.curve(-0.01, 0.08), self.curve(0, 0.04)
        self.start, self.days = self.reference_date(), self.pick(_DAY_COUNTERS)
        self.dates = [TODAY + day for day in _PILLARS]
        self.level, self.skew = self.rng.uniform(0.1, 0.5), self.rng.uniform(-0.2, 0.05)
        self.smile, self.slope = self.rng.uniform(0, 0.05), self.rng.uniform(-0.1, 0.1)

    def pick(self, options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def reference_date(self) -> Any:
        return TODAY + self.pick([0, 0, 0, 2])

    def curve(self, low: float, high: float) -> Any:
        start, days = self.reference_date(), self.pick(_DAY_COUNTERS)
        first, last = self.rng.uniform(low, high, 2)
        rates, dates = np.linspace(first, last, 7).tolist(), [start, *(TODAY + d for d in _PILLARS)]
        kind = self.pick(["flat", "zero", "cubic", "forward", "bootstrapped"])
        if kind == "flat":
            curve = ql.FlatForward(start, first, days)
        elif kind == "bootstrapped":
            helpers = [
                ql.OISRateHelper(
                    2, ql.Period(tenor), ql.QuoteHandle(ql.SimpleQuote(rate)), ql.Estr()
                )
                for tenor, rate in zip(
                    ["1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y"], rates, strict=True
                )
            ]
            curve = ql.PiecewiseLogCubicDiscount(start, helpers, days)
        else:
            kinds = {"zero": ql.ZeroCurve, "cubic": ql.CubicZeroCurve, "forward": ql.ForwardCurve}
            curve = kinds[kind](dates, rates, days)
        curve.enableExtrapolation()
        return ql.YieldTermStructureHandle(curve)

    def forward(self, date: Any) -> float:
        return float(self.spot * self.dividend_yield.discount(date) / self.rate.discount(date))

    def volatility(self, date: Any, strike: float) -> float:
        """A skew and a smile that flatten with time, quoted to a hundredth of a point."""
        years = (date - TODAY) / 365
        level = self.level * years**self.slope
        away = math.tanh(math.log(strike / self.forward(date)) / (3 * level * years**0.5)) * 3
        return round(level * (1 + self.skew * away + self.smile * away**2), 4)

    def strikes(self) -> list[float]:
        width = self.pick([1, 2, 3]) * self.level
        return [self.spot * math.exp(x) for x in np.linspace(-width, width, self.pick([5, 9, 21]))]


def _constant(parts: _Parts) -> Any:
    return ql.BlackConstantVol(parts.start, ql.TARGET(), parts.level, parts.days)


def _variance_curve(parts: _Parts) -> Any:
    values = [parts.volatility(date, parts.forward(date)) for date in parts.dates]
    return ql.BlackVarianceCurve(parts.start, parts.dates, values, parts.days)


def _variance_surface(interpolation: str) -> Callable[[_Parts], Any]:
    def build(parts: _Parts) -> Any:
        strikes, kind = parts.strikes(), ql.BlackVarianceSurface
        values = ql.Matrix([[parts.volatility(d, k) for d in parts.dates] for k in strikes])
        beyond = [
            parts.pick([kind.ConstantExtrapolation, kind.InterpolatorDefaultExtrapolation])
        ] * 2
        grid = parts.dates, strikes, values
        return kind(parts.start, ql.TARGET(), *grid, parts.days, *beyond, interpolation)

    return build


def _smile_sections(parts: _Parts) -> Any:
    """SABR or SVI at each pillar."""
    sections, is_sabr = [], parts.pick([True, False])
    for date in parts.dates:
        years, forward = parts.days.yearFraction(parts.start, date), parts.forward(date)
        total = parts.volatility(date, forward) ** 2 * years
        if is_sabr:
            sabr = [math.sqrt(total / years), 1.0, 0.5 * years**-0.3, 3 * parts.skew]
            sections.append(ql.SabrSmileSection(years, forward, sabr))
        else:
            svi = [0.7 * total, 0.3 * total**0.5, total**0.5, 3 * parts.skew, 0.0]
            sections.append(ql.SviSmileSection(years, forward, svi))
    return ql.PiecewiseBlackVarianceSurface(parts.start, parts.dates, sections, parts.days)


def _by_delta(parts: _Parts) -> Any:
    def row(date: Any) -> list[float]:
        deviation = parts.level * ((date - TODAY) / 365) ** 0.5
        scores = -1.28, -0.67, 0, 0.67, 1.28
        return [
            parts.volatility(date, parts.forward(date) * math.exp(z * deviation)) for z in scores
        ]

    quotes = [-0.1, -0.25], [0.25, 0.1], True, ql.Matrix(list(map(row, parts.dates)))
    market = parts.quote, parts.rate, parts.dividend_yield
    return ql.BlackVolatilitySurfaceDelta(
        parts.start, parts.dates, *quotes, parts.days, ql.TARGET(), *market
    )


def _andreasen_huge(parts: _Parts) -> Any:
    quotes = ql.CalibrationSet()
    for date in parts.dates[1::2]:
        for strike in (parts.spot * np.linspace(0.8, 1.2, 5)).tolist():
            side = ql.Option.Put if strike < parts.spot else ql.Option.Call
            option = ql.VanillaOption(
                ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(date)
            )
            quotes.push_back((option, ql.SimpleQuote(parts.volatility(date, strike))))
    fit = ql.AndreasenHugeVolatilityInterpl(quotes, parts.quote, parts.rate, parts.dividend_yield)
    return ql.AndreasenHugeVolatilityAdapter(fit)


def _heston(parts: _Parts) -> Any:
    variances = parts.level**2, 1.5, (parts.level + parts.slope / 2) ** 2
    market = parts.rate, parts.dividend_yield, parts.quote
    model = ql.HestonModel(ql.HestonProcess(*market, *variances, 2 * parts.level, 4 * parts.skew))
    return ql.HestonBlackVolSurface(ql.HestonModelHandle(model))


SURFACES: dict[str, Callable[[_Parts], Any]] = {
    "constant": _constant,
    "variance curve": _variance_curve,
    "bilinear": _variance_surface("bilinear"),
    "bicubic": _variance_surface("bicubic"),
    "smile sections": _smile_sections,
    "by delta": _by_delta,
    "Andreasen-Huge": _andreasen_huge,
    "Heston": _heston,
}


def _on_one_clock(process: Any, days: int) -> Any:
    """The same market day by day on Actual/365: QuantLib's finite differences know one clock."""
    dates, counter = [TODAY + day for day in range(days + 1)], ql.Actual365Fixed()

    def curve(given: Any) -> Any:
        discounts = [given.discount(max(date, given.referenceDate())) for date in dates]
        return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, discounts, counter))

    given = process.blackVolatility()
    totals = [given.blackVariance(max(date, given.referenceDate()), 1.0) for date in dates]
    totals = np.add(totals, 1e-12 * np.arange(days + 1)).tolist()  # Rounding must not make it fall.
    values = [math.sqrt(total * 365 / day) for day, total in enumerate(totals) if day]
    surface = ql.BlackVarianceCurve(TODAY, dates[1:], values, counter, False)
    curves = curve(process.dividendYield()), curve(process.riskFreeRate())
    return ql.BlackScholesMertonProcess(
        process.stateVariable(), *curves, ql.BlackVolTermStructureHandle(surface)
    )


class Outcome(NamedTuple):
    verdict: str
    error: float  # against the analytic engine, in points of volatility
    message: str


def outcome(surface_kind: str, seed: int, paths: int = 100_000) -> Outcome:
    """A price *matches* within 0.1 points of volatility plus 3.5 standard errors."""
    qlstop_quantlib.register()
    ql.Settings.instance().evaluationDate = TODAY
    parts = _Parts(np.random.default_rng(seed))
    surface = SURFACES[surface_kind](parts)
    surface.enableExtrapolation()
    market = parts.quote, parts.dividend_yield, parts.rate, ql.BlackVolTermStructureHandle(surface)
    process = parts.pick([ql.BlackScholesMertonProcess, ql.GeneralizedBlackScholesProcess])(*market)
    days = round(math.exp(parts.rng.uniform(math.log(7), math.log(1400))))
    deviation = parts.level * (days / 365) ** 0.5
    strike = parts.forward(TODAY + days) * math.exp(parts.rng.uniform(-1.5, 1.5) * deviation)
    payoff = ql.PlainVanillaPayoff(parts.pick([ql.Option.Put, ql.Option.Call]), strike)
    ex_days = parts.rng.integers(3, days + 30, parts.pick([0, 0, 1, 3])).tolist()
    dividends = cash_dividends(
        [TODAY + d for d in sorted(ex_days)], [parts.spot / 80] * len(ex_days)
    )
    # No formula knows a smile beside dividends that drop the spot.
    escrowed = surface_kind not in ("constant", "variance curve") or parts.pick([True, False])

    european = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
    option = ql.VanillaOption(
        payoff, ql.BermudanExercise([TODAY + days]) if days not in ex_days else european.exercise()
    )
    settings: Row = {"requiredSamples": paths, "nCalibrationSamples": paths // 4, "seed": 1 + seed}
    engine = qlstop_quantlib.MCDeltaTreeEngine(
        process, dividends=dividends, cashDividendModel=int(escrowed), **settings
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QlstopWarning)
        try:
            result = engine.valuation(option)
        except QlstopError as error:
            return Outcome(REFUSED, math.nan, str(error))
    european.setPricingEngine(ql.AnalyticDividendEuropeanEngine(process, dividends))
    point = european.vega() / 100
    if not escrowed and ex_days:
        daily = _on_one_clock(process, days)
        european.setPricingEngine(ql.FdBlackScholesVanillaEngine(daily, dividends, 500, 1000))
    miss = result.price - european.NPV()
    if caught:
        return Outcome(WARNED, miss / point, str(caught[0].message))
    matched = abs(miss) <= 0.1 * point + 3.5 * result.std_error
    return Outcome(MATCHED if matched else WRONG, miss / point, "")


def markets(harness: Harness) -> None:
    def measure(row: Row) -> Row:
        verdict, error, _ = outcome(row["surface"], row["seed"], harness.paths(100_000))
        return {name: verdict == name for name in (MATCHED, WARNED, REFUSED, WRONG)} | {
            "error": error
        }

    kinds = list(SURFACES)
    rows = [{"seed": seed, "surface": kinds[seed % len(kinds)]} for seed in range(500)]
    table = harness.table("markets", rows, ["seed"], measure)
    print(table.groupby("surface")[[MATCHED, WARNED, REFUSED, WRONG]].sum())
