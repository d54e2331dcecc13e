"""Each kernel against its formula, written out in NumPy. tests/trees has the trees' twins."""

from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from kernel_inputs import PATHS, assert_close, normals, uniforms
from qlstop import Bates, BlackScholes, Heston
from qlstop.contracts.notes import performance
from qlstop.contracts.options import asian, bridges
from qlstop.contracts.underlyings import underlying
from qlstop.features.equity import closed_forms, increments
from qlstop.features.ramps import write_ramps
from qlstop.learning import induction
from qlstop.models.correlation import Mixer
from qlstop.models.equity.dynamics import EquityDynamics
from qlstop.models.equity.volatility import local_volatility, smile
from qlstop.models.equity.volatility.ruler import Ruler
from qlstop.numerics.arrays import empty, floats

CORRELATION = np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_a_lognormal_step(rng):
    volatilities, prices, z = np.array([[0.2], [0.5]]), uniforms(rng, 50, 150, 2), normals(rng, 2)
    move = BlackScholes(1, [0.2, 0.5], 0.05).dynamics(np.array([0, 2.0])).advance(0, prices, z)
    factor = np.exp(volatilities * 2**0.5 * z - volatilities**2)
    assert_close(move.returns, factor - 1)
    assert_close(move.state, prices * factor * np.exp(0.1))


def test_a_local_volatility_step(rng):
    table, prices, z = (
        floats([[0.02, 0.05, 0.03], [0.01, -0.02, 0]]),
        uniforms(rng, 0.5, 9),
        normals(rng),
    )
    local_volatility._advance(prices, z, table, floats([0, 1]), 0.01, *(out := empty(2, PATHS)))
    a, b = (np.interp(np.log(prices), range(3), row) for row in table)
    factor = np.exp(a * z + b * z**2 - a**2 / (2 - 4 * b)) * np.sqrt(1 - 2 * b)
    assert_close(out, [prices * factor * 1.01, factor - 1])


def test_a_smiles_step(rng):
    places, prices, z = floats([3, 4.5, 8]), uniforms(rng, 0.5, 9), normals(rng)
    before, after = floats(np.cumsum(rng.uniform(size=(2, 12)), axis=1))
    smile._advance(prices, z, places, 0.0, 1.0, before, after, 2.0, 0.01, *(out := empty(2, PATHS)))
    w = np.interp(np.log(prices), range(3), places)
    factor = np.interp(w + 2 * z, range(12), after) / np.interp(w, range(12), before)
    assert_close(out, [prices * factor * 1.01, factor - 1])


def test_andersens_step_and_the_jumps_on_top(rng):
    kappa, theta, sigma, rho, dt = 1.5, 0.04, 1.0, -0.7, 0.02
    terms, times = {"kappa": kappa, "theta": theta, "sigma": sigma, "rho": rho}, np.array([0, dt])
    state, drawn = floats([np.ones(PATHS), rng.uniform(0, 0.3, PATHS) ** 3]), normals(rng, 4)
    v, (z, w, arrival, size), decay = (
        state[1].astype(float),
        drawn.astype(float),
        np.exp(-kappa * dt),
    )
    mean = theta + (v - theta) * decay
    psi = sigma**2 * (1 - decay) / kappa * (v * decay + theta * (1 - decay) / 2) / mean**2
    assert psi.min() < 1.5 < psi.max()
    own = dt * (1 - rho**2) / 2
    loading = rho / sigma * (1 + kappa * dt / 2) - dt / 4 + own / 2
    twice = 2 / np.minimum(psi, 1.5)
    b2 = twice - 1 + np.sqrt(twice * (twice - 1))
    a, p = mean / (1 + b2), (psi - 1) / (psi + 1)
    beta, u = (1 - p) / mean, loading * a
    exponential = np.maximum(np.log((1 - p) / special.ndtr(-z)) / beta, 0)
    following = np.where(psi > 1.5, exponential, a * (b2**0.5 + z) ** 2)
    quadratic_mean = np.exp(u * b2 / (1 - 2 * u)) / np.sqrt(1 - 2 * u)
    expected = np.where(psi > 1.5, p + (1 - p) * beta / (beta - loading), quadratic_mean)
    rest = own * (v + following)
    factor = np.exp(loading * following + np.sqrt(rest) * w - rest / 2) / expected
    assert_close(
        Heston(1, v0=0, **terms).dynamics(times).advance(0, state, drawn[:2]).state,
        [factor, following],
    )

    jumpy = Bates(1, v0=0, jump_rate=5, jump_mean=-0.1, jump_volatility=0.2, **terms)
    count = stats.poisson.isf(special.ndtr(-arrival), 5 * dt)
    jump = np.exp(-0.1 * count + 0.2 * np.sqrt(count) * size - 5 * dt * np.expm1(-0.1 + 0.02))
    assert count.any()
    assert_close(jumpy.dynamics(times).advance(0, state, drawn).state[0], factor * jump)


