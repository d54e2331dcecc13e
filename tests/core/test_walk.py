"""The rules that the driver keeps for every contract, each on a case that shows its breach alone.

Most markets here cannot move, so the right values are plain sums.
"""

import numpy as np
import pytest

import qlstop
from markets import FAST
from qlstop.core.problem import Problem
from qlstop.core.timeline import new_timeline
from qlstop.core.walk import Arrival, Cash, Decided, ForcedEnd, Maturity, Moved, Walk
from qlstop.numerics.draws import Draws
from toys.coin_model import CoinModel
from toys.memory_note import MemoryNote

RATE = 0.1
STILL = qlstop.BlackScholes(100, 0.0, RATE)
YEARLY = qlstop.Bermudan([1, 2, 3])


def discounted(*amounts):
    """Paid at the ends of years 1, 2 and so on."""
    return sum(amount * np.exp(-RATE * year) for year, amount in enumerate(amounts, 1))


def contract(rewards, coupon=0.0, ends=None, by="holder"):
    """Each year's reward for stopping, and a yearly coupon. `ends` is a (year, amount)."""

    def function(now):
        if now.is_payment:
            now.pay(coupon)
            if ends and round(now.time) == ends[0]:
                now.end(now.prices[:, 0] > 0, ends[1])
        return np.full(len(now.prices), rewards[round(now.time) - 1])

    return qlstop.CustomContract(function, YEARLY, payments=[1, 2, 3], by=by)


def assert_worth(terms, value):
    """Both the walk forwards and the induction backwards must find it."""
    found = qlstop.price(STILL, terms, **FAST)
    assert (found.price, found.train_price) == pytest.approx((value, value), rel=1e-5)


def test_each_amount_is_discounted_from_its_own_date():
    assert_worth(contract([0.0, 0.0, 7.0], coupon=2.0), discounted(2, 2, 9))


def test_a_dates_payment_comes_before_its_choice():
    assert_worth(contract([50.0, 0.0, 0.0], coupon=3.0), discounted(53))


def test_a_choice_does_not_weigh_the_payment_that_is_made_either_way():
    """Stopping pays 10 against 9 for waiting, but not against 9 and this date's coupon of 5."""
    later = 9 * np.exp(RATE) - 5
    assert_worth(contract([10.0, later, 0.0], coupon=5.0, ends=(2, later)), discounted(15))


def test_a_dates_payment_comes_before_a_forced_end_and_none_comes_after():
    assert_worth(contract([0.0] * 3, coupon=3.0, ends=(2, 20.0)), discounted(3, 23))


def test_an_issuer_chooses_what_is_worth_least():
    assert_worth(contract([30.0, 10.0, 40.0], by="issuer"), discounted(0, 10))


def test_an_issuers_greeks_are_the_holders():
    rho = qlstop.price(
        STILL, contract([30.0, 10.0, 40.0], by="issuer"), greeks=True, **FAST
    ).greeks.rho
    assert rho.value == pytest.approx(-2 * discounted(0, 10), rel=1e-3)


def spied_paths(**settings):
    """The prices at maturity that a fit sees, and then those that pricing sees."""
    seen = []

    def function(now):
        if now.is_maturity:
            seen.append(now.prices[:, 0].copy())
        return np.maximum(100 - now.prices[:, 0], 0)

    model, terms = qlstop.BlackScholes(100, 0.3), qlstop.CustomContract(function, YEARLY)
    policy = qlstop.fit(model, terms, preset="paper", threads=1, **settings)
    trained, seen[:] = np.concatenate(seen), []
    qlstop.value(policy)
    return trained, np.concatenate(seen)


def test_no_pricing_path_is_a_training_path():
    """Two prices in float32 are equal by chance about once in twenty million."""
    trained, priced = spied_paths(train_paths=20_000, paths=20_000)
    assert np.isin(priced, trained).mean() < 0.01


def test_no_block_of_pricing_paths_repeats_another():
    _, priced = spied_paths(train_paths=2_000, paths=200_000)
    assert np.unique(priced).size > 0.95 * priced.size


def test_the_walk_yields_a_dates_events_in_order_and_ends_each_path_once():
    model, note = CoinModel(100, 0.04), MemoryNote(3, autocall=130)
    problem = Problem(model, note, new_timeline(model, note, None))
    walk = Walk(
        problem,
        Draws(1, 0, 0, 1_000),
        lambda turn, alive: alive & (np.arange(1_000) % 3 == turn.date),
    )
    events = list(walk)
    early = [Arrival, Cash, ForcedEnd, Decided, Moved]
    assert list(map(type, events)) == [Arrival, Moved, *early, *early, *early[:3], Maturity]
    ends = np.array([each.paths for each in events if hasattr(each, "paths")])
    assert (ends.sum(axis=0) == 1).all() and ends[[1, 2, 3, -1]].any(axis=1).all()
    *_, last = Walk(problem, Draws(1, 0, 0, 1_000)).states()
    assert all(map(np.array_equal, last, events[-1].observation.state))
