"""The Libor market model. Prices are in basis points of the notional."""

import numpy as np
import pytest
import QuantLib as ql

from experiments import deals
from experiments.deals import DAYS, NOTIONAL, TODAY, ibor, schedule, sloping, starts, year
from markets import npv, quote
from qlstop import QlstopError, QlstopWarning
from qlstop_quantlib import LiborMarketModel

pytestmark = pytest.mark.usefixtures("in_january")

TENOR = schedule(0, 10, 6)
CORRELATION = deals.decaying_correlation(np.arange(20) / 2)
SMALL = {"seed": 1, "requiredSamples": 50_000, "nCalibrationSamples": 20_000}


def ours(model, **more):
    return ql.MCDeltaTreeEngine(model, **SMALL | more)


def european(curve, start, end, rate, kind=ql.Swap.Payer):
    dates, days = schedule(start, end, 6), curve.dayCounter()
    swap = ql.VanillaSwap(kind, NOTIONAL, dates, rate, days, dates, ibor(curve, 6, days), 0, days)
    return ql.Swaption(swap, ql.EuropeanExercise(year(start)))


@pytest.mark.parametrize(("index", "strike"), [(1, 0.02), (9, 0.05), (19, 0.04)])
def test_caplets_are_blacks(index, strike):
    curve = sloping(0.01, 0.045, days := ql.Actual360())
    table = [np.linspace(0.15, 0.3, each + 1) for each in range(20)]
    model = LiborMarketModel(curve, TENOR, table, CORRELATION, 2, 0.015)
    times = np.array([curve.timeFromReference(date) for date in TENOR])
    deviation = np.sqrt(table[index][1:] ** 2 @ np.diff(times)[:index])
    start, end = TENOR[index], TENOR[index + 1]
    forward = curve.forwardRate(start, end, days, ql.Simple).rate()
    annuity = NOTIONAL * days.yearFraction(start, end) * curve.discount(end)
    truth = ql.blackFormula(ql.Option.Call, strike, forward, deviation, annuity, 0.015)
    caplet = european(curve, index / 2, index / 2 + 0.5, strike)
    assert npv(caplet, ours(model)) == pytest.approx(
        truth, abs=3.5 * caplet.errorEstimate() + 0.003
    )


@pytest.mark.parametrize(("expiry", "end"), [(2, 10), (7.25, 9.75)], ids=["on", "off the tenor"])
@pytest.mark.filterwarnings("ignore:The fixed rate is -0.9")
def test_discount_bonds_keep_their_prices(expiry, end):
    """An option that is always exercised is worth its bonds. The hedge would hide a drift."""
    curve = sloping(0.01, 0.045)
    option = european(curve, expiry, end, -0.9)
    swap = option.underlying()
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    model = LiborMarketModel(curve, TENOR, 0.25, CORRELATION, 3, 0.02)
    price = npv(option, ours(model, controlVariate=False, requiredSamples=400_000))
    assert price == pytest.approx(swap.NPV(), abs=3.5 * option.errorEstimate())
    assert option.errorEstimate() < 1e-3 * price


@pytest.mark.parametrize(
    ("name", "underlying", "least", "widest"),
    [("cancellable receiver swap", 0.0, 350.5, 2), ("cancellable inverse floater", -162.0, 875, 8)],
)
def test_the_deals_of_quantlibs_example(name, underlying, least, widest):
    option, model = deals.cancellable(name)
    low, high = ql.MCDeltaTreeEngine(model, seed=1).valuation(option, upper=True).interval
    assert least < low + underlying and high - low < widest


def test_andersens_swaption():
    option, model = deals.andersen(2, 5, 0.2)
    assert npv(option, ours(model)) == pytest.approx(188.4, abs=2.3)


def helper(curve, expiry, length, volatility, strike=None, kind=ql.Normal):
    terms = ql.Euribor6M(sloping(0.025, 0.043)), ql.Period("1Y"), DAYS, ql.Actual360(), curve
    periods = ql.Period(expiry, ql.Years), ql.Period(length, ql.Years)
    error = ql.BlackCalibrationHelper.RelativePriceError
    strike = ql.nullDouble() if strike is None else strike
    return ql.SwaptionHelper(*periods, quote(volatility), *terms, error, strike, NOTIONAL, kind)


def test_calibration_reports_misfits_that_simulation_confirms():
    model = LiborMarketModel(curve := sloping(0.02, 0.04), TENOR, 0.1, CORRELATION, 3, 0.03)
    helpers = [
        helper(curve, expiry, length, 0.011 - 0.0003 * expiry - 0.0002 * length)
        for expiry in (1, 2, 4, 7)
        for length in (1, 3, 6)
        if expiry + length <= 10
    ] + [helper(curve, 3, 5, 0.23, 0.045, ql.ShiftedLognormal)]
    option, engine = helpers[4].swaption(), ours(model)
    before = npv(option, engine)
    misfits = model.calibrate(helpers)
    assert option.NPV() > 1.2 * before
    for each, misfit in zip(helpers, misfits, strict=True):
        assert (misfit.expiry, misfit.market_value) == (
            each.swaptionExpiryDate(),
            each.marketValue(),
        )
        assert abs(misfit.error) < 0.01 * misfit.market_volatility
        assert npv(each.swaption(), engine) == pytest.approx(misfit.model_value, rel=0.006)
    table = model.volatilities()
    assert model.calibrate(helpers) == misfits and (model.volatilities() == table).all()


