"""The engine as a citizen of QuantLib: arguments, laziness, and living beside native engines."""

import gc
import subprocess
import sys
import weakref

import numpy as np
import pytest
import QuantLib as ql

import qlstop_quantlib
from markets import TODAY, bermudan, call, flat, flat_vol, npv, on_few_paths, process, put, quote
from qlstop import QlstopError, QlstopWarning

pytestmark = pytest.mark.usefixtures("registered")


def engine(market, **more):
    fast = {"requiredSamples": 8_000, "nCalibrationSamples": 8_000, "seed": 3}
    return ql.MCDeltaTreeEngine(market, "pseudorandom", **fast | more)


def option():
    return ql.VanillaOption(put(), bermudan(120, 240, 360))


def test_register_is_idempotent_and_unregister_restores_everything():
    qlstop_quantlib.unregister()
    classes = [kind for kind in vars(ql).values() if isinstance(kind, type)]
    before = [dict(vars(kind)) for kind in classes]
    qlstop_quantlib.register()
    qlstop_quantlib.register()
    priced = option()
    npv(priced, engine(process()))
    qlstop_quantlib.unregister()
    assert [dict(vars(kind)) for kind in classes] == before
    assert not hasattr(ql, "MCDeltaTreeEngine")
    with pytest.raises(RuntimeError, match="null pricing engine"):
        priced.NPV()


def test_native_engines_give_the_same_numbers_as_without_the_plugin():
    def numbers():
        first, second = option(), option()
        carlo = ql.MCAmericanEngine(process(), "pr", 3, requiredSamples=500, seed=1)
        prices = npv(first, ql.FdBlackScholesVanillaEngine(process())), npv(second, carlo)
        return prices, first.delta(), first.gamma(), second.errorEstimate()

    with_plugin = numbers()
    qlstop_quantlib.unregister()
    assert numbers() == with_plugin


def test_switching_engines_and_sharing_one():
    first, second = option(), ql.VanillaOption(put(80), bermudan(360))
    ours, native = engine(process()), ql.FdBlackScholesVanillaEngine(process())
    prices = [npv(first, each) for each in (ours, native, ours, native, ours)]
    assert prices[0] == prices[2] == prices[4] != prices[1] == prices[3]
    assert npv(second, ours) < first.NPV() == prices[0]
    if hasattr(first, "pricingEngine"):  # new in QuantLib 1.44
        assert first.pricingEngine() is ours


def test_a_composite_fails_loudly_rather_than_use_the_old_engine():
    held, book = option(), ql.CompositeInstrument()
    book.add(held)
    assert npv(held, ql.FdBlackScholesVanillaEngine(process())) == book.NPV()
    held.setPricingEngine(engine(process()))
    with pytest.raises(RuntimeError, match="null pricing engine"):
        book.NPV()


def test_the_result_is_cached_until_the_market_or_the_date_moves():
    spot, curve = ql.SimpleQuote(100), ql.RelinkableYieldTermStructureHandle()
    curve.linkTo(flat(0.06).currentLink())
    ours = engine(ql.BlackScholesProcess(quote(spot), curve, flat_vol(0.3)), seed=0)
    priced = option()
    price, valuation = npv(priced, ours), ours.valuation(priced)
    assert (valuation.price, valuation.std_error) == (price, priced.errorEstimate())
    assert ours.valuation(priced) is valuation
    spot.setValue(101)
    assert priced.NPV() < price
    spot.setValue(100)
    assert priced.NPV() == price  # the same random numbers
    curve.linkTo(flat(0.02).currentLink())
    dearer = priced.NPV()
    assert dearer > price
    ql.Settings.instance().evaluationDate = TODAY + 100
    assert priced.NPV() < dearer
    ql.Settings.instance().evaluationDate = TODAY + 360
    assert (priced.isExpired(), priced.NPV(), priced.errorEstimate()) == (True, 0, 0)


def test_notices_pass_through_an_array_to_the_options_observers_unless_frozen():
    spot, notices = ql.SimpleQuote(100), []
    array = ql.StochasticProcessArray([process(), process(spot)], [[1, 0.2], [0.2, 1]])
    basket = ql.BasketOption(ql.MaxBasketPayoff(call()), bermudan(180, 360))
    price = npv(basket, engine(array))
    observer = ql.Observer(lambda: notices.append(1))
    observer.registerWith(basket)
    spot.setValue(110)
    assert notices
    assert (higher := basket.NPV()) > price
    basket.freeze()
    spot.setValue(100)
    assert basket.NPV() == higher
    basket.unfreeze()
    assert basket.NPV() == price


def test_an_unset_seed_is_reported_and_repeats_the_run():
    first, second = (engine(process(), seed=seed).valuation(option()) for seed in (0, None))
    assert 0 != first.settings.seed != second.settings.seed
    assert npv(option(), engine(process(), seed=first.settings.seed)) == first.price


@on_few_paths
def test_positional_arguments_follow_each_native_engine():
    with pytest.warns(QlstopWarning, match="polynom(Order|Type) is unused"):
        single = ql.MCDeltaTreeEngine(
            process(), "PR", 50, None, False, False, 900, None, None, 7, 2, 0, 800
        )
    array = ql.StochasticProcessArray([process()], [[1]])
    basket = ql.MCDeltaTreeEngine(array, "pr", 50, None, False, False, 900, None, None, 7, 800)
    for each in (single, basket):
        settings = each.valuation(option()).settings
        assert (settings.paths, settings.seed, settings.train_paths) == (900, 7, 800)