def test_the_chance_that_a_bridge_touches(rng):
    (before, after), variance, z = (
        uniforms(rng, 88, 110, 2),
        uniforms(rng, 0.001, 0.02),
        normals(rng),
    )
    bridges._touch(before, after, variance, z, 90.0, -1.0, margin := empty(PATHS))
    a, b = np.maximum(np.log(np.array([before, after]) / 90), 0)
    assert_close(margin, np.exp(-2 * a * b / variance) - special.ndtr(z), atol=1e-4)


@pytest.mark.parametrize("lognormal", [True, False])
def test_european_values(rng, lognormal):
    forward, deviation, discount = (
        uniforms(rng, 60, 140, 2),
        uniforms(rng, 5, 30, 2),
        floats([0.99, 0.9]),
    )
    side, strike, slope, cash = terms = -1.0, 100.0, -1.0, 105.0
    closed_forms.european_values(
        forward, deviation, lognormal, discount, *terms, *(out := empty(3, 2, PATHS))
    )
    if lognormal:
        s = deviation / forward
        chance, paid = (
            special.ndtr(side * (np.log(forward / strike) / s + k * s / 2)) for k in (1, -1)
        )
        value = slope * forward * chance + cash * paid
    else:
        chance = special.ndtr(d := side * (forward - strike) / deviation)
        value = (slope * forward + cash) * chance + side * slope * deviation * stats.norm.pdf(d)
    assert_close(out, [discount[:, None] * value, chance, chance * (1 - chance)], atol=2e-4)


def horizons(rng):
    growth, deviations = (
        floats(rng.uniform(0.9, 1.1, (2, 3))),
        floats(rng.uniform(0.1, 0.4, (2, 3))),
    )
    return growth, deviations, floats([0.5, 2]), 0.0, floats(CORRELATION)


def test_the_forecast_of_a_sum(rng):
    prices, weights, (growth, deviations, *rest) = (
        uniforms(rng, 50, 150, 3),
        floats([1, -1, 0.5]),
        horizons(rng),
    )
    out = (*empty(3, 2, PATHS), empty(1, 3, PATHS))
    closed_forms.forecast_sum(prices, weights, growth, deviations, *rest, *out)
    h = (weights * growth)[:, :, None] * prices
    risk = h * deviations[:, :, None]
    spread = np.sqrt(np.einsum("hip,ij,hjp->hp", risk, CORRELATION, risk))
    features = spread[1] / 2**0.5, (h[1].sum(axis=0) - weights @ prices) / 2
    assert_close(out[:3], [h.sum(axis=1), spread, features], atol=1e-4)


