"""The engine follows a fitted policy, with no new fit."""

import numpy as np
import pytest
import QuantLib as ql

import qlstop
import qlstop_quantlib
from experiments import cases, deals
from markets import QUARTERS, QUICK, TODAY, bermudan, call, flat, heston, npv, ours, process, put
from qlstop import QlstopError, QlstopWarning

pytestmark = pytest.mark.usefixtures("registered")


def fitted(option, market, **more):
    return ours(market, **QUICK | more).valuation(option)


def quarterly(strike=100.0):
    return ql.VanillaOption(put(strike), bermudan(*QUARTERS))


def american():
    return ql.VanillaOption(put(), ql.AmericanExercise(TODAY, TODAY + 91))


@pytest.mark.parametrize(
    ("option", "market", "more"),
    [
        (quarterly, process, {"preset": "paper"}),
        (quarterly, heston, {"preset": "plain"}),
        (american, process, {}),
        (quarterly, process, {"traits": "lowdiscrepancy"}),
        (american, process, {"timeSteps": 12}),
        (
            lambda: ql.BarrierOption(ql.Barrier.DownOut, 70, 1, put(), bermudan(91, 182)),
            process,
            {},
        ),
    ],
)
def test_a_saved_policy_gives_its_own_price_with_no_fit(
    option, market, more, tmp_path, monkeypatch
):
    option, market = option(), market()
    result = fitted(option, market, **more)
    result.policy.save(tmp_path / "policy.json")
    monkeypatch.setattr("qlstop.learning.fit.induce", None)
    engine = ql.MCDeltaTreeEngine(market, policy=qlstop.load_policy(tmp_path / "policy.json"))
    assert npv(option, engine) == result.price


def test_it_follows_the_spot_and_gives_bounds_and_greeks():
    spot, option = ql.SimpleQuote(100), quarterly()
    market = process(spot)
    policy = fitted(option, market).policy
    engine = ql.MCDeltaTreeEngine(market, policy=policy, seed=5, requiredSamples=50_000)
    spot.setValue(96)
    truth = npv(option, ql.FdBlackScholesVanillaEngine(market, 800, 800)), option.delta()
    option.setPricingEngine(engine)
    result = engine.valuation(option, upper=True)
    assert result.interval[0] - 1e-3 < truth[0] < result.interval[1] + 1e-3
    assert (option.NPV(), option.delta()) == pytest.approx(truth, rel=0.005)
    assert (result.paths, result.settings.seed, result.policy.model.spot) == (50_000, 5, (96,))
    prices = np.linspace(60, 110, 500)
    assert all((result.policy.stops(d, prices) == policy.stops(d, prices)).all() for d in (1, 2, 3))


def test_a_market_that_it_was_not_fitted_to_brings_a_warning():
    option = quarterly()
    policy = fitted(option, process()).policy
    with pytest.warns(QlstopWarning, match="volatility is 0.3, not 0.15"):
        stale = npv(option, ql.MCDeltaTreeEngine(process(volatility=0.15), policy=policy))
    assert stale < 0.98 * fitted(option, process(volatility=0.15)).price
    with pytest.warns(QlstopWarning, match="spot is 100, not 30"):
        npv(option, ql.MCDeltaTreeEngine(process(30), policy=policy))


def test_so_does_a_trailing_share_that_catches_up_or_a_process_that_we_cannot_read():
    def shares(second):
        return ql.StochasticProcessArray(
            [process(dividend_yield=0.1), process(second)], np.eye(2).tolist()
        )

    option = ql.BasketOption(ql.MaxBasketPayoff(call()), bermudan(91, 182))
    policy = fitted(option, shares(40), preset="plain").policy
    npv(option, ql.MCDeltaTreeEngine(shares(41), policy=policy))
    with pytest.warns(QlstopWarning, match="another market"):
        npv(option, ql.MCDeltaTreeEngine(shares(100), policy=policy))
    slow = {"requiredSamples": 2_000, "nCalibrationSamples": 2_000, "discountCurve": flat(0.05)}
    with pytest.warns(QlstopWarning) as caught:
        policy = fitted(
            quarterly(), ql.GeometricBrownianMotionProcess(100, 0.05, 0.2), **slow
        ).policy
        wilder = ql.GeometricBrownianMotionProcess(100, 0.05, 0.6)
        npv(quarterly(), ql.MCDeltaTreeEngine(wilder, policy=policy, **slow))
    assert any("may be another market" in str(each.message) for each in caught)


