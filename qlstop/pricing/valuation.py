"""The result of pricing."""

from dataclasses import asdict, dataclass, field
from typing import Any

from qlstop.pricing.policy import Policy
from qlstop.pricing.settings import Settings


@dataclass(frozen=True)
class Seconds:
    """Wall-clock time of each stage."""

    fit: float
    price: float
    upper: float = 0.0


@dataclass(frozen=True, eq=False)
class Valuation:
    """What a policy earns on fresh paths, in today's money: a lower bound, up to `std_error`.

    `european` is the value of holding to maturity, on the same paths. `exercise_probabilities`
    gives, for each of `exercise_times`, the chance of taking a reward other than zero then.
    """

    price: float
    std_error: float
    european: float
    european_std_error: float
    exercise_probabilities: tuple[float, ...] = field(repr=False)
    policy: Policy = field(repr=False)
    settings: Settings = field(repr=False)
    seconds: Seconds = field(repr=False)

    @property
    def train_price(self) -> float:
        return self.policy.train_price

    @property
    def exercise_times(self) -> tuple[float, ...]:
        return self.policy.exercise_times

    def to_dict(self) -> dict[str, Any]:
        """The object that ``qlstop price --json`` prints."""
        return {
            "price": self.price,
            "std_error": self.std_error,
            "train_price": self.train_price,
            "european": self.european,
            "european_std_error": self.european_std_error,
            "exercise_times": list(self.exercise_times),
            "exercise_probabilities": list(self.exercise_probabilities),
            "seconds": asdict(self.seconds),
            "settings": asdict(self.settings),
        }
