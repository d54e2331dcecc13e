"""The exposure of swaps, swaptions and bonds, against known profiles, formulas and identities."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

from experiments import deals, exposures
from experiments.convertibles import clean, hazard
from experiments.deals import DAYS, TODAY, year
from markets import npv
from qlstop import QlstopError, QlstopWarning
from qlstop_quantlib import CallableBond, LiborMarketModel

pytestmark = pytest.mark.usefixtures("in_january")
TARGET, ACT_360, THIRTY = ql.TARGET(), ql.Actual360(), ql.Thirty360(ql.Thirty360.BondBasis)
CASH = ql.Settlement.Cash, ql.Settlement.CollateralizedCashPrice
FEW = {"requiredSamples": 30_000, "nCalibrationSamples": 10_000}
MODELS = {
    "Hull-White": deals.hull_white,
    "G2": deals.g2,
    "Black-Karasinski": lambda curve: ql.BlackKarasinski(curve, 0.05, 0.2),
    "market model": lambda curve: LiborMarketModel(curve, deals.schedule(0, 13, 6), 0.2, 0.7, 2),
}
EVERY_MODEL = ["Hull-White", *(pytest.param(x, marks=pytest.mark.slow) for x in list(MODELS)[1:])]


def profile_of(model, trades, dates, quantile=0.975, **keywords):
    return ql.MCDeltaTreeEngine(model, **FEW | keywords).exposure(trades, dates, quantile)


def assert_means(profile, expected, slack):
    """The mean discounted value is the positive exposure less the negative."""
    noise = 4 * (profile.discounted_ee_std_error + profile.discounted_ene_std_error)
    misses = profile.discounted_ee - profile.discounted_ene - expected
    assert (np.abs(misses) <= noise + slack).all(), (misses, noise)


def paid_after(legs, curve, dates):
    """Today's value of the flows that come after each date. Each leg has its sign."""
    flows = [(f.date(), sign * f.amount()) for sign, leg in legs for f in leg if f.date() > TODAY]
    return np.array([sum(x * curve.discount(d) for d, x in flows if d > date) for date in dates])


def signed_legs(swap):
    return [(-1 if swap.payer(leg) else 1, swap.leg(leg)) for leg in (0, 1)]


def with_fixings(index):
    for day in index.fixingCalendar().businessDayList(year(-1.2), TODAY - 1):
        index.addFixing(day, 0.02 + 1e-5 * (day - TODAY), True)
    return index


