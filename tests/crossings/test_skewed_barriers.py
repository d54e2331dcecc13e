"""Contracts that watch every moment, under models whose volatility depends on the price.

With no rates and no jumps, a knock-out that is struck at its barrier is worth the spot's distance
from it, in any model.
"""

import numpy as np
import pytest
import QuantLib as ql

import qlstop
from markets import TODAY, call, heston, npv, ours, put, smile

pytestmark = pytest.mark.usefixtures("registered")

YEAR = ql.EuropeanExercise(TODAY + 365)
SKEW = {"v0": 0.04, "theta": 0.04, "kappa": 2.5, "sigma": 0.66, "rho": -0.8}


def assert_near(price, std_error, truth):
    assert abs(price - truth) <= 0.003 * truth + 3 * std_error, (price, std_error, truth)


@pytest.mark.parametrize(
    ("market", "level"), [(heston, 99), (heston, 97), (heston, 103), (smile, 97), (smile, 103)]
)
def test_a_knock_out_struck_at_its_barrier_is_worth_the_distance(market, level):
    kind, payoff = (ql.Barrier.DownOut, call) if level < 100 else (ql.Barrier.UpOut, put)
    option = ql.BarrierOption(kind, level, 0.0, payoff(level), YEAR)
    assert_near(npv(option, ours(market())), option.errorEstimate(), abs(100 - level))


def test_a_double_no_touch_under_heston():
    """QuantLib's grid gives 0.1309 on 100 points of the price and 50 of the variance, and 0.1304
    on 800 and 200."""
    payoff = ql.CashOrNothingPayoff(ql.Option.Call, 0, 1)
    terms = 85, 105, 0.0, payoff, ql.EuropeanExercise(TODAY + 182)
    option = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, *terms)
    assert_near(
        npv(option, ours(heston(), requiredSamples=400_000)), option.errorEstimate(), 0.1304
    )


def on_fine_dates(model, contract_on, coarse=500):
    """A contract that is watched on n dates errs as 1 / sqrt(n), so two counts extrapolate."""
    few, many = (
        qlstop.price(model, contract_on(dates), train_paths=20_000, paths=200_000, seed=dates)
        for dates in (coarse, 4 * coarse)
    )
    return 2 * many.price - few.price, np.hypot(2 * many.std_error, few.std_error)


SKEWED = {
    "Heston": qlstop.Heston(100, **SKEW, rate=0.03),
    "Bates": qlstop.Bates(100, **SKEW, jump_rate=3, jump_mean=-0.05, jump_volatility=0.1),
    "local": qlstop.BlackScholes(
        100, qlstop.LocalVolatility([1], [70, 90, 100, 110, 130], [[0.5, 0.32, 0.2, 0.12, 0.1]])
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", SKEWED.values(), ids=SKEWED)
@pytest.mark.parametrize("side", ["call", "put"])
def test_a_continuous_lookback_is_the_limit_of_many_fixings(model, side):
    def lookback(fixings):
        return qlstop.Lookback(side, qlstop.European(0.5), 100, fixings=fixings)

    found = qlstop.price(model, lookback("continuous"))
    truth, error = on_fine_dates(model, lookback)
    assert_near(found.price, np.hypot(found.std_error, error), truth)


@pytest.mark.slow
@pytest.mark.parametrize("model", SKEWED.values(), ids=SKEWED)
@pytest.mark.parametrize("level", [95, 105])
def test_a_no_touch_is_the_limit_of_many_closes(model, level):
    def function(now):
        now.touched = now.touched | ((now.prices[:, 0] - level) * (level - 100) >= 0)
        return np.where(now.touched, 0.0, 1.0)

    def watched(dates):
        state = {"touched": False}
        return qlstop.CustomContract(
            function, qlstop.European(0.5), state=state, observations=dates
        )

    barrier = qlstop.Barrier(
        "up-and-out" if level > 100 else "down-and-out", level, continuous=True
    )
    contract = qlstop.Contract(qlstop.CashOrNothing("call", 0, 1), qlstop.European(0.5), barrier)
    found, (truth, error) = qlstop.price(model, contract), on_fine_dates(model, watched)
    assert_near(found.price, np.hypot(found.std_error, error), truth)


@pytest.mark.parametrize("level", [99, 101])
def test_a_variance_that_changes_fast_gets_more_steps(level):
    model = qlstop.Heston(100, v0=0.04, theta=0.04, kappa=1, sigma=1.5, rho=-0.7)
    kind, payoff = ("down-and-out", qlstop.Call) if level < 100 else ("up-and-out", qlstop.Put)
    barrier = qlstop.Barrier(kind, level, continuous=True)
    contract = qlstop.Contract(payoff(level), qlstop.European(0.5), barrier)
    found = qlstop.price(model, contract, train_paths=20_000, paths=200_000)
    assert_near(found.price, found.std_error, 1)


def test_a_variance_that_changes_too_fast_gets_a_warning_whose_remedy_works():
    model = qlstop.Heston(100, v0=0.001, theta=0.001, kappa=1, sigma=1, rho=-0.7)
    contract = qlstop.Lookback("put", qlstop.European(0.25))
    with pytest.warns(qlstop.QlstopWarning, match="may err by about 0.13% .* Use 556 steps a year"):
        qlstop.fit(model, contract, train_paths=2_000)
    qlstop.fit(model, contract, train_paths=2_000, steps_per_year=556)
