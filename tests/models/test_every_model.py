"""One suite for every model. A new model joins MODELS, with the price of a one-year call."""

import numpy as np
import pytest
import QuantLib as ql

import qlstop
from experiments.deals import piecewise_heston
from experiments.jump_prices import merton_price
from markets import FAST, TODAY, call, flat, npv, quote
from qlstop import (
    Bates,
    Bermudan,
    BlackScholes,
    Call,
    Contract,
    Curve,
    Heston,
    LocalVolatility,
    Put,
)
from qlstop.models.equity.merton import Merton
from qlstop.models.equity.piecewise_heston import PiecewiseHeston
from qlstop.numerics.draws import Draws
from toys.cev import CEV

MARKET = {"rate": 0.05, "dividend_yield": 0.02}
WILD = {"v0": 0.03, "kappa": 0.8, "theta": 0.05, "sigma": 1.0, "rho": -0.8}
JUMPS = {"jump_rate": 2.0, "jump_mean": -0.05, "jump_volatility": 0.1}
LEVELS = np.geomspace(5, 800, 200)


def black(variance):
    return ql.blackFormula(ql.Option.Call, 100, 100 * np.exp(0.03), variance**0.5, np.exp(-0.05))


def analytic(engine):
    ql.Settings.instance().evaluationDate = TODAY
    return npv(ql.VanillaOption(call(), ql.EuropeanExercise(TODAY + 365)), engine)


def heston_call(parameters):
    process = ql.HestonProcess(flat(0.05), flat(0.02), quote(100), *parameters.values())
    return analytic(ql.AnalyticHestonEngine(ql.HestonModel(process)))


def bates_call():
    process = ql.BatesProcess(flat(0.05), flat(0.02), quote(100), *WILD.values(), *JUMPS.values())
    return analytic(ql.BatesEngine(ql.BatesModel(process)))


STEPWISE = {"theta": [0.03, 0.08], "kappa": [3, 0.8], "sigma": [0.9, 0.4], "rho": [-0.8, 0.2]}


def piecewise_call():
    model = piecewise_heston(flat(0.05), flat(0.02), 100, 0.05, [0.375], *STEPWISE.values())
    return analytic(ql.AnalyticPTDHestonEngine(model))


def cev_call():
    """QuantLib's CEV has no drift. A drift is the same as a change of its clock."""
    alpha = 3 * np.sqrt(np.expm1(0.03) / 0.03)
    return analytic(ql.AnalyticCEVEngine(100 * np.exp(0.03), alpha, 0.5, flat(0.05)))


MODELS = {
    "CEV": (CEV(100, 3, 0.5, **MARKET), cev_call),
    "flat": (BlackScholes(100, 0.3, **MARKET), lambda: black(0.09)),
    "curves": (
        BlackScholes(100, Curve([0.3, 1], [0.4, 0.3]), Curve([0.5, 1], [0.01, 0.05]), 0.02),
        lambda: black(0.09),
    ),
    "local": (
        BlackScholes(100, LocalVolatility([1], LEVELS, [3 / np.sqrt(LEVELS)]), 0.05, 0.05),
        lambda: analytic(ql.AnalyticCEVEngine(100, 3, 0.5, flat(0.05))),
    ),
    "heston": (Heston(100, **WILD, **MARKET), lambda: heston_call(WILD)),
    "heston, rho above 0": (
        Heston(100, **WILD | {"rho": 0.5, "sigma": 0.6}, **MARKET),
        lambda: heston_call(WILD | {"rho": 0.5, "sigma": 0.6}),
    ),
    "bates": (Bates(100, **WILD, **JUMPS, **MARKET), bates_call),
    "merton": (
        Merton(100, 0.25, **JUMPS, **MARKET),
        lambda: merton_price(1, 100, 100, [1], 0.05, 0.02, 0.25, *JUMPS.values()),
    ),
    "piecewise heston": (
        PiecewiseHeston(100, v0=0.05, step_times=[0.375], **STEPWISE, **MARKET),
        piecewise_call,
    ),
}
every_model = pytest.mark.parametrize(("model", "european"), MODELS.values(), ids=MODELS)


def assert_mean(samples, expected):
    samples = np.atleast_2d(samples).astype(float)
    errors = samples.std(axis=1) / np.sqrt(samples.shape[1])
    assert (np.abs(samples.mean(axis=1) - expected) <= 4.5 * errors).all()


