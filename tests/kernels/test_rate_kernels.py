"""Each kernel of the models of rates against its formula, written out in NumPy."""

import numpy as np
import pytest
from scipy import integrate, stats

from qlstop import Curve
from qlstop.contracts.rates import coupons
from qlstop.features.rates import deals as regressors
from qlstop.models.joined import joiner
from qlstop.models.rates.gaussian import HullWhite
from qlstop.models.rates.market_model import MarketModel
from qlstop.models.rates.portfolios import Portfolios
from qlstop.numerics.arrays import empty, floats

PATHS = 77  # no whole number of vectors
CURVE = Curve([1, 3, 6], [0.02, 0.03, 0.035])
TENOR = np.arange(1, 9) / 2


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def normals(rng, *shape):
    return floats(rng.normal(size=(*shape, PATHS)))


def assert_close(got, expected, atol=2e-6):
    np.testing.assert_allclose(got, expected, rtol=2e-4, atol=atol)


def option(mean, deviation):
    """Bachelier's E max(mean + deviation Z, 0)."""
    return mean * stats.norm.cdf(mean / deviation) + deviation * stats.norm.pdf(mean / deviation)


def test_a_hull_white_step_and_its_bonds(rng):
    a, sigma, model = 0.1, 0.01, HullWhite(CURVE, 0.1, 0.01)
    dynamics, z = model.dynamics(np.array([0, 1.0, 3.0])), normals(rng, 1)
    state = floats([0.01 * normals(rng), np.zeros(PATHS)])
    y = sigma**2 * (1 - np.exp(-2 * a)) / (2 * a)

    def bond(end):
        b = (1 - np.exp(-a * (end - 1))) / a
        forward = np.divide(*model.discounts(np.array([end, 1.0])))
        return forward * np.exp(-b * state[0] - b * b * y / 2)

    moved, decay = dynamics.advance(1, state, z).state, np.exp(-2 * a)
    deviation = sigma * np.sqrt((1 - decay**2) / (2 * a))
    assert_close(moved[0], decay * (state[0] + y * (1 - decay) / a) + deviation * z[0])
    assert_close(dynamics.discount(2, moved), bond(3))
    held = [[(2.0, 1), (5.0, -3)], [(2.0, 1), (5.0, -3), ((2.0, 4.0, 5.0), 2)]]
    first = bond(2) - 3 * bond(5)
    expected = [first, first + 2 * bond(2) * bond(4) / bond(5)]
    assert_close(dynamics.valuer(1, Portfolios.of(held))(state), expected)


def test_durations_under_a_stepwise_reversion():
    model = HullWhite(CURVE, [0.2, 0, -0.05], 0.01, [1, 2.5])

    def decay(time):
        return np.exp(-0.2 * (min(time, 1) - 0.5) + 0.05 * max(time - 2.5, 0))

    expected = [integrate.quad(decay, 0.5, end, points=[1, 2.5])[0] for end in (0.4, 2, 7)]
    assert_close(model.durations(0.5, np.array([0.4, 2, 7]))[:, 0], expected)


def test_a_predictor_corrector_step_and_its_bonds(rng):
    correlation = np.exp(-0.3 * np.abs(TENOR[:-1, None] - TENOR[:-1]))
    model = MarketModel(CURVE, TENOR, np.linspace(0.3, 0.2, 7), correlation, 4, 0.02)
    dynamics, z = model.dynamics(np.array([0, 0.5, 1.0])), normals(rng, 4)
    forwards = model.forwards[:, None] * np.exp(0.2 * normals(rng, 7))
    state, a = floats([*forwards, np.zeros(PATHS)]), model.factor_loadings()[1, 1:] * 0.5**0.5
    assert_close((a * a).sum(axis=1), np.linspace(0.3, 0.2, 7)[1:] ** 2 / 2)

    def drift(rates):
        return np.tril(a @ a.T) @ (0.5 * (rates + 0.02) / (1 + 0.5 * rates))

    def grown(mean):
        return (forwards[1:] + 0.02) * np.exp(mean - (a * a).sum(1)[:, None] / 2 + a @ z) - 0.02

    predicted = grown(first := drift(forwards[1:]))
    moved = dynamics.advance(1, state, z).state
    assert_close(moved[1:-1], grown((first + drift(predicted)) / 2))
    bonds = np.cumprod(1 / (1 + 0.5 * forwards), axis=0)
    assert_close(dynamics.discount(2, moved), bonds[0])
    values = dynamics.valuer(1, Portfolios.of([[(1.5, 1)], [(4.0, 2)]]))(state)
    assert_close(values, [bonds[1], 2 * bonds[6]])


