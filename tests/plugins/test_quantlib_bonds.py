"""Callable bonds through the QuantLib engine. Prices are per 100."""

import numpy as np
import pytest
import QuantLib as ql

from experiments.deals import (
    DAYS,
    TODAY,
    bond,
    flat,
    gsr,
    hull_white,
    ibor,
    schedule,
    sloping,
    starts,
    year,
)
from markets import npv
from qlstop import QlstopError

pytestmark = pytest.mark.usefixtures("in_january")

AT_PAR = [(year(number), 100.0) for number in range(1, 10)]
CONVENTION = DAYS, ql.Compounded, ql.Semiannual
PAR = ql.BondPrice(100, ql.BondPrice.Clean)


def ours(model, **more):
    return ql.MCDeltaTreeEngine(model, **{"seed": 1} | more)


def straight(callable_bond, curve):
    return ql.CashFlows.npv(callable_bond.cashflows(), curve, False, callable_bond.settlementDate())


def by_swaption(curve, notice=0):
    """The issuer holds a Bermudan receiver swaption on the bond's coupons."""
    dates = schedule(1, 10, 12)
    receiver = ql.VanillaSwap(ql.Swap.Receiver, 100, dates, 0.04, DAYS, dates, ibor(curve), 0, DAYS)
    option = ql.Swaption(receiver, starts(dates, notice))
    return straight(bond([]), curve) - npv(option, ql.Gaussian1dSwaptionEngine(gsr(curve), 256))


def test_a_bond_callable_at_par():
    callable_bond, engine = bond(AT_PAR), ours(hull_white(flat()))
    assert npv(callable_bond, engine) == pytest.approx(99.265, abs=0.01)
    low, high = engine.valuation(callable_bond, upper=True).interval
    assert low < by_swaption(flat()) < high < low + 0.01


@pytest.mark.parametrize("notice", [0, 45])
def test_it_is_a_straight_bond_less_a_swaption(notice):
    curve = sloping(0.02, 0.045, ql.Actual360())
    engine = ours(hull_white(curve), noticePeriod=ql.Period(notice, ql.Days))
    assert npv(bond(AT_PAR), engine) == pytest.approx(by_swaption(curve, notice), abs=0.01)


@pytest.mark.parametrize(
    ("calls", "puts"),
    [
        ([], [(year(3), 100), (year(6), 99)]),
        ([(year(n), 102) for n in (2, 4, 6, 8)], [(year(n), 98) for n in (3, 4, 7)]),
        ([(year(2.5), 101), (year(10), 99.5)], []),
    ],
    ids=["puts", "both", "mid-period and at maturity"],
)
def test_calls_and_puts_agree_with_a_fine_tree(calls, puts):
    model, option = hull_white(sloping(0.03, 0.045)), bond(calls, puts)
    truth = npv(option, ql.TreeCallableFixedRateBondEngine(model, 1_500))
    engine = ours(model)
    assert npv(option, engine) == pytest.approx(truth, abs=0.01)
    result = engine.valuation(option, upper=True)
    assert result.interval[0] - 0.004 < truth < result.interval[1] + 0.004
    assert result.lower_bound <= result.price <= result.upper_bound


def test_a_zero_coupon_bond():
    model, offers = hull_white(sloping(0.03, 0.045)), ql.CallabilitySchedule()
    for number in range(2, 10):
        price = ql.BondPrice(100 / 1.04 ** (10 - number), ql.BondPrice.Clean)
        offers.append(ql.Callability(price, ql.Callability.Call, year(number)))
    terms = ql.NullCalendar(), year(10), DAYS, ql.Unadjusted, 100.0, TODAY, offers
    zero = ql.CallableZeroCouponBond(2, 1e6, *terms)
    zero.setPricingEngine(ql.TreeCallableFixedRateBondEngine(model, 1_500))
    truth = zero.cleanPrice()
    zero.setPricingEngine(ours(model))
    assert zero.cleanPrice() == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize("ex_days", [0, 7])
def test_the_price_moves_smoothly_as_a_call_crosses_a_coupon(ex_days):
    engine = ours(hull_white(flat()), requiredSamples=20_000, nCalibrationSamples=10_000)
    days = range(-9, 4)
    prices = [npv(bond([(year(3) + day, 100)], ex_days=ex_days), engine) for day in days]
    assert np.abs(np.diff(prices)).max() < 0.005
    assert np.abs(np.diff(prices, 2)).max() < 0.002


