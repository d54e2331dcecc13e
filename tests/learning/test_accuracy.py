"""The default preset against independent values: a little below at most, and above by noise."""

import numpy as np
import pytest
import QuantLib as ql

import qlstop
from experiments import cases
from markets import assert_close_below, assert_prices, bermudan, call, npv, process, put
from qlstop import Bermudan, BlackScholes, Call, Contract, Feature, Put, QlstopError
from qlstop.numerics.draws import Draws
from qlstop.policies.policy import unwrap
from qlstop.trees.forest import Forest

pytestmark = pytest.mark.usefixtures("registered")


def finite_differences(spot, rate, volatility, dividend_yield, payoff, days):
    market = process(spot, rate, volatility, dividend_yield)
    option = ql.VanillaOption(payoff, bermudan(*days))
    return npv(option, ql.FdBlackScholesVanillaEngine(market, 1000, 1000))


@pytest.mark.parametrize("row", cases.published("longstaff_schwartz_put")[::3], ids=str)
def test_longstaff_and_schwartz_puts(row):
    exercise = Bermudan.evenly(row["maturity"], 50 * row["maturity"])
    model = BlackScholes(row["spot"], row["volatility"], 0.06)
    result = qlstop.price(model, Contract(Put(40), exercise), paths=100_000)
    assert_close_below(result.price, result.std_error, row["finite_difference"], 0.002, 0.001)
    assert result.european == pytest.approx(row["european"], abs=0.003)


@pytest.mark.parametrize(("assets", "rho"), [(2, -0.5), (7, 0.3), (30, 0.75), (100, 0.4)])
@pytest.mark.parametrize(("side", "payoff"), [(Call, call), (Put, put)])
def test_a_geometric_basket_is_one_asset(assets, rho, side, payoff):
    variance, days = 0.09 * (1 + (assets - 1) * rho) / assets, range(73, 731, 73)
    truth = finite_differences(
        100, 0.06, variance**0.5, 0.03 + (0.09 - variance) / 2, payoff(), days
    )
    model = BlackScholes(100, 0.3, 0.06, 0.03, rho, assets=assets)
    contract = Contract(side(100, "geometric"), Bermudan.evenly(2, 10))
    result = qlstop.price(model, contract, train_paths=50_000, paths=100_000)
    assert_close_below(result.price, result.std_error, truth, 0.002, 1e-4)


@pytest.mark.parametrize("preset", ["best", "readable"])
@pytest.mark.parametrize(
    "payoff",
    [
        lambda: ql.MaxBasketPayoff(call()),
        lambda: ql.MaxBasketPayoff(put(110)),
        lambda: ql.MinBasketPayoff(call(85)),
        lambda: ql.MinBasketPayoff(put(95)),
        lambda: ql.SpreadBasketPayoff(call(3)),
        lambda: ql.SpreadBasketPayoff(put(8)),
        lambda: ql.AverageBasketPayoff(put(), ql.Array([0.7, 0.3])),
        lambda: ql.AverageBasketPayoff(call(95), 2),
    ],
)
def test_two_unlike_assets_on_uneven_dates(payoff, preset):
    first, second, rho = process(100, 0.06, 0.18, 0.08), process(94, 0.06, 0.36, 0.02), 0.45
    option = ql.BasketOption(payoff(), bermudan(40, 100, 270, 300, 540, 730))
    truth = npv(option, ql.Fd2dBlackScholesVanillaEngine(first, second, rho, 200, 200, 60))
    array = ql.StochasticProcessArray([first, second], [[1, rho], [rho, 1]])
    engine = ql.MCDeltaTreeEngine(array, seed=1, preset=preset)
    assert_prices(option, engine, truth, 0.002 if preset == "best" else 0.005, slack=3e-4 * truth)


