"""The result of pricing."""

from dataclasses import asdict, dataclass, field
from typing import Any

from qlstop.pricing.greeks import Greeks
from qlstop.pricing.misfit import Misfit
from qlstop.pricing.policy import Policy
from qlstop.pricing.settings import Settings

_Z = 1.959964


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
    `upper_bound`, `upper_std_error`, `interval` and `greeks` are None unless they were asked for.
    `misfit` compares the simulated market with the one given, if that came from QuantLib.
    """

    price: float
    std_error: float
    european: float
    european_std_error: float
    paths: int
    exercise_probabilities: tuple[float, ...] = field(repr=False)
    policy: Policy = field(repr=False)
    settings: Settings = field(repr=False)
    seconds: Seconds = field(repr=False)
    upper_bound: float | None = None
    upper_std_error: float | None = None
    greeks: Greeks | None = None
    misfit: Misfit | None = field(default=None, repr=False)

    @property
    def interval(self) -> tuple[float, float] | None:
        """A 95% confidence interval for the option's true value."""
        if self.upper_bound is None or self.upper_std_error is None:
            return None
        return self.price - _Z * self.std_error, self.upper_bound + _Z * self.upper_std_error

    @property
    def early_exercise_premium(self) -> float:
        return self.price - self.european

    @property
    def train_price(self) -> float:
        return self.policy.train_price

    @property
    def exercise_times(self) -> tuple[float, ...]:
        return self.policy.exercise_times

    def to_dict(self) -> dict[str, Any]:
        """The object that ``qlstop price --json`` prints."""
        result: dict[str, Any] = {
            "price": self.price,
            "std_error": self.std_error,
            "train_price": self.train_price,
            "european": self.european,
            "european_std_error": self.european_std_error,
            "early_exercise_premium": self.early_exercise_premium,
            "exercise_times": list(self.exercise_times),
            "exercise_probabilities": list(self.exercise_probabilities),
            "seconds": asdict(self.seconds),
            "settings": self.settings._plain()
            | {"paths": self.paths, "hedge": self.settings._hedged},
        }
        if self.interval:
            result["upper_bound"] = self.upper_bound
            result["upper_std_error"] = self.upper_std_error
            result["interval"] = list(self.interval)
        if self.greeks:
            result["greeks"] = {}
            for name, (value, error) in vars(self.greeks).items():
                result["greeks"] |= {name: value, f"{name}_std_error": error}
        if self.misfit:
            result["misfit"] = asdict(self.misfit)
        return result
