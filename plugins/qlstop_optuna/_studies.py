"""The studies that a sweep keeps for itself, in mlruns/optuna.db."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import optuna
from filelock import FileLock, Timeout
from optuna.trial import TrialState

from qlstop import QlstopError
from qlstop_mlflow._store import FOLDER, first_line, sqlite_uri
from qlstop_optuna._trials import Trials, digest


@contextmanager
def stored_study(name: Any, trials: Trials) -> Iterator[Any]:
    """The study of this name, or of one made from the problem. No other process may run it."""
    if name is not None and not (isinstance(name, str) and 0 < len(name.strip()) <= 200):
        raise QlstopError(
            f"study must be an optuna study, or a name of 1 to 200 characters; got {name!r}."
        )
    name = name or f"sweep-{trials.identity[:8]}"
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    lock = FileLock(FOLDER / f"optuna-{digest(name)[:16]}.lock")
    try:
        study = _opened(name, trials.directions, lock)
        if study.user_attrs.get("problem", trials.identity) != trials.identity:
            raise QlstopError(
                f"A study resumes only with its own contract, settings and search; {name!r} was "
                "started with others. Choose a new name."
            )
        trials.claim(study)
        study.set_user_attr("problem", trials.identity)
        _fill_queue(study, trials)
        yield study
    finally:
        lock.release()
        optuna.logging.set_verbosity(verbosity)


def _opened(name: str, directions: list[str], lock: FileLock) -> Any:
    try:
        FOLDER.mkdir(exist_ok=True)
        lock.acquire(timeout=0)
        with FileLock(FOLDER / "optuna.lock"):  # Processes race on creating the database.
            return optuna.create_study(
                storage=sqlite_uri("optuna.db"),
                study_name=name,
                directions=directions,
                sampler=optuna.samplers.TPESampler(),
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
            f"({first_line(error)}). Move it aside, or run in another folder."
        ) from None


def queued_params(trial: Any) -> dict[str, Any]:
    """The settings that a trial was enqueued with, and those that it has chosen."""
    return {**trial.system_attrs.get("fixed_params", {}), **trial.params}


def _fill_queue(study: Any, trials: Trials) -> None:
    """Enqueue the trials that a dying process cut short, and any first ones that are missing."""
    for trial in study.get_trials(states=[TrialState.RUNNING]):
        if params := queued_params(trial):
            study.enqueue_trial(params)
        study.tell(trial.number, state=TrialState.FAIL)
    known = [queued_params(trial) for trial in study.trials if trial.state != TrialState.FAIL]
    for params in trials.space.first_trials(for_size=trials.cost == "leaves"):
        if params not in known:
            study.enqueue_trial(params)
