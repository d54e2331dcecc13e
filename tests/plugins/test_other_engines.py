"""Each engine in the table of docs/engines.md, beside ours with the same arguments."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import pytest
import QuantLib as ql

from experiments import deals
from experiments.deals import TODAY, sloping, year
from markets import call, npv, put, quote, since_quantlib
from qlstop import QlstopError, QlstopWarning

pytestmark = pytest.mark.usefixtures("in_january")

DAYS, END = ql.Actual365Fixed(), year(1)
DOUGLAS, HUNDSDORFER = ql.FdmSchemeDesc.Douglas(), ql.FdmSchemeDesc.Hundsdorfer()
FEW = {"requiredSamples": 4_000, "nCalibrationSamples": 8_000}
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


def table():
    """By each engine's name, the text of its row."""
    text = (Path(__file__).parents[2] / "docs" / "engines.md").read_text()
    rows = re.findall(r"^\| (`\w+Engine`.*?) \|(.*)$", text, re.M)
    return {name: rest for names, rest in rows for name in re.findall(r"`(\w+Engine)`", names)}


def test_the_table_has_these_engines_and_no_other():
    assert table().keys() == CASES.keys()


@pytest.mark.slow
@since_quantlib("1.44", "some of its engines are missing, and others give other prices")
@pytest.mark.parametrize("name", CASES)
def test_ours_takes_its_arguments_and_gives_its_price(name):
    instrument, arguments, oracle = CASES[name]()
    keywords = {"requiredSamples": 400_000, "seed": 1} if name.startswith("MC") else {}
    price = npv(instrument, ql.MCDeltaTreeEngine(*arguments, **keywords))
    allowed = 0.001 * price + 3 * instrument.errorEstimate()
    keywords |= {"requiredSamples": 50_000} if keywords else {}
    theirs = npv(instrument, getattr(ql, name)(*arguments, **keywords))
    truth = npv(instrument, oracle) if oracle else theirs
    print(name, price, theirs, truth, round((price - truth) / allowed, 2))
    assert price == pytest.approx(truth, abs=allowed)
    assert ("errs" in table()[name]) == bool(oracle)


def same(instrument, *engines):
    return len({npv(instrument, each) for each in engines}) == 1


def test_the_size_of_a_grid_changes_nothing_by_position_or_by_keyword():
    engine, process, model = ql.MCDeltaTreeEngine, share(), deals.hull_white(curve())
    assert same(
        american(),
        engine(process, **FEW),
        engine(process, 3, 5, **FEW),
        engine(process, "CRR", 2, **FEW),
        engine(process, type="joshi4", steps=2, **FEW),
        engine(bsProcess=process, iterationScheme=ql.QdFpAmericanEngine.fastScheme(), **FEW),
        engine.make(process, tGrid=3, xGrid=5, **FEW),
        engine.make(process, [], None, 3, 5, **FEW),
    )
    window = {"callWindows": [(year(2), year(2.5), ql.BondPrice(100, ql.BondPrice.Clean))]} | FEW
    assert same(
        deals.bond([]),
        engine(model, **window),
        engine(model, 3, **window),
        engine(model, ql.TimeGrid(10.0, 3), curve(), **window),
        engine(ql.ShortRateModelHandle(model), 3, **window),
        engine(model=model, timeSteps=3, termStructure=curve(), **window),
    )


def test_an_argument_of_the_market_means_the_same_by_position_and_by_keyword():
    engine, process, escrowed = ql.MCDeltaTreeEngine, share(), 1
    assert same(
        bermudan_put(),
        engine(process, dividends=dividends(), cashDividendModel=escrowed, **FEW),
        engine(process, dividends(), 9, 9, 0, DOUGLAS, False, 0.2, escrowed, **FEW),
    )
    other = share(95, 0.2)
    assert same(
        best_of_two(),
        engine(ql.StochasticProcessArray([process, other], [[1, 0.3], [0.3, 1]]), **FEW),
        engine(process, other, 0.3, **FEW),
        engine(p1=process, p2=other, correlation=0.3, xGrid=9, **FEW),
        engine([process, other], [[1, 0.3], [0.3, 1]], [9, 9], **FEW),
    )


def test_under_a_smile_a_grids_arguments_bring_its_own_default_for_local_volatility():
    from experiments.identities.shares import smile

    process = ql.BlackScholesProcess(quote(100), deals.flat(0.06), smile(TODAY, 100, 0.25, -0.6))
    engine, option = ql.MCDeltaTreeEngine, bermudan_put()
    by_strike = engine(process, localVol=False, **FEW), engine(process, 100, **FEW)
    local = engine(process, **FEW), engine(process, 100, 100, 0, DOUGLAS, True, **FEW)
    assert same(option, *by_strike) and same(option, *local)
    assert not same(option, by_strike[0], local[0])