@every_model
def test_discounted_prices_are_martingales_and_surprises_have_mean_zero(model, european):
    model = model.with_rate_shift(0.0123)  # so that its carry cannot be zero by chance
    times, draws = np.linspace(0, 1, 25), Draws(1, 0, 0, 400_000)
    dynamics, forwards = model.dynamics(times), 100 * np.exp(model.log_growth(times))
    state = dynamics.start(draws)
    for step in range(24):
        move = dynamics.advance(step, state, draws.normals(step, dynamics.normals, draws.paths))
        state = move.state
        assert_mean(state[0], forwards[step + 1])
        assert_mean(np.vstack([move.returns, move.shocks, move.shocks**2 - 1, *move.extras]), 0)


@every_model
def test_a_step_changes_neither_argument_and_takes_any_price_and_no_time(model, european):
    dynamics, draws = model.dynamics(np.array([0, 0, 0.01])), Draws(1, 0, 0, 64)
    state = dynamics.start(draws)
    state[0] = np.append(0, np.geomspace(1e-12, 1e6, 63))
    for step in range(2):
        given = state, draws.normals(step, dynamics.normals, 64)
        copies, move = [each.copy() for each in given], dynamics.advance(step, *given)
        assert all(map(np.array_equal, given, copies))
        assert np.isfinite(move.increments).all() and (move.state >= 0).all()


def at_the_money_spread(model, times):
    """The deviation of the last log price, as its mean distance from its median implies."""
    dynamics, draws = model.dynamics(times), Draws(1, 0, 0, 20_000)
    state = dynamics.start(draws)
    for step in range(times.size - 1):
        state = dynamics.advance(step, state, draws.normals(step, dynamics.normals, 20_000)).state
    logs = np.log(np.maximum(state[0], 1e-3))
    return np.abs(logs - np.median(logs)).mean() * (np.pi / 2) ** 0.5


@every_model
@pytest.mark.parametrize("years", [0.1, 1])
def test_its_variance_is_roughly_right_and_follows_a_shift_of_volatility(model, european, years):
    times = np.linspace(0, years, 25)
    own, shifted = (
        at_the_money_spread(m, times) for m in (model, model.with_volatility_shift(0, 0.02))
    )
    assert 0.6 < own / model.variance(times)[-1, 0] ** 0.5 < 1.3
    assert 0.5 < (shifted - own) / (0.02 * years**0.5) < 1.5


@every_model
@pytest.mark.parametrize("hedge", [True, False])
def test_one_date_gives_the_analytic_price(model, european, hedge):
    result = qlstop.price(
        model, Contract(Call(100), Bermudan([1])), hedge=hedge, train_paths=30_000
    )
    assert result.price == pytest.approx(european(), abs=3.5 * result.std_error)
    assert result.european == pytest.approx(result.price, rel=1e-6)


@every_model
@pytest.mark.slow
def test_its_steps_are_short_enough_away_from_the_money(model, european):
    """Against a grid with an exercise date, which is never used, between each two of its own."""
    steps = 2 * max(np.ceil(1 / model.longest_step(1)), 24)
    own, finer = (
        qlstop.price(model, Contract(Put(80), exercise), train_paths=20_000, paths=200_000)
        for exercise in (Bermudan([1]), Bermudan.evenly(1, steps))
    )
    noise = 3.5 * np.hypot(own.european_std_error, finer.european_std_error)
    assert own.european == pytest.approx(finer.european, abs=noise + 0.003 * finer.european)


@every_model
@pytest.mark.parametrize("preset", ["best", "paper"])
def test_a_seed_repeats_on_any_number_of_threads(model, european, preset):
    def run(**settings):
        contract = Contract(Put(100), Bermudan([0.1, 0.2]))
        result = qlstop.price(model, contract, preset=preset, greeks=True, **FAST, **settings)
        return result.price, result.train_price, result.greeks

    assert run(seed=5, threads=1) == run(seed=5, threads=2) != run(seed=6)


@pytest.mark.parametrize("correlation", [-0.4, 0.6, [[1, 0.7, -0.2], [0.7, 1, 0], [-0.2, 0, 1]]])
def test_shocks_have_the_correlation_asked_for(correlation):
    model = BlackScholes(100, 0.2, correlation=correlation, assets=3)
    dynamics, draws = model.dynamics(np.array([0.0, 1.0])), Draws(1, 0, 0, 400_000)
    move = dynamics.advance(0, dynamics.start(draws), draws.normals(0, 3, draws.paths))
    expected = np.where(np.eye(3), 1, correlation)
    np.testing.assert_allclose(np.cov(np.log(move.state)) / 0.04, expected, atol=0.01)
