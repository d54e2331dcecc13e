"""A model and a contract that the core has never heard of, against an exact tree."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import qlstop
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.observation import HOLDER, ISSUER, Observation
from qlstop_mlflow._content import metrics
from toys.coin_model import CoinModel
from toys.exact_tree import note_value
from toys.memory_note import MemoryNote

MODEL = CoinModel(100, 0.04)
SIZES = {"train_paths": 40_000, "paths": 100_000}
either_side = pytest.mark.parametrize(
    "note", [MemoryNote(5), MemoryNote(5, issuers=False)], ids=["issuer's call", "holder's put"]
)


def test_each_is_short():
    for name in ("coin_model.py", "memory_note.py"):
        assert len((Path(__file__).parents[1] / "toys" / name).read_text().splitlines()) < 80


@either_side
def test_the_price_and_both_bounds_match_the_exact_tree(note):
    result = qlstop.price(MODEL, note, upper=True, **SIZES)
    exact, held = note_value(MODEL, note), note_value(MODEL, note, may_stop=False)
    assert abs(exact - held) > 5  # The choice matters.
    assert result.price == (result.upper_bound if note.issuers else result.lower_bound)
    assert result.lower_bound - 3.5 * result.lower_std_error < exact
    assert exact < result.upper_bound + 3.5 * result.upper_std_error
    assert result.upper_bound - result.lower_bound < 0.0005 * exact
    assert result.european == pytest.approx(held, abs=3.5 * result.european_std_error)
    assert result.train_price == pytest.approx(exact, abs=0.2)
    assert result.std_error < qlstop.value(result.policy, hedge=False).std_error / 2


@either_side
def test_the_dual_bound_shows_what_a_poor_policy_loses(note):
    poor = {"preset": "paper", "train_paths": 2_000, "bags": 1, "min_node_size": 1_000}
    result = qlstop.price(MODEL, note, upper=True, paths=100_000, **poor)
    exact = note_value(MODEL, note)
    assert abs(result.price - exact) > 5 * result.std_error
    assert result.interval[0] < exact < result.interval[1]


def test_greeks_come_from_the_models_own_bumps():
    note = MemoryNote(1)  # On a lattice, a bump would move states across a rule's thresholds.
    result = qlstop.price(MODEL, note, greeks=True, **SIZES)
    up, down = (note_value(replace(MODEL, rate=rate), note) for rate in (0.041, 0.039))
    rho, error = result.greeks.rho
    assert rho == pytest.approx((up - down) / 0.002, abs=3.5 * error + 0.01)
    assert set(result.to_dict()["greeks"]) == {"rho", "rho_std_error"}


def test_it_is_explained_reported_and_saved(tmp_path):
    result = qlstop.price(MODEL, MemoryNote(5), upper=True, **SIZES)
    explanation = qlstop.explain(result.policy)
    assert "stop if" in explanation.text(2)
    assert min(explanation.agreement.values()) > 0.85
    assert abs(explanation.summary_cost.value) < 0.1
    qlstop.write_report(result, tmp_path / "r.html", explanation)
    assert "it is an upper bound" in (tmp_path / "r.html").read_text()
    assert result.to_dict()["lower_bound"] <= result.to_dict()["upper_bound"] == result.price
    logged = metrics(result)
    assert (logged["lower_bound"], logged["upper_bound"]) == (result.lower_bound, result.price)

    result.policy.save(tmp_path / "p.json")
    policy = qlstop.load_policy(tmp_path / "p.json")
    assert qlstop.value(policy).price == result.price
    assert policy.state_names == ("spot", "rate", "discount", "missed")
    # The issuer calls a note that is likely to pay, and leaves one that is likely to lose.
    assert list(policy.stops(1, [[124.8, 0.025, 0.96, 0], [83.2, 0.055, 0.96, 0]])) == [True, False]


def test_an_option_on_prices_refuses_another_model():
    with pytest.raises(qlstop.QlstopError, match="needs a model of prices"):
        qlstop.price(MODEL, qlstop.Contract(qlstop.Put(100), qlstop.Bermudan([1])))


@dataclass(frozen=True)
class Strip(BaseContract):
    """Pays `coupon` on each later date until it is cancelled, and the bond to `bond_years` then."""

    times: tuple[float, ...]
    coupon: float
    issuers: bool
    events: tuple[float, ...] = ()
    bond_years: float = 0.0

    parties = property(lambda self: (ISSUER if self.issuers else HOLDER,))

    def exercise_times(self, model):
        return np.array(self.times)

    def event_times(self):
        return self.events

    def resolve(self, *given):
        return ResolvedStrip(self, *given)


class ResolvedStrip(ResolvedContract):
    waiting_is_free = never_negative = property(lambda self: self.terms.coupon >= 0)

    def observe(self, step, state):
        terms, spot = self.terms, state.market[0]
        bond = self.model.discounts(np.array(terms.bond_years)) * bool(terms.bond_years)
        cash = terms.coupon * spot / 100 * bool(step)
        return Observation(step, state, 0 * spot + bond, cash=cash, ended=np.zeros(spot.size, int))


SHARE, TINY = qlstop.BlackScholes(100, 0.2, 0.05), {"train_paths": 2_000, "paths": 2_000}


@pytest.mark.parametrize(("coupon", "issuers"), [(5, True), (-5, False)])
def test_cancelling_for_nothing_is_an_exercise(coupon, issuers):
    result = qlstop.price(SHARE, Strip((0, 1, 2), coupon, issuers), upper=True, greeks=True, **TINY)
    assert (result.interval, result.greeks.delta.value) == ((0, 0), 0)
    assert result.exercise_probabilities == (1, 0, 0)
    assert "probability: 100" in qlstop.explain(result.policy).text(0)


def test_a_reward_that_reads_the_curve_follows_its_bumps():
    result = qlstop.price(SHARE, Strip((1,), 0, False, bond_years=2), greeks=True, **TINY)
    assert result.greeks.rho.value == pytest.approx(-3 * np.exp(-0.15), rel=1e-3)


@pytest.mark.parametrize(("times", "events"), [((1, 0.5), ()), ((1,), (-0.25,)), ((1,), (1.02,))])
def test_times_out_of_order_or_out_of_range_are_refused(times, events):
    with pytest.raises(qlstop.QlstopError, match="must increase|from today to its maturity"):
        qlstop.fit(SHARE, Strip(times, 5, False, events))
