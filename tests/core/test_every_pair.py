"""One suite for every model and every contract. A new one joins `pairs.PAIRS`."""

import pickle
from inspect import isabstract

import numpy as np
import pytest
import QuantLib as ql

import qlstop
from markets import TODAY
from pairs import PAIRS, caplets, geometric_average, straddle
from qlstop.contracts.convertibles.convertible import Convertible
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.model import Model
from qlstop.core.problem import Problem
from qlstop.core.timeline import new_timeline
from qlstop.numerics.draws import Draws
from qlstop.policies.policy import unwrap
from qlstop.valuation.exposure.api import exposure
from qlstop.valuation.exposure.positions import Position
from qlstop.valuation.rollout import Rollout
from toys.coin_model import CoinModel

SMALL = {"train_paths": 10_000, "paths": 30_000}


@pytest.fixture(scope="module", params=PAIRS)
def case(request):
    ql.Settings.instance().evaluationDate = TODAY
    model, contract, european = PAIRS[request.param]
    return qlstop.price(model, contract, upper=True, threads=2, **SMALL), european()


def kinds(base):
    """The classes that can be built, but for those that an example in the docs has left behind."""
    below = {each for kind in base.__subclasses__() for each in (kind, *kinds(kind))}
    return {each for each in below if each.__module__.startswith("qlstop.")}


def test_none_is_left_out():
    tested = {type(part) for pair in PAIRS.values() for part in pair[:2]}
    for model, contract, _ in PAIRS.values():
        tested.add(type(Problem(model, contract, new_timeline(model, contract, None)).resolved))
    every = kinds(Model) | kinds(BaseContract) | kinds(ResolvedContract)
    built = {kind for kind in every if not kind.__name__.startswith("_") and not isabstract(kind)}
    assert {kind.__name__ for kind in built - tested} == {"External"}  # It has no increments.


def test_increments_have_mean_zero_whatever_is_known_before_the_step(case):
    problem, features = unwrap(case[0].policy).resolved
    state = problem.start(draws := Draws(7, 0, 0, 20_000))
    for step in range(problem.timeline.last):
        observation = problem.observe(step, state)
        state, move = problem.move(observation, draws)
        basis = features.basis.hedge_rows(observation, move)
        assert len(move.increments) == problem.dynamics.increments
        for weight in (1, observation.state.market[0] > problem.dynamics.initial[0]):
            samples = np.vstack([move.increments, basis.increments]).astype(float) * weight
            errors = samples.std(axis=1) / np.sqrt(draws.paths)
            assert (np.abs(samples.mean(axis=1)) <= 4.8 * errors + 1e-8).all()


def test_holding_to_maturity_is_worth_the_european(case):
    result, european = case
    if european is None:
        pytest.skip("This QuantLib has no formula for it.")
    assert result.european == pytest.approx(european, rel=1e-7, abs=3.5 * result.european_std_error)


def test_threads_change_nothing(case):
    two = case[0]
    one = qlstop.price(two.policy.model, two.policy.contract, upper=True, threads=1, **SMALL)
    assert (one.train_price, one.price, one.interval) == (two.train_price, two.price, two.interval)


def test_a_saved_policy_decides_and_prices_as_before(case, tmp_path):
    before = case[0]
    before.policy.save(tmp_path / "p.json")
    policy = qlstop.load_policy(
        tmp_path / "p.json",
        {"payoff": straddle, "geometric_average": geometric_average, "caplets": caplets},
    )
    assert (policy.model, policy.contract) == (before.policy.model, before.policy.contract)
    assert qlstop.value(policy).price == before.price
    today = unwrap(policy).problem.dynamics.initial[: len(policy.model.state_names)]
    first = unwrap(policy).problem.resolved.first_memory()
    memory = [
        each.usual or value for each, value in zip(policy.contract.remembered, first, strict=False)
    ]
    usual, rng = [*today, *memory], np.random.default_rng(0)
    states = usual * rng.uniform(0.7, 1.4, (300, len(usual)))
    states[:, : today.size] += rng.uniform(-0.02, 0.02, (300, today.size)) * (today == 0)
    for date in policy.dates:
        assert (policy.stops(date, states) == before.policy.stops(date, states)).all()


def test_the_bounds_are_in_order(case):
    result, european = case
    assert result.interval[0] < result.lower_bound <= result.upper_bound < result.interval[1]
    assert result.upper_bound - result.lower_bound < 0.02 * result.price
    contract = result.policy.contract
    sign = contract.holder_decides - contract.issuer_decides  # If both decide, it may be either.
    held = result.european if european is None else european
    assert sign * (result.price - held) > -3.5 * result.std_error


@pytest.mark.slow
def test_it_has_greeks_and_a_report_and_travels_to_another_process(case, tmp_path):
    result = qlstop.value(case[0].policy, greeks=True, paths=10_000)
    assert np.isfinite([np.sum(estimate) for _, estimate in result.greeks.items()]).all()
    explanation = qlstop.explain(result.policy)
    assert min(explanation.agreement.values(), default=1) > 0.85
    qlstop.write_report(result, tmp_path / "r.html", explanation)
    assert f"Date {result.policy.dates[-1]}" in (tmp_path / "r.html").read_text()
    rollout, draws = Rollout.of(unwrap(result.policy)), Draws(1, 0, 0, 100)
    sent = pickle.loads(pickle.dumps(rollout))
    assert (sent.from_today(draws).value == rollout.from_today(draws).value).all()


@pytest.mark.slow
def test_its_exposure_starts_from_its_price_and_its_later_values_pass_their_checks(case):
    valuation, policy = case[0], unwrap(case[0].policy)
    times = np.array([1e-4, 0.37, 0.8, 1.1]) * policy.times[-1]
    job = policy.model, [Position(policy.contract, -2, valuation)], times, [None] * 4, 0.05
    if isinstance(policy.contract, Convertible):
        with pytest.raises(qlstop.QlstopError, match="convertible"):
            exposure(*job, valuation.settings)
        return
    if isinstance(policy.model, CoinModel):  # It tosses on each step, so more dates change its law.
        with pytest.warns(qlstop.QlstopWarning, match="from today's price"):
            exposure(*job, valuation.settings)
        return
    profile = exposure(*job, valuation.settings)
    noise = 5 * (profile.discounted_ene_std_error[0] + profile.std_error)
    mean = profile.discounted_ee[0] - profile.discounted_ene[0]
    assert mean == pytest.approx(-2 * valuation.price, rel=0.005, abs=noise)
