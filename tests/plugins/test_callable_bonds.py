"""Any bond with calls and puts, against QuantLib's engines, swaptions and a plain simulation."""

import math

import numpy as np
import pytest
import QuantLib as ql

import qlstop
import qlstop_quantlib
from experiments import deals
from experiments.convertibles import clean
from experiments.deals import DAYS, TODAY, year
from markets import npv, quote, since_quantlib
from qlstop import QlstopError, QlstopWarning
from qlstop_quantlib import CallableBond

pytestmark = pytest.mark.usefixtures("in_january")
CALL, PUT = ql.Callability.Call, ql.Callability.Put
TARGET, ACT_360, THIRTY = ql.TARGET(), ql.Actual360(), ql.Thirty360(ql.Thirty360.BondBasis)


def schedule(first=-0.25, last=5.75, tenor="6M", calendar=TARGET, roll=ql.ModifiedFollowing):
    rule = ql.DateGeneration.Forward
    return ql.Schedule(year(first), year(last), ql.Period(tenor), calendar, roll, roll, rule, False)


def offers(dates, price=100.0, kind=CALL, how=ql.BondPrice.Clean):
    return [ql.Callability(ql.BondPrice(price, how), kind, day) for day in dates]


def with_fixings(index, rate=0.025):
    for day in index.fixingCalendar().businessDayList(year(-0.5), TODAY - 1):
        index.addFixing(day, rate, True)
    return index


def priced(bond, model, **keywords):
    return npv(bond, ql.MCDeltaTreeEngine(model, **keywords)), bond.errorEstimate()


@pytest.mark.slow
def test_a_fixed_rate_bond_has_every_result_of_quantlibs_callable_one():
    curve, dates = deals.sloping(0.02, 0.045, ACT_360), schedule()
    rights = offers(list(dates)[3:-1], 101) + offers([year(3)], 98, PUT)
    terms = 2, 1000.0, dates, [0.035, 0.04, 0.045], THIRTY, ql.Following, 100.0, year(-0.25)
    keywords = {
        "noticePeriod": ql.Period("30D"),
        "callWindows": [(year(4), year(4.25), clean(100))],
    }
    results, convention = [], (curve, DAYS, ql.Compounded, ql.Semiannual)
    for bond in (
        ql.CallableFixedRateBond(*terms, rights),
        CallableBond(ql.FixedRateBond(*terms), rights),
    ):
        bond.setPricingEngine(
            ql.MCDeltaTreeEngine(deals.hull_white(curve), **keywords, requiredSamples=20_000)
        )
        prices = bond.NPV(), bond.cleanPrice(), bond.dirtyPrice(), bond.bondYield(*convention[1:])
        spreads = bond.OAS(98.0, *convention), bond.cleanPriceOAS(0.01, *convention)
        risks = (
            bond.effectiveDuration(0.01, *convention),
            bond.effectiveConvexity(0.01, *convention),
        )
        results.append((*prices, *spreads, *risks, bond.accruedAmount(), len(bond.callability())))
    assert results[0] == results[1]


def plain_bonds(curve):
    dates, euribor = schedule(), with_fixings(ql.Euribor6M(deals.sloping(0.024, 0.048)))
    notionals, overnight = [100.0 - 7 * n for n in range(12)], with_fixings(ql.Estr(curve))
    return {
        "step-up": lambda: ql.FixedRateBond(2, 100, dates, [0.02, 0.03, 0.04, 0.05], THIRTY),
        "zero": lambda: ql.ZeroCouponBond(2, TARGET, 100, year(5), ql.Following, 120),
        "amortising": lambda: ql.AmortizingFixedRateBond(2, notionals, dates, [0.04], THIRTY),
        "floating": lambda: ql.FloatingRateBond(
            2, 100, dates, euribor, ACT_360, gearings=[1.2], spreads=[0.004]
        ),
        "amortising floater": lambda: ql.AmortizingFloatingRateBond(
            2, notionals, dates, euribor, ACT_360
        ),
        "overnight": lambda: ql.Bond(
            2, TARGET, year(-0.25), ql.OvernightLeg([100], dates, overnight, spreads=[0.01])
        ),
    }


