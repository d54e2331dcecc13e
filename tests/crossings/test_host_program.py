"""We leave the user's QuantLib objects and settings as we found them."""

import json
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
import QuantLib as ql

import qlstop_quantlib
from experiments import deals
from markets import DAYS, TODAY, bermudan, flat, flat_vol, npv, ours, process, put, quote
from qlstop import QlstopError

pytestmark = pytest.mark.usefixtures("registered")

FEW = {"requiredSamples": 4_000, "nCalibrationSamples": 4_000}


def run_alone(script):
    """In a process of its own, for it may crash or change a setting of the whole process."""
    start = "import QuantLib as ql, qlstop_quantlib\nfrom markets import *\n"
    start += "ql.Settings.instance().evaluationDate = TODAY\n"
    tests = Path(__file__).parents[1]
    command = [sys.executable, "-c", f"import sys; sys.path += {[str(tests), str(tests.parent)]}"]
    command[-1] += f"\n{start}{textwrap.dedent(script)}"
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))]
)
def test_a_random_program_gets_fresh_prices_and_is_otherwise_as_without_us(seed):
    found = {}
    for plugin in ("with", "without"):
        command = [sys.executable, Path(__file__).with_name("host_program.py"), str(seed), plugin]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        found[plugin] = json.loads(done.stdout)
    assert found["with"]["checked"] >= 5
    for step, (ours_, native) in enumerate(zip(*(x["steps"] for x in found.values()), strict=True)):
        # The last digit of a Gsr depends on what it has cached.
        assert ours_[1:] == pytest.approx(native[1:], rel=1e-12), (step, native[0])


def calibrated_gsr():
    """Built on quotes of 0.01, and calibrated to about 0.0052."""
    deals.begin()
    curve, quotes = deals.sloping(0.025, 0.035), [ql.SimpleQuote(0.01) for _ in range(2)]
    model = ql.Gsr(curve, [deals.year(3)], list(map(quote, quotes)), [quote(0.03)])
    helpers = ql.BlackCalibrationHelperVector()
    for expiry in (3, 6):
        terms = ql.Period(expiry, ql.Years), ql.Period(10 - expiry, ql.Years), quote(0.0047)
        legs = deals.ibor(curve), ql.Period("1Y"), DAYS, DAYS, curve
        error = ql.BlackCalibrationHelper.RelativePriceError
        helper = ql.SwaptionHelper(*terms, *legs, error, ql.nullDouble(), 1.0, ql.Normal)
        helper.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, 32))
        helpers.push_back(helper)
    criteria = ql.EndCriteria(200, 10, 1e-8, 1e-8, 1e-8)
    model.calibrateVolatilitiesIterative(helpers, ql.LevenbergMarquardt(), criteria)
    return curve, quotes, model


def test_vega_is_taken_around_a_calibration_and_leaves_it_as_it_was():
    curve, quotes, model = calibrated_gsr()
    option, native = deals.swaption(curve), deals.swaption(curve)
    engine, calibrated = ours(model), list(model.params())
    before = npv(option, engine), npv(native, ql.Gaussian1dSwaptionEngine(model, 128))
    vegas = engine.sensitivities(option, quotes)
    assert list(model.params()) == calibrated
    assert [each.value() for each in quotes] == [0.01, 0.01]
    assert (option.NPV(), native.NPV()) == before
    assert npv(deals.swaption(curve), ours(model)) == before[0]
    for place, vega in enumerate(vegas, 1):
        assert abs(calibrated[place]) < 0.006
        prices = []
        for shift in (1e-4, -1e-4):
            moved = [abs(each) + shift * (n == place) for n, each in enumerate(calibrated)]
            model.setParams(ql.Array(moved))
            prices.append(native.NPV())
        assert vega.value == pytest.approx((prices[0] - prices[1]) / 2e-4, rel=0.02)


