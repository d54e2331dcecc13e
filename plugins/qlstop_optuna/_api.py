"""What users call."""

from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from qlstop_optuna._result import Sweep

if TYPE_CHECKING:
    from optuna import Study, Trial

    from qlstop.numerics.workers import Progress


def tune(
    *problem: Any,
    trials: int | None = None,
    n_trials: int | None = None,
    timeout: float | None = None,
    callbacks: Iterable[Callable[..., None]] | None = None,
    study: "str | Study | None" = None,
    search: Mapping[str, Any] | Collection[str] = (),
    pareto: bool = False,
    size: bool = False,
    max_loss: float | None = None,
    track: bool = True,
    executor: Executor | None = None,
    progress: "Progress | None" = None,
    **settings: Any,
) -> Sweep:
    """Search `bags`, `max_depth` and `min_node_size`, and price the winner against `settings`.

    `problem` is a model and a contract, or a QuantLib option and its process or our engine, or a
    `DeltaTreeStopper` with paths and rewards.

    `study` is an optuna study of your own, with its storage, sampler and pruner, or the name of one
    in mlruns/optuna.db. With none, a name is made from the problem. `n_trials`, `timeout` and
    `callbacks` are as for ``Study.optimize``. `trials` instead is the study's total, so the same
    call resumes a sweep that was stopped; with no other limit, it is 30.

    `search` maps settings to optuna distributions, to lists of choices, or to values that hold them
    fixed. As a list of names, it adds "features" or "train_paths" with their usual choices.

    With `pareto`, price is traded against time, and with `size` against the number of leaves.
    `max_loss` implies `size`: the winner is then the smallest policy that gives up no more than
    that share of the defaults' price (0.0005 is 0.05%).

    With `track`, the sweep and its trials are logged to mlflow, under the active run if any.
    """
    from qlstop.numerics.workers import Workers
    from qlstop_optuna._sweep import Budget, sweep
    from qlstop_optuna._trials import Trials

    budget = Budget.checked(trials, n_trials, timeout, callbacks)
    task = Trials.of(problem, settings, search, pareto, size, max_loss)
    with Workers(task.target.settings.threads, progress, executor) as workers:
        return sweep(task, study, budget, track, workers)


class Objective:
    """The function to give to your own ``study.optimize``. It fits a policy and returns its price.

    The arguments are as for `tune`. With `pareto` or `size` it also returns the seconds or the
    leaves. Each trial gets the user attributes `std_error`, `leaves`, `trees` and `seconds`, and
    reports a first, rough price to the study's pruner. The market is read once, when this is built.

    The best trial was chosen on the paths that priced it, so its value flatters it a little. Price
    ``study.best_params`` afresh, as `tune` does.
    """

    def __init__(
        self,
        *problem: Any,
        search: Mapping[str, Any] | Collection[str] = (),
        pareto: bool = False,
        size: bool = False,
        **settings: Any,
    ) -> None:
        from qlstop_optuna._trials import Trials

        self._trials = Trials.of(problem, settings, search, pareto, size, None)

    @property
    def directions(self) -> list[str]:
        """The directions for ``optuna.create_study``. An issuer's best policy has the
        lowest price."""
        return self._trials.directions

    def __call__(self, trial: "Trial") -> float | tuple[float, float]:
        from qlstop.valuation.listeners import announce

        if study := getattr(trial, "study", None):  # A fixed or a finished trial has none.
            self._trials.claim(study)
        return self._trials.run(trial, lambda result, _: announce(result, f"trial {trial.number}"))
