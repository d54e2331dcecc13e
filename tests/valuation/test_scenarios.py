"""One policy in other markets: from Python, the command line and QuantLib's quotes."""

import json
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

import qlstop
from experiments import cases, deals
from markets import FAST, QUICK, bermudan, on_few_paths, process, put
from qlstop import BlackScholes, Call, Contract, European, QlstopError

EXAMPLE = cases.EXAMPLES / "put.toml"


def test_a_ladder_of_spots_is_as_good_as_fitting_again():
    model, contract = cases.put(dates=10)
    policy = qlstop.fit(model, contract)
    models = [replace(model, spot=spot) for spot in (70, 100, 120)]
    found = qlstop.scenarios(policy, models, paths=100_000)
    assert (found[1].price, found[1].change) == (qlstop.value(policy, paths=100_000).price, 0)
    for scenario, other in zip(found, models, strict=True):
        again = qlstop.price(other, contract)
        assert scenario.price == pytest.approx(again.price, abs=0.002 + 4 * scenario.std_error)
        assert scenario.change == pytest.approx(scenario.price - found[1].price)


@pytest.mark.parametrize("change", [{"correlation": 0.7}, {"volatility": 0.35}, {"rate": 0.1}])
def test_the_hedge_adds_no_bias_in_another_market(change):
    model = BlackScholes([100, 95], 0.2, 0.03)
    policy = qlstop.fit(model, Contract(Call(0, on="spread"), European(1)), **FAST)
    (found,) = qlstop.scenarios(policy, [other := replace(model, **change)], paths=200_000)
    deviation = other.volatility[0] * np.sqrt(2 - 2 * other.correlation)
    margrabe = ql.blackFormula(ql.Option.Call, 95, 100, deviation)
    assert found.price == pytest.approx(margrabe, abs=4 * found.std_error)


def test_a_notes_initial_levels_stay_when_its_spots_move():
    model, note = cases.callable_note(2)
    policy = qlstop.fit(model, note, **FAST)
    (found,) = qlstop.scenarios(policy, {"fall": (fallen := replace(model, spot=85))})
    again = qlstop.price(fallen, replace(note, initial=100), **FAST)
    assert found.name == "fall"
    assert found.change < -8
    assert found.price == pytest.approx(again.price, abs=0.2)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (cases.max_call()[0], "own state, spot; got spot_1"),
        (BlackScholes(100, 0.2, dividends=[(0.33, 1)]), "own dates"),
        ("a word", "must be a BlackScholes"),
    ],
)
@on_few_paths
def test_a_market_that_the_policy_cannot_run_in_is_refused(other, message):
    with pytest.raises(QlstopError, match=f"Scenario 1: .*{message}"):
        qlstop.scenarios(qlstop.fit(*cases.put(dates=4), train_paths=500), [other])


def test_the_command(run):
    few = "--paths", 2_000, "--train-paths", 2_000
    axes = "--vary", "model.spot=90,110", "--vary", "model.rate=4%,{times=[1,2],values=[0.05,0.05]}"
    found = json.loads(run("ladder", EXAMPLE, *axes, *few, "--json").out)
    assert found["scenarios"][0]["name"] == "spot=90 rate=4%"
    prices = [each["price"] for each in found["scenarios"]]
    assert prices == sorted(prices, reverse=True)
    assert prices[1] > found["base"]["price"] > prices[2]
    assert "change" in run("ladder", EXAMPLE, "--vary", "model.spot=90", *few).out
    assert "key of [model]" in run("ladder", EXAMPLE, "--vary", "payoff.strike=90,95").err


@pytest.mark.usefixtures("registered")
def test_a_quotes_sensitivity_is_the_greek():
    quotes = [ql.SimpleQuote(value) for value in (100, 0.05, 0.2, 7)]
    option = ql.VanillaOption(put(), bermudan(91, 182, 273, 365))
    option.setPricingEngine(engine := ql.MCDeltaTreeEngine(process(*quotes[:3]), seed=1, **QUICK))
    before, found = engine.valuation(option), engine.sensitivities(option, quotes)
    assert engine.valuation(option) is before
    assert [quote.value() for quote in quotes] == [100, 0.05, 0.2, 7]
    for (value, error), greek in zip(
        found, (option.delta(), option.rho(), option.vega(), 0), strict=True
    ):
        assert value == pytest.approx(greek, abs=0.005 * abs(greek) + 4 * error)
        assert error <= 0.02 * abs(greek)