@pytest.mark.parametrize("days_to_coupon", [200, 6, 1])
def test_without_rights_the_quotes_are_those_of_a_plain_bond(days_to_coupon):
    """The second settles ex-coupon, and the third after the coupon."""
    ql.Settings.instance().evaluationDate = today = year(3) - days_to_coupon
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual360()))
    seasoned = bond(AT_PAR[:2], lag=2, ex_days=7)
    plain = ql.Bond(2, ql.NullCalendar(), TODAY, seasoned.cashflows()[:-1])
    plain.setPricingEngine(ql.DiscountingBondEngine(curve))
    seasoned.setPricingEngine(ours(hull_white(curve)))
    quotes = [
        [
            each.cleanPrice(),
            each.dirtyPrice(),
            each.settlementValue(),
            each.bondYield(*CONVENTION),
            each.cleanPrice(0.05, *CONVENTION),
        ]
        for each in (plain, seasoned)
    ]
    assert quotes[1] == pytest.approx(quotes[0], rel=1e-6)


def test_spread_duration_and_convexity():
    model, option = hull_white(curve := sloping(0.02, 0.04)), bond(AT_PAR)

    def measures(bump):
        return (
            option.OAS(97.0, curve, *CONVENTION),
            option.cleanPriceOAS(0.006, curve, *CONVENTION),
            option.effectiveDuration(0.006, curve, *CONVENTION, bump),
            option.effectiveConvexity(0.006, curve, *CONVENTION, bump),
        )

    option.setPricingEngine(ql.TreeCallableFixedRateBondEngine(model, 600))
    truths = measures(0.0025)  # A tree's prices are too rough for a smaller bump.
    option.setPricingEngine(ours(model))
    found = measures(0.0002)
    for value, truth, slack in zip(found, truths, (0.3e-4, 0.01, 0.02, 4), strict=True):
        assert value == pytest.approx(truth, abs=slack)
    assert option.cleanPriceOAS(found[0], curve, *CONVENTION) == pytest.approx(97, abs=0.001)


def test_the_bonds_own_price_has_no_spread():
    option = bond(AT_PAR[4:], lag=3)
    option.setPricingEngine(ours(hull_white(curve := flat()), requiredSamples=20_000))
    assert option.OAS(option.cleanPrice(), curve, *CONVENTION) == pytest.approx(0, abs=1e-9)
    with pytest.raises(QlstopError, match="per 100"):
        option.OAS(0.97, curve, *CONVENTION)


def test_a_call_window_is_a_call_on_every_day():
    model, first, last = hull_white(sloping(0.02, 0.04)), year(1.5), year(2.5)
    daily = bond([(first + day, 100) for day in range(last - first + 1)])
    truth = npv(daily, ours(model, requiredSamples=20_000, nCalibrationSamples=10_000))
    assert npv(bond([]), ours(model, callWindows=[(first, last, PAR)])) == pytest.approx(
        truth, abs=0.01
    )
    assert truth < npv(bond([(first, 100), (last, 100)]), ours(model)) - 0.02


def test_short_steps_far_from_the_first_call_leave_the_hedge_sound():
    """No training path then reaches the hedge's kinks."""
    model, option = hull_white(sloping(0.02, 0.04)), bond(AT_PAR[:1])
    truth = npv(option, ours(model))
    price = npv(option, ours(model, timeStepsPerYear=26, requiredSamples=10_000))
    assert price == pytest.approx(truth, abs=0.005) and option.errorEstimate() < 0.002


def test_a_call_whose_notice_has_passed_is_gone():
    option = bond([(TODAY + 20, 100)])
    assert npv(option, ours(hull_white(flat()), noticePeriod=ql.Period("20D"))) < 100.1
    price = npv(option, ours(hull_white(flat()), noticePeriod=ql.Period("21D")))
    assert price == pytest.approx(straight(option, flat()))


def test_bad_terms_are_refused():
    model, soft = hull_white(flat()), ql.SoftCallability(PAR, year(2), 1.3)
    terms = schedule(0, 5, 12), [0.04], DAYS, ql.Unadjusted, 100.0, TODAY, [soft]
    attempts = {
        "noticePeriod must be a ql.Period": lambda: ours(model, noticePeriod=30),
        "dates in order": lambda: ours(model, callWindows=[(year(3), year(2), PAR)]),
        "a list of": lambda: ours(model, callWindows=(year(2), year(3), PAR)),
        "trigger": lambda: npv(ql.CallableFixedRateBond(0, 100.0, *terms), ours(model)),
    }
    for message, attempt in attempts.items():
        with pytest.raises(QlstopError, match=message):
            attempt()
