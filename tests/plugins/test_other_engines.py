"""Each engine in the table of docs/engines.md, beside ours with the same arguments."""

import re
from pathlib import Path

import pytest
import QuantLib as ql

from engine_cases import (
    CASES,
    DAYS,
    DOUGLAS,
    END,
    GAUSSIAN,
    american,
    bermudan_put,
    best_of_two,
    curve,
    dividends,
    heston,
    rebated,
    share,
)
from experiments import deals
from experiments.deals import TODAY, sloping, year
from experiments.identities.shares import smile
from markets import npv, put, quote, since_quantlib
from qlstop import QlstopError, QlstopWarning

pytestmark = pytest.mark.usefixtures("in_january")

FEW = {"requiredSamples": 4_000, "nCalibrationSamples": 8_000}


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
    assert theirs == pytest.approx(truth, rel=0.02)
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


@pytest.mark.parametrize("bump", [10e-4, 25e-4])
def test_a_swaptions_gamma_by_bumping_and_building_the_engine_again(bump):
    spread = ql.SimpleQuote(0.0)
    moving = ql.YieldTermStructureHandle(ql.ZeroSpreadedTermStructure(curve(), quote(spread)))
    option, model = deals.swaption(moving), deals.hull_white(moving)

    def gamma(engine, *sizes):
        prices = []
        for shift in (bump, 0.0, -bump):
            spread.setValue(shift)
            prices.append(npv(option, engine(model, *sizes)))
        return (prices[0] - 2 * prices[1] + prices[2]) / bump**2

    truth = gamma(ql.FdHullWhiteSwaptionEngine, 800, 1_600)
    assert gamma(ql.MCDeltaTreeEngine, 100, 100) == pytest.approx(truth, rel=0.05)