@pytest.mark.parametrize("side", [1.0, -1.0])
@pytest.mark.parametrize("horizons_meet", [False, True])
def test_margrabes_features(rng, side, horizons_meet):
    prices, (growth, deviations, *rest) = uniforms(rng, 70, 130, 3), horizons(rng)
    for each in (growth, deviations, rest[0]) if horizons_meet else ():
        each[0] = each[1]
    leader, paths, features = (side * prices).argmax(axis=0), np.arange(PATHS), empty(4, PATHS)
    out = *empty(2, 2, PATHS), features, empty(2, 3, PATHS)
    closed_forms.forecast_ranked(
        prices, prices[leader, paths], side, growth, deviations, *rest, *out
    )
    for horizon, own in enumerate(deviations[:, :, None]):
        forwards, is_rival = prices * growth[horizon, :, None], np.arange(3)[:, None] != leader
        lead, theirs = forwards[leader, paths], own[leader, 0]
        s = np.sqrt(own**2 + theirs**2 - 2 * CORRELATION[:, leader] * own * theirs + ~is_rival)
        ahead, behind = (
            special.ndtr(side * (np.log(forwards / lead) / s + k * s / 2)) * is_rival
            for k in (1, -1)
        )
        assert_close(
            features[horizon], side * (forwards * ahead - lead * behind).sum(axis=0) / lead
        )
        odds, kept = ahead / (1.001 - ahead), lead / (1 + (behind / (1.001 - behind)).sum(axis=0))
        exposures = np.where(is_rival, forwards * odds / (1 + odds.sum(axis=0)), kept)
        assert_close(out[3][horizon], exposures, atol=0.01)
    assert_close(features[2:], [ahead.sum(axis=0), theirs / 2**0.5])


def test_margrabes_features_at_the_far_horizon_alone_are_those_beside_a_near_one(rng):
    prices, (growth, deviations, years, *mixer) = uniforms(rng, 70, 130, 3), horizons(rng)
    found = []
    for count in (1, 2):
        out = *empty(2, count, PATHS), empty(count + 2, PATHS), empty(count, 3, PATHS)
        market = growth[-count:], deviations[-count:], years[-count:], *mixer
        closed_forms.forecast_ranked(prices, prices.max(axis=0), 1.0, *market, *out)
        found.append(np.vstack([out[0][-1], out[1][-1], out[2][-3:], out[3][-1]]))
    assert np.array_equal(*found)


@pytest.mark.parametrize(("on", "extreme"), [("max", np.max), ("min", np.min)])
def test_the_highest_and_the_lowest_price_are_numpys_where_one_is_no_number_too(rng, on, extreme):
    prices = uniforms(rng, 70, 130, 3)
    prices[[0, 1, 2], [0, 1, 2]] = np.nan
    level = underlying(on, 3, None).level(prices)
    assert np.array_equal(level, extreme(prices, axis=0), equal_nan=True)


def test_the_increments(rng):
    e, returns, shocks = uniforms(rng, 1, 50, 3), normals(rng, 3), normals(rng, 3)
    deviations = floats([0.1, 0.2, 0.15])
    near, mixer = uniforms(rng, 1, 50, 3), Mixer(tuple(map(tuple, CORRELATION)), 3)
    given = np.array([near, e]), returns, shocks, deviations, mixer
    counts = np.array([increments.RETURN, increments.RANKED])
    increments.write_increments(*given, counts, out := empty(8, PATHS))
    x, risk, held = shocks * deviations[:, None], e * deviations[:, None], e.sum(axis=0)
    variance, own = np.einsum("ip,ij,jp->p", risk, CORRELATION, risk), deviations**2 @ e
    u, apart = (e * x).sum(axis=0) / variance**0.5, x - (e * x).sum(axis=0) / held
    spread = ((e * apart**2).sum(axis=0) - (own - variance / held)) / (own / held) ** 0.5
    expected = [
        (near * returns).sum(axis=0),
        (e * returns).sum(axis=0),
        variance**0.5 * (u**2 - 1),
        variance**0.5 * (u**3 - 3 * u),
        spread,
        (e * apart**3).sum(axis=0) / (own / held),
        u * spread,
        (risk * (shocks**4 - 6 * shocks**2 + 3)).sum(axis=0),
    ]
    assert_close(out, expected, atol=1e-3)


