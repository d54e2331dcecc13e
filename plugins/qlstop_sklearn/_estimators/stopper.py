"""Optimal stopping as a scikit-learn estimator."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from qlstop import Explanation, QlstopError, Settings, Valuation, load_policy
from qlstop._disk import StrPath
from qlstop._errors import is_list, whole
from qlstop.learning.settings import changed, method_of
from qlstop.numerics.arrays import Integers
from qlstop.numerics.workers import cores
from qlstop.policies.policy import unwrap
from qlstop.report.explanation import explain_on
from qlstop_sklearn._estimators.paths import (
    Ensemble,
    Halves,
    feature_names,
    latest_features,
    numbers,
    state_names,
)
from qlstop_sklearn._estimators.tuning import Split


def threads(n_jobs: int | None) -> int | None:
    """The number of threads. As in scikit-learn, -1 is every core, -2 all but one, and so on."""
    if n_jobs is None:
        return None
    if (count := whole("n_jobs", n_jobs, -1_024, 1_024)) == 0:
        raise QlstopError("n_jobs must not be 0. Give a number of threads, or -1 for every core.")
    return count if count > 0 else max(cores() + 1 + count, 1)


class DeltaTreeStopper(BaseEstimator):
    """Learns when to take a reward, from sample paths.

    `paths` is (paths, dates, state) and `rewards` is (paths, dates), already discounted. The
    first date may be random and rewards negative; the last date's reward is always taken.

    Trees see the state and the reward, and `lags` past states where the process is not Markov.
    `preset` "best" adds a learned value of waiting; "readable" and "paper" do not.
    `feature_names` name the state's columns. `n_jobs` threads are used: by default, every core.

    After `fit`: `policy_`, its mean reward in training `train_score_`, and the mean of each
    training path's best reward, `hindsight_`.
    """

    __module__ = "qlstop_sklearn"  # where a pickle looks for it

    def __init__(
        self,
        bags: int = 10,
        max_depth: int = 10,
        min_node_size: int = 10,
        *,
        lags: int = 0,
        preset: str = "best",
        feature_names: Sequence[str] | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.bags = bags
        self.max_depth = max_depth
        self.min_node_size = min_node_size
        self.lags = lags
        self.preset = preset
        self.feature_names = feature_names
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, paths: ArrayLike, rewards: ArrayLike) -> Self:
        """Learn a rule for each date, backwards from the last."""
        ensemble, state, lags, settings = self._prepared(paths, rewards, self.random_state)
        self.policy_ = ensemble.fit(state, lags, settings)
        self.train_score_, self.hindsight_ = self.policy_.train_price, self.hindsight(rewards)
        return self

    def predict(self, paths: ArrayLike, rewards: ArrayLike) -> Integers:
        """The index of the date on which each path stops."""
        return self._ensemble(paths, rewards).stopping_dates(self.policy_)

    def score(self, paths: ArrayLike, rewards: ArrayLike) -> float:
        """The mean reward taken."""
        return float(self._ensemble(paths, rewards).earned(self.policy_).mean())

    def decide(self, date: int, state: ArrayLike, reward: float) -> bool:
        """Whether to stop now. With `lags`, `state` is (dates so far, state), the latest last."""
        check_is_fitted(self)
        seen = latest_features(self.policy_, date, state, reward)
        return bool(self.policy_.stops(date, seen[: len(self.policy_.state_names)].T)[0])

    @staticmethod
    def hindsight(rewards: ArrayLike) -> float:
        """The mean of each path's best reward: the paper's V_max, which no policy can beat."""
        return float(numbers("rewards", rewards).max(axis=-1).mean(dtype=float))

    def valuation(self, paths: ArrayLike, rewards: ArrayLike) -> Valuation:
        """The score with its standard error. Use paths that the fit never saw."""
        return self._ensemble(paths, rewards).valuation(self.policy_)

    def explain(self, paths: ArrayLike, rewards: ArrayLike) -> Explanation:
        """The rules, with summary trees fitted on half of these paths and judged on the rest."""
        ensemble = self._ensemble(paths, rewards)
        whole("The number of paths to explain on", ensemble.count, 4, 2**31)
        return explain_on(self.policy_, Halves(ensemble, self.policy_))

    def save(self, path: StrPath) -> None:
        """Write the fitted policy as JSON, which `load` reads."""
        check_is_fitted(self)
        self.policy_.save(path)

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """A stopper that decides as the saved one did."""
        policy = load_policy(path)
        state, chosen = state_names(policy) if policy.model is None else (), policy.settings
        if policy.feature_names != feature_names(
            state, min(unwrap(policy).lags, len(policy.dates)), method_of(chosen).learned
        ):
            raise QlstopError(
                f"{path} was not saved by a DeltaTreeStopper. Use qlstop.load_policy."
            )
        stopper = cls(
            chosen.bags,
            chosen.max_depth,
            chosen.min_node_size,
            lags=unwrap(policy).lags,
            preset=chosen.preset,
            feature_names=list(state),
            random_state=chosen.seed,
        )
        stopper.policy_, stopper.train_score_ = policy, policy.train_price
        return stopper

    def _prepared(
        self, paths: Any, rewards: Any, seed: Any
    ) -> tuple[Ensemble, list[str], int, Settings]:
        """The paths are shuffled, because bags are runs of them and yours may be sorted."""
        ensemble = Ensemble.checked(paths, rewards)
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31 - 1)
        trees = {name: getattr(self, name) for name in ("bags", "max_depth", "min_node_size")}
        settings = Settings(preset=self.preset, seed=seed, threads=threads(self.n_jobs), **trees)
        size, given = ensemble.states.shape[1], self.feature_names
        if given is None:
            given = ["x"] if size == 1 else [f"x{column}" for column in range(size)]
        if not is_list(given) or len(given) != size:
            raise QlstopError(f"feature_names must list {size} name(s); got {given!r}.")
        shuffled = ensemble.take(np.random.default_rng(seed).permutation(ensemble.count))
        return shuffled, list(map(str, given)), whole("lags", self.lags, 0, 10**6), settings

    def _ensemble(self, paths: Any, rewards: Any) -> Ensemble:
        check_is_fitted(self)
        return Ensemble.checked(paths, rewards, self.policy_)

    def _tuning_target(self, paths: Any, rewards: Any, changes: dict[str, Any]) -> Split:
        """What `qlstop_optuna.tune` tunes. A study must meet the same split when it resumes."""
        seed = 1 if self.random_state is None else self.random_state
        ensemble, state, lags, settings = self._prepared(paths, rewards, seed)
        return Split.of(ensemble, state, lags, changed(settings, **changes))
