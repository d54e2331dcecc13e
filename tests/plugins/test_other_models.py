"""Vasicek, Black-Karasinski, Merton and piecewise Heston, through QuantLib's objects."""

import numpy as np
import pytest
import QuantLib as ql

import qlstop
from experiments import deals, other_models
from experiments.deals import TODAY, sloping, year
from experiments.jump_prices import merton_price
from markets import flat_vol, npv, ours, put, quote, since_quantlib
from qlstop import QlstopError
from qlstop.models.equity.merton import Merton
from qlstop.models.rates.black_karasinski import BlackKarasinski
from qlstop.models.rates.portfolios import Portfolios
from qlstop.numerics.draws import Draws

pytestmark = pytest.mark.usefixtures("in_january")

FEW = {"requiredSamples": 20_000, "nCalibrationSamples": 10_000}
RARE_CRASH = 0.15, 0.1, -0.9, 0.45  # Surkov's (2009) volatility and jumps


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("model", other_models.MODELS)
def test_a_random_deal_has_its_oracles_price(model, seed):
    assert abs(other_models.measure(model, seed)["share"]) < 1


def test_the_convolution_gives_surkovs_put():
    times = np.arange(1, 51) / 200
    assert merton_price(-1, 100, 100, times, 0.05, 0, *RARE_CRASH) == pytest.approx(
        3.23859, abs=2e-5
    )


def test_mertons_american_put_is_surkovs():
    jumps = dict(zip(("jump_rate", "jump_mean", "jump_volatility"), RARE_CRASH[1:], strict=True))
    model = Merton(100, RARE_CRASH[0], rate=0.05, **jumps)
    result = qlstop.price(
        model, qlstop.Contract(qlstop.Put(100), qlstop.American(0.25)), upper=True
    )
    assert result.price == pytest.approx(3.24124, rel=5e-4)
    assert result.interval[0] < 3.24124 < result.interval[1] < 1.01 * result.interval[0]


def quarterly_put():
    return ql.VanillaOption(put(), ql.BermudanExercise([TODAY + 91 * n for n in (1, 2)]))


def test_merton_follows_its_quotes_and_gives_the_derivatives_by_them():
    quotes = [ql.SimpleQuote(each) for each in (100, 1.0, -0.1, 0.15)]
    market = deals.flat(0.01), deals.flat(0.05), flat_vol(0.2)
    process = ql.Merton76Process(quote(quotes[0]), *market, *map(quote, quotes[1:]))
    option, engine = quarterly_put(), ours(process)

    def truth(spot=100, volatility=0.2, paid=0.01, mean=-0.1):
        jumps = quotes[1].value(), mean, 0.15
        return merton_price(-1, spot, 100, [91 / 365, 182 / 365], 0.05, paid, volatility, *jumps)

    option.setPricingEngine(engine)
    for intensity in (1.0, 0.3):
        quotes[1].setValue(intensity)
        assert option.NPV() == pytest.approx(truth(), abs=4 * option.errorEstimate())
    found = option.delta(), option.vega(), option.dividendRho()
    at = {"spot": 100, "volatility": 0.2, "paid": 0.01}
    slopes = [(truth(**{k: v * 1.01}) - truth(**{k: v * 0.99})) / (0.02 * v) for k, v in at.items()]
    assert found == pytest.approx(slopes, rel=0.02)
    (by_mean,) = engine.sensitivities(option, quotes[2:3])
    assert by_mean.value == pytest.approx((truth(mean=-0.09) - truth(mean=-0.11)) / 0.02, rel=0.05)


def stepwise(*values):
    return deals.piecewise_heston(sloping(0.03, 0.05), deals.flat(0.01), 100, 0.05, [0.3], *values)


def test_piecewise_heston_with_like_pieces_is_heston_and_follows_a_calibration():
    model, option = stepwise([0.04] * 2, [2.0] * 2, [0.5] * 2, [-0.6] * 2), quarterly_put()
    terms = sloping(0.03, 0.05), deals.flat(0.01), quote(100), 0.05, 2.0, 0.04, 0.5, -0.6
    constant = npv(option, ours(ql.HestonProcess(*terms), **FEW))
    assert npv(option, ours(model, **FEW)) == constant
    values = [0.04, 0.2], [2.0, 3.0], [0.5, 0.3], [-0.6, 0.1]
    model.setParams(ql.Array([*np.ravel(values), 0.05]))
    assert constant + 0.3 < option.NPV() == npv(option, ours(stepwise(*values), **FEW))


def test_a_time_grid_that_ends_too_soon_is_refused():
    parameters = (ql.ConstantParameter(each, ql.NoConstraint()) for each in (0.04, 2, 0.5, -0.6))
    market = deals.flat(), deals.flat(), quote(100), 0.04
    model = ql.PiecewiseTimeDependentHestonModel(*market, *parameters, ql.TimeGrid(0.3, 2))
    with pytest.raises(QlstopError, match="time grid must reach maturity"):
        npv(quarterly_put(), ours(model))


