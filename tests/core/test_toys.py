"""A model and a contract that the core has never heard of, against an exact tree."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import qlstop
from markets import FAST
from qlstop.core.contract import BaseContract, ResolvedContract
from qlstop.core.observation import HOLDER, ISSUER, Observation
from qlstop.models.equity.dynamics import EquityMove
from qlstop_mlflow._content import metrics
from toys.cev import CEV, CEVDynamics
from toys.chooser import Chooser
from toys.coin_model import CoinModel
from toys.exact_tree import note_value
from toys.formulas import black
from toys.memory_note import MemoryNote

MODEL = CoinModel(100, 0.04)
SIZES = {"train_paths": 40_000, "paths": 100_000}
either_side = pytest.mark.parametrize(
    "note", [MemoryNote(5), MemoryNote(5, issuers=False)], ids=["issuer's call", "holder's put"]
)


def test_each_is_short():
    for name in ("coin_model.py", "memory_note.py", "cev.py", "chooser.py"):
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


def chooser_on_a_tree(chooser, steps=600):
    """Under a volatility of 25%, a rate of 8% and a yield of 6%."""
    step, values = chooser.times[-1] / steps, 0
    move = np.exp(0.25 * step**0.5)
    up = (np.exp(0.02 * step) - 1 / move) / (move - 1 / move)
    for n in range(steps, -1, -1):
        if n < steps:
            values = np.exp(-0.08 * step) * (up * values[1:] + (1 - up) * values[:-1])
        if np.isclose(n * step, chooser.times).any():
            prices = 100 * move ** np.arange(-n, n + 1, 2)
            for side, strike, life in (
                (1, chooser.call_strike, chooser.call_life),
                (-1, chooser.put_strike, chooser.put_life),
            ):
                option = black(side, prices * np.exp(0.02 * life), strike, 0.25 * life**0.5)
                values = np.maximum(values, np.exp(-0.08 * life) * option)
    return values[0]


def test_a_chooser_has_two_named_choices_on_each_date():
    chooser = Chooser((0.25, 0.5, 0.75, 1.0), 105, 0.5, 95, 0.25)
    result = qlstop.price(qlstop.BlackScholes(100, 0.25, 0.08, 0.06), chooser, upper=True, **SIZES)
    assert result.price == pytest.approx(
        chooser_on_a_tree(chooser), abs=0.01 + 3.5 * result.std_error
    )
    assert result.european + 0.05 < result.price <= result.upper_bound < 1.001 * result.price
    call, put = (result.policy.decide(date, [60]) for date in (3, 4))
    assert (call.stop, put.stop, call.years) == (False, True, put.years)
    assert "At this time it is the holder's choice 2 of 2, to take the put." in put.notices
    assert "(0.5 years), choice 1 of 2, to take the call" in qlstop.explain(result.policy).text(3)


@pytest.mark.parametrize(
    "model",
    [
        CEV(100, 3, 0.5),
        qlstop.BlackScholes(100, 0.2, dividends=[(1.2, 5)]),
        qlstop.Hybrid(qlstop.BlackScholes(100, 0.2), qlstop.HullWhite(0.0, 0.03, 0.01)),
    ],
)
def test_a_chooser_refuses_a_model_that_cannot_value_what_it_delivers(model):
    with pytest.raises(
        qlstop.QlstopError, match="A chooser needs exact values of European options"
    ):
        qlstop.fit(model, Chooser((1.0,), 100, 1, 100, 1))


def test_a_model_with_no_bridge_of_its_own_warns_of_a_continuous_barrier(monkeypatch):
    monkeypatch.delattr(CEVDynamics, "bridge_variance")
    barrier = qlstop.Barrier("down-and-out", 90, continuous=True)
    with pytest.warns(qlstop.QlstopWarning, match="CEV does not say how its volatility changes"):
        qlstop.fit(
            CEV(100, 3, 0.5),
            qlstop.Contract(qlstop.Put(100), qlstop.European(0.1), barrier),
            **FAST,
        )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("kind", "name", "mistake", "message"),
    [
        (
            CEV,
            "volatility_at",
            lambda self, x: 3 / np.sqrt(np.where(x < 20, 0, x)),
            "must stay finite",
        ),
        (CEV, "variance", lambda self, times: 0.09 * times, "CEV must give its `variance` as"),
        (CEVDynamics, "diffuse", lambda self, step, x, z: (x, z, z), "return an EquityMove"),
        (CEVDynamics, "diffuse", lambda self, step, x, z: EquityMove(x, z[0], z), "assets, paths"),
    ],
)
def test_a_newcomers_mistake_in_a_model_of_shares_is_refused(
    monkeypatch, kind, name, mistake, message
):
    monkeypatch.setattr(kind, name, mistake)
    with pytest.raises(qlstop.QlstopError, match=message):
        qlstop.fit(
            CEV(100, 3, 0.5), qlstop.Contract(qlstop.Put(100), qlstop.Bermudan([0.05, 0.1])), **FAST
        )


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