@pytest.mark.parametrize("model", [deals.hull_white, deals.g2])
@pytest.mark.parametrize(
    "name", ["step-up", "zero", "amortising", "floating", "amortising floater", "overnight"]
)
def test_with_no_calls_a_bond_has_the_discounting_engines_prices(name, model):
    curve = deals.sloping(0.02, 0.045, ACT_360)
    plain = plain_bonds(curve)[name]()
    plain.setPricingEngine(ql.DiscountingBondEngine(curve))
    priced(bond := CallableBond(plain, []), model(curve))
    assert (bond.NPV(), bond.cleanPrice()) == pytest.approx(
        (plain.NPV(), plain.cleanPrice()), abs=5e-5
    )


def hull_white_caplets(model, index, floor, cap):
    """What a floor and a cap add to a bond's plain coupons, by QuantLib's formula."""
    leg = ql.IborLeg([100], schedule(0.5), index, ACT_360, ql.Following)
    options = ql.Floor(leg, [floor]), ql.Cap(leg, [cap])
    low, high = (npv(each, ql.AnalyticCapFloorEngine(model)) for each in options)
    return low - high


@pytest.mark.parametrize("way", ["by keyword", "by position", "from a leg", "from its coupons"])
def test_a_collared_bond_has_the_models_caps_and_floors(way):
    curve, dates = deals.sloping(0.02, 0.045), schedule(0.5)
    index, model = ql.Euribor6M(curve), deals.hull_white(curve)
    given, limits = (
        (0, 100, dates, index, ACT_360, ql.Following),
        {"caps": [0.04], "floors": [0.02]},
    )
    leg = [
        ql.as_floating_rate_coupon(c)
        for c in ql.IborLeg([100], dates, index, ACT_360, ql.Following)
    ]
    collared = {
        "by keyword": lambda: ql.FloatingRateBond(*given, **limits),
        "by position": lambda: ql.FloatingRateBond(*given, 2, [1.0], [0.0], [0.04], [0.02]),
        "from a leg": lambda: ql.Bond(0, TARGET, TODAY, ql.IborLeg([100], *given[2:], **limits)),
        "from its coupons": lambda: ql.Bond(
            0, TARGET, TODAY, [ql.CappedFlooredCoupon(c, 0.04, 0.02) for c in leg]
        ),
    }[way]()
    truth = npv(ql.FloatingRateBond(*given), ql.DiscountingBondEngine(curve))
    truth += hull_white_caplets(model, index, 0.02, 0.04)
    price, error = priced(CallableBond(collared, []), model)
    assert price == pytest.approx(truth, abs=0.003 + 3 * error)


@pytest.mark.parametrize("cap", [[], [0.045]])
def test_a_cms_bond_has_the_discounting_engines_value_with_a_pricer_that_suits_the_model(cap):
    """Hull-White's swap rates are nearly normal, and the linear pricer has its mean reversion."""
    curve = deals.flat(0.04)
    index, model = ql.EuriborSwapIsdaFixA(ql.Period("5Y"), curve), ql.HullWhite(curve, 1e-4, 0.01)
    plain = ql.CmsRateBond(
        2, 100, schedule(0.5, 6.5, "1Y"), index, THIRTY, ql.Following, 2, [1.0], [0.0], cap, []
    )
    normal = ql.ConstantSwaptionVolatility(
        TODAY, TARGET, ql.Following, 0.01 * math.exp(0.04), DAYS, ql.Normal
    )
    price, error = priced(CallableBond(plain, []), model)
    pricer = ql.LinearTsrPricer(ql.SwaptionVolatilityStructureHandle(normal), quote(1e-4))
    ql.setCouponPricer(plain.cashflows(), pricer)
    assert price == pytest.approx(npv(plain, ql.DiscountingBondEngine(curve)), abs=0.02 + 3 * error)