@pytest.mark.parametrize("notices", range(1, 5))
def test_an_interrupt_leaves_quotes_and_calibration_as_they_were(notices, monkeypatch):
    curve, quotes, model = calibrated_gsr()
    option, engine, calibrated = deals.swaption(curve), ours(model, **FEW), list(model.params())
    before, native, calls = npv(option, engine), ql.SimpleQuote.setValue, []

    def interrupted(self, value):
        native(self, value)
        calls.append(value)
        if len(calls) == notices:
            raise KeyboardInterrupt

    monkeypatch.setattr(ql.SimpleQuote, "setValue", interrupted)
    with pytest.raises(KeyboardInterrupt):
        engine.sensitivities(option, quotes)
    assert ([each.value() for each in quotes], list(model.params())) == ([0.01] * 2, calibrated)
    assert option.NPV() == before


def test_a_native_instrument_gets_as_many_notices_as_without_us():
    counts = run_alone("""
        def notices():
            spot, heard = ql.SimpleQuote(100.0), []
            option = ql.VanillaOption(put(), ql.EuropeanExercise(TODAY + 365))
            observer = ql.Observer(lambda: heard.append(1))
            npv(option, ql.AnalyticEuropeanEngine(process(spot)))
            observer.registerWith(option)
            for step in range(10):
                spot.setValue(101.0 + step)
            return len(heard)

        print(notices())
        qlstop_quantlib.register()
        ql.VanillaOption(put(), bermudan(365)).setPricingEngine(ours(process()))
        print(notices())
        qlstop_quantlib.unregister()
        print(notices())
    """)
    assert counts == ["1", "1", "1"]


def test_an_observer_of_an_option_that_was_built_first_gets_its_notice():
    heard = run_alone("""
        qlstop_quantlib.register()
        spot, heard = ql.SimpleQuote(100.0), []
        option = ql.VanillaOption(put(), bermudan(365))
        observer = ql.Observer(lambda: heard.append(1))
        observer.registerWith(option)
        npv(option, ours(process(spot), requiredSamples=1_000))
        heard.clear()
        spot.setValue(101.0)
        print(bool(heard))
    """)
    assert heard == ["True"]


def test_an_observer_may_reprice_a_swaption_while_its_forecast_curve_moves():
    prices = run_alone("""
        from experiments import deals
        deals.begin()
        rate, seen = ql.SimpleQuote(0.03), []
        forecast = ql.YieldTermStructureHandle(ql.FlatForward(deals.TODAY, quote(rate), DAYS))
        model, few = deals.hull_white(deals.flat()), {"requiredSamples": 4_000}
        option = deals.swaption(forecast)
        npv(option, ours(model, **few))
        observer = ql.Observer(lambda: seen.append(option.NPV()))
        observer.registerWith(option)
        for step in range(5):
            rate.setValue(0.031 + step / 1_000)
        print(seen[-1], option.NPV(), npv(deals.swaption(forecast), ours(model, **few)))
    """)
    assert prices == [prices[-1]] * 3


def test_an_observer_that_reprices_during_a_relink_leaves_no_stale_price():
    """Observers are called in no fixed order, so it takes many trials."""
    fresh = npv(ql.VanillaOption(put(), bermudan(180, 365)), ours(process(rate=0.02), **FEW))
    kept = []
    for _ in range(20):
        curve, seen = ql.RelinkableYieldTermStructureHandle(flat(0.06).currentLink()), []
        market = ql.BlackScholesMertonProcess(quote(100.0), flat(0.0), curve, flat_vol(0.3))
        option = ql.VanillaOption(put(), bermudan(180, 365))
        npv(option, ours(market, **FEW))
        observer = ql.Observer(lambda option=option, seen=seen: seen.append(option.NPV()))
        observer.registerWith(option)
        curve.linkTo(flat(0.02).currentLink())
        assert (seen[-1], option.NPV()) == (fresh, fresh)
        kept.append((option, observer))


@pytest.mark.parametrize(
    "name", ["OAS", "cleanPriceOAS", "effectiveDuration", "effectiveConvexity"]
)
def test_a_spread_of_a_matured_bond_is_refused_in_words(name):
    deals.begin()
    bond, curve = deals.bond([(deals.year(1), 100)]), flat(0.03)
    bond.setPricingEngine(ours(deals.hull_white(curve)))
    ql.Settings.instance().evaluationDate = deals.year(11)
    with pytest.raises(QlstopError, match=f"Only a live bond has a result for {name}"):
        getattr(bond, name)(0.01, curve, DAYS, ql.Continuous, ql.NoFrequency)


