"""The learner of one date as a scikit-learn classifier."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_array, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from qlstop import QlstopError, Settings
from qlstop.files.policies.write import plain_trees
from qlstop.numerics.arrays import Doubles, floats
from qlstop.numerics.workers import Workers
from qlstop.trees.export import checked_tree
from qlstop.trees.forest import Forest
from qlstop.trees.grow import Growth, grow_forest
from qlstop_sklearn._estimators.stopper import threads


class DeltaTreeClassifier(ClassifierMixin, BaseEstimator):
    """Δ-trees on disjoint bags, for a choice between two actions.

    A sample's label is the better action and its weight is |delta|, what the other one loses.
    The second of `classes_` plays "stop": it wins a tied leaf and a tied vote.
    """

    __module__ = "qlstop_sklearn"  # where a pickle looks for it

    def __init__(
        self,
        bags: int = 10,
        max_depth: int = 10,
        min_node_size: int = 10,
        *,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.bags = bags
        self.max_depth = max_depth
        self.min_node_size = min_node_size
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __getstate__(self) -> dict[str, Any]:
        """The state to pickle, with the trees as a policy file holds them and no class that may
        move."""
        state = dict(super().__getstate__())
        if "_forest" in state:
            state["trees"] = plain_trees(state.pop("_forest"))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if trees := (state := dict(state)).pop("trees", None):
            width = state["n_features_in_"]
            state["_forest"] = Forest.of([checked_tree(tree, width) for tree in trees])
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Grow the trees on (samples, features) `X`, whose better actions are `y`."""
        chosen = Settings(
            bags=self.bags,
            max_depth=self.max_depth,
            min_node_size=self.min_node_size,
            threads=threads(self.n_jobs),
        )
        points, labels = validate_data(self, X, y, dtype=np.float32)
        check_classification_targets(labels)
        classes, labels = np.unique(labels, return_inverse=True)
        if classes.size > 2:
            raise QlstopError(
                f"Only binary classification is supported; got {classes.size} classes."
            )
        weights = _weights(sample_weight, labels.size)
        rows = check_random_state(self.random_state).permutation(np.flatnonzero(weights))
        if labels.size < chosen.bags or not rows.size:
            raise QlstopError(
                f"Fitting needs a sample for each of the {chosen.bags} bags, and a weight above "
                f"zero; got {labels.size} sample(s), {rows.size} with weight. Use more samples or "
                "fewer bags."
            )
        regrets = np.where(labels == 1, -weights, weights)[rows]
        sample = (
            floats(points[rows].T),
            np.arange(points.shape[1]),
            regrets,
            np.ones(rows.size, bool),
        )
        with Workers(chosen.threads) as workers:
            growth = Growth(chosen.max_depth, chosen.min_node_size)
            self._forest = grow_forest(*sample, min(chosen.bags, rows.size), growth, workers)
        self.classes_ = classes
        return self

    def decision_function(self, X: ArrayLike) -> Doubles:
        """The second class's lead in votes, as a fraction. A tie is just above zero."""
        check_is_fitted(self)
        features = floats(validate_data(self, X, dtype=np.float32, reset=False).T)
        everyone, trees = np.ones(features.shape[1], bool), self._forest.trees
        votes = np.sum([Forest.of([tree]).vote(features, everyone) for tree in trees], axis=0)
        lead: Doubles = (2 * votes - len(trees) + 0.5) / len(trees)
        return lead

    def predict(self, X: ArrayLike) -> Any:
        """The class that the trees vote for, for each row of `X`."""
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(int)]


def _weights(given: Any, count: int) -> Doubles:
    if given is None:
        return np.ones(count)
    weights: Doubles = check_array(given, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (count,) or (weights < 0).any():
        raise QlstopError(
            f"sample_weight must be {count} numbers, none negative; got shape {weights.shape} with "
            f"a least value of {weights.min():g}. Pass |delta|."
        )
    return weights
