"""Small contracts that other pricers have got wrong.

The values are from QuantLib's finite differences on a fine grid, unless they are exact.
"""

import pytest
import QuantLib as ql

from experiments.deals import cash_dividends
from markets import (
    TODAY,
    assert_prices,
    bermudan,
    call,
    flat,
    flat_vol,
    may_never_pay,
    npv,
    process,
    put,
    quote,
)
from qlstop import QlstopError

pytestmark = pytest.mark.usefixtures("registered")


def american(first, last):
    return ql.AmericanExercise(TODAY + first, TODAY + last)


CASES = {
    "time steps are not dates": (put(), bermudan(120, 240, 360), (85,), 17.002),
    "past dates are dropped": (put(), bermudan(-60, 120, 240, 360), (85,), 17.002),
    "a window opens late": (put(), american(270, 360), (85,), 16.533),
    "no exercise today": (put(), bermudan(180, 360), (55,), 42.151),
    "negative rates": (call(85), bermudan(*range(90, 721, 90)), (100, -0.03, 0.1), 14.429),
    "never worth exercising": (call(105), bermudan(*range(30, 361, 30)), (100, 0.04, 0.35), 13.398),
    "zero volatility": (put(), bermudan(120, 240, 360), (85, 0.06, 0.0), 13.0467),
}


@pytest.mark.parametrize(("payoff", "exercise", "market", "right"), CASES.values(), ids=CASES)
def test_known_values(payoff, exercise, market, right):
    engine = ql.MCDeltaTreeEngine(process(*market), timeSteps=50, seed=1)
    assert_prices(ql.VanillaOption(payoff, exercise), engine, right, bias=0.0005, slack=0.0006)


@pytest.mark.parametrize("preset", ["best", "readable", "paper"])
@pytest.mark.parametrize(
    ("payoff", "days", "market", "right"),
    [
        (put(), (0, 180, 360), (55,), 45),
        (put(), (0, 180, 360), (55.3,), 100 - 55.3),
        (put(40), (30, 60, 90), (100, 0.04, 0.1), 0),
    ],
)
@may_never_pay
def test_exact_values(payoff, days, market, right, preset):
    option = ql.VanillaOption(payoff, bermudan(*days))
    assert npv(option, ql.MCDeltaTreeEngine(process(*market), preset=preset, seed=1)) == right
    assert option.errorEstimate() == 0


def test_zero_strike():
    assets = [process(100, 0.04, 0.25, 0.07), process(96, 0.04, 0.3, 0.01)]
    engine = ql.MCDeltaTreeEngine(ql.StochasticProcessArray(assets, [[1, 0.4], [0.4, 1]]), seed=1)
    option = ql.BasketOption(ql.SpreadBasketPayoff(call(0)), bermudan(120, 240, 360))
    assert_prices(option, engine, 11.040, bias=0.001)


def test_exercise_just_before_a_cash_dividend():
    dividends = cash_dividends([TODAY + 55], [3.0])
    engine = ql.MCDeltaTreeEngine(process(100, 0.01, 0.2), dividends=dividends, seed=1)
    assert_prices(ql.VanillaOption(call(92), american(0, 60)), engine, 8.658, 0.0005, 0.001)


def test_impossible_correlations_are_refused():
    matrix = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
    engine = ql.MCDeltaTreeEngine(ql.StochasticProcessArray([process()] * 3, matrix))
    with pytest.raises(QlstopError, match="positive semi-definite"):
        npv(ql.BasketOption(ql.MaxBasketPayoff(call()), bermudan(90)), engine)


@pytest.mark.parametrize("basket", [ql.MaxBasketPayoff, ql.MinBasketPayoff])
def test_correlation_one_is_one_asset(basket):
    array = ql.StochasticProcessArray([process(85)] * 3, [[1] * 3] * 3)
    option = ql.BasketOption(basket(put()), bermudan(120, 240, 360))
    assert_prices(option, ql.MCDeltaTreeEngine(array, seed=1), 17.002)


@pytest.mark.parametrize("exercise", [ql.EuropeanExercise(TODAY + 500), bermudan(500)])
def test_each_term_structure_is_asked_by_date(exercise):
    yields = flat(0.09, ql.Thirty360(ql.Thirty360.BondBasis))
    volatility = flat_vol(0.3, ql.Business252(ql.TARGET()))
    market = ql.BlackScholesMertonProcess(quote(100), yields, flat(0.2, ql.Actual360()), volatility)
    european = ql.VanillaOption(call(), ql.EuropeanExercise(TODAY + 500))
    truth = npv(european, ql.AnalyticEuropeanEngine(market))
    assert_prices(
        ql.VanillaOption(call(), exercise), ql.MCDeltaTreeEngine(market, seed=1), truth, 0
    )


def test_an_expired_option_is_worth_nothing():
    option = ql.VanillaOption(put(), bermudan(-30, -1))
    assert (npv(option, ql.MCDeltaTreeEngine(process(50))), option.delta()) == (0, 0)
