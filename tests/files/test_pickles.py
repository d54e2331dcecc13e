"""A pickle holds a policy's file, and names no class of ours that may move."""

import copy
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

import qlstop
from experiments import cases
from markets import FAST, QUICK, bermudan, flat, flat_vol, ours, put, quote
from qlstop.models.equity.base import DayCounts
from qlstop.valuation.transfer import transferred
from qlstop_sklearn import DeltaTreeClassifier, DeltaTreeStopper

FOLDER = Path(__file__).parents[1] / "fixtures" / "pickles"
WALKS = np.random.default_rng(0).normal(size=(2_000, 3)).cumsum(axis=1)


class OnlyPublicNames(pickle.Unpickler):
    def find_class(self, module, name):
        assert not (module.startswith("qlstop") and "." in module), (module, name)
        return super().find_class(module, name)


def loaded(data):
    return OnlyPublicNames(io.BytesIO(data)).load()


def straddle(prices):
    return np.abs(prices[:, 0] - prices[:, 1])


def ratio(prices):
    return prices[:, 0] / prices[:, 1]


@pytest.mark.parametrize("name", ["put", "basket", "swaption", "asian"])
@pytest.mark.parametrize("preset", ["best", "plain"])
def test_a_policy_prices_as_before(name, preset):
    model, contract, _ = qlstop.load_contract(cases.EXAMPLES / f"{name}.toml")
    result = qlstop.price(model, contract, preset=preset, threads=1, **FAST)
    again = loaded(pickle.dumps(result.policy))
    assert (qlstop.value(again).price, again.settings) == (result.price, result.policy.settings)


@pytest.mark.usefixtures("registered")
def test_its_greeks_keep_their_markets_day_counters():
    volatility = flat_vol(0.3, ql.Business252(ql.TARGET()))
    market = ql.BlackScholesProcess(quote(100), flat(0.05, ql.Actual360()), volatility)
    result = ours(market, **QUICK).valuation(
        ql.VanillaOption(put(), bermudan(90, 180)), greeks=True
    )
    again = qlstop.value(loaded(pickle.dumps(result.policy)), greeks=True)
    assert dict(again.greeks.items()) == dict(result.greeks.items())


@pytest.mark.parametrize("name", ["v1/paper", "v2/plain_max_call"])
def test_so_do_those_of_an_older_format_which_can_still_be_saved(name, tmp_path):
    old = qlstop.load_policy(FOLDER.parent / f"{name}.json")
    model = old.model.with_day_counts(DayCounts(1.01, [1.2] * old.model.dimension))
    again = loaded(pickle.dumps(transferred(old, model, old.contract)))
    assert again.model.day_counts == model.day_counts
    again.save(tmp_path / "policy.json")
    assert qlstop.load_policy(tmp_path / "policy.json").dates == old.dates


def test_functions_travel_with_it_even_if_they_share_a_name(tmp_path):
    contract = qlstop.Contract(qlstop.CustomPayoff(straddle), qlstop.Bermudan([1, 2]))
    features = [qlstop.Feature("payoff", ratio)]
    result = qlstop.price(cases.max_call(assets=2)[0], contract, features=features, **FAST)
    assert qlstop.value(loaded(pickle.dumps(result.policy))).price == result.price
    result.policy.save(tmp_path / "policy.json")
    without = loaded(pickle.dumps(qlstop.load_policy(tmp_path / "policy.json")))
    with pytest.raises(qlstop.QlstopError, match="needs the Python function"):
        qlstop.value(without)


def test_fitted_estimators_predict_as_before():
    rewards, labels = np.abs(WALKS) * [1, 0.8, 0.6], WALKS.sum(axis=1) > 0
    stopper = DeltaTreeStopper(lags=1, random_state=1).fit(WALKS, rewards)
    classifier = DeltaTreeClassifier(random_state=1).fit(WALKS, labels)
    for twin in (lambda each: loaded(pickle.dumps(each)), copy.deepcopy):
        assert (twin(stopper).predict(WALKS, rewards) == stopper.predict(WALKS, rewards)).all()
        leads = twin(classifier).decision_function(WALKS)
        assert (leads == classifier.decision_function(WALKS)).all()


def test_the_first_pickles_of_this_kind_still_load():
    policy, stopper, classifier = (
        loaded((FOLDER / f"{name}.pickle").read_bytes())
        for name in ("policy", "stopper", "classifier")
    )
    assert policy.stops(2, [70, 105]).tolist() == [True, False]
    assert stopper.predict(3 * np.eye(3), np.diag([3, 2.4, 1.8])).tolist() == [0, 1, 2]
    assert classifier.predict([[0.4, 0, 0], [0.6, 0, 0]]).tolist() == [False, True]
