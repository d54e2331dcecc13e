"""No poor or stale policy, and no input in the wrong unit, passes in silence."""

import dataclasses
import re
from dataclasses import replace

import pytest
import QuantLib as ql

import qlstop
import qlstop_quantlib
from experiments import deals
from markets import FAST, TODAY, bermudan, npv, ours, process, put
from qlstop import QlstopError, QlstopWarning
from qlstop.models.equity.merton import Merton
from qlstop.policies.policy import unwrap


def test_a_scenario_that_moves_the_best_policy_fits_it_again():
    terms = {"coupon": 1.8625, "coupon_barrier": 0.5, "knock_in": 0.5, "knock_in_dates": [10]}
    note = qlstop.Note(qlstop.Bermudan.evenly(10, 40), by="issuer", lockout=3, **terms)
    own, *others = (qlstop.BlackScholes(100, each, 0.03, 0.025) for each in (0.27, 0.32, 0.22))
    policy = qlstop.fit(own, note, train_paths=40_000, paths=60_000)
    for found, truth in zip(qlstop.scenarios(policy, others), (-5.35, 3.64), strict=True):
        assert found.refitted
        assert found.change == pytest.approx(truth, abs=0.05 + 3 * found.change_std_error)


def test_a_new_fit_keeps_the_initial_level_that_today_fixed():
    dates, terms = qlstop.Bermudan.evenly(5, 10), {"by": "issuer", "coupon": 4, "knock_in": 0.6}
    policy = qlstop.fit(qlstop.BlackScholes(100, 0.3, 0.03), qlstop.Note(dates, **terms), **FAST)
    crashed = qlstop.BlackScholes(85, 0.15, 0.01)
    (found,) = qlstop.scenarios(policy, [crashed])
    fresh = qlstop.price(crashed, qlstop.Note(dates, initial=100, **terms), **FAST)
    assert found.refitted
    assert found.price == pytest.approx(fresh.price, abs=0.05 + 4 * fresh.std_error)


def test_a_scenario_of_spots_keeps_its_policy():
    contract = qlstop.Contract(qlstop.Put(100), qlstop.Bermudan.evenly(1, 4))
    policy = qlstop.fit(qlstop.BlackScholes(100, 0.3, 0.06), contract, **FAST)
    found = qlstop.scenarios(policy, [qlstop.BlackScholes(spot, 0.3, 0.06) for spot in (95, 105)])
    assert not any(each.refitted for each in found)


DIGITAL = qlstop.Contract(qlstop.CashOrNothing("call", 1.58, 1e6), qlstop.European(0.25))
EURO = qlstop.BlackScholes(1.3, 0.09, 0.02)


def test_a_tolerance_looks_for_a_rare_payment():
    found = qlstop.price(EURO, DIGITAL, tolerance=2, seed=4)
    assert 0 < found.std_error <= 2
    assert found.price == pytest.approx(10.82, abs=3 * found.std_error)


def test_a_payment_that_no_path_reached_gets_a_warning():
    with pytest.warns(QlstopWarning, match="None of the 20,000 pricing paths reached a payment"):
        assert qlstop.price(EURO, DIGITAL, seed=4, **FAST).price == 0


def test_a_market_that_cannot_move_needs_no_such_warning():
    assert qlstop.price(qlstop.BlackScholes(1.3, 0.0, 0.02), DIGITAL, **FAST).price == 0


def test_too_few_training_paths_get_a_warning(run):
    assert run("new", "put", "put.toml").code == 0
    with pytest.warns(QlstopWarning, match="training paths are") as caught:
        assert run("price", "put.toml", "--train-paths", 10, "--paths", 100).code == 0
    assert "10 training paths are too few" in str(caught[0].message)


def test_training_paths_that_are_few_for_the_dates_get_a_warning():
    contract = qlstop.Contract(qlstop.Put(100), qlstop.Bermudan.evenly(1, 50))
    few = {"train_paths": 2_000, "paths": 20_000}
    with pytest.warns(QlstopWarning, match="2,000 training paths are few for 50 exercise dates"):
        qlstop.price(qlstop.BlackScholes(100, 0.2, 0.05), contract, preset="paper", **few)


def test_an_american_function_with_a_jump_is_told_what_it_may_lose():
    model, exercise = qlstop.BlackScholes(100, 0.3, 0.05), qlstop.American(0.5)
    touch = qlstop.Contract(qlstop.CashOrNothing("call", 110, 1), exercise)
    function = qlstop.Contract(qlstop.CustomPayoff(lambda prices: prices[:, 0] > 110), exercise)
    with pytest.warns(QlstopWarning, match="cap or a jump") as caught:
        found = qlstop.price(model, function, **FAST)
    stated = float(re.search(r"off by ([\d.]+)\. ", str(caught[0].message))[1])
    assert qlstop.price(model, touch, **FAST).price - found.price == pytest.approx(stated, rel=0.4)


def test_a_note_below_its_daily_knock_in_gets_a_warning():
    terms = {"initial": 100, "knock_in": 0.6, "knock_in_dates": 252}
    model, dates = qlstop.BlackScholes(59.5, 0.3), qlstop.Bermudan.evenly(1, 4)
    with pytest.warns(QlstopWarning, match="set knocked_in to true"):
        qlstop.fit(model, qlstop.Note(dates, **terms), **FAST)
    qlstop.fit(model, qlstop.Note(dates, **terms, knocked_in=True), **FAST)
    qlstop.fit(model, qlstop.Note(dates, **terms | {"knock_in_dates": [1.0]}), **FAST)


