"""What users call and get back."""

from collections.abc import Collection
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qlstop import Valuation
    from qlstop._workers import Progress


@dataclass(frozen=True)
class Sweep:
    """The winner and the defaults, both valued on paths that no trial saw.

    `gain` is the winner's price less the defaults', path by path. `front` has the parameters,
    `lower_bound` and `seconds` of each trial that no other beats on both, fastest first.
    """

    name: str
    trials: int
    pruned: int
    best_params: dict[str, Any]
    best: "Valuation"
    default: "Valuation"
    gain: float
    gain_std_error: float
    front: tuple[dict[str, Any], ...] = field(repr=False)
    run_id: str | None = None
    model_uri: str | None = None

    @property
    def significant(self) -> bool:
        """Whether the gain, or the loss, exceeds two standard errors."""
        return abs(self.gain) > 2 * self.gain_std_error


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
    from qlstop._workers import Workers
    from qlstop_optuna._sweep import Search, sweep
    from qlstop_optuna._targets import target

    chosen = target(problem, settings)
    with Workers(chosen.settings.threads, progress, executor) as workers:
        return sweep(chosen, Search.checked(trials, study, search, pareto), track, workers)