def test_nothing_keeps_an_engine_or_an_option_alive():
    priced, ours = option(), engine(process())
    npv(priced, ours)
    references = weakref.ref(priced), weakref.ref(ours)
    del priced, ours
    gc.collect()
    assert [reference() for reference in references] == [None, None]


def test_objects_built_before_registering_are_read_or_refused():
    qlstop_quantlib.unregister()
    plain, basket = option(), ql.BasketOption(ql.MaxBasketPayoff(call()), bermudan(360))
    array = ql.StochasticProcessArray([process()], [[1]])
    qlstop_quantlib.register()
    assert npv(plain, engine(process())) == npv(option(), engine(process()))
    for attempt in (lambda: npv(basket, engine(process())), lambda: engine(array)):
        with pytest.raises(QlstopError, match="built before"):
            attempt()


def test_what_cannot_be_priced_is_refused():
    ours = engine(process())
    share = ql.VanillaOption(ql.SuperSharePayoff(ql.Option.Call, 100, 110), bermudan(90))
    forward = ql.ForwardVanillaOption(1.0, TODAY + 9, put(), ql.EuropeanExercise(TODAY + 90))
    for each, message in (share, "SuperShare"), (forward, "Forward"):
        with pytest.raises(QlstopError, match=message):
            npv(each, ours)
    with pytest.raises(QlstopError, match="volatility must be at least 0"):
        npv(option(), engine(process(volatility=-0.2)))
    with pytest.raises(QlstopError, match="maxDepth must be from 1"):
        engine(process(), maxDepth=0)
    with pytest.raises(TypeError, match="Did you mean 'requiredSamples'"):
        engine(process(), requiredSample=5)
    priced = option()
    priced.setPricingEngine(ours)
    with pytest.raises(RuntimeError, match="deltaForward not provided"):
        priced.deltaForward()


@pytest.mark.parametrize("frozen", [False, True])
def test_recalculate_prices_anew_and_notifies(frozen):
    spot, notices, priced = ql.SimpleQuote(100), [], option()
    price = npv(priced, engine(process(spot)))
    observer = ql.Observer(lambda: notices.append(1))
    observer.registerWith(priced)
    if frozen:
        priced.freeze()
    spot.setValue(90)
    notices.clear()
    priced.recalculate()
    assert notices
    assert (dearer := priced.NPV()) > price
    spot.setValue(100)
    assert priced.NPV() == (dearer if frozen else price)


@pytest.mark.parametrize("second", [engine, ql.FdBlackScholesVanillaEngine])
@pytest.mark.parametrize("first", [engine, ql.FdBlackScholesVanillaEngine])
def test_a_frozen_option_keeps_its_price_under_another_engine(first, second):
    priced, after = option(), npv(option(), second(process(90)))
    before = npv(priced, first(process()))
    priced.freeze()
    assert npv(priced, second(process(90))) == before
    priced.unfreeze()
    assert priced.NPV() == after


def test_quantlibs_nulls_leave_an_argument_unset():
    null = ql.nullInt()
    unset = ql.MCDeltaTreeEngine(
        process(),
        "pr",
        5,
        null,
        False,
        True,
        900,
        ql.nullDouble(),
        null,
        7,
        nCalibrationSamples=null,
    )
    settings = unset.valuation(option()).settings
    assert (settings.paths, settings.tolerance, settings.train_paths) == (900, None, 100_000)


def test_a_script_that_imports_every_name_from_quantlib():
    script = """
from QuantLib import *
from qlstop_quantlib import MCDeltaTreeEngine, register
register()
today, days = Settings.instance().evaluationDate, Actual365Fixed()
curve = YieldTermStructureHandle(FlatForward(today, 0.05, days))
volatility = BlackVolTermStructureHandle(BlackConstantVol(today, NullCalendar(), 0.2, days))
process = BlackScholesProcess(QuoteHandle(SimpleQuote(100)), curve, volatility)
option = VanillaOption(PlainVanillaPayoff(Option.Put, 100), BermudanExercise([today + 365]))
option.setPricingEngine(MCDeltaTreeEngine(process, "pr", seed=1))
print(option.NPV())
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert float(printed.stdout) == pytest.approx(5.5735, abs=0.02)


def test_curves_are_read_on_few_days_and_once_until_they_move(monkeypatch):
    spread, days = ql.SimpleQuote(0.0), ql.Actual360()
    zeros = ql.ZeroCurve([TODAY, TODAY + 200, TODAY + 2_000], [0.02, 0.05, 0.06], days)
    curve = ql.ZeroSpreadedTermStructure(ql.YieldTermStructureHandle(zeros), ql.QuoteHandle(spread))
    market = ql.BlackScholesProcess(quote(100), ql.YieldTermStructureHandle(curve), flat_vol(0.2))
    engine = ql.MCDeltaTreeEngine(market, seed=1, nCalibrationSamples=5_000, requiredSamples=5_000)
    asked, native = [], ql.YieldTermStructureHandle.discount

    def discount(self, *arguments):
        asked.append(arguments)
        return native(self, *arguments)

    def reads():
        option, before = ql.VanillaOption(put(), bermudan(333, 1_500)), len(asked)
        model = engine.valuation(option).policy.model
        assert model.discounts(np.array([333 / 365])) == pytest.approx(curve.discount(TODAY + 333))
        return len(asked) - before

    monkeypatch.setattr(ql.YieldTermStructureHandle, "discount", discount)
    first, second = reads(), reads()
    spread.setValue(0.01)
    assert second < 20 < reads() == first < 200