def test_quotes_that_contradict_each_other_show_their_misfit():
    model = LiborMarketModel(curve := sloping(0.02, 0.04), TENOR, 0.2, CORRELATION)
    low, high = model.calibrate([helper(curve, 2, 3, each) for each in (0.008, 0.010)])
    assert (low.error, high.error) == pytest.approx((0.001, -0.001), abs=1e-4)


def test_a_failed_calibration_changes_nothing():
    model = LiborMarketModel(curve := sloping(0.02, 0.04), TENOR, 0.2, CORRELATION)
    for helpers, message in (
        ([], "got none"),
        ([0.01], "ql.SwaptionHelper"),
        ([helper(curve, 2, 3, 0.9)], "Check its quote"),
        ([helper(curve, 5, 10, 0.01)], "Add dates"),
    ):
        with pytest.raises(QlstopError, match=message):
            model.calibrate(helpers)
    assert set(model.volatilities().ravel()) == {0, 0.2}


def test_it_follows_its_quotes_and_ages_with_the_curve():
    volatility = ql.SimpleQuote(0.2)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.03, DAYS))
    model = LiborMarketModel(curve, TENOR, volatility, CORRELATION)
    caplet = european(curve, 3, 3.5, 0.03)
    caplet.setPricingEngine(ours(model))
    for today, volatility_now in ((TODAY, 0.2), (TODAY, 0.3), (year(1) + 40, 0.3)):
        volatility.setValue(volatility_now)
        ql.Settings.instance().evaluationDate = today
        price = caplet.NPV()
        twin = european(curve, 3, 3.5, 0.03)
        truth = npv(twin, ql.BlackSwaptionEngine(curve, quote(volatility_now)))
        assert price == pytest.approx(truth, abs=3.5 * caplet.errorEstimate() + 0.003)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"volatility": 20}, "0.2 is 20%"),
        ({"volatility": [0.2] * 19}, "each of the 20 forwards"),
        ({"correlation": np.eye(19)}, "20 by 20"),
        ({"dates": list(TENOR)[::-1]}, "must increase"),
        ({"dates": [0.5, 1.0]}, "ql.Date"),
        ({"factors": 0}, "factors"),
        ({"curve_handle": 0.03}, "yield curve"),
        ({"curve_handle": sloping(-0.01, 0.02)}, "Raise the displacement"),
    ],
)
def test_bad_terms_are_refused(changes, message):
    terms = {"curve_handle": deals.flat(), "dates": TENOR, "volatility": 0.2, "correlation": 0.9}
    with pytest.raises(QlstopError, match=message):
        LiborMarketModel(**terms | changes)


def test_a_deal_must_end_within_the_tenor():
    model = LiborMarketModel(deals.flat(), TENOR, 0.2, ql.Matrix(CORRELATION.tolist()))
    option = ql.Swaption(deals.swap(deals.flat(), 12), starts(schedule(1, 12, 12)))
    with pytest.raises(QlstopError, match="Add dates"):
        npv(option, ours(model))


def test_equal_correlations_give_a_price_that_is_smooth_in_the_volatility():
    option = european(curve := deals.flat(), 1, 6, 0.03)
    first, second = (
        npv(option, ours(LiborMarketModel(curve, TENOR, volatility, 0.5), requiredSamples=5_000))
        for volatility in (0.2, 0.2001)
    )
    assert second / first == pytest.approx(1.00045, abs=2e-4)


def test_dates_too_far_apart_bring_a_warning_and_too_late_a_refusal():
    model = LiborMarketModel(curve := deals.flat(), schedule(0, 10, 12), 0.2, 1.0, 1)
    with pytest.warns(QlstopWarning, match="loses about 17% of the option's volatility"):
        npv(european(curve, 1.5, 2.5, 0.03), ours(model))
    late = LiborMarketModel(curve, schedule(0.5, 10.5, 12), 0.2, 1.0, 1)
    with pytest.warns(QlstopWarning, match="number 2 expires within a period"):
        late.calibrate([helper(curve, 5, 5, 0.006), helper(curve, 1, 2, 0.006)])
    with pytest.raises(QlstopError, match="Add earlier dates"):
        npv(european(curve, 0.25, 2.25, 0.03), ours(late))


def test_too_few_factors_for_the_correlation_bring_a_warning():
    model = LiborMarketModel(curve := deals.flat(), TENOR, 0.2, 0.0)
    with pytest.warns(QlstopWarning, match="3 factors carry only 15%"):
        npv(european(curve, 1, 2, 0.03), ours(model))