@pytest.mark.parametrize("kind", ["inverse", "capped", "CMS"])
@pytest.mark.parametrize("right", [CALL, PUT])
def test_a_callable_floater_is_its_bond_less_the_matching_swaption(kind, right):
    """Calling at par swaps the bond's coupons for the curve's own floating rate."""
    curve, dates = deals.sloping(0.025, 0.04), schedule(0.5, 6.5, "1Y")
    funding, model, count = ql.Euribor1Y(curve), deals.gsr(curve), len(dates) - 1
    index = ql.EuriborSwapIsdaFixA(ql.Period("10Y"), curve) if kind == "CMS" else funding
    gearing, spread, caps = {
        "inverse": (-1.0, 0.07, []),
        "capped": (1.0, 0.006, [0.045]),
        "CMS": (0.9, 0.0, []),
    }[kind]
    terms = 0, 100, dates, index, ACT_360, ql.Following, 2, [gearing], [spread], caps, []
    plain = (ql.CmsRateBond if kind == "CMS" else ql.FloatingRateBond)(*terms)
    days, side = list(dates)[1:-1], ql.Swap.Receiver if right == CALL else ql.Swap.Payer
    legs = (
        [100.0] * count,
        [100.0] * count,
        dates,
        index,
        ACT_360,
        dates,
        funding,
        ACT_360,
        False,
        False,
    )
    swap = ql.FloatFloatSwap(side, *legs, [gearing] * count, [spread] * count, caps * count)
    option, noise = priced(ql.FloatFloatSwaption(swap, ql.BermudanExercise(days)), model)
    straight, error = priced(CallableBond(plain, []), model)
    priced(bond := CallableBond(plain, offers(days, kind=right)), model)
    truth = straight - option if right == CALL else straight + option
    assert option > 0.05
    assert bond.NPV() == pytest.approx(
        truth, abs=0.002 + 3 * math.hypot(noise, error, bond.errorEstimate())
    )


