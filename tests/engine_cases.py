"""For each engine in the table of docs/engines.md: a deal, and arguments at which it converges."""

from typing import Any, NamedTuple

import QuantLib as ql

from experiments import convertibles, deals
from experiments.deals import TODAY, sloping, year
from markets import call, put, quote

DAYS, END = ql.Actual365Fixed(), year(1)
DOUGLAS, HUNDSDORFER = ql.FdmSchemeDesc.Douglas(), ql.FdmSchemeDesc.Hundsdorfer()
CASES = {}


class Case(NamedTuple):
    instrument: Any
    arguments: tuple
    oracle: Any = None  # an engine that decides, where QuantLib's own errs


def case(*engines):
    return lambda build: CASES.update(dict.fromkeys(engines, build))


def volatility(level):
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), level, DAYS)
    return ql.BlackVolTermStructureHandle(surface)


def share(spot=100.0, level=0.3):
    curves = sloping(0.01, 0.02), sloping(0.04, 0.07)
    return ql.BlackScholesMertonProcess(quote(spot), *curves, volatility(level))


def flat_share(spot=100.0):
    curves = deals.flat(0.02), deals.flat(0.06)
    return ql.BlackScholesMertonProcess(quote(spot), *curves, volatility(0.3))


def heston(*jumps):
    terms = sloping(0.04, 0.07), sloping(0.01, 0.02), quote(100), 0.06, 2.0, 0.05, 0.4, -0.6, *jumps
    if jumps:
        return ql.BatesModel(ql.BatesProcess(*terms))
    return ql.HestonModel(ql.HestonProcess(*terms))


def quarterly():
    return ql.BermudanExercise([year(each / 4) for each in (1, 2, 3, 4)])


def american(payoff=None):
    return ql.VanillaOption(payoff or put(), ql.AmericanExercise(TODAY, END))


def bermudan_put():
    return ql.VanillaOption(put(), quarterly())


def dividends():
    return deals.cash_dividends([TODAY + 130], [3.0])


def quanto():
    rates = (deals.flat(each).currentLink() for each in (0.05, 0.01))
    return ql.FdmQuantoHelper(*rates, volatility(0.15).currentLink(), -0.5, 1.0)


@case("MCAmericanEngine")
def _():
    return Case(
        bermudan_put(), (share(), "pr", 8), ql.FdBlackScholesVanillaEngine(share(), 800, 800)
    )


@case("MCAmericanBasketEngine")
def _():
    array = ql.StochasticProcessArray([share(), share(95, 0.2)], [[1, 0.4], [0.4, 1]])
    grid = ql.Fd2dBlackScholesVanillaEngine(share(), share(95, 0.2), 0.4, 150, 150, 100)
    return Case(ql.BasketOption(ql.MinBasketPayoff(put()), quarterly()), (array, "pr", 8), grid)


@case("FdBlackScholesVanillaEngine")
def _():
    return Case(bermudan_put(), (share(), dividends(), quanto(), 400, 800, 0, DOUGLAS, False, 0.2))


@case("BinomialVanillaEngine")
def _():
    return Case(american(), (flat_share(), "LR", 1_001))


@case("BinomialCRRVanillaEngine")
def _():
    return Case(american(), (share(), 2_000), ql.FdBlackScholesVanillaEngine(share(), 3_000, 800))


@case(
    *(
        f"{name}ApproximationEngine"
        for name in ("BaroneAdesiWhaley", "BjerksundStensland", "JuQuadratic")
    )
)
def _():
    return Case(american(), (share(),), ql.FdBlackScholesVanillaEngine(share(), 3_000, 800))


@case("QdPlusAmericanEngine")
def _():
    arguments = flat_share(), 12, ql.QdPlusAmericanEngine.Halley, 1e-8, 200
    return Case(american(), arguments, ql.FdBlackScholesVanillaEngine(flat_share(), 3_000, 800))


@case("QdFpAmericanEngine")
def _():
    return Case(american(), (flat_share(), ql.QdFpAmericanEngine.highPrecisionScheme()))


@case("AnalyticDigitalAmericanEngine")
def _():
    exercise = ql.AmericanExercise(TODAY, END, True)
    return Case(ql.VanillaOption(ql.AssetOrNothingPayoff(1, 115), exercise), (flat_share(),))


@case("FdHestonVanillaEngine")
def _():
    sizes = 100, 300, 80, 0, HUNDSDORFER
    return Case(bermudan_put(), (heston(), dividends(), *sizes, None, 0.5))


@case("FdBatesVanillaEngine")
def _():
    return Case(bermudan_put(), (heston(0.5, -0.1, 0.1), 60, 200, 40))


@case("FdHestonHullWhiteVanillaEngine")
def _():
    model = heston()
    rates = ql.HullWhiteProcess(sloping(0.04, 0.07), 0.05, 0.015)
    return Case(bermudan_put(), (model, rates, 0.4, 24, 120, 24, 11, 0, False))


@case("AnalyticPTDHestonEngine")
def _():
    option = ql.VanillaOption(put(), ql.EuropeanExercise(END))
    terms = [0.03, 0.09], [3.0, 1.0], [0.6, 0.3], [-0.8, -0.2]
    model = deals.piecewise_heston(
        sloping(0.04, 0.07, ql.Actual360()), sloping(0.01, 0.02), 100, 0.05, [0.4], *terms
    )
    return Case(option, (model, 1e-8, 10_000))


