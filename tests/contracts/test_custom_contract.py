from dataclasses import replace

import numpy as np
import pytest

import qlstop
from markets import on_few_paths
from qlstop import Bermudan, BlackScholes, CustomContract, Heston, Note, QlstopError

FEW = {"train_paths": 20_000, "paths": 50_000}
QUARTERS = Bermudan.evenly(1, 4)
PAIR = BlackScholes(100, [0.2, 0.3], 0.03, correlation=0.5)


def phoenix(now):
    worst = now.prices.min(axis=1) / 100
    now.knocked_in |= worst <= 0.7
    if now.is_payment:
        now.pay(np.where(worst >= 0.8, now.owed + 3, 0))
        now.owed = np.where(worst >= 0.8, 0, now.owed + 3)
        now.end(worst >= 1.1, 100)
    return np.where(now.is_maturity & now.knocked_in, 100 * np.minimum(worst, 1), 100)


PHOENIX = CustomContract(
    phoenix,
    QUARTERS,
    state={"knocked_in": False, "owed": 0},
    observations=48,
    payments=4,
    by="issuer",
    on="min",
)


@pytest.mark.parametrize(
    "model", [PAIR, Heston(100, v0=0.05, kappa=2, theta=0.07, sigma=0.4, rho=-0.6, rate=0.03)]
)
@pytest.mark.slow
def test_a_note_as_a_function_has_the_built_in_price_and_delta(model):
    terms = {"coupon": 3, "coupon_barrier": 0.8, "memory": True, "autocall": 1.1, "knock_in": 0.7}
    note = Note(QUARTERS, by="issuer", on="min", knock_in_dates=48, **terms)
    own, built_in = (qlstop.price(model, each, greeks=True, **FEW) for each in (PHOENIX, note))
    assert own.price == pytest.approx(built_in.price, abs=3 * own.std_error + 0.01)
    (first, error), (second, other) = own.greeks.delta, built_in.greeks.delta
    assert (np.abs(np.subtract(first, second)) < 3.5 * np.hypot(error, other)).all()


def test_its_state_names_the_features_and_it_is_saved_by_name(tmp_path):
    before = qlstop.price(PAIR, PHOENIX, train_paths=5_000, paths=5_000)
    assert before.policy.feature_names[:4] == ("min", "knocked_in", "owed", "reward")
    before.policy.save(path := tmp_path / "p.json")
    assert qlstop.value(qlstop.load_policy(path, {"phoenix": phoenix})).price == before.price
    bare = qlstop.load_policy(path)
    assert "Exact rule" in qlstop.explain(bare).text(1)
    with pytest.raises(QlstopError, match="functions={'phoenix'"):
        qlstop.value(bare)


def test_a_list_in_the_state_keeps_its_order():
    def two_closes_ago(now):
        now.closes = np.column_stack([now.prices[:, 0], now.closes[:, :-1]])
        return now.closes[:, 2]

    terms = {"state": {"closes": [0, 0, 0]}, "observations": 5}
    contract = CustomContract(two_closes_ago, qlstop.European(1), **terms)
    result = qlstop.price(
        BlackScholes(100, 0, 0.1), contract, train_paths=100, paths=100, hedge=False
    )
    assert result.price == pytest.approx(100 * np.exp(0.06 - 0.1))
    assert result.policy.state_names == ("spot", "closes_1", "closes_2", "closes_3")


def sets(name, value):
    return lambda now: setattr(now, name, value(now)) or 1


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda now: np.where(now.time > 0.6, np.nan, 1), "at 0.75 years, what the.*got nan"),
        (lambda now: now.prices, r"at 0.25 years.*got float32 of shape \(\d+, 2\)"),
        (lambda now: None, "what the function returns must be a number.*got None"),
        (
            sets("owed", lambda now: now.prices[:, 0] * np.inf),
            "0.0208333 years, now.owed must be fin",
        ),
        (sets("owed", lambda now: now.prices[0]), r"now.owed must be a number.*shape \(2,\)"),
        (sets("knocked_in", lambda now: 0.5), "now.knocked_in must stay a flag"),
        (sets("owned", lambda now: 0), "must be in `state`; got now.owned"),
        (lambda now: now.pay(1), "now.pay needs one of the contract's `payments`"),
        (lambda now: now.is_payment and now.end(now.owed, 1), "now.end must be flags"),
    ],
)
@on_few_paths
def test_a_bad_function_is_told_the_date_and_the_field(function, message):
    with pytest.raises(QlstopError, match=message):
        qlstop.price(PAIR, replace(PHOENIX, function=function), train_paths=1_000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state": {"time": 0}}, "does not have already; got 'time'"),
        ({"state": {"level": "high"}}, "first value of level"),
        ({"observations": [0.5, 2]}, "observations must end by maturity"),
        ({"payments": [0.5, 0.5]}, "payments must increase"),
        ({"by": "bank"}, "holder, issuer"),
    ],
)
def test_bad_terms_are_named(changes, message):
    with pytest.raises(QlstopError, match=message):
        replace(PHOENIX, **changes)


def test_an_ex_date_keeps_its_time():
    def half_way(now):
        if now.time == 0.5:
            now.fixed = now.prices[:, 0]
        return now.fixed

    contract = CustomContract(half_way, qlstop.European(1), state={"fixed": 0}, observations=[0.5])
    still = BlackScholes(100, 0, dividends=[(0.5, 10)])
    assert qlstop.price(still, contract, train_paths=100, paths=100, hedge=False).price == 90