def one_call_by_simulation(decided, paid, gearing, spread, cap, is_clean, paths=400_000):
    """A bond with yearly coupons that fix in years 1 and 2, under Ho and Lee's model of a flat 3%.
    It gives what the call adds to the bond, and its standard error."""
    rng, sigma = np.random.default_rng(3), 0.02

    def bond(time, end, w):  # w is the Brownian motion under the measure of year 3
        x = sigma * w - sigma**2 * (3 * time - time**2)
        return np.exp(-(0.03 + x) * (end - time) - sigma**2 * time * (end - time) ** 2 / 2)

    def rate(time, w):
        return np.minimum(gearing * (1 / bond(time, time + 1, w) - 1) + spread, cap)

    times = sorted({1.0, 2.0, decided, paid})
    normals = rng.standard_normal((len(times), paths // 2))
    steps = np.sqrt(np.diff([0, *times]))[:, None] * np.hstack([normals, -normals])
    w = dict(zip(times, steps.cumsum(axis=0), strict=True))

    def flows(w):  # Both in units of the bond of year 3: held, and called.
        first, second = rate(1, w[1]) / bond(2, 3, w[2]), rate(2, w[2])
        running, kept = (second, first) if paid > 2 else (rate(1, w[1]), 0)
        return first + second + 1, kept + (1 + is_clean * running * (paid % 1)) / bond(
            paid, 3, w[paid]
        )

    held, called = flows(w)
    known = np.array([w[time] for time in times if time <= decided])
    kinked = [rate(time, w[time]) for time in (1.0, 2.0) if time <= decided]
    basis = np.vstack(
        [known[-1] ** power for power in range(6)] + kinked + [k * known[-1] for k in kinked]
    ).T
    gain = basis @ np.linalg.lstsq(basis, called - held, rcond=None)[0]
    option = 100 * math.exp(-0.09) * (called - held) * (gain < 0)
    return option.mean(), option.std() / paths**0.5


@pytest.mark.parametrize(
    ("day", "notice", "gearing", "spread", "cap", "is_clean"),
    [
        (900, 0, 1.0, 0.0, 1.0, True),  # The option is on the rate that has fixed, and no other.
        (550, 30, -1.0, 0.06, 1.0, True),
        (550, 0, 1.0, 0.005, 0.04, False),
        (790, 120, 1.0, 0.005, 0.04, True),  # A capped coupon fixes during the notice.
    ],
)
def test_a_call_within_a_period_meets_the_rate_that_fixed_on_its_path(
    day, notice, gearing, spread, cap, is_clean
):
    curve, dates = deals.flat(0.03), ql.Schedule([TODAY + 365 * n for n in (1, 2, 3)])
    none = ql.NullCalendar()
    index = ql.IborIndex(
        "Own", ql.Period("365D"), 0, ql.EURCurrency(), none, ql.Unadjusted, False, DAYS, curve
    )
    plain = ql.FloatingRateBond(
        0, 100, dates, index, DAYS, ql.Unadjusted, 0, [gearing], [spread], [cap] * (cap < 1)
    )
    model, how = (
        ql.HullWhite(curve, 1e-7, 0.02),
        ql.BondPrice.Clean if is_clean else ql.BondPrice.Dirty,
    )
    straight, noise = priced(CallableBond(plain, []), model)
    bond = CallableBond(plain, offers([TODAY + day], how=how))
    price, error = priced(bond, model, noticePeriod=ql.Period(notice, ql.Days))
    option, sampling = one_call_by_simulation(
        (day - notice) / 365, day / 365, gearing, spread, cap, is_clean
    )
    assert option < -0.1
    assert price - straight == pytest.approx(
        option, abs=0.002 + 3.5 * math.hypot(noise, error, sampling)
    )


def test_an_overnight_floater_with_no_spread_is_at_par_whenever_it_is_called():
    curve = deals.sloping(0.02, 0.045, ACT_360)
    leg = ql.OvernightLeg([100], schedule(0, 3, "1Y"), ql.Estr(curve))
    bond, window = (
        CallableBond(ql.Bond(0, TARGET, TODAY, leg), []),
        (year(0.5), year(3), clean(100)),
    )
    price, error = priced(
        bond, ql.HullWhite(curve, 0.03, 0.02), callWindows=[window], timeStepsPerYear=6
    )
    assert price == pytest.approx(100, abs=0.003 + 3 * error)


def test_an_amortising_bond_is_called_for_the_notional_that_is_left():
    """With no volatility it is the bond that ends on the day of the call."""
    curve, dates, notionals = deals.flat(0.02), schedule(0, 5, "1Y"), [100.0, 80, 60, 40, 20]
    plain = ql.AmortizingFixedRateBond(0, notionals, dates, [0.06], THIRTY)
    short = ql.AmortizingFixedRateBond(0, notionals[:2], schedule(0, 2, "1Y"), [0.06], THIRTY)
    price, _ = priced(CallableBond(plain, offers([dates[2]], 101)), ql.HullWhite(curve, 0.03, 1e-6))
    truth = npv(short, ql.DiscountingBondEngine(curve)) + 0.6 * curve.discount(dates[2])
    assert price == pytest.approx(truth, abs=1e-4)


def test_a_floater_with_a_window_has_bounds_greeks_a_spread_and_a_file(tmp_path):
    curve = deals.sloping(0.025, 0.04)
    index = with_fixings(ql.Euribor6M(curve))
    plain = ql.FloatingRateBond(
        2, 100, schedule(last=3.75), index, ACT_360, spreads=[0.006], caps=[0.04]
    )
    bond, window = CallableBond(plain, offers([year(2)], 99.5, PUT)), (year(1), year(3), clean(100))
    keywords = {"callWindows": [window], "noticePeriod": ql.Period("30D"), "timeStepsPerYear": 6}
    bond.setPricingEngine(engine := ql.MCDeltaTreeEngine(deals.hull_white(curve), **keywords))
    found = engine.valuation(bond, upper=True, greeks=True)
    assert found.interval[1] - found.interval[0] < 0.02
    assert found.greeks.vega.value < 0
    convention = curve, DAYS, ql.Continuous, ql.Annual
    assert bond.OAS(bond.cleanPriceOAS(0.004, *convention), *convention) == pytest.approx(
        0.004, abs=2e-5
    )
    assert bond.accruedAmount() == pytest.approx(3.1 * (TODAY + 4 - year(-0.25)) / 360)
    found.policy.save(tmp_path / "policy.json")
    assert qlstop.value(qlstop.load_policy(tmp_path / "policy.json")).price == found.price
    assert "floating-rate bond" in found._repr_html_()


def test_the_users_bond_keeps_its_engine_and_ours_takes_no_other():
    curve = deals.flat()
    plain = plain_bonds(curve)["step-up"]()
    before, bond = (
        npv(plain, ql.DiscountingBondEngine(curve)),
        CallableBond(plain, offers([year(2)])),
    )
    assert priced(bond, deals.hull_white(curve))[0] < before == plain.NPV()
    with pytest.raises(QlstopError, match="Only MCDeltaTreeEngine prices a CallableBond"):
        bond.setPricingEngine(ql.DiscountingBondEngine(curve))


def test_a_missing_fixing_is_named_and_then_mended():
    curve = deals.flat()
    index = ql.Euribor6M(curve)
    bond = CallableBond(ql.FloatingRateBond(2, 100, schedule(), index, ACT_360), offers([year(2)]))
    with pytest.raises(QlstopError, match="Missing Euribor6M"):
        priced(bond, deals.hull_white(curve))
    with_fixings(index)
    assert bond.NPV() == pytest.approx(100.5, abs=0.5)


def test_what_is_not_modelled_is_refused_by_name():
    curve = deals.flat()
    index, model, dates = ql.Euribor6M(curve), deals.hull_white(curve), schedule(0.5)
    hidden = ql.Bond(0, TARGET, TODAY, ql.Leg(ql.IborLeg([100], dates, index, caps=[0.04])))
    in_arrears = ql.FloatingRateBond(0, 100, dates, index, ACT_360, inArrears=True)
    for plain, words in (hidden, "hides whether the coupon"), (in_arrears, "a fixing in arrears"):
        with pytest.raises(QlstopError, match=words):
            priced(CallableBond(plain, []), model)
    plain = plain_bonds(curve)["step-up"]()
    with pytest.raises(QlstopError, match="does not model a call's trigger"):
        priced(CallableBond(plain, [ql.SoftCallability(clean(100), year(1), 1.3)]), model)
    with pytest.raises(QlstopError, match="must come by the bond's last payment"):
        CallableBond(plain, offers([year(9)]))
    with pytest.raises(QlstopError, match="no rights of its own"):
        CallableBond(CallableBond(plain, []), [])
    with pytest.raises(QlstopError, match="wrap a plain bond"):
        priced(plain, model)


@since_quantlib("1.44", "an overnight leg has no caps")
def test_a_cap_on_an_overnight_rate_is_refused():
    curve = deals.flat()
    leg = ql.OvernightLeg([100], schedule(0.5), ql.Estr(curve), caps=[0.04])
    with pytest.raises(QlstopError, match="a cap or a floor on an overnight rate"):
        priced(CallableBond(ql.Bond(0, TARGET, TODAY, leg), []), deals.hull_white(curve))


def test_a_floater_from_before_registration_is_refused_and_a_long_notice_is_warned_of():
    curve = deals.flat()
    terms = 0, 100, schedule(0.5), ql.Euribor6M(curve), ACT_360
    capped = CallableBond(ql.FloatingRateBond(*terms, caps=[0.04]), offers([schedule(0.5)[5]]))
    with pytest.warns(QlstopWarning, match="may fix during the notice"):
        priced(capped, deals.hull_white(curve), noticePeriod=ql.Period("1Y"))
    qlstop_quantlib.unregister()
    early = ql.FloatingRateBond(*terms, caps=[0.04])
    qlstop_quantlib.register()
    with pytest.raises(QlstopError, match=r"Call register\(\) first"):
        priced(CallableBond(early, []), deals.hull_white(curve))


@pytest.mark.parametrize("how", [ql.BondPrice.Clean, ql.BondPrice.Dirty])
def test_a_call_in_a_running_overnight_period_pays_what_has_compounded(how):
    curve, day = deals.sloping(0.02, 0.045), TARGET.adjust(TODAY + 30)
    index = with_fixings(ql.Estr(deals.sloping(0.025, 0.05)), 0.06)
    plain = ql.Bond(
        0, TARGET, year(-0.25), ql.OvernightLeg([100], schedule(tenor="1Y"), index, spreads=[0.02])
    )
    price, _ = priced(CallableBond(plain, offers([day], how=how)), ql.HullWhite(curve, 0.03, 1e-5))
    accrued = plain.accruedAmount(day) if how == ql.BondPrice.Clean else 0
    assert price == pytest.approx((100 + accrued) * curve.discount(day), abs=2e-4)


def test_an_inverse_floater_keeps_its_floor_however_it_is_built():
    curve = deals.flat(0.04)
    terms = [100], schedule(0.5), ql.Euribor6M(curve), ACT_360, ql.Following, [2], [-1.0], [0.05]
    coupons = [
        ql.CappedFlooredCoupon(ql.as_floating_rate_coupon(each), floor=0.02)
        for each in ql.IborLeg(*terms)
    ]
    first, second = (
        priced(CallableBond(ql.Bond(0, TARGET, TODAY, leg), []), deals.hull_white(curve))
        for leg in (coupons, ql.IborLeg(*terms, floors=[0.02]))
    )
    assert first == second