@pytest.mark.parametrize(("rank", "side"), [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)])
def test_the_mirror(rng, rank, side):
    prices, shocks = uniforms(rng, 70, 130, 3), normals(rng, 3)
    deviations, medians = floats([0.1, 0.2, 0.15]), floats([1.0, 0.98, 1.01])
    market = prices, shocks, deviations, medians
    increments.write_mirror(*market, rank, side, 100.0, out := empty(PATHS))

    def paid(x):
        moved = prices * medians[:, None] * (1 + x + x**2 / 2)
        return np.maximum(side * ((np.max if rank > 0 else np.min)(moved, axis=0) - 100), 0)

    x = shocks * deviations[:, None]
    assert_close(out, paid(x) - paid(-x), atol=1e-3)


@pytest.mark.parametrize("terms", [(1.0, 100.0, 1.0, -100.0), (-1.0, 90.0, 0.0, 7.0)])
@pytest.mark.parametrize("is_scaled", [False, True])
def test_a_lone_price_has_the_values_of_any_lognormal_level(rng, terms, is_scaled):
    prices, growth, deviations = (
        uniforms(rng, 50, 150),
        floats([[1.1], [0.8]]),
        floats([[0.1], [1]]),
    )
    ours, general, discount = empty(6, PATHS), empty(3, 2, PATHS), floats([0.9, 0.7])
    scales = uniforms(rng, 0.3, 2, 2) if is_scaled else empty(0, 0)
    market = prices, growth, deviations, scales, discount
    closed_forms.lognormal_values(*market, *terms, ours[:2], ours[2:])
    forward, deviations = growth * prices, deviations * (scales if is_scaled else 1)
    closed_forms.european_values(forward, forward * deviations, True, discount, *terms, *general)
    assert_close(ours, general.reshape(6, -1), atol=1e-4)


def test_the_increments_of_one_asset(rng):
    e, returns, z = normals(rng, 3)[:, None]
    given = e[None], returns, z, floats([0.2]), Mixer(0.0, 1)
    increments.write_increments(*given, np.array([increments.LINEAR]), out := empty(3, PATHS))
    u, root = np.sign(e) * z, 0.2 * np.abs(e)
    assert_close(out, np.vstack([e * returns, root * (u**2 - 1), root * (u**3 - 3 * u)]))


@pytest.mark.parametrize("paths", [1, 15, 16, PATHS])
def test_the_ranges_of_features(rng, paths):
    features, usual = floats(normals(rng, 2)[:, :paths]), np.arange(paths) % 3 != 1
    few = features[:, usual]
    expected = features.min(axis=1), features.max(axis=1), few.min(axis=1), few.max(axis=1)
    assert (induction._ranges(features, usual) == expected).all()


@pytest.mark.parametrize("by_path", [False, True])
def test_a_step_of_induction_for_an_issuer(rng, by_path):
    discount = uniforms(rng, -1, -0.5) if by_path else -0.9
    values, reward, stops = rng.normal(size=(3, PATHS)), normals(rng), normals(rng, 2) > 0
    offer, taken = (reward, discount, 0, PATHS), reward * discount
    induction._regrets(values[0], *offer, regrets := np.empty(PATHS))
    assert_close(regrets, (values[0] - taken) / np.abs(discount))
    assert_close(induction._gain(stops[0], *offer[:2], values[0]), (taken - values[0]) @ stops[0])
    expected = np.where(stops[[0, 1, 1]], taken, values)
    induction._take(stops, *offer, values)
    assert_close(values, expected)


@pytest.mark.parametrize("correlation", [0.0, 0.4, CORRELATION])
@pytest.mark.parametrize("years", [0.004, 0.5])
def test_a_lognormal_stride_is_its_steps(rng, correlation, years):
    model = BlackScholes(1, [0.2, 0.3, 0.5], 0.05, correlation=correlation)
    dynamics, drawn = model.dynamics(years * np.array([0, 1, 3, 4])), normals(rng, 3, 3)
    start, moves = uniforms(rng, 50, 150, 3), []
    for stride in (dynamics.stride, partial(EquityDynamics.stride, dynamics)):
        steps, state = stride(range(3), start), start
        for step in range(3):
            state = steps.advance(step, state, drawn[step].copy())
        moves.append(steps.move())
    assert_close(np.array(moves[0][:3]), np.array(moves[1][:3]))
    assert_close(
        moves[0].shocks, dynamics.mixer(floats(np.tensordot([0.5, 0.5**0.5, 0.5], drawn, 1)))
    )