def test_a_correlation_matrix_equals_its_one_asset_reduction():
    matrix = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
    vols = np.array([0.2, 0.45, 0.3])
    variance = vols @ matrix @ vols / 9
    dividend_yield = (np.mean(vols**2) - variance) / 2
    truth = finite_differences(100, 0.06, variance**0.5, dividend_yield, put(), [146, 292, 365])
    contract = Contract(Put(100, "geometric"), Bermudan([0.4, 0.8, 1]))
    result = qlstop.price(BlackScholes([50, 100, 200], vols, 0.06, 0, matrix), contract)
    assert_close_below(result.price, result.std_error, truth, 0.001, 1e-4)


@pytest.mark.parametrize("engine", ["delta-tree", "lsm"])
def test_the_max_call_interval_is_inside_the_published_one(engine):
    result = qlstop.price(*cases.max_call(), engine=engine, tolerance=0.003, upper=True)
    assert 26.138 < result.interval[0] < result.price <= result.upper_bound < 26.174


@pytest.mark.slow
def test_best_is_no_worse_than_paper_on_the_knock_out():
    best, paper = (
        qlstop.price(*cases.knock_out(4), preset=preset, hedge=True, paths=200_000).price
        for preset in ("best", "paper")
    )
    assert best >= paper


def test_a_call_without_dividends_is_held_to_maturity():
    result = qlstop.price(
        BlackScholes(100, 0.35, 0.04), Contract(Call(105), Bermudan.evenly(1, 12))
    )
    assert sum(result.exercise_probabilities[:-1]) == 0
    assert result.price == pytest.approx(result.european, abs=1e-6)


def test_no_path_stops_for_nothing():
    policy = qlstop.fit(*cases.max_call(spot=90), train_paths=5_000)
    problem, features = unwrap(policy).resolved
    seen = problem.observe(3, problem.start(Draws(1, 1, 0, 100)))
    always = unwrap(policy).rules[7]._replace(forest=Forest.constant(True))
    assert not always.stops(features.of(seen), seen.reward, problem.turns(seen)[0].free).any()


def test_a_feature_of_the_users_own_lifts_the_raw_state():
    def lead(prices):
        ranked = np.sort(prices, axis=1)
        return ranked[:, -1] - ranked[:, -2]

    plain, helped = (
        qlstop.price(*cases.max_call(), preset="readable", features=features, paths=100_000)
        for features in ("state+reward", ["state+reward", lead])
    )
    assert helped.policy.feature_names[-1] == "lead"
    assert helped.price > plain.price + 0.3


@pytest.mark.parametrize(
    ("feature", "message"),
    [
        (Feature("f", lambda prices: prices.sum()), "one number for each"),
        (Feature("f", lambda prices: prices[:, 0] * np.inf), "must be finite"),
        (Feature("max", lambda prices: prices[:, 0]), "different names"),
    ],
)
def test_a_bad_feature_is_refused(feature, message):
    with pytest.raises(QlstopError, match=message):
        qlstop.price(*cases.max_call(), features=[feature])


def test_a_knock_in_that_expires_today_pays_its_rebate():
    contract = Contract(Call(100), qlstop.European(0), qlstop.Barrier("up-and-in", 130, 3))
    result = qlstop.price(BlackScholes(110, 0.2), contract, greeks=True)
    assert (result.price, result.greeks.delta.value) == (3, 0)


@pytest.mark.parametrize("jump_rate", [1e-5, 1e-3])
def test_jumps_that_training_seldom_sees_leave_the_hedge_sound(jump_rate):
    heston = {"rate": 0.05, "v0": 0.04, "kappa": 1, "theta": 0.04, "sigma": 0.3, "rho": -0.5}
    jumps = {"jump_rate": jump_rate, "jump_mean": -0.1, "jump_volatility": 0.1}
    put, few = (
        Contract(Put(100), Bermudan.evenly(0.25, 2)),
        {"train_paths": 20_000, "paths": 50_000},
    )
    without = qlstop.price(qlstop.Heston(100, **heston), put, **few)
    result = qlstop.price(qlstop.Bates(100, **heston, **jumps), put, **few)
    assert result.price == pytest.approx(without.price, abs=0.01)
    assert result.std_error < 3 * without.std_error