@pytest.mark.usefixtures("in_january")
def test_a_swaptions_buckets_match_bumped_finite_differences():
    quotes, curve = deals.bucketed(6)
    swaption, model = deals.swaption(curve, 5), deals.hull_white(curve)
    found = ql.MCDeltaTreeEngine(model, seed=1).sensitivities(swaption, quotes)
    wanted = deals.bumped_finite_differences(swaption, model, quotes)
    np.testing.assert_allclose(
        [each.value for each in found], wanted, atol=0.01 * np.abs(wanted).max()
    )


def two_curves(curve, spread):
    forecast = ql.ZeroSpreadedTermStructure(curve, ql.QuoteHandle(spread))
    dates, index = deals.schedule(1, 6, 12), deals.ibor(ql.YieldTermStructureHandle(forecast), 6)
    floating = deals.schedule(1, 6, 6), index, 0.0, deals.DAYS
    swap = ql.VanillaSwap(ql.Swap.Receiver, 1e4, dates, 0.035, deals.DAYS, *floating)
    return ql.Swaption(swap, deals.starts(dates, notice=5))


def at_par(*years):
    return [(deals.year(each), 100) for each in years]


DEALS = {
    "two curves": two_curves,
    "callable bond": lambda *_: deals.bond(at_par(3, 4, 5, 6), coupon=0.035),
    "callable and puttable bond": lambda *_: deals.bond(at_par(3, 5), at_par(4, 6), coupon=0.033),
}


@pytest.mark.usefixtures("in_january")
@pytest.mark.parametrize("model", [deals.hull_white, deals.g2])
@pytest.mark.parametrize("name", DEALS)
def test_buckets_along_the_paths_are_those_of_bumps(name, model):
    """Given a shift, every quote is bumped."""
    (quotes, curve), spread = deals.bucketed(4), ql.SimpleQuote(0.002)
    deal, engine = DEALS[name](curve, spread), ql.MCDeltaTreeEngine(model(curve), seed=1)
    along, bumped = (
        np.array(engine.sensitivities(deal, [*quotes, spread], shift=shift)).T
        for shift in (None, 5e-4)
    )
    allowed = 0.004 * np.abs(bumped[0]).max() + 4 * np.hypot(along[1], bumped[1])
    assert (np.abs(along[0] - bumped[0]) <= allowed).all()
    assert 0 < along[1].max() < 0.01 * np.abs(along[0]).max()
    assert (along[0] != bumped[0]).any()


@pytest.mark.usefixtures("in_january")
def test_the_buckets_of_a_swaption_that_is_exercised_today_are_its_swaps():
    quotes, curve = deals.bucketed(4)
    dates = deals.schedule(0, 5, 12)
    floating = dates, deals.ibor(curve), 0.0, deals.DAYS
    swap = ql.VanillaSwap(ql.Swap.Receiver, 1e4, dates, 0.2, deals.DAYS, *floating)
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    engine = ql.MCDeltaTreeEngine(deals.hull_white(curve), seed=1)
    found = engine.sensitivities(ql.Swaption(swap, deals.starts(dates)), quotes)
    for quote, (value, _) in zip(quotes, found, strict=True):
        before = swap.NPV()
        quote.setValue(1e-7)
        assert value == pytest.approx((swap.NPV() - before) / 1e-7, rel=1e-3, abs=0.1)
        quote.setValue(0)


@pytest.mark.usefixtures("in_january")
def test_the_buckets_of_vega_add_up_to_the_whole():
    curve, quotes = deals.sloping(0.025, 0.035), [ql.SimpleQuote(0.01) for _ in range(3)]
    handles, steps = list(map(ql.QuoteHandle, quotes)), [deals.year(2), deals.year(3)]
    engine = ql.MCDeltaTreeEngine(ql.Gsr(curve, steps, handles, [ql.makeQuoteHandle(0.03)]), seed=1)
    swaption = deals.swaption(curve, 6)
    buckets = [each.value for each in engine.sensitivities(swaption, quotes)]
    assert min(buckets) > 0
    assert sum(buckets) == pytest.approx(
        engine.valuation(swaption, greeks=True).greeks.vega.value, rel=0.01
    )


def test_a_far_scenario_warns_and_is_still_near_the_truth():
    model, contract = (
        BlackScholes(140, 0.2, 0.05),
        Contract(qlstop.Put(100), qlstop.Bermudan.evenly(0.25, 10)),
    )
    with pytest.warns(qlstop.QlstopWarning, match="Scenario 1 leads where few"):
        (found,) = qlstop.scenarios(qlstop.fit(model, contract), [replace(model, spot=100)])
    assert found.price == pytest.approx(3.464, abs=0.005 + 3 * found.std_error)
