"""What a sweep gives back."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qlstop import Valuation


@dataclass(frozen=True)
class Sweep:
    """The winner and the defaults, both valued on paths that no trial saw.

    `gain` is the winner's price less the defaults', path by path. `front` has the parameters,
    `lower_bound` and `seconds` of each trial that no other beats on both, fastest first. In a
    search for size it is `leaves` that count, smallest first, and each point has its `trees` too.
    If the issuer decides, a lower price is a gain, and the front has each `upper_bound`.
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
    best_leaves: int = 0  # over all dates
    default_leaves: int = 0
    max_loss: float | None = None

    @property
    def significant(self) -> bool:
        """Whether the gain, or the loss, exceeds two standard errors."""
        return abs(self.gain) > 2 * self.gain_std_error

    @property
    def loss(self) -> float:
        """The share of the defaults' price that the winner gives up on the fresh paths."""
        return -self.gain / abs(self.default.price or 1)