def test_collared_coupons_due_and_to_come(rng):
    # size, rate, floor, cap, deviation, gearing
    terms = floats([[2, 0.01, 0.02, 0.05, 0, 1.5], [-3, 0.15, 0.04, 0.11, 0.02, -2]])
    parts = floats(rng.uniform(0.8, 1, (6, PATHS)))
    parts[1::3] = rng.uniform(0, 0.06, (2, PATHS))
    swaps = floats(np.zeros((2, PATHS)))
    due, _ = coupons.LiveCoupons(None, terms, np.array([1, 2])).appraise(parts, swaps)
    rates = terms[:, 1:2] + terms[:, 5:] * parts[1::3] / parts[2::3]
    assert_close(due, 2 * parts[0] * np.clip(rates[0], 0.02, 0.05))
    later = (
        -3 * parts[3] * (rates[1] + option(0.04 - rates[1], 0.02) - option(rates[1] - 0.11, 0.02))
    )
    assert_close(swaps, [later, later + due], atol=1e-4)


@pytest.mark.parametrize("side", [1, -1])
def test_the_named_features(rng, side):
    rates, swaps = (
        floats(rng.uniform(0.5, 1, (4, PATHS)) * [[0.1], [4], [0.02], [1]]),
        normals(rng, 3),
    )
    deviations, out, break_even = floats([0.2, 0.4]), empty(8, PATHS), empty(PATHS)
    regressors._appraise(rates, swaps, deviations, 0.03, 10.0, float(side), out)
    regressors._break_even(swaps, out, deviations, float(side), break_even)
    rate, values = rates[0] / rates[1], side * swaps
    sizes = deviations[:, None] * rates[1] * (1 + 10 * (rate - 0.03))
    european = option(values[:2], sizes).max(axis=0)
    slope, carry = rate - rates[2] / rates[3], values[2] - values[1]
    assert_close(out[:5], [rate, values[2], european, slope, carry], atol=2e-3)
    assert not break_even[values[2] <= np.maximum(values[:2].max(axis=0), 0)].any()
    inside = (break_even > 0) & (break_even < 6)
    reached = option(values[:2, inside], (sizes * break_even)[:, inside]).max(axis=0)
    assert inside.sum() > 10
    np.testing.assert_allclose(reached, values[2, inside], rtol=0.03)


def test_the_joined_step_of_a_share_and_its_short_rate(rng):
    terms, loadings, draws = (
        floats(rng.uniform(0.01, 0.3, 8)),
        floats(rng.normal(size=(2, 4))),
        normals(rng, 4),
    )
    rates, shares, shocks = 0.05 * normals(rng, 2), 100 + normals(rng, 2), normals(rng, 1)
    joiner._join(
        terms,
        loadings,
        draws,
        rates,
        shares,
        shocks,
        moved := empty(4, PATHS),
        increments := empty(3, PATHS),
    )
    forward, decay, drift, x_deviation, duration, convexity, i_deviation, correlation = terms
    x, (rate_shock, interest_shock) = rates[0] - forward, loadings @ draws
    interest = duration * x + convexity + i_deviation * interest_shock
    short_rate = decay * x + drift + x_deviation * rate_shock
    assert_close(moved, [shares[0] * np.exp(interest), shares[1], short_rate, rates[1] - interest])
    assert_close(increments, [rate_shock * shocks[0] - correlation, interest_shock, rate_shock])
