"""The search. The parent process alone asks, tells and logs, so nothing contends for a store."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import optuna
from filelock import FileLock, Timeout
from optuna.trial import TrialState

from qlstop import Policy, QlstopError, QlstopWarning, Valuation
from qlstop._internal.numerics import Workers
from qlstop._internal.policies import unwrap
from qlstop_mlflow._store import FOLDER, sqlite_uri
from qlstop_optuna._journal import Journal
from qlstop_optuna._result import Sweep
from qlstop_optuna._search import Search
from qlstop_optuna._targets import Target

_BATCH = 5  # Trials asked for at once. It is fixed, so that the result is the same on any cluster.
_FINISHED = TrialState.COMPLETE, TrialState.PRUNED


def sweep(target: Target, search: Search, track: bool, workers: Workers) -> Sweep:
    space, defaults = search.space(target)
    with _trying_poor_settings():
        identity = _digest([target.identity(), *search.identity])
    directions = ["maximize" if target.bound == "lower_bound" else "minimize"]
    directions += ["minimize"] * bool(search.cost)
    with _opened(search.name or f"sweep-{identity[:8]}", identity, directions) as study:
        _requeue_interrupted(study)
        for params in () if study.trials else search.first_trials(defaults):
            study.enqueue_trial(params)
        with Journal(study, target, search.cost, track) as journal:
            with _trying_poor_settings():
                _catch_up(journal, study, target, workers)
                while (done := len(study.get_trials(False, _FINISHED))) < search.trials:
                    workers.report("tune", done / search.trials)
                    study.sampler = _sampler(target.settings.seed, len(study.trials))
                    batch = [study.ask(space) for _ in range(min(_BATCH, search.trials - done))]
                    _run(study, batch, target, search.cost, journal, workers)
            return journal.close(_conclude(study, target, search, defaults, workers))


@contextmanager
def _trying_poor_settings() -> Iterator[None]:
    """A trial may have too few paths for its trees. Only the winner's would be worth a warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* training paths are ", QlstopWarning)
        yield


def _catch_up(journal: Journal, study: Any, target: Target, workers: Workers) -> None:
    """Log the finished trials whose runs an interruption has cost."""
    for trial in study.get_trials(states=_FINISHED):
        if journal.lacks(trial.number):
            policy, pruned = target.fit(trial.params), trial.state == TrialState.PRUNED
            again = target.glance(policy) if pruned else target.validate(policy, workers)
            journal.trial(trial.number, again, pruned)


def _digest(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _sampler(seed: int, asked: int) -> Any:
    return optuna.samplers.TPESampler(
        seed=(seed + 1_000_003 * asked) % 2**32, multivariate=True, constant_liar=True
    )


@contextmanager
def _opened(name: str, identity: str, directions: list[str]) -> Iterator[Any]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    lock = FileLock(FOLDER / f"optuna-{_digest(name)[:16]}.lock")
    try:
        try:
            FOLDER.mkdir(exist_ok=True)
            lock.acquire(timeout=0)
            with FileLock(FOLDER / "optuna.lock"):  # Processes race on creating the database.
                study = optuna.create_study(
                    storage=sqlite_uri("optuna.db"),
                    study_name=name,
                    directions=directions,
                    sampler=_sampler(0, 0),
                    pruner=optuna.pruners.PercentilePruner(66.0, n_startup_trials=4),
                    load_if_exists=True,
                )
        except Timeout:
            raise QlstopError(
                f"The study {name!r} is running elsewhere. Wait, or rename this."
            ) from None
        except Exception as error:
            raise QlstopError(
                f"Studies are kept in {FOLDER / 'optuna.db'}, which cannot be opened "
                f"({str(error).splitlines()[0]}). Move it aside, or run in another folder."
            ) from None
        if study.user_attrs.get("problem", identity) != identity:
            raise QlstopError(
                f"A study resumes only with its own contract, settings and search; {name!r} was "
                "started with others. Choose a new name."
            )
        study.set_user_attr("problem", identity)
        yield study
    finally:
        lock.release()
        optuna.logging.set_verbosity(verbosity)


def _requeue_interrupted(study: Any) -> None:
    for trial in study.get_trials(states=[TrialState.RUNNING]):
        if params := trial.system_attrs.get("fixed_params", {}) | trial.params:
            study.enqueue_trial(params)
        study.tell(trial.number, state=TrialState.FAIL)


def _begin(target: Target, params: dict[str, Any]) -> Valuation:
    return target.glance(target.fit(params))


def _run(
    study: Any,
    batch: list[Any],
    target: Target,
    cost: str | None,
    journal: Journal,
    workers: Workers,
) -> None:
    begun: list[Callable[[], Valuation]] = [partial(_begin, target, t.params) for t in batch]
    if workers.executor:
        begun = [future.result for future in [workers.executor.submit(task) for task in begun]]
    for trial, result in zip(batch, begun, strict=True):
        valuation, pruned = result(), False
        if not cost:  # On a front, a poor price may still be worth its speed or its size.
            trial.report(valuation.price, 0)
            pruned = trial.should_prune()
        if pruned:
            study.tell(trial, state=TrialState.PRUNED)
        else:
            valuation = target.validate(valuation.policy, workers)
            fitted, seconds = unwrap(valuation.policy), valuation.seconds
            costs = {"seconds": seconds.fit + seconds.price}
            costs |= {"leaves": fitted.leaves, "trees": fitted.trees} if cost == "leaves" else {}
            for name, value in costs.items():
                trial.set_user_attr(name, value)
            study.tell(trial, [valuation.price, costs[cost]] if cost else valuation.price)
        journal.trial(trial.number, valuation, pruned)


def _conclude(
    study: Any, target: Target, search: Search, defaults: dict[str, Any], workers: Workers
) -> Sweep:
    complete, cost = study.get_trials(states=[TrialState.COMPLETE]), search.cost or "seconds"
    sign = 1 if target.bound == "lower_bound" else -1
    front: list[Any] = []
    for trial in sorted(complete, key=lambda each: (each.user_attrs[cost], -sign * each.values[0])):
        if not front or sign * (trial.values[0] - front[-1].values[0]) > 0:
            front.append(trial)
    winner = max(complete, key=lambda trial: sign * trial.values[0])
    if search.max_loss is not None:
        usual = next((each for each in complete if each.params == defaults), winner).values[0]
        least = sign * usual - search.max_loss * abs(usual)
        winner = next(trial for trial in front if sign * trial.values[0] >= least)
    policies: list[Policy] = [target.fit(params) for params in (winner.params, defaults)]
    best, default, gain = target.test(policies[0], policies[1], workers)
    finished = len(study.get_trials(states=_FINISHED))
    return Sweep(
        study.study_name,
        finished,
        finished - len(complete),
        winner.params,
        best,
        default,
        *gain,
        tuple(each.params | {target.bound: each.values[0], **each.user_attrs} for each in front),
        best_leaves=unwrap(best.policy).leaves,
        default_leaves=unwrap(default.policy).leaves,
        max_loss=search.max_loss,
    )