def test_our_engine_on_a_calibration_helper_is_refused_in_words():
    curve, year = flat(0.03), ql.Period("1Y")
    helper = ql.SwaptionHelper(year, year, quote(0.2), ql.Euribor6M(curve), year, DAYS, DAYS, curve)
    with pytest.raises(QlstopError, match="Calibration needs a smooth price"):
        helper.setPricingEngine(ours(deals.hull_white(curve)))


def test_our_engine_without_register_is_refused_in_words():
    qlstop_quantlib.unregister()
    option = ql.VanillaOption(put(), ql.EuropeanExercise(TODAY + 365))
    with pytest.raises(QlstopError, match="Call register\\(\\) first"):
        option.setPricingEngine(qlstop_quantlib.MCDeltaTreeEngine(process()))
    assert npv(option, ql.AnalyticEuropeanEngine(process())) > 0


def test_an_observer_hears_of_the_fixing_that_a_failed_price_lacked(in_january):
    curve, heard = deals.flat(), []
    index = ql.Euribor6M(curve)
    swap = ql.MakeVanillaSwap(ql.Period("4Y"), index, 0.03, ql.Period("1Y"))
    ql.Settings.instance().evaluationDate = start = swap.startDate()
    option = ql.Swaption(swap, ql.BermudanExercise([start, start + 360]))
    with pytest.raises(QlstopError, match="add any past fixing"):
        npv(option, ours(deals.hull_white(curve), **FEW))
    observer = ql.Observer(lambda: heard.append(option.NPV()))
    observer.registerWith(option)
    index.addFixing(index.fixingDate(start), 0.03)
    assert heard[-1] == option.NPV() > 0


def test_a_frozen_bond_keeps_its_prices_even_through_a_failed_recalculation(in_january):
    rate = ql.SimpleQuote(0.03)
    bond = deals.bond([(deals.year(2), 100)], lag=3)
    bond.setPricingEngine(ours(deals.hull_white(flat(rate)), **FEW))
    before = bond.NPV(), bond.cleanPrice()
    bond.freeze()
    rate.setValue(0.3)
    assert (bond.NPV(), bond.cleanPrice()) == before
    rate.setValue(3.0)
    with pytest.raises(QlstopError):
        bond.recalculate()
    assert (bond.NPV(), bond.cleanPrice()) == before


ANNUAL = DAYS, ql.Compounded, ql.Annual


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda b, c: b.OAS(99, c, DAYS, ql.Compounded, ql.Period("6M")), "rate's convention"),
        (lambda b, c: b.OAS(99, c, DAYS, ql.Compounded, ql.NoFrequency), "rate's convention"),
        (lambda b, c: b.bondYield(DAYS, ql.Compounded), "rate's convention"),
        (lambda b, c: b.OAS(99, c, *ANNUAL, 1e-8), "settlementDate must be a ql.Date"),
        (lambda b, c: b.OAS(99, c, *ANNUAL, deals.year(10)), "settles before its maturity"),
        (lambda b, c: b.effectiveDuration(None, c, *ANNUAL), "oas must be a finite number"),
        (lambda b, c: b.setPricingEngine(ql.MCDeltaTreeEngine), "got the class"),
        (lambda b, c: ours(deals.hull_white(c)).sensitivities([], b), "got list"),
        (lambda b, c: ours(process(), dividends=2.0), "must be a ql.DividendVector"),
    ],
)
def test_an_ordinary_mistake_is_refused_in_words(in_january, mistake, words):
    bond, curve = deals.bond([(deals.year(2), 100)]), deals.flat()
    bond.setPricingEngine(ours(deals.hull_white(curve), **FEW))
    with pytest.raises(QlstopError, match=words):
        mistake(bond, curve)
