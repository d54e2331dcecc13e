"""Given paths as the target of a sweep."""

import hashlib
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from qlstop import Explanation, Policy, QlstopError, Settings, Valuation
from qlstop._records import to_plain
from qlstop.learning.settings import changed
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.report.explanation import explain_on
from qlstop_sklearn._estimators.paths import Ensemble, Halves


@dataclass(frozen=True)
class Split:
    """Three fifths of the paths to fit, a fifth to choose by, and a fifth to report on."""

    train: Ensemble
    validation: Ensemble
    held_out: Ensemble
    state: list[str]
    lags: int
    settings: Settings

    bound, title = "lower_bound", "Stopping on given paths"

    @staticmethod
    def of(ensemble: Ensemble, state: list[str], lags: int, settings: Settings) -> "Split":
        if ensemble.count < 100:
            raise QlstopError(f"Tuning needs 100 paths or more; got {ensemble.count}.")
        parts = np.split(np.arange(ensemble.count), [ensemble.count * k // 5 for k in (3, 4)])
        train, validation, held_out = map(ensemble.take, parts)
        return Split(
            train, validation, held_out, state, lags, changed(settings, train_paths=train.count)
        )

    def identity(self) -> Any:
        digest = hashlib.sha256()
        for part in (self.train, self.validation, self.held_out):
            digest.update(part.states.data)
            digest.update(part.rewards.data)
        return [
            digest.hexdigest(),
            self.state,
            self.lags,
            to_plain(changed(self.settings, threads=None)),
        ]

    def choices(self, name: str) -> list[Any]:
        raise QlstopError(f"On given paths only the trees are searched; got search={name!r}.")

    def fit(self, params: dict[str, Any]) -> Policy:
        return self.train.fit(self.state, self.lags, changed(self.settings, **params))

    def glance(self, policy: Policy) -> Valuation:
        return self.validation.take(np.arange(self.validation.count // 2)).valuation(policy)

    def validate(self, policy: Policy, executor: Executor | None) -> Valuation:
        return self.validation.valuation(policy)

    def test(
        self, best: Policy, default: Policy, workers: Workers
    ) -> tuple[Valuation, Valuation, Estimate]:
        paths = self.held_out
        gain = Estimate.of(paths.earned(best) - paths.earned(default))
        return paths.valuation(best), paths.valuation(default), gain

    def explain(self, policy: Policy) -> Explanation:
        return explain_on(policy, Halves(self.held_out, policy))

    def given_paths(self, policy: Policy) -> Halves:
        return Halves(self.validation.take(np.arange(min(self.validation.count, 8_192))), policy)
