"""Terms of swaptions and bonds that meet calendars, settings and each other."""

import pytest
import QuantLib as ql

from experiments import deals
from experiments.deals import DAYS, TODAY, year
from markets import assert_prices, npv, ours, since_quantlib
from qlstop import QlstopError, QlstopWarning

pytestmark = pytest.mark.usefixtures("in_january")

PAR = ql.BondPrice(100, ql.BondPrice.Clean)
CONTINUOUS = DAYS, ql.Continuous, ql.NoFrequency


def boundary(policy, date):
    """The swap rate below which the holder exercises, by bisection on `decide`."""
    low, high = -0.02, 0.08
    for _ in range(14):
        middle = (low + high) / 2
        stops = policy.decide(date, {"swap_rate": middle}).stop
        low, high = (middle, high) if stops else (low, middle)
    return low


def test_a_bonds_call_has_the_rule_of_the_same_right_written_as_a_swap():
    curve, dates = deals.flat(0.025), deals.schedule(1, 10, 12)
    legs = dates, [0.04] * 9, DAYS, dates, deals.ibor(curve), [1.0] * 9, [0.0] * 9, DAYS
    as_bond = ql.NonstandardSwaption(
        ql.NonstandardSwap(ql.Swap.Receiver, [1.0] * 9, [0.0] * 9, *legs, False, True),
        ql.RebatedExercise(deals.starts(dates), [-1.0] * 9),
    )
    swap = ql.NonstandardSwap(ql.Swap.Receiver, [1.0] * 9, [1.0] * 9, *legs)
    as_swap = ql.NonstandardSwaption(swap, deals.starts(dates))
    engine = ours(ql.HullWhite(curve, 0.01, 0.01), requiredSamples=20_000)
    for option in (as_bond, as_swap):
        assert boundary(engine.valuation(option).policy, 1) == pytest.approx(0.0279, abs=0.001)


def high_coupon_bond(call_date):
    dates = ql.MakeSchedule(ql.Date(10, 5, 2016), ql.Date(10, 5, 2026), ql.Period("6M"))
    call = ql.Callability(ql.BondPrice(103, ql.BondPrice.Clean), ql.Callability.Call, call_date)
    terms = [0.1], ql.Thirty360(ql.Thirty360.BondBasis), ql.Unadjusted, 100.0, dates[0], [call]
    return ql.CallableFixedRateBond(2, 100.0, dates, *terms)


@pytest.mark.parametrize("days", [3, 7, 20, 90, 400])
@pytest.mark.parametrize("spread", [0.02, -0.01, 0.15])
def test_the_spread_of_a_bond_that_is_about_to_be_called_is_found(days, spread):
    ql.Settings.instance().evaluationDate = today = ql.Date(3, 11, 2020)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.005, DAYS))
    bond = high_coupon_bond(today + days)
    bond.setPricingEngine(ours(deals.hull_white(curve), requiredSamples=5_000))
    price = bond.cleanPriceOAS(spread, curve, *CONTINUOUS)
    found = bond.OAS(price, curve, *CONTINUOUS, ql.Date(), 1e-4)
    assert found == pytest.approx(spread, abs=1e-4)


@pytest.fixture
def with_todays_cash_flows():
    ql.Settings.instance().includeTodaysCashFlows = True
    yield
    ql.Settings.instance().includeTodaysCashFlows = None


@pytest.mark.usefixtures("with_todays_cash_flows")
@pytest.mark.parametrize("lag", [0, 2])
def test_todays_coupon_is_counted_as_quantlib_counts_it(lag):
    curve, dates = deals.sloping(0.04, 0.05), deals.schedule(-1, 5, 6)
    calls = [ql.Callability(PAR, ql.Callability.Call, date) for date in list(dates)[4:-1]]
    terms = [0.05], ql.Thirty360(ql.Thirty360.BondBasis), ql.Unadjusted, 100.0, dates[0], calls
    bond, model = ql.CallableFixedRateBond(lag, 100.0, dates, *terms), deals.hull_white(curve)
    prices = []
    for engine in (ours(model), ql.TreeCallableFixedRateBondEngine(model, 1_000)):
        bond.setPricingEngine(engine)
        spreaded = bond.cleanPriceOAS(0.01, curve, *CONTINUOUS)
        prices.append([bond.NPV(), bond.cleanPrice(), bond.dirtyPrice(), spreaded])
    assert prices[0][:3] == pytest.approx(prices[1][:3], abs=0.01)
    # With a lag, QuantLib's price at a spread is not carried to the settlement date.
    assert prices[0][3] == pytest.approx(prices[1][3] * (1 + 0.05 * lag / 365), abs=0.01)


