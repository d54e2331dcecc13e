"""The search. The parent process alone asks, tells and logs, so nothing contends for a store."""

import hashlib
import json
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import optuna
from filelock import FileLock, Timeout
from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.trial import TrialState

from qlstop import Policy, QlstopError, Valuation
from qlstop._internal.checks import choice, whole
from qlstop._internal.numerics import Workers
from qlstop_mlflow._store import FOLDER, sqlite_uri
from qlstop_optuna._journal import Journal
from qlstop_optuna._result import Sweep
from qlstop_optuna._targets import Target

_BATCH = 5  # Trials asked for at once. It is fixed, so that the result is the same on any cluster.
_RANGES = {"bags": (1, 32), "max_depth": (1, 16), "min_node_size": (2, 2_000)}
_FINISHED = TrialState.COMPLETE, TrialState.PRUNED


class Search(NamedTuple):
    trials: int
    name: str | None
    optional: list[str]
    pareto: bool

    @staticmethod
    def checked(trials: int, name: str | None, optional: Collection[str], pareto: bool) -> "Search":
        if name is not None and not (isinstance(name, str) and 0 < len(name.strip()) <= 200):
            raise QlstopError(f"study must be a name of 1 to 200 characters; got {name!r}.")
        words = [optional] if isinstance(optional, str) else optional
        names = {choice("search", w.replace("-", "_"), ("features", "train_paths")) for w in words}
        return Search(whole("trials", trials, 1, 100_000), name, sorted(names), bool(pareto))


def sweep(target: Target, search: Search, track: bool, workers: Workers) -> Sweep:
    space, defaults = _space(target, search)
    identity = _digest([target.identity(), search.optional, search.pareto])
    directions = ["maximize" if target.bound == "lower_bound" else "minimize"]
    directions += ["minimize"] * search.pareto
    with _opened(search.name or f"sweep-{identity[:8]}", identity, directions) as study:
        _requeue_interrupted(study)
        if not study.trials:
            study.enqueue_trial(defaults)
        with Journal(study, target, track) as journal:
            for trial in study.get_trials(states=_FINISHED):
                if journal.lacks(trial.number):
                    policy, pruned = target.fit(trial.params), trial.state == TrialState.PRUNED
                    again = target.glance(policy) if pruned else target.validate(policy, workers)
                    journal.trial(trial.number, again, pruned)
            while (done := len(study.get_trials(False, _FINISHED))) < search.trials:
                workers.report("tune", done / search.trials)
                study.sampler = _sampler(target.settings.seed, len(study.trials))
                batch = [study.ask(space) for _ in range(min(_BATCH, search.trials - done))]
                _run(study, batch, target, journal, workers)
            return journal.close(_conclude(study, target, defaults, workers))


def _digest(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _space(target: Target, search: Search) -> tuple[dict[str, Any], dict[str, Any]]:
    space: dict[str, Any] = {name: target.choices(name) for name in search.optional}
    defaults = {name: choices[0] for name, choices in space.items()}
    fewest = min(space.get("train_paths", [target.settings.train_paths]))
    space = {name: CategoricalDistribution(choices) for name, choices in space.items()}
    for name, (low, high) in _RANGES.items():
        defaults[name] = usual = getattr(target.settings, name)
        space[name] = IntDistribution(min(low, usual), max(min(high, fewest), usual), log=True)
    return space, defaults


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


def _run(study: Any, batch: list[Any], target: Target, journal: Journal, workers: Workers) -> None:
    begun: list[Callable[[], Valuation]] = [partial(_begin, target, t.params) for t in batch]
    if workers.executor:
        begun = [future.result for future in [workers.executor.submit(task) for task in begun]]
    for trial, result in zip(batch, begun, strict=True):
        valuation, pruned = result(), False
        if len(study.directions) == 1:  # On a front, a poor price may still be worth its speed.
            trial.report(valuation.price, 0)
            pruned = trial.should_prune()
        if pruned:
            study.tell(trial, state=TrialState.PRUNED)
        else:
            valuation = target.validate(valuation.policy, workers)
            seconds = valuation.seconds.fit + valuation.seconds.price
            trial.set_user_attr("seconds", seconds)
            study.tell(trial, [valuation.price, seconds][: len(study.directions)])
        journal.trial(trial.number, valuation, pruned)


def _conclude(study: Any, target: Target, defaults: dict[str, Any], workers: Workers) -> Sweep:
    complete = study.get_trials(states=[TrialState.COMPLETE])
    sign = 1 if target.bound == "lower_bound" else -1
    winner = max(complete, key=lambda trial: sign * trial.values[0])
    policies: list[Policy] = [target.fit(params) for params in (winner.params, defaults)]
    best, default, gain = target.test(policies[0], policies[1], workers)
    front: list[dict[str, Any]] = []
    for trial in sorted(complete, key=lambda trial: trial.user_attrs["seconds"]):
        if not front or sign * (trial.values[0] - front[-1][target.bound]) > 0:
            front.append(trial.params | {target.bound: trial.values[0], **trial.user_attrs})
    finished = len(study.get_trials(states=_FINISHED))
    return Sweep(
        study.study_name,
        finished,
        finished - len(complete),
        winner.params,
        best,
        default,
        *gain,
        tuple(front),
    )