REFUSED = {
    r"could be \(dividends, tGrid\) of Fd.*or \(dividends, cashDividendModel\)": (
        lambda: ql.MCDeltaTreeEngine(share(), dividends(), 1)
    ),
    "could be the size of its grid, .* or the number of dates": (
        lambda: ql.MCDeltaTreeEngine(share(), "crr", timeSteps=801)
    ),
    "drop the spot, .* or that they are escrowed": lambda: ql.VanillaOption(
        put(), ql.EuropeanExercise(END)
    ).setPricingEngine(ql.MCDeltaTreeEngine(share(), dividends())),
    r"got \(50, 0.5\).*TreeSwaptionEngine\(timeSteps": (
        lambda: ql.MCDeltaTreeEngine(deals.hull_white(curve()), 50, 0.5)
    ),
    r"got \(vGrid=50\)": lambda: ql.MCDeltaTreeEngine(share(), vGrid=50),
    "oas is for a swaption": lambda: deals.bond([]).setPricingEngine(
        ql.MCDeltaTreeEngine(deals.gsr(curve()), oas=quote(0.01))
    ),
    "Gsr or LiborMarketModel; got CoxIngersollRoss": (
        lambda: ql.MCDeltaTreeEngine(ql.CoxIngersollRoss(), 50)
    ),
    "are for Heston's model; got a BatesModel": (
        lambda: ql.MCDeltaTreeEngine(heston(0.5, -0.1, 0.1), "pr", mixingFactor=0.5)
    ),
    "oas is for a model of rates": lambda: ql.MCDeltaTreeEngine(share(), "pr", oas=0.01),
    "Pass the model itself": lambda: ql.MCDeltaTreeEngine(ql.RelinkableShortRateModelHandle(), 50),
    "discountCurve is for a Gaussian model": (
        lambda: ql.MCDeltaTreeEngine(ql.BlackKarasinski(curve()), discountCurve=curve())
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_call_with_two_meanings_or_with_none_is_refused(message):
    with pytest.raises(QlstopError, match=message):
        REFUSED[message]()


def test_a_trees_own_curve_is_unused_as_in_quantlib_and_a_warning_says_so():
    option, model = deals.swaption(curve()), deals.hull_white(curve())
    with pytest.warns(QlstopWarning, match="termStructure differs"):
        price = npv(option, ql.MCDeltaTreeEngine(model, 50, deals.flat(0.01), **FEW))
    assert price == npv(option, ql.MCDeltaTreeEngine(model, **FEW))


def test_a_spread_and_a_discount_curve_may_be_linked_later():
    spread, discounting = ql.RelinkableQuoteHandle(), ql.RelinkableYieldTermStructureHandle()
    option, model = rebated(), deals.gsr(curve())
    plain = npv(option, ql.MCDeltaTreeEngine(model, **FEW))
    assert npv(option, ql.MCDeltaTreeEngine(model, *GAUSSIAN, spread, discounting, **FEW)) == plain
    spread.linkTo(ql.SimpleQuote(0.02))
    assert (wider := option.NPV()) < 0.92 * plain
    assert npv(rebated(), ql.MCDeltaTreeEngine(model, oas=0.02, **FEW)) == wider
    discounting.linkTo(sloping(0.0, 0.02).currentLink())
    assert option.NPV() > 1.05 * wider


def test_todays_exercise_may_be_left_out():
    dates = deals.schedule(0, 5, 12)
    terms = dates, 0.005, DAYS, dates, deals.ibor(curve()), 0.0, DAYS
    swap, model = ql.VanillaSwap(ql.Swap.Payer, deals.NOTIONAL, *terms), deals.gsr(curve())
    every, later = (ql.Swaption(swap, ql.BermudanExercise(list(dates)[n:-1])) for n in (0, 1))
    price = npv(later, ql.MCDeltaTreeEngine(model, **FEW))
    assert npv(every, ql.MCDeltaTreeEngine(model, includeTodaysExercise=False, **FEW)) == price
    assert npv(every, ql.MCDeltaTreeEngine(model, includeTodaysExercise=True, **FEW)) > price + 100


def test_a_leverage_function_is_obeyed_and_follows_the_models_parameters():
    """A leverage of 2 on a variance that stands still at 1% is a volatility of 20%."""
    model, twice = heston(), ql.LocalConstantVol(TODAY, 2.0, DAYS)
    option = ql.VanillaOption(put(), ql.EuropeanExercise(year(0.25)))
    with pytest.warns(QlstopWarning, match="HestonSLVProcess runs through"):
        engine = ql.MCDeltaTreeEngine(model, leverageFct=twice, **FEW)
    model.setParams(ql.Array([0.01, 1.0, 1e-3, 0.0, 0.01]))
    truth = npv(option, ql.AnalyticEuropeanEngine(share(level=0.2)))
    assert npv(option, engine) == pytest.approx(truth, abs=3.5 * option.errorEstimate())


def test_only_a_script_for_monte_carlo_gets_a_new_seed_each_time():
    def seeds(*arguments, **keywords):
        engines = (ql.MCDeltaTreeEngine(share(), *arguments, **FEW, **keywords) for _ in range(2))
        return {each.valuation(bermudan_put()).settings.seed for each in engines}

    assert seeds() == seeds(100, 100) == seeds("crr", 801) == {1}
    assert len(seeds("pseudorandom")) == len(seeds(seed=0)) == len(seeds(100, seed=0)) == 2


@pytest.mark.parametrize("bump", [1e-4, 1e-3])
def test_a_swaptions_gamma_by_bumping_and_building_the_engine_again(bump):
    spread = ql.SimpleQuote(0.0)
    moving = ql.YieldTermStructureHandle(ql.ZeroSpreadedTermStructure(curve(), quote(spread)))
    option, model = deals.swaption(moving), deals.hull_white(moving)

    def gamma(engine, *sizes, bump=bump):
        prices = []
        for shift in (bump, 0.0, -bump):
            spread.setValue(shift)
            prices.append(npv(option, engine(model, *sizes)))
        return (prices[0] - 2 * prices[1] + prices[2]) / bump**2

    truth = gamma(ql.FdHullWhiteSwaptionEngine, 200, 1_600, bump=1e-3)
    assert gamma(ql.MCDeltaTreeEngine, 100, 100) == pytest.approx(truth, rel=0.05)
