import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import qlstop
import qlstop_optuna
from experiments import cases
from qlstop import QlstopError
from qlstop_sklearn import DeltaTreeClassifier, DeltaTreeStopper

CANNOT_APPLY = {
    "check_sample_weight_equivalence_on_dense_data": (
        "A weight is the size of a gain, not a count: repeated rows fall into different bags."
    )
}


@parametrize_with_checks([DeltaTreeClassifier()], expected_failed_checks=lambda _: CANNOT_APPLY)
def test_the_classifier_passes_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_classifier_follows_the_weight_not_the_count():
    rng = np.random.default_rng(0)
    x, rare = rng.random((4_000, 1)), rng.random(4_000) < 0.2
    weights = np.where(rare & (x[:, 0] > 0.5), 20, 1)
    fitted = DeltaTreeClassifier(random_state=0).fit(x, np.where(rare, "stop", "go"), weights)
    assert list(fitted.predict([[0.2], [0.8]])) == ["go", "stop"]


def draws(seed, paths=2_000, dates=6):
    return np.random.default_rng(seed).random((paths, dates))


@pytest.mark.parametrize("preset", ["best", "paper"])
@pytest.mark.parametrize("shift", [0, -3])
def test_independent_draws_reach_the_exact_value(preset, shift):
    exact = 0.5
    for _ in range(9):
        exact = (1 + exact**2) / 2
    train, test = draws(0, 50_000, 10), draws(1, 400_000, 10)
    stopper = DeltaTreeStopper(preset=preset, random_state=0).fit(train, train + shift)
    assert stopper.score(test, test + shift) - shift == pytest.approx(exact, rel=0.002)
    assert stopper.hindsight_ - shift == pytest.approx(10 / 11, abs=0.002)


def test_lags_find_what_the_state_alone_hides():
    """experiments/ runs fractional Brownian motion at full size."""
    train, test = (cases.fractional_brownian_motion(0.9, 20_000, seed)[:, ::5] for seed in (0, 1))
    markov, lagged = (
        DeltaTreeStopper(lags=lags, random_state=0).fit(train, train).score(test, test)
        for lags in (0, 20)
    )
    assert markov + 0.005 < lagged < 0.339


@pytest.fixture(scope="module")
def fitted():
    paths = np.random.default_rng(0).normal(size=(3_000, 6, 2)).cumsum(axis=1)
    rewards = np.abs(
        paths[:, :, 0] - np.roll(paths[:, :, 1], 1, axis=1) * (np.arange(6) > 0)
    ) * 0.8 ** np.arange(6)
    stopper = DeltaTreeStopper(lags=2, feature_names=["a", "b"], random_state=0)
    return stopper.fit(paths, rewards), paths, rewards


def test_deciding_date_by_date_gives_the_predicted_dates(fitted):
    stopper, paths, rewards = fitted
    predicted = stopper.predict(paths[:60], rewards[:60])
    decided = [
        next(date for date in range(6) if stopper.decide(date, path[: date + 1], reward[date]))
        for path, reward in zip(paths[:60], rewards, strict=False)
    ]
    assert decided == list(predicted)
    assert len(set(decided)) > 3
    with pytest.raises(QlstopError, match=r"shape \(3, 2\)"):
        stopper.decide(4, paths[0, 4], 1.0)


def test_it_saves_explains_and_reports(fitted, tmp_path):
    stopper, paths, rewards = fitted
    stopper.save(tmp_path / "p.json")
    loaded = DeltaTreeStopper.load(tmp_path / "p.json")
    assert loaded.get_params() == stopper.get_params()
    assert (loaded.predict(paths, rewards) == stopper.predict(paths, rewards)).all()
    assert "b_lag_1" in qlstop.explain(loaded.policy_).text(3)
    explanation = stopper.explain(paths, rewards)
    assert min(explanation.agreement.values()) > 0.7  # The boundary is slanted.
    qlstop.write_report(stopper.valuation(paths, rewards), tmp_path / "r.html", explanation)
    assert "stop if" in (tmp_path / "r.html").read_text()
    with pytest.raises(QlstopError, match="fitted to data"):
        qlstop.value(loaded.policy_)


def test_a_saved_stopper_of_format_version_1_decides_as_when_it_was_written(request):
    stopper = DeltaTreeStopper.load(request.config.rootpath / "tests/fixtures/v1/stopper.json")
    paths = np.sin(np.arange(48.0) ** 2).reshape(12, 4) / 2 + 0.5
    assert list(stopper.predict(paths, paths)) == [1, 3, 0, 2, 3, 1, 3, 2, 1, 0, 3, 0]


def test_it_tunes_and_tracks(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sweep = qlstop_optuna.tune(*fitted, trials=3)
    assert sweep.model_uri
    assert sweep.gain == pytest.approx(sweep.best.price - sweep.default.price)
    assert sweep.best.paths == 600


def test_model_selection():
    x, stopper = draws(0), DeltaTreeStopper(random_state=0, preset="paper")
    assert cross_val_score(clone(stopper), x[:, :, None], x, cv=3) == pytest.approx(
        [0.8] * 3, abs=0.03
    )
    search = GridSearchCV(stopper, {"min_node_size": [1_000, 5]}, cv=2).fit(x, x)
    assert search.best_params_ == {"min_node_size": 5}


def spoilt(value):
    x = draws(0)
    x[3, 2] = value
    return x


@pytest.mark.parametrize(
    ("paths", "rewards", "message"),
    [
        (spoilt(np.nan), draws(0), r"paths must be finite.*nan at index \(3, 2\)"),
        (draws(0), spoilt(np.inf), "rewards must be finite"),
        (np.empty((0, 6, 1)), np.empty((0, 6)), "must hold real numbers"),
        (draws(0), draws(0)[:, 1:], "must have shape"),
        (draws(0)[0], draws(0)[0], "must have shape"),
        ([[1, 2], [3]], [[1, 2], [3]], "regular array"),
        (draws(0, 9), draws(0, 9), "fewer bags"),
    ],
)
def test_bad_input_is_named(paths, rewards, message):
    with pytest.raises(QlstopError, match=message):
        DeltaTreeStopper().fit(paths, rewards)


def test_predicting_needs_a_fit_of_the_same_shape(fitted):
    with pytest.raises(NotFittedError):
        DeltaTreeStopper().predict(draws(0), draws(0))
    with pytest.raises(QlstopError, match="fitted"):
        fitted[0].predict(draws(0), draws(0))


@pytest.mark.parametrize(("n_jobs", "threads"), [(-1, 8), (-2, 7), (-99, 1), (3, 3)])
def test_n_jobs_counts_as_in_scikit_learn(monkeypatch, n_jobs, threads):
    monkeypatch.setattr("qlstop_sklearn._estimators.stopper.cores", lambda: 8)
    paths = np.random.default_rng(0).normal(size=(200, 3, 1))
    data = paths, paths[:, :, 0]
    assert DeltaTreeStopper(n_jobs=n_jobs).fit(*data).valuation(*data).settings.threads == threads
