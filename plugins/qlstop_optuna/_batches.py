"""A sampler that knows the next few trials in advance, so that a cluster can fit them at once."""

import warnings
from collections import deque
from concurrent.futures import Executor, Future
from typing import Any

import optuna
from optuna.trial import TrialState

from qlstop import Valuation
from qlstop_optuna._search import Params
from qlstop_optuna._studies import queued_params
from qlstop_optuna._trials import Trials

_BATCH = 5  # It is fixed, so that the result is the same on any cluster, and on none.


class InBatches(optuna.samplers.BaseSampler):
    """optuna's TPE, asked for five trials at a time on a copy of the study.

    The study itself runs its trials one by one in this process, so nothing contends for its store,
    and callbacks and timeouts work as ever.
    """

    def __init__(self, trials: Trials, executor: Executor | None, most: float) -> None:
        self._trials, self._executor, self._left = trials, executor, most
        self._ahead: deque[tuple[Params, Future[Valuation] | None]] = deque()
        self._current: tuple[Params, Future[Valuation] | None] = {}, None

    def before_trial(self, study: Any, trial: Any) -> None:
        if not self._ahead:
            for params in self._next_batch(study, trial):
                pool = self._executor
                begun = pool.submit(self._trials.begin, params) if pool else None
                self._ahead.append((params, begun))
        self._current, self._left = self._ahead.popleft(), self._left - 1

    def _next_batch(self, study: Any, first: Any) -> list[Params]:
        seed = (self._trials.target.settings.seed + 1_000_003 * first.number) % 2**32
        with warnings.catch_warnings():  # Before optuna 5, these two are marked experimental.
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True, constant_liar=True)
        copy = optuna.create_study(directions=study.directions, sampler=sampler)
        copy.add_trials(study.get_trials(False, [TrialState.COMPLETE, TrialState.PRUNED]))
        for trial in [first, *study.get_trials(False, [TrialState.WAITING])]:
            copy.enqueue_trial(queued_params(trial))
        return [self._trials.space.suggest(copy.ask()) for _ in range(int(min(_BATCH, self._left)))]

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, Any]:
        return {}

    def sample_relative(self, study: Any, trial: Any, search_space: Any) -> Params:
        return {}

    def sample_independent(
        self, study: Any, trial: Any, param_name: str, param_distribution: Any
    ) -> Any:
        """A callback may have enqueued a trial that needs more settings than were foreseen."""
        return {**self._trials.space.first_trials(False)[0], **self._current[0]}[param_name]

    def begin(self, params: Params) -> Valuation:
        """Begin a trial as `Trials.begin` does, or take that work from the executor if it
        has it."""
        foreseen, begun = self._current
        return begun.result() if begun and params == foreseen else self._trials.begin(params)

    def cancel(self) -> None:
        for _, begun in self._ahead:
            if begun:
                begun.cancel()