@pytest.mark.parametrize("reversion, volatility", [(0.1, 0.1), (0.02, 0.5), (1.0, 1.0), (0, 0)])
def test_black_karasinskis_discounted_bonds_are_martingales(reversion, volatility):
    """By quadrature over each step, on a fine grid of the factor."""
    model = BlackKarasinski(qlstop.Curve([1, 3, 10], [0.01, 0.025, 0.04]), reversion, volatility)
    times = np.linspace(0, 5, int(np.ceil(5 / model.longest_step(5))) + 1)
    dynamics, maturities = model.dynamics(times), np.array([5, 5.1, 8.37, 15])
    bonds = Portfolios.of([[(each, 1.0)] for each in maturities])
    x, (z, weights) = np.linspace(-8, 8, 16_001), np.polynomial.hermite_e.hermegauss(15)
    values = dynamics.valuer(times.size - 1, bonds)(dynamics.undiscounted(np.float32([x])))
    starts = dynamics.undiscounted(np.float32([np.repeat(x, z.size)]))
    for step in reversed(range(times.size - 1)):
        reached, logs = dynamics.advance(step, starts, np.float32([np.tile(z, x.size)])).state
        later = np.array([np.interp(reached, x, row) for row in values]) * np.exp(logs)
        values = later.reshape(4, x.size, -1) @ weights / weights.sum()
    today = dynamics.valuer(0, bonds)(dynamics.start(Draws(0, 0, 0, 1)))[:, 0]
    for found in (values[:, x.size // 2], today):
        assert found == pytest.approx(model.discounts(maturities), abs=1e-5)


def test_a_negative_forward_is_refused_under_black_karasinski():
    curve = sloping(-0.01, 0.03)
    with pytest.raises(QlstopError, match="forward rates of 0 or more; got -0.* Use Hull-White"):
        npv(deals.swaption(curve), ours(ql.BlackKarasinski(curve)))


def test_black_karasinski_follows_a_calibration_and_has_greeks_bounds_and_rules():
    spread = ql.SimpleQuote(0.0)
    base = ql.ZeroSpreadedTermStructure(sloping(0.02, 0.04), quote(spread))
    curve = ql.YieldTermStructureHandle(base)
    option, model = deals.swaption(curve, 5), ql.BlackKarasinski(curve)
    engine = ql.MCDeltaTreeEngine(model, 50)
    before = npv(option, engine)

    def tree(shift=0.0, volatility=0.3):
        spread.setValue(shift)
        twin = deals.swaption(curve, 5)
        return npv(twin, ql.TreeSwaptionEngine(ql.BlackKarasinski(curve, 0.05, volatility), 500))

    delta, vega = (tree(1e-3) - tree(-1e-3)) / 2e-3, (tree(0, 0.33) - tree(0, 0.27)) / 0.06
    model.setParams(ql.Array([0.05, 0.3]))
    assert before * 1.3 < option.NPV() == pytest.approx(tree(), rel=0.002)
    assert (option.delta(), option.vega()) == pytest.approx((delta, vega), rel=0.015)
    low, high = engine.valuation(option, upper=True).interval
    assert high - low < 0.002 * low
    decisions = (engine.decide(option, 1, {"swap_rate": rate}).stop for rate in (0.031, 0.06))
    assert list(decisions) == [False, True]


@since_quantlib("1.40", "Vasicek gives no bond option")
@pytest.mark.parametrize("price_of_risk", [0.0, 0.3])
def test_vasicek_gives_its_own_bond_option_and_follows_a_calibration(price_of_risk):
    """A swaption on one period is a put on a bond. Its index's own curve does not count."""
    model, dates = ql.Vasicek(0.02, 0.3, 0.04, 0.01, price_of_risk), deals.schedule(3, 4, 12)
    terms = dates, 0.035, deals.DAYS, dates, deals.ibor(deals.flat(0.09)), 0.0, deals.DAYS
    option = ql.Swaption(ql.VanillaSwap(1, 1.0, *terms), ql.EuropeanExercise(year(3)))
    option.setPricingEngine(ql.MCDeltaTreeEngine(model, 50, deals.flat(0.07, ql.Actual360())))
    for volatility in (0.01, 0.02):
        model.setParams(ql.Array([0.3, 0.04, volatility, price_of_risk]))
        times = ((each - TODAY) / 360 for each in dates)
        truth = 1.035 * model.discountBondOption(ql.Option.Put, 1 / 1.035, *times)
        assert option.NPV() == pytest.approx(truth, abs=4 * option.errorEstimate())


def test_vasicek_with_hardly_any_reversion_is_near_one_with_a_little():
    option = deals.swaption(deals.flat(), 5)
    prices = [
        npv(option, ours(ql.Vasicek(0.03, a, 0.03, 0.01), **FEW)) for a in (1e-6, 9e-4, 11e-4)
    ]
    assert prices[0] == pytest.approx(5.5 * prices[1] - 4.5 * prices[2], rel=5e-4)
