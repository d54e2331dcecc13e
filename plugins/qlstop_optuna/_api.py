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
    size: bool = False,
    max_loss: float | None = None,
    track: bool = True,
    executor: Executor | None = None,
    progress: "Progress | None" = None,
    **settings: Any,
) -> Sweep:
    """Search `bags`, `max_depth` and `min_node_size`, starting from `settings`.

    `problem` is a model and a contract, or a QuantLib option and its process or our engine, or a
    `DeltaTreeStopper` with paths and rewards. `search` may add "features" and "train_paths".
    With `pareto`, price is traded against time, and with `size` against the number of leaves.
    `max_loss` implies `size`: the winner is then the smallest policy that gives up no more than
    that share of the defaults' price (0.0005 is 0.05%). A `study` of the same name is resumed,
    until it has `trials` trials in all; with no name, one is made from the problem.
    """
    from qlstop._internal.numerics import Workers
    from qlstop_optuna._search import Search
    from qlstop_optuna._sweep import sweep
    from qlstop_optuna._targets import target

    chosen = target(problem, settings)
    wanted = Search.checked(trials, study, search, pareto, size, max_loss)
    with Workers(chosen.settings.threads, progress, executor) as workers:
        return sweep(chosen, wanted, track, workers)
