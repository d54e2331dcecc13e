"""The result of pricing."""

from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any

from qlstop._notebook import table
from qlstop.learning.settings import Settings, method_of, plain_settings
from qlstop.policies.policy import Policy, unwrap
from qlstop.valuation.extrapolation import Grid
from qlstop.valuation.greeks import Greeks
from qlstop.valuation.summary import greek_rows, result_rows, run_rows

_Z = 1.959964


@dataclass(frozen=True)
class Seconds:
    """Wall-clock time of each stage."""

    fit: float
    price: float
    upper: float = 0.0


@dataclass(frozen=True)
class Misfit:
    """The simulated market less the given one, for the asset where they differ most.

    `forward` is the largest error of a forward, as a fraction of it. `volatility` is the error of
    the European option at the contract's strike and maturity, as an implied volatility: 0.001 is
    a tenth of a point. `arbitrage` is the part of that which came from removing the quotes'
    arbitrage. A figure is None if the given market does not state it.
    """

    forward: float | None = None
    forward_std_error: float | None = None
    volatility: float | None = None
    volatility_std_error: float | None = None
    arbitrage: float = 0.0


@dataclass(frozen=True, eq=False)
class Valuation:
    """What a policy earns on fresh paths, in today's money, up to `std_error`.

    That is a lower bound of the true value or, if the issuer decides, an upper bound. If both
    parties decide, it lies between the two bounds.
    `european` is the value of holding to maturity, on the same paths. `exercise_probabilities`
    gives, for each of `exercise_times`, the chance of taking a reward other than zero then.
    The two bounds, their errors, `interval` and `greeks` are None unless they were asked for.
    `misfit` compares the simulated market with the one given, if that came from QuantLib.
    `outcomes` has a note's chances of a call, an autocall and a loss, and its expected life; or a
    convertible's bond floor, its parity and the chance of each way in which it may end.
    An American's price is no bound if it is extrapolated from its `grid`, and its bounds then
    allow for what that grid loses.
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
    lower_bound: float | None = field(default=None, repr=False)
    lower_std_error: float | None = field(default=None, repr=False)
    outcomes: dict[str, float] = field(default_factory=dict, repr=False)
    grid: Grid | None = field(default=None, repr=False)

    @property
    def interval(self) -> tuple[float, float] | None:
        """A 95% confidence interval for the option's true value."""
        if self.upper_bound is None or self.lower_bound is None:
            return None
        low = self.lower_bound - _Z * (self.lower_std_error or 0)
        return low, self.upper_bound + _Z * (self.upper_std_error or 0)

    @property
    def early_exercise_premium(self) -> float:
        """The price less the `european` value."""
        return self.price - self.european

    @property
    def train_price(self) -> float:
        """What the policy earned on its own training paths."""
        return self.policy.train_price

    @property
    def exercise_times(self) -> tuple[float, ...]:
        """The time of each exercise date, in years from today."""
        return self.policy.exercise_times

    @property
    def exercise_dates(self) -> tuple[date, ...] | None:
        """The calendar date of each of `exercise_times`, for QuantLib's swaptions and bonds."""
        return unwrap(self.policy).term_sheet.dates

    def _repr_html_(self) -> str:
        rows = result_rows(self) + greek_rows(self) + run_rows(self)
        return table(unwrap(self.policy).term_sheet.title, rows)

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
            "settings": plain_settings(self.settings)
            | {"paths": self.paths, "hedge": method_of(self.settings).hedged},
        }
        if self.exercise_dates:
            result["exercise_dates"] = [each.isoformat() for each in self.exercise_dates]
        if self.outcomes:
            result["outcomes"] = dict(self.outcomes)
        if self.interval:
            result["upper_bound"] = self.upper_bound
            result["upper_std_error"] = self.upper_std_error
            if self.policy.contract.issuer_decides or (self.grid and self.grid.extrapolated):
                result["lower_bound"] = self.lower_bound
                result["lower_std_error"] = self.lower_std_error
            result["interval"] = list(self.interval)
        if self.greeks:
            result["greeks"] = {}
            for name, (value, error) in self.greeks.items():
                result["greeks"] |= {name: value, f"{name}_std_error": error}
        if self.grid:
            result["grid"] = asdict(self.grid)
        if self.misfit:
            result["misfit"] = asdict(self.misfit)
        return result