@pytest.mark.parametrize("passing", [list, ql.CallabilitySchedule])
def test_a_soft_call_is_refused_however_it_is_given(passing):
    hard = ql.Callability(PAR, ql.Callability.Call, year(2))
    terms = 0, 100.0, deals.schedule(0, 10, 12), [0.04], DAYS, ql.Unadjusted, 100.0, TODAY
    calls = passing([hard, ql.SoftCallability(PAR, year(3), 1.2)])
    engine = ours(deals.hull_white(deals.flat()))
    for bond in (
        ql.CallableFixedRateBond(*terms, calls),
        ql.CallableFixedRateBond(*terms, putCallSchedule=calls),
    ):
        with pytest.raises(QlstopError, match="SoftCallability on January 15th, 2029"):
            npv(bond, engine)


def test_daily_calls_beyond_the_limit_point_to_call_windows():
    dates = deals.schedule(0, 30, 12)
    calls = [ql.Callability(PAR, ql.Callability.Call, year(5) + day) for day in range(9_132)]
    bond = ql.CallableFixedRateBond(0, 100, dates, [0.04], DAYS, ql.Unadjusted, 100, TODAY, calls)
    with pytest.raises(QlstopError, match="callWindows"):
        npv(bond, ours(deals.hull_white(deals.flat()), timeStepsPerYear=365))


def test_a_call_window_has_the_day_before_a_coupon_that_a_dirty_price_saves():
    dirty, model = ql.BondPrice(100, ql.BondPrice.Dirty), deals.hull_white(deals.flat(0.0))
    window = [(year(1) - 20, year(1) + 20, dirty)]
    bond = deals.bond([], coupon=0.2)
    valuation = ours(model, callWindows=window, requiredSamples=5_000).valuation(bond)
    assert (year(1) - 1).to_date() in valuation.exercise_dates
    assert valuation.price == pytest.approx(100, abs=0.05)


def test_a_coupon_that_rolls_back_before_an_exercise_date_gets_a_warning():
    """31 January 2027 is a Sunday, so the floating leg starts on the Friday before."""
    curve, first = deals.flat(), ql.Date(31, 1, 2027)
    fixed, floating = (
        ql.MakeSchedule(
            first, first + ql.Period("4Y"), ql.Period(tenor), calendar=ql.TARGET(), convention=rule
        )
        for tenor, rule in (("1Y", ql.Unadjusted), ("6M", ql.ModifiedFollowing))
    )
    index = ql.Euribor6M(curve)
    swap = ql.VanillaSwap(ql.Swap.Receiver, 1e3, fixed, 0.03, DAYS, floating, index, 0, DAYS)
    engine = ours(deals.hull_white(curve), requiredSamples=5_000)
    with pytest.warns(QlstopWarning, match="enters a coupon of one leg.*January 29th, 2027"):
        gifted = npv(ql.Swaption(swap, deals.starts(fixed)), engine)
    assert gifted > 1.2 * npv(ql.Swaption(swap, deals.starts(fixed, notice=5)), engine)


@pytest.mark.parametrize("day", range(0, 28, 3))
def test_a_libor_swaption_is_priced_on_any_day(day):
    """Libor fixes in London and settles where New York is open too."""
    ql.Settings.instance().evaluationDate = today = ql.Date(2, 1, 2019) + day
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, DAYS))
    index = ql.USDLibor(ql.Period("3M"), curve)
    swap = ql.MakeVanillaSwap(ql.Period("10Y"), index, 0.03, ql.Period("1Y"), nominal=1e6)
    option = ql.Swaption(swap, deals.starts(swap.fixedSchedule()))
    model = deals.hull_white(curve)
    truth = npv(option, ql.FdHullWhiteSwaptionEngine(model, 200, 300))
    assert_prices(option, ours(model, requiredSamples=20_000), truth, slack=5e-4 * truth)
    assert day or truth == pytest.approx(55_407, rel=5e-4)


@since_quantlib("1.44", "the oracle misprices overnight coupons")
def test_an_overnight_coupon_with_no_gearing_is_a_fixed_one():
    curve = deals.sloping(0.025, 0.035)
    index = ql.Sofr(curve)
    dates = deals.schedule(1, 7, 12, index.fixingCalendar(), ql.ModifiedFollowing)
    fixed = [1e4] * 6, [1e4] * 6, dates, [0.03] * 6, ql.Actual360()
    floating = (
        dates,
        index,
        [1.0, 0.0, 1.0, 0.0, 1.0, 1.0],
        [0, 0.03, 0, 0.02, 0, 0],
        ql.Actual360(),
    )
    swap = ql.NonstandardSwap(ql.Swap.Payer, *fixed, *floating)
    option, model = ql.NonstandardSwaption(swap, deals.starts(dates, 2)), deals.gsr(curve)
    truth = npv(option, ql.Gaussian1dNonstandardSwaptionEngine(model, 256))
    assert_prices(option, ours(model), truth, slack=5e-4 * truth)