@pytest.mark.parametrize("name", exposures.CASES)
def test_the_known_profiles_and_their_cvas(name):
    market, trades, dates, truth = exposures.known_case(name)
    profile = ql.MCDeltaTreeEngine(market).exposure(trades, dates)
    for column, error in exposures.worst_errors(profile.to_frame(), truth).items():
        assert error < (0.015 if column == "pfe" else 0.005), column
    if name in exposures.KNOWN_CVAS:
        assert profile.cva(hazard(0.02)).value == pytest.approx(exposures.KNOWN_CVAS[name], 0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cash", "put"])
def test_the_stated_errors_match_the_scatter_which_is_mostly_the_policys(name):
    market, trades, dates, _ = exposures.known_case(name)
    engines = (ql.MCDeltaTreeEngine(market, seed=seed) for seed in range(101, 121))
    profiles = [engine.exposure(trades, dates[3:20:4]) for engine in engines]
    for column in ("discounted_ee", "pfe"):
        values = np.array([getattr(each, column) for each in profiles])
        stated = np.array([getattr(each, f"{column}_std_error") for each in profiles])
        assert 0.6 < np.mean(values.std(axis=0, ddof=1) / np.sqrt((stated**2).mean(axis=0))) < 1.4


def test_on_its_reset_dates_a_swaps_exposure_is_a_european_swaption():
    curve = deals.sloping(0.02, 0.04, ACT_360)
    model, dates = deals.hull_white(curve), [year(n) for n in (1, 4, 9)]
    profile = profile_of(model, [deals.swap(curve)], dates)
    for column, side in ("discounted_ee", ql.Swap.Payer), ("discounted_ene", ql.Swap.Receiver):
        for place, date in enumerate(dates):
            left = deals.schedule(date.year() - TODAY.year(), 10, 12)
            rest = ql.VanillaSwap(side, 1e4, left, 0.03, DAYS, left, deals.ibor(curve), 0, DAYS)
            option = ql.Swaption(rest, ql.EuropeanExercise(date))
            error = getattr(profile, f"{column}_std_error")[place]
            truth = npv(option, ql.JamshidianSwaptionEngine(model))
            assert getattr(profile, column)[place] == pytest.approx(truth, abs=4 * error + 0.01)


@pytest.mark.parametrize("name", EVERY_MODEL)
def test_running_swaps_are_worth_on_average_what_they_have_still_to_pay(name):
    curve, forecast = deals.sloping(0.02, 0.04, ACT_360), deals.sloping(0.023, 0.044)
    terms = {"effectiveDate": TARGET.adjust(year(-0.9)), "nominal": 1e4}
    euribor, estr = with_fixings(ql.Euribor6M(forecast)), with_fixings(ql.Estr(curve))
    on_ibor = ql.MakeVanillaSwap(ql.Period("8Y"), euribor, 0.01, ql.Period("0D"), **terms)
    dates = ql.MakeSchedule(TODAY - 366, TODAY + 1_460, ql.Period("1Y"), calendar=TARGET)
    overnight = ql.OvernightIndexedSwap(ql.Swap.Receiver, 1e4, dates, 0.05, ACT_360, estr, 0.001, 4)
    basis = ql.Swap(on_ibor.floatingLeg(), overnight.overnightLeg())
    paydays = [flow.date() for swap in (on_ibor, overnight) for flow in list(swap.leg(1))[1:4]]
    days = sorted({TODAY, TODAY + 1, year(6.3), *paydays, *(day - 2 for day in paydays)})
    trades = [(on_ibor, 2), (overnight, -0.5), (basis, 0.25)]
    legs = [(size * sign, leg) for swap, size in trades for sign, leg in signed_legs(swap)]
    profile = profile_of(MODELS[name](curve), trades, days)
    assert_means(profile, truth := paid_after(legs, curve, days), slack=0.2)
    assert profile.price == pytest.approx(truth[0], abs=0.02)


@pytest.mark.parametrize("is_overnight", [True, False])
def test_an_overnight_coupon_moves_until_its_end_and_an_ibor_coupon_keeps_its_fixing(is_overnight):
    curve, dates = deals.flat(0.0), deals.schedule(1, 2, 12)
    index = ql.OvernightIndex("Night", 0, ql.EURCurrency(), deals.NO_HOLIDAYS, DAYS, curve)
    swap = ql.OvernightIndexedSwap(ql.Swap.Payer, 1e4, dates, 0.0, DAYS, index)
    if not is_overnight:
        swap = ql.VanillaSwap(
            ql.Swap.Payer, 1e4, dates, 0.0, DAYS, dates, deals.ibor(curve), 0, DAYS
        )
    profile = profile_of(ql.HullWhite(curve, 1e-6, 0.01), [swap], [year(1), year(2) - 1])
    deviations = 100 * np.sqrt([1, 4 / 3 if is_overnight else 1])  # of a Brownian motion's average
    assert profile.discounted_ee == pytest.approx(deviations * norm.pdf(0), rel=0.01)


def limited_swap(curve, **limits):
    """It receives the floating rate within some limits, and pays the five-year swap rate."""
    dates, count = deals.schedule(1, 6, 12, TARGET, ql.Following), 5
    legs = dates, ql.EuriborSwapIsdaFixA(ql.Period("5Y"), curve), DAYS, dates, ql.Euribor1Y(curve)
    own = [[limits[name]] * count if name in limits else [] for name in ("cap", "floor")]
    plain = [1.0] * count, [0.0] * count
    terms = ACT_360, False, False, *plain, [], [], *plain, *own
    return ql.FloatFloatSwap(ql.Swap.Payer, [1e4] * count, [1e4] * count, *legs, *terms), dates


@pytest.mark.filterwarnings("ignore:The fitted later")  # Their bias is all that is left.
@pytest.mark.parametrize("name", EVERY_MODEL)
def test_a_swaption_that_is_sure_to_be_exercised_is_its_swap(name):
    curve = deals.sloping(0.025, 0.035)
    swap, dates = limited_swap(curve, floor=0.5)
    option = ql.FloatFloatSwaption(swap, deals.starts(dates, notice=10))
    days, model = [year(0.5), year(1.5), dates[3] - 1, dates[3], year(5.5)], MODELS[name](curve)
    held, netted = (profile_of(model, x, days) for x in ([swap], [option, (swap, -1)]))
    assert (netted.discounted_ee + netted.discounted_ene < 0.002 * held.discounted_ee).all()
    settled = ql.FloatFloatSwaption(swap, deals.starts(dates, notice=10), *CASH)
    found = profile_of(model, [settled], days).discounted_ee
    assert found.tolist() == pytest.approx([held.discounted_ee[0], 0, 0, 0, 0], rel=0.002)


@pytest.mark.parametrize("name", EVERY_MODEL)
def test_a_called_bond_has_paid_its_face_where_the_matching_swaption_holds_a_floater(name):
    """The callable bond is the straight one less a receiver swaption. Once that is exercised, the
    three leave the swap's floating leg with its principal, which is worth 100 on a reset date."""
    curve, dates = deals.sloping(0.025, 0.04), deals.schedule(0, 10, 12)
    callable_bond, straight = deals.bond([(day, 100) for day in list(dates)[1:-1]]), deals.bond([])
    index, left = deals.ibor(curve), deals.schedule(1, 10, 12)
    swap = ql.VanillaSwap(ql.Swap.Receiver, 100, left, 0.04, DAYS, left, index, 0, DAYS)
    trades = [callable_bond, (straight, -1), ql.Swaption(swap, deals.starts(left))]
    engine, days = ql.MCDeltaTreeEngine(MODELS[name](curve)), [year(0.5), year(1), year(6)]
    profile = engine.exposure(trades, days, quantile=0.1)
    assert profile.pfe == pytest.approx([0, -100, -100], abs=0.05)
    assert profile.discounted_ee.max() < 0.1
    called = engine.valuation(callable_bond).exercise_probabilities[0]
    assert profile.discounted_ene[1] == pytest.approx(100 * called * curve.discount(year(1)), 0.02)


@pytest.mark.parametrize("caps", [[], [0.031]])
@pytest.mark.slow
def test_a_floater_that_is_sure_to_be_called_owes_its_price_and_interest_until_they_are_paid(caps):
    curve, dates = deals.sloping(0.025, 0.04), deals.schedule(0.1, 3.1, 6, TARGET, ql.Following)
    plain = ql.FloatingRateBond(
        0, 100, dates, ql.Euribor6M(curve), ACT_360, ql.Following, caps=caps
    )
    day = dates[2] + 20  # Its coupon fixes during the notice.
    bond = CallableBond(plain, [ql.Callability(clean(60), ql.Callability.Call, day)])
    engine = ql.MCDeltaTreeEngine(deals.hull_white(curve), **FEW, noticePeriod=ql.Period("2M"))
    days = [dates[1], day - 65, day - 40, dates[2] - 1, dates[2], day - 1, day]
    found = engine.exposure([bond], days).discounted_ee
    first_coupon = 100 * (curve.discount(dates[0]) - curve.discount(dates[1]))
    assert found[0] == pytest.approx(engine.valuation(bond).price - first_coupon, abs=0.02)
    assert found[1:4] == pytest.approx(found[0], abs=0.01)
    interest = 100 * (curve.discount(dates[2]) - curve.discount(day))
    assert found[4:] == pytest.approx([60 * curve.discount(day) + interest] * 2 + [0], abs=0.04)


def test_a_trade_and_its_opposite_leave_nothing_and_quantities_scale():
    model, trades, dates, _ = exposures.known_case("physical")
    one, none, short = (
        profile_of(model, [(trades[0], size) for size in sizes], dates[::8], level)
        for sizes, level in (([1], 0.975), ([2, -2], 0.975), ([-3], 0.025))
    )
    assert none.to_frame().iloc[:, 2:].abs().to_numpy().max() < 1e-6 * one.pfe.max()
    assert short.discounted_ene == pytest.approx(3 * one.discounted_ee, rel=1e-5)
    assert short.pfe == pytest.approx(-3 * one.pfe, rel=1e-5)


@pytest.mark.slow
def test_threads_change_nothing_and_the_users_objects_are_left_alone():
    model, trades = exposures.netting_set(2, 2)
    swap, dates = trades[0][0], [year(1), ql.Period("3Y"), year(1).to_date(), year(80)]
    swap.setPricingEngine(ql.DiscountingSwapEngine(model.termStructure()))
    before = swap.NPV()
    one, three = (profile_of(model, trades, dates, threads=n).to_frame() for n in (1, 3))
    assert one.equals(three)
    assert one.date.astype(str).tolist() == ["2027-01-15", "2029-01-15", "2106-01-15"]
    assert not one.iloc[-1, 2:].any()
    assert swap.NPV() == before


@pytest.mark.slow
def test_exercise_follows_a_given_policy_however_poor():
    curve = deals.flat()
    option = ql.Swaption(deals.swap(curve), deals.starts(deals.schedule(1, 10, 12)), *CASH)
    eager = ql.MCDeltaTreeEngine(ql.HullWhite(curve, 0.03, 0.002), preset="plain").valuation(option)
    with pytest.warns(QlstopWarning, match="another market"):
        engine = ql.MCDeltaTreeEngine(deals.hull_white(curve), policy=eager.policy)
        profile = engine.exposure(option, [year(0.5), year(1)])
    assert profile.discounted_ee[0] == pytest.approx(engine.valuation(option).price, rel=0.002)
    assert profile.discounted_ee[1] < 250  # The best policy leaves 364.


def test_a_cva_weighs_each_date_by_the_defaults_since_the_one_before():
    curve, dates = deals.flat(), [*map(year, range(10)), year(10) - 1]
    profile = profile_of(deals.hull_white(curve), [deals.swap(curve)], dates)
    defaults = ql.HazardRateCurve([TODAY, year(3), year(10)], [0.01, 0.01, 0.05], ACT_360)
    chances = [defaults.defaultProbability(*pair) for pair in zip(dates, dates[1:], strict=False)]
    value, error = profile.cva(defaults, recovery=0.25)
    assert value == pytest.approx(0.75 * profile.discounted_ee[1:] @ chances)
    assert 0 < error <= 0.75 * profile.discounted_ee_std_error[1:] @ chances
    with pytest.warns(QlstopWarning, match="from year 2, .* to the last payment in year 10"):
        profile_of(deals.hull_white(curve), [deals.swap(curve)], [*dates[:3], year(11)]).cva(
            defaults
        )
    for arguments, words in ((0.02,), "default curve"), ((defaults, 40), "recovery"):
        with pytest.raises(QlstopError, match=words):
            profile.cva(*arguments)
    with pytest.raises(QlstopError, match="extend it"):
        profile.cva(ql.HazardRateCurve([TODAY, year(3)], [0.01, 0.01], DAYS))


def test_what_has_no_exposure_is_refused():
    curve = deals.flat()
    swap, model, dates = deals.swap(curve), deals.hull_white(curve), [year(1)]
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 1), ql.EuropeanExercise(year(1)))
    zero = ql.ZeroCouponSwap(ql.Swap.Payer, 1, year(1), year(2), 1.0, deals.ibor(curve), TARGET)
    old = ql.MakeVanillaSwap(ql.Period("5Y"), ql.Euribor6M(curve), 0.03, ql.Period("-1M"))
    for arguments, words in [
        (([], dates), "from 1 to 10,000 trades; got 0"),
        (([swap] * 10_001, dates), "from 1 to 10,000 trades"),
        (([swap], []), "dates; got 0"),
        (([swap], [TODAY - 1]), "before the evaluation date"),
        (([swap], [1.5]), "ql.Date"),
        (([swap], dates, 97.5), "quantile"),
        (([swap, -1], dates), "number 2 is -1"),
        (([(swap, math.nan)], dates), "quantity of trade 1"),
        (([swap, option], dates), "Trade 2: .*VanillaOption"),
        (([zero], dates), "ZeroCouponSwap"),
        (([swap, old], dates), "Trade 2: .*fixing"),
    ]:
        with pytest.raises(QlstopError, match=words):
            ql.MCDeltaTreeEngine(model).exposure(*arguments)
    with pytest.raises(QlstopError, match="oas"):
        ql.MCDeltaTreeEngine(deals.gsr(curve), oas=0.01).exposure([deals.swaption(curve)], dates)


@pytest.mark.parametrize("terms", [{"ex_days": 7}, {"lag": 3}])
def test_a_bonds_holder_is_owed_the_coupon_that_a_buyer_would_not_get(terms):
    bond, today = deals.bond([(year(2), 500)], **terms), year(1) - 2
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, DAYS))
    days = [today, today + 1, today + 2]
    profile = profile_of(deals.hull_white(curve), [(bond, 2)], days)
    assert_means(profile, paid_after([(2, bond.cashflows())], curve, days), slack=0.01)


def test_an_expired_swaption_and_a_curve_from_the_past_bring_warnings():
    curve = deals.flat()
    ql.Settings.instance().evaluationDate = year(0.5)
    swap = deals.swap(curve)
    with pytest.warns(QlstopWarning) as caught:
        trades = [swap, ql.Swaption(swap, ql.EuropeanExercise(year(0.5)))]
        profile_of(deals.hull_white(curve), trades, [year(1)])
    first, second = (str(each.message) for each in caught)
    assert first.startswith("Trade 2 is a swaption that has expired")
    assert "start 181 days before" in second