def test_the_chance_that_a_bridge_leaves_a_corridor(rng):
    """By the eigenfunctions of the killed motion, where the kernel reflects."""
    ends, variance, z = uniforms(rng, 91, 109, 2), uniforms(rng, 0.001, 0.01), normals(rng)
    bridges._leave(*ends, variance, z, 90.0, 110.0, margin := empty(PATHS))
    (a, b), width, n = np.log(ends / 90.0), np.log(110 / 90), np.arange(1, 60)[:, None] * np.pi
    terms = (
        np.sin(n * a / width) * np.sin(n * b / width) * np.exp(-((n / width) ** 2) * variance / 2)
    )
    survives = 2 / width * terms.sum(axis=0) / stats.norm.pdf(b - a, 0, variance**0.5)
    near = np.abs(b - a) < 3 * variance**0.5
    assert_close(margin[near], (1 - survives - stats.norm.cdf(z))[near], atol=1e-3)


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_a_bridge_passes_its_extreme_with_the_chance_that_was_drawn(rng, side):
    ends, variance, z = uniforms(rng, 95, 105, 2), uniforms(rng, 0.001, 0.01), normals(rng)
    bridges._extreme(*ends, variance, z, side, extreme := empty(PATHS))
    chance = np.exp(-2 * np.log(extreme / ends.astype(float)).prod(axis=0) / variance)
    assert_close(chance, stats.norm.cdf(z), atol=2e-4)


def test_running_averages_knock_ins_and_ramps(rng):
    levels, out = uniforms(rng, 50, 150, 3), empty(2, PATHS)
    weights = floats([0.7, 0.1, 0.2])
    asian._average(*levels, 0.1, 0.2, False, out[0])
    asian._average(*levels, 0.1, 0.2, True, out[1])
    assert_close(out, [weights @ levels, np.exp(weights @ np.log(levels))])
    memory = floats([rng.random(PATHS) < 0.3, rng.random(PATHS)])
    for side, combine, barrier in ((-1, np.min, 10), (0, np.sum, 100), (1, np.max, 70)):
        performance._touch(levels, weights, side, float(barrier), memory, out)
        touched = combine(weights[:, None] * levels, axis=0) <= barrier
        assert_close(out, [np.maximum(memory[0], touched), memory[1]])
    write_ramps(levels[0], floats([80, 80, 120]), out)
    assert_close(out, [np.zeros(PATHS), np.clip((levels[0] - 80) / 40, 0, 1)])


def test_hestons_bridge_variance_is_the_product_of_two_harmonic_means(rng):
    model = Heston(100, v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
    start, end = (np.stack([uniforms(rng, 99, 101), uniforms(rng, 0.05, 0.07)]) for _ in range(2))
    found = model.dynamics(np.array([0, 0.01])).bridge_variance(0, start, end, 97.0)
    middle = np.log(start[0] * end[0]) / 2

    def harmonic_volatility(prices):
        logs = np.linspace(np.log(prices), np.log(97), 2_001)
        variances = (start[1] + end[1]) / 2 + model.rho * model.sigma * (logs - middle)
        return 1 / np.mean(variances**-0.5, axis=0)

    wanted = 0.01 * harmonic_volatility(start[0]) * harmonic_volatility(end[0])
    np.testing.assert_allclose(found, wanted, rtol=1e-4)


def test_a_ruler_gives_the_harmonic_mean_of_the_local_deviation(rng):
    """For a deviation of 0.02 / price, the marks are the price over 0.02."""
    logs = np.linspace(-1, 1, 2_001)
    ruler = Ruler(floats(np.exp(logs) / 0.02), -1.0, 1_000.0)
    prices, levels = uniforms(rng, 1.1, 2), uniforms(rng, 0.5, 1)
    wanted = 0.02 * np.log(prices / levels) / (prices - levels)
    np.testing.assert_allclose(ruler.deviation(prices, levels), wanted, rtol=1e-3)
