"""Processes that run through QuantLib's own path generator."""

import pickle

import pytest
import QuantLib as ql

from markets import (
    TODAY,
    assert_prices,
    bermudan,
    call,
    flat,
    flat_vol,
    npv,
    ours,
    process,
    put,
    quote,
)
from qlstop import QlstopError, QlstopWarning

pytestmark = pytest.mark.usefixtures("registered")


def test_another_process_runs_through_quantlibs_generator():
    other = ql.GeometricBrownianMotionProcess(85, 0.06, 0.3)
    with pytest.raises(QlstopError, match="discountCurve"):
        ours(other)
    with pytest.warns(QlstopWarning, match="slower"):
        engine = ours(
            other, discountCurve=flat(0.06), requiredSamples=30_000, nCalibrationSamples=9_000
        )
    option = ql.VanillaOption(put(), bermudan(120, 240, 360))
    assert_prices(option, engine, 17.002, bias=0.005)
    assert pickle.loads(pickle.dumps(engine.valuation(option))).price == option.NPV()
    with pytest.raises(QlstopError, match="A Greek needs"):
        option.delta()


def test_a_process_that_cannot_generate_paths_is_refused():
    leverage = ql.LocalVolSurface(flat_vol(0.2), flat(0.05), ql.YieldTermStructureHandle(), 100.0)
    heston = ql.HestonProcess(flat(0.05), flat(0), quote(100), 0.04, 1.0, 0.04, 0.3, -0.5)
    with pytest.warns(QlstopWarning), pytest.raises(QlstopError, match="able to generate paths"):
        npv(ql.VanillaOption(put(), bermudan(90)), ours(ql.HestonSLVProcess(heston, leverage)))


def test_a_process_whose_state_is_not_a_price_is_refused():
    log_price = ql.ExtendedOrnsteinUhlenbeckProcess(1.0, 0.3, 3.4, lambda time: 3.4)
    rate = ql.HullWhiteProcess(flat(0.05), 0.1, 0.01)
    array = ql.StochasticProcessArray([process(), rate], [[1, 0], [0, 1]])
    for other in (ql.ExtOUWithJumpsProcess(log_price, 0, 4, 2, 5), log_price, rate, array):
        with pytest.raises(QlstopError, match="known to be a price"):
            ours(other, discountCurve=flat(0.05))


def test_the_generator_runs_on_the_clock_of_its_own_curves():
    days = ql.Actual360()
    still = ql.HestonProcess(flat(0.1, days), flat(0, days), quote(100), 1e-8, 1, 1e-8, 1e-5, 0)
    market = ql.HestonSLVProcess(still, ql.LocalConstantVol(TODAY, 1.0, days))
    with pytest.warns(QlstopWarning, match="slower"):
        engine = ours(market, requiredSamples=500, nCalibrationSamples=500)
    option = ql.VanillaOption(call(), ql.EuropeanExercise(TODAY + 365))
    assert npv(option, engine) == pytest.approx(9.642, abs=0.002)
    assert abs(engine.valuation(option).misfit.forward) < 1e-5


def test_the_generator_refuses_assets_on_different_clocks():
    assets = [process(), ql.GeometricBrownianMotionProcess(100, 0.05, 0.2)]
    with pytest.warns(QlstopWarning, match="slower"):
        engine = ours(
            ql.StochasticProcessArray(assets, [[1, 0], [0, 1]]),
            discountCurve=flat(0, ql.Actual360()),
        )
    with pytest.raises(QlstopError, match="one clock"):
        npv(ql.BasketOption(ql.MaxBasketPayoff(call()), bermudan(90)), engine)