def knock_out(exercise):
    return ql.BarrierOption(ql.Barrier.UpOut, 125, 1.0, put(), exercise)


@case("FdBlackScholesBarrierEngine")
def _():
    return Case(knock_out(ql.EuropeanExercise(END)), (share(), dividends(), 800, 800))


@case("FdHestonBarrierEngine")
def _():
    return Case(knock_out(ql.EuropeanExercise(END)), (heston(), 100, 400, 60))


@case("BinomialBarrierEngine")
def _():
    return Case(knock_out(ql.AmericanExercise(TODAY, END)), (flat_share(), "crr", 3_000))


@case("AnalyticBinaryBarrierEngine")
def _():
    terms = ql.CashOrNothingPayoff(1, 100, 15), ql.AmericanExercise(TODAY, END, True)
    return Case(ql.BarrierOption(ql.Barrier.DownOut, 85, 0, *terms), (flat_share(),))


def corridor(kind, payoff, exercise):
    return ql.DoubleBarrierOption(kind, 70, 135, 0, payoff, exercise)


@case("BinomialDoubleBarrierEngine")
def _():
    option = corridor(ql.DoubleBarrier.KnockIn, put(), ql.AmericanExercise(TODAY, END))
    return Case(option, (flat_share(), "crr", 4_000))


@case("FdHestonDoubleBarrierEngine")
def _():
    option = corridor(ql.DoubleBarrier.KnockOut, put(), ql.EuropeanExercise(END))
    return Case(option, (heston(), 400, 150, 80))


@case("AnalyticDoubleBarrierBinaryEngine")
def _():
    terms = ql.CashOrNothingPayoff(1, 0, 10), ql.AmericanExercise(TODAY, END)
    return Case(corridor(ql.DoubleBarrier.KIKO, *terms), (flat_share(),))


def best_of_two():
    return ql.BasketOption(ql.MaxBasketPayoff(call()), quarterly())


@case("Fd2dBlackScholesVanillaEngine")
def _():
    return Case(best_of_two(), (share(), share(95, 0.2), -0.3, 200, 200, 100))


@case("FdndimBlackScholesVanillaEngine")
def _():
    shares = ql.GeneralizedBlackScholesProcessVector([share(), share(95, 0.2)])
    return Case(best_of_two(), (shares, ql.Matrix([[1, 0.5], [0.5, 1]]), 200, 100))


def curve():
    return sloping(0.02, 0.04)


@case("TreeSwaptionEngine")
def _():
    return Case(deals.swaption(curve()), (ql.BlackKarasinski(curve(), 0.05, 0.25), 1_000))


@case("TreeCallableFixedRateBondEngine")
def _():
    bond = deals.bond([(year(each), 100) for each in range(2, 10)], lag=2)
    return Case(bond, (ql.Vasicek(0.03, 0.2, 0.045, 0.012), 1_000, deals.flat(0.035)))


@case("BinomialCRRConvertibleEngine")
def _():
    """With no spread, the two models of default meet."""
    put = ql.Callability(convertibles.clean(104), ql.Callability.Put, year(2))
    bond = convertibles.convertible([year(each) for each in range(4)], 0.03, DAYS, [put])
    market = convertibles.share(100, deals.flat(0.04), 0.3, DAYS, 0.02)
    return Case(bond, (market, 2_000, quote(0.0), dividends()))


@case("FdHullWhiteSwaptionEngine")
def _():
    return Case(deals.swaption(curve()), (deals.hull_white(curve()), 200, 400, 0, 1e-6, DOUGLAS))


@case("FdG2SwaptionEngine")
def _():
    return Case(deals.swaption(curve(), 5), (deals.g2(curve()), 200, 90, 90))


GAUSSIAN = 128, 7.0, True, False


@case("Gaussian1dSwaptionEngine")
def _():
    return Case(deals.swaption(curve()), (deals.gsr(curve()), *GAUSSIAN, sloping(0.005, 0.03)))


def rebated():
    exercise = ql.RebatedExercise(deals.starts(deals.schedule(1, 10, 12)), [-50.0] * 9)
    notionals, dates = [deals.NOTIONAL] * 9, deals.schedule(1, 10, 12)
    legs = dates, [0.03] * 9, DAYS, dates, deals.ibor(curve()), [1.0] * 9, [0.0] * 9, DAYS
    swap = ql.NonstandardSwap(ql.Swap.Payer, notionals, notionals, *legs)
    return ql.NonstandardSwaption(swap, exercise)


@case("Gaussian1dNonstandardSwaptionEngine")
def _():
    market = quote(0.015), sloping(0.005, 0.03)
    return Case(rebated(), (deals.gsr(curve()), *GAUSSIAN, *market))


def capped_against_floating():
    dates, notionals = deals.schedule(1, 5, 12), [deals.NOTIONAL] * 4
    leg, cap = (dates, deals.ibor(curve()), DAYS), ([1.0] * 4, [0.002] * 4, [0.03] * 4)
    swap = ql.FloatFloatSwap(ql.Swap.Payer, notionals, notionals, *leg, *leg, False, False, *cap)
    return ql.FloatFloatSwaption(swap, deals.starts(dates))


@case("Gaussian1dFloatFloatSwaptionEngine")
def _():
    market = quote(0.01), ql.YieldTermStructureHandle(), True
    return Case(capped_against_floating(), (deals.gsr(curve()), *GAUSSIAN, *market))
