"""What a sweep gives back, and its verdict in words."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from optuna import Study

    from qlstop import Valuation


@dataclass(frozen=True)
class Sweep:
    """The winner and the defaults, both valued on paths that no trial saw.

    `best_params` are keywords for `qlstop.price` and for the QuantLib engine, and `best.policy` is
    the winner as it was fitted. `gain` is the winner's price less the defaults', path by path.
    `front` has the parameters, `lower_bound`, `std_error`, `leaves`, `trees` and `seconds` of each
    trial that no other beats on both price and time, fastest first. In a search for size it is
    `leaves` that count, smallest first. If the issuer decides, a lower price is a gain, and the
    front has each `upper_bound`. `study` is optuna's own, for its tables and plots.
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
    study: "Study | None" = field(default=None, repr=False, compare=False)

    @property
    def significant(self) -> bool:
        """Whether the gain, or the loss, exceeds two standard errors."""
        return abs(self.gain) > 2 * self.gain_std_error

    @property
    def loss(self) -> float:
        """The share of the defaults' price that the winner gives up on the fresh paths."""
        return -self.gain / abs(self.default.price or 1)

    def _repr_html_(self) -> str:
        from qlstop._notebook import table
        from qlstop.policies.policy import unwrap

        return table(f"Sweep: {unwrap(self.best.policy).term_sheet.title}", rows_of(self))


def listed_params(params: dict[str, Any]) -> str:
    return ", ".join(f"{name} {value}" for name, value in params.items())


def rows_of(sweep: Sweep) -> list[tuple[str, str]]:
    """A sweep's result as labelled lines. One with two objectives also lists its front."""
    from qlstop._words import with_error
    from qlstop_optuna._search import SEARCHED

    best, default = (with_error(each.price, each.std_error) for each in (sweep.best, sweep.default))
    name = "" if sweep.name.startswith("no-name-") else f"{sweep.name}: "  # as optuna makes up
    rows = [
        ("Winner", listed_params(sweep.best_params)),
        ("Its price", f"{best} on fresh paths"),
        ("The defaults'", f"{default} on the same"),
        _verdict(sweep),
        ("Leaves", f"{sweep.best_leaves:,}, against the defaults' {sweep.default_leaves:,}"),
        ("Study", f"{name}{sweep.trials} trials, {sweep.pruned} of them pruned"),
    ]
    for point in sweep.front if sweep.study and len(sweep.study.directions) > 1 else ():
        price = point.get("lower_bound", point.get("upper_bound"))
        size = f" with {point['leaves']:,} leaves" if "leaves" in point else ""
        params = listed_params({key: point[key] for key in SEARCHED if key in point})
        rows.append(("Front", f"{price:.7g}{size} in {point['seconds']:.2f} s: {params}"))
    return [*rows, ("Model", sweep.model_uri)] if sweep.model_uri else rows


def _verdict(sweep: Sweep) -> tuple[str, str]:
    from qlstop._words import with_error

    if sweep.max_loss is not None:
        side = "within" if sweep.loss <= sweep.max_loss else "on these paths more than"
        lost = f"{with_error(-sweep.gain, sweep.gain_std_error)}, or {sweep.loss:z.3%}"
        return "Loss", f"{lost}: {side} the {100 * sweep.max_loss:g}% allowed"
    verdict = "is within the noise: keep the defaults"
    if sweep.significant:
        verdict = "exceeds the noise" if sweep.gain > 0 else "exceeds the noise: keep the defaults"
    return "Gain", f"{with_error(sweep.gain, sweep.gain_std_error)}, which {verdict}"
