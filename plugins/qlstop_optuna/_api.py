"""What users call."""

from collections.abc import Collection
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from qlstop_optuna._result import Sweep

if TYPE_CHECKING:
    from qlstop._internal.numerics import Progress


def tune(
    *problem: Any,
    trials: int = 30,
    study: str | None = None,
    search: Collection[str] = (),
    pareto: bool = False,
    track: bool = True,
    executor: Executor | None = None,
    progress: "Progress | None" = None,
    **settings: Any,
) -> Sweep:
    """Search `bags`, `max_depth` and `min_node_size`, starting from `settings`.

    `problem` is a model and a contract, or a QuantLib option and its process or our engine, or a
    `DeltaTreeStopper` with paths and rewards. `search` may add "features" and "train_paths".
    With `pareto`, price is traded against time. A `study` of the same name is resumed, until it
    has `trials` trials in all; with no name, one is made from the problem.
    """
    from qlstop._internal.numerics import Workers
    from qlstop_optuna._sweep import Search, sweep
    from qlstop_optuna._targets import target

    chosen = target(problem, settings)
    with Workers(chosen.settings.threads, progress, executor) as workers:
        return sweep(chosen, Search.checked(trials, study, search, pareto), track, workers)