def test_a_swaption_is_the_same_contract_after_its_curves_have_moved(in_january):
    level = ql.SimpleQuote(0.032)
    forecast = ql.YieldTermStructureHandle(
        ql.FlatForward(deals.TODAY, ql.QuoteHandle(level), deals.DAYS)
    )
    model = deals.hull_white(deals.sloping(0.02, 0.04))

    def swaption(strike):
        swap = ql.MakeVanillaSwap(ql.Period("4Y"), ql.Euribor6M(forecast), strike, ql.Period("1Y"))
        return ql.Swaption(swap, ql.BermudanExercise([d - 5 for d in swap.fixedSchedule()][:-1]))

    engine = ql.MCDeltaTreeEngine(model, policy=fitted(swaption(0.035), model).policy)
    level.setValue(0.0325)
    with pytest.warns(QlstopWarning, match="another market: its flows.indices.basis"):
        price = npv(swaption(0.035), engine)
    assert price == pytest.approx(fitted(swaption(0.035), model).price, rel=0.002)
    with pytest.raises(QlstopError, match="rate is 0.035, not 0.04"):
        npv(swaption(0.04), engine)


def test_a_policy_of_another_contract_is_refused():
    market = process()
    policy = fitted(quarterly(), market).policy
    engine = ql.MCDeltaTreeEngine(market, policy=policy)
    for option, difference in [
        (quarterly(101), "strike is 100, not 101"),
        (ql.VanillaOption(call(), bermudan(*QUARTERS)), "payoff is Put .*, not Call"),
        (ql.VanillaOption(put(), bermudan(91, 182, 274, 365)), "times is"),
        (american(), "exercise is Bermudan"),
    ]:
        with pytest.raises(QlstopError, match=f"this very contract.*{difference}"):
            npv(option, engine)
    with pytest.raises(QlstopError, match="must suit .* model is BlackScholes"):
        npv(quarterly(), ql.MCDeltaTreeEngine(heston(), policy=policy))
    paid = deals.cash_dividends([TODAY + 50], [2.0])
    with pytest.raises(QlstopError, match="policy's dividends is"):
        npv(quarterly(), ql.MCDeltaTreeEngine(market, policy=policy, dividends=paid))
    option = quarterly()
    ql.Settings.instance().evaluationDate = TODAY + 1
    with pytest.raises(QlstopError, match="same times to its dates"):
        npv(option, engine)


def test_another_python_payoff_brings_a_warning():
    def option(strike):
        return qlstop_quantlib.CustomOption(lambda x: (strike - x[:, 0]).clip(0), bermudan(91, 182))

    first, market = option(100), process()
    engine = ql.MCDeltaTreeEngine(market, policy=(result := fitted(first, market)).policy)
    assert npv(first, engine) == result.price
    with pytest.warns(QlstopWarning, match="Python function"):
        npv(option(110), engine)


def test_what_is_no_policy_or_contradicts_it_is_refused_at_once():
    policy = qlstop.fit(*cases.put(dates=2), train_paths=2_000)
    with pytest.raises(QlstopError, match="load_policy.path.; got a str"):
        ql.MCDeltaTreeEngine(process(), policy="policy.json")
    with pytest.raises(
        QlstopError, match="maxDepth is fixed once a policy is fitted, at 10; got 3"
    ):
        ql.MCDeltaTreeEngine(process(), policy=policy, max_depth=3)
