"""A whole sweep: its trials, and then its winner against the defaults on fresh paths."""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from time import monotonic
from typing import Any, NamedTuple

import optuna
from optuna.trial import TrialState

from qlstop import QlstopError
from qlstop._errors import number, whole
from qlstop.numerics.workers import Workers
from qlstop.policies.policy import unwrap
from qlstop_optuna._batches import InBatches
from qlstop_optuna._journal import Journal
from qlstop_optuna._result import Sweep
from qlstop_optuna._search import SEARCHED
from qlstop_optuna._studies import stored_study
from qlstop_optuna._trials import FIGURES, Trials

_FINISHED = TrialState.COMPLETE, TrialState.PRUNED
_USUAL_TRIALS, _MOST_TRIALS = 30, 100_000


class Budget(NamedTuple):
    """What ends a sweep."""

    total: int | None  # of the study's finished trials
    more: int | None
    seconds: float | None
    callbacks: list[Callable[..., None]]

    @staticmethod
    def checked(trials: Any, n_trials: Any, timeout: Any, callbacks: Any) -> "Budget":
        if trials is not None and n_trials is not None:
            raise QlstopError(
                "Give trials, the study's total, or n_trials, how many more to run; got both."
            )
        if trials is None and n_trials is None and timeout is None:
            trials = _USUAL_TRIALS
        given = () if callbacks is None else callbacks
        listed: list[Any] = list(given) if isinstance(given, Iterable) else [None]
        if not all(map(callable, listed)):
            raise QlstopError(
                f"callbacks must be a list of functions of a study and a trial; got {callbacks!r}."
            )
        return Budget(
            None if trials is None else whole("trials", trials, 1, _MOST_TRIALS),
            None if n_trials is None else whole("n_trials", n_trials, 0, _MOST_TRIALS),
            None if timeout is None else number("timeout (in seconds)", timeout, 0, above=True),
            listed,
        )

    def left_in(self, study: Any) -> int | None:
        """How many trials to run now, unless only the clock decides."""
        if self.total is None:
            return self.more
        return max(self.total - len(study.get_trials(False, _FINISHED)), 0)


def sweep(trials: Trials, study: Any, budget: Budget, track: bool, workers: Workers) -> Sweep:
    """Run in a stored study or in the user's, whose queue, sampler and logging are left alone."""
    with ExitStack() as stack:
        if isinstance(study, optuna.Study):
            trials.claim(study)
            journal = stack.enter_context(Journal(study, trials, track))
            _optimize(study, trials, budget, journal, workers)
        else:
            study = stack.enter_context(stored_study(study, trials))
            journal = stack.enter_context(Journal(study, trials, track))
            _catch_up(journal, study, trials, workers)
            batches = InBatches(trials, workers.executor, budget.left_in(study) or math.inf)
            stack.callback(batches.cancel)
            stack.callback(setattr, study, "sampler", study.sampler)
            study.sampler = batches
            _optimize(study, trials, budget, journal, workers, batches.begin)
        return journal.close(_conclude(study, trials, workers))


def _catch_up(journal: Journal, study: Any, trials: Trials, workers: Workers) -> None:
    """Log the finished trials whose runs an interruption has cost."""
    for trial in study.get_trials(states=_FINISHED):
        if journal.lacks(trial.number):
            begun, pruned = trials.begin(trial.params), trial.state == TrialState.PRUNED
            again = begun if pruned else trials.finish(begun, workers.executor)
            journal.trial(trial.number, again, pruned)


def _optimize(
    study: Any,
    trials: Trials,
    budget: Budget,
    journal: Journal,
    workers: Workers,
    begin: Any = None,
) -> None:
    count, started, done = budget.left_in(study), monotonic(), 0

    def objective(trial: Any) -> Any:
        nonlocal done
        by_clock = (monotonic() - started) / (budget.seconds or math.inf)
        workers.report("tune", max(by_clock, done / (count or math.inf)))
        done += 1
        return trials.run(trial, partial(journal.trial, trial.number), begin, workers.executor)

    study.optimize(objective, count, budget.seconds, callbacks=budget.callbacks)


def _conclude(study: Any, trials: Trials, workers: Workers) -> Sweep:
    """Choose the winner, test it against the defaults on fresh paths, and record the result."""
    target, sign, cost = trials.target, trials.sign, trials.cost or "seconds"
    finished = study.get_trials(states=_FINISHED)
    complete = [each for each in finished if each.state == TrialState.COMPLETE]
    # A user's study may also have trials of another objective, or of another search.
    ours = [each for each in complete if cost in each.user_attrs and trials.admits(each.params)]
    if not ours:
        raise QlstopError(
            f"A sweep needs a trial that has run to its end; {study.study_name!r} has "
            f"{len(finished) - len(complete)} pruned and none complete in this search. Run more, "
            "or prune fewer."
        )
    front: list[Any] = []
    for trial in sorted(ours, key=lambda each: (each.user_attrs[cost], -sign * each.values[0])):
        if not front or sign * (trial.values[0] - front[-1].values[0]) > 0:
            front.append(trial)
    winner, usual = max(ours, key=lambda each: sign * each.values[0]), trials.space.defaults
    default_policy = target.fit(usual)
    if trials.max_loss is not None:
        price = next((each.values[0] for each in ours if _params(each) == usual), None)
        price = target.validate(default_policy, workers.executor).price if price is None else price
        least = sign * price - trials.max_loss * abs(price)
        winner = next((each for each in front if sign * each.values[0] >= least), winner)
    best, default, gain = target.test(target.fit(_params(winner)), default_policy, workers)
    points = [
        _params(each)
        | {target.bound: each.values[0]}
        | {name: each.user_attrs[name] for name in FIGURES if name in each.user_attrs}
        for each in front
    ]
    return Sweep(
        study.study_name,
        len(finished),
        len(finished) - len(complete),
        _params(winner),
        best,
        default,
        *gain,
        tuple(points),
        best_leaves=unwrap(best.policy).leaves,
        default_leaves=unwrap(default.policy).leaves,
        max_loss=trials.max_loss,
        study=study,
    )


def _params(trial: Any) -> dict[str, Any]:
    return {name: trial.params[name] for name in SEARCHED if name in trial.params}
