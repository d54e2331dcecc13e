"""Bumps suit the quote's size and the market's curvature, and errors cover their bias."""

import pytest
import QuantLib as ql

import qlstop
from markets import TODAY, call, flat, flat_vol, npv, ours, process, put, quote, smile

pytestmark = pytest.mark.usefixtures("registered")


@pytest.mark.parametrize("first_day", [1, 7])
@pytest.mark.slow
def test_greeks_under_a_sharp_smile(first_day):
    """The grid prices the call, which parity turns into the put. Its own put is 0.5% too high,
    with a delta that is 0.013 too low, for paths reach the grid's lower edge."""
    market, year = smile(first_day), ql.EuropeanExercise(TODAY + 365)
    on_grid, scheme = ql.VanillaOption(call(), year), ql.FdmSchemeDesc.Douglas()
    grid = ql.FdBlackScholesVanillaEngine(market, 400, 800, 0, scheme, True, 0.2)
    assert npv(on_grid, grid) == pytest.approx(8.759, abs=0.001)  # Black's, at 22%
    greeks = ours(market).valuation(ql.VanillaOption(put(), year), greeks=True).greeks
    assert greeks.delta.value == pytest.approx(on_grid.delta() - 1, abs=0.003)
    assert greeks.gamma.value == pytest.approx(on_grid.gamma(), rel=0.06)


@pytest.mark.parametrize("is_inverted", [False, True])
def test_the_sensitivity_to_a_small_spot(is_inverted):
    """The yen in dollars, quoted as it is or as the dollar in yen."""
    given = ql.SimpleQuote(150 if is_inverted else 1 / 150)
    spot = ql.DerivedQuote(quote(given), lambda value: 1 / value) if is_inverted else given
    market = ql.BlackScholesMertonProcess(quote(spot), flat(0.005), flat(0.045), flat_vol(0.1))
    option = ql.VanillaOption(put(0.98 / 150), ql.AmericanExercise(TODAY, TODAY + 91))
    ((slope, error),) = ours(market).sensitivities(option, [given])
    unit = -(150**2) if is_inverted else 1
    assert slope * unit == pytest.approx(-0.2811, abs=0.003)
    assert error * abs(unit) < 0.002


def test_the_sensitivity_to_a_spot_beside_its_barrier():
    spot = ql.SimpleQuote(100.0)
    option = ql.BarrierOption(ql.Barrier.UpOut, 100.1, 0, put(), ql.EuropeanExercise(TODAY + 30))
    ((slope, error),) = ours(process(spot)).sensitivities(option, [spot])
    prices = []
    for value in (100.01, 99.99):
        spot.setValue(value)
        prices.append(npv(option, ql.AnalyticBarrierEngine(process(spot))))
    assert slope == pytest.approx((prices[0] - prices[1]) / 0.02, abs=3.5 * error)


def test_a_given_shift_is_obeyed():
    spot = ql.SimpleQuote(100.0)
    option = ql.VanillaOption(put(), ql.EuropeanExercise(TODAY + 30))
    ((slope, error),) = ours(process(spot)).sensitivities(option, [spot], shift=30)
    up, down = (npv(option, ql.AnalyticEuropeanEngine(process(each))) for each in (130.0, 70.0))
    assert slope == pytest.approx((up - down) / 60, abs=3.5 * error + 1e-5)


def test_an_error_covers_the_bias_of_a_bump_that_is_wide_for_the_volatility():
    """A point is half of this volatility, and the strike is far out, so vega bends sharply."""
    contract = qlstop.Contract(qlstop.Call(104), qlstop.European(1))
    vega = qlstop.price(qlstop.BlackScholes(100, 0.02), contract, greeks=True).greeks.vega
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, 104), ql.EuropeanExercise(TODAY + 365)
    )
    npv(option, ql.AnalyticEuropeanEngine(process(rate=0.0, volatility=0.02)))
    assert vega.value == pytest.approx(option.vega(), abs=3.5 * vega.std_error)
    assert vega.std_error < 0.02 * vega.value


@pytest.mark.parametrize("value", [81.1, 81.2])
def test_a_sensitivity_beside_todays_exercise_boundary(value):
    spot = ql.SimpleQuote(value)
    option = ql.VanillaOption(put(), ql.AmericanExercise(TODAY, TODAY + 365))
    engine = ours(process(spot, 0.05, 0.2), nCalibrationSamples=8_000, requiredSamples=16_000)
    assert engine.sensitivities(option, [spot])[0].value == pytest.approx(-0.99, abs=0.02)


def test_with_no_volatility_an_error_covers_the_rounding():
    contract = qlstop.Contract(qlstop.Put(110), qlstop.European(0.5))
    gamma = qlstop.price(qlstop.BlackScholes(100, 0.0, 0.05), contract, greeks=True).greeks.gamma
    assert abs(gamma.value) <= gamma.std_error < 0.01