def test_a_variance_in_percent_gets_a_warning():
    model = qlstop.Heston(100, v0=4, theta=4, kappa=2, sigma=0.5, rho=-0.5)
    with pytest.warns(QlstopWarning, match="For 20%, write 0.04"):
        qlstop.fit(model, qlstop.Contract(qlstop.Put(100), qlstop.European(0.1)), **FAST)


@pytest.mark.usefixtures("registered")
def test_a_volatility_in_percent_is_refused_for_its_unit():
    option = ql.VanillaOption(put(), bermudan(180, 365))
    with pytest.raises(QlstopError, match="got 20. For 20%, write 0.2"):
        npv(option, ours(process(volatility=20.0)))


@pytest.mark.usefixtures("registered")
def test_a_rebate_on_an_option_on_a_share_is_refused():
    dates = ql.BermudanExercise([TODAY + 180, TODAY + 365])
    plain = npv(ql.VanillaOption(put(), dates), ours(process()))
    with pytest.raises(QlstopError, match="RebatedExercise of \\[50.0, 50.0\\]"):
        npv(ql.VanillaOption(put(), ql.RebatedExercise(dates, [50.0] * 2)), ours(process()))
    assert (
        npv(ql.VanillaOption(put(), ql.RebatedExercise(dates, [0] * 2)), ours(process())) == plain
    )


PAR_CALLS = [(deals.year(each), 100) for each in range(1, 10)]


def market_model(curve, volatility):
    return qlstop_quantlib.LiborMarketModel(curve, deals.schedule(0, 10, 12), volatility, 1.0, 1)


@pytest.mark.usefixtures("in_january")
@pytest.mark.parametrize(
    ("instrument", "model", "words"),
    [
        (lambda _: deals.bond(PAR_CALLS), lambda c: ql.HullWhite(c, 0.06, 0.2), "Check its units"),
        (deals.swaption, lambda c: ql.HullWhite(c, 0.03, 0.2), "multiply a Black volatility"),
        (deals.swaption, lambda c: ql.G2(c, 0.5, 0.2, 0.03, 0.01, -0.7), "Check its units"),
        (deals.swaption, lambda c: deals.gsr(c, volatilities=[0.15]), "Check its units"),
        (deals.swaption, lambda c: market_model(c, 0.01), "divide a normal volatility"),
        (lambda _: deals.bond(PAR_CALLS, coupon=4), deals.hull_white, "For 4%, write 0.04"),
        (lambda _: deals.bond([(deals.year(1), 1.0)]), deals.hull_white, "For par, write 100"),
        (lambda _: deals.bond([(deals.year(1), 1e3)]), deals.hull_white, "For par, write 100"),
        (lambda _: deals.swaption(deals.flat(0.75)), deals.hull_white, "forecast curve's spread"),
        (lambda c: deals.swaption(c, spread=0.25), deals.hull_white, "For 0.25%, write 0.0025"),
        (deals.swaption, lambda _: deals.hull_white(deals.flat(0.75)), "For 0.75%, write 0.0075"),
    ],
)
def test_an_input_of_rates_in_the_wrong_unit_gets_a_warning(instrument, model, words):
    curve = deals.flat(0.035)
    with pytest.warns(QlstopWarning) as caught:
        npv(instrument(curve), ours(model(curve), requiredSamples=5_000))
    assert words in " ".join(str(each.message) for each in caught)


def test_a_rebate_counts_as_a_payment():
    barrier = qlstop.Barrier("up-and-out", 120, rebate=5, continuous=True)
    contract = qlstop.Contract(qlstop.Call(130), qlstop.European(1), barrier)
    assert qlstop.price(qlstop.BlackScholes(100, 0.2), contract, **FAST).price > 1


def test_a_new_fit_keeps_the_steps_that_its_sobol_points_are_for():
    model = qlstop.Heston(100, v0=0.04, theta=0.04, kappa=2.5, sigma=1.0, rho=-0.8)
    barrier = qlstop.Barrier("down-and-out", 70, continuous=True)
    contract = qlstop.Contract(qlstop.Put(100), qlstop.Bermudan.evenly(0.5, 4), barrier)
    policy = qlstop.fit(model, contract, sampling="lowdiscrepancy", **FAST)
    calm = dataclasses.replace(model, sigma=0.3, rate=0.12)
    (found,), fresh = qlstop.scenarios(policy, [calm]), qlstop.price(calm, contract, **FAST)
    assert found.price == pytest.approx(fresh.price, rel=0.005, abs=5 * fresh.std_error)


def test_a_hedge_that_only_adds_noise_brings_a_warning():
    model = qlstop.BlackScholes(100, 0.2, 0.05)
    contract = qlstop.Contract(qlstop.Put(100), qlstop.Bermudan([0.5, 1]))
    fitted = unwrap(qlstop.fit(model, contract, train_paths=20_000))
    wild = replace(fitted, hedges=tuple(1e8 * hedge for hedge in fitted.hedges))
    with pytest.warns(qlstop.QlstopWarning, match="the hedge has failed"):
        qlstop.value(qlstop.Policy(wild), paths=8_000)


def test_the_few_scouts_in_a_narrow_corridor_do_not_spoil_the_policy():
    """A hedge of their own would fit their noise, and the policy would lose up to a third."""
    model = Merton(4.5, 0.25, jump_rate=1.2, jump_mean=-0.12, jump_volatility=0.15, rate=0.13)
    corridor = qlstop.DoubleBarrier("knock-out", 3.94, 4.58, continuous=True)
    contract = qlstop.Contract(qlstop.Call(4.42), qlstop.Bermudan.evenly(0.126, 4), corridor)
    found = qlstop.price(model, contract, train_paths=20_000, paths=40_000, seed=6)
    plain = qlstop.price(model, contract, preset="paper", train_paths=100_000, paths=200_000)
    assert found.price > 0.93 * plain.price
