"""The result of an exposure: its figures on each date, and the CVA that they give."""

import datetime
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qlstop._errors import QlstopWarning, number
from qlstop.core.model import Model
from qlstop.numerics.arrays import Doubles
from qlstop.numerics.moments import Estimate
from qlstop.valuation.result import Valuation

if TYPE_CHECKING:
    import pandas as pd

MEASURES = "discounted_ee", "discounted_ene", "pfe"
_LEFT_OUT_MATTERS = 0.05  # of a CVA


def std_errors(batches: Doubles, refits: Doubles) -> Doubles:
    """The standard errors of means over `batches` of paths, with the scatter of the same figures
    over `refits`. Both are the last axis."""
    return np.asarray(np.sqrt(batches.var(-1, ddof=1) / batches.shape[-1] + refits.var(-1, ddof=1)))


@dataclass(frozen=True, eq=False)
class Profile:
    """A netting set's exposure on each of its `dates`, after that day's payments and exercise.

    `discounted_ee` and `discounted_ene` are the expected positive and negative exposure in today's
    money, both from zero up. `pfe` is the `quantile` of the value in that date's money. Each is an
    array with an item for each date, and has a standard error. That covers the paths, the fit of
    the later values and the fit of the policies.
    """

    dates: tuple[datetime.date | None, ...] = field(repr=False)
    years: Doubles = field(repr=False)
    discounted_ee: Doubles = field(repr=False)
    discounted_ee_std_error: Doubles = field(repr=False)
    discounted_ene: Doubles = field(repr=False)
    discounted_ene_std_error: Doubles = field(repr=False)
    pfe: Doubles = field(repr=False)
    pfe_std_error: Doubles = field(repr=False)
    price: float  # of the netting set today
    std_error: float  # of that price, at most
    quantile: float
    paths: int
    samples: "Samples" = field(repr=False)

    def columns(self) -> dict[str, Any]:
        """The columns of `to_frame`, as lists."""
        names = [name + ending for name in MEASURES for ending in ("", "_std_error")]
        figures = {name: getattr(self, name).tolist() for name in ("years", *names)}
        return {"date": list(self.dates), **figures}

    def to_frame(self) -> "pd.DataFrame":
        """A row for each date: date, years, discounted_ee, discounted_ene and pfe, and a column
        that ends in _std_error for each of the last three."""
        import pandas as pd

        return pd.DataFrame(self.columns() | {"date": pd.to_datetime(list(self.dates))})

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(index=False, max_rows=60))


@dataclass(frozen=True, eq=False)
class Samples:
    """What a profile keeps for its CVA, and for its tracked run."""

    batches: Doubles  # (dates, batches) of the discounted expected exposure
    refits: Doubles  # (dates, refits) of the same
    end: float  # the time of the last payment
    valuations: tuple[Valuation, ...]  # of the trades whose policies were followed
    model: Model
    trades: int
    seed: int


def flat_cva(profile: Profile, hazard_rate: float, recovery: float) -> Estimate:
    def survival(date: int | None) -> float:
        return math.exp(
            -hazard_rate * (profile.samples.end if date is None else profile.years[date])
        )

    return cva_of(profile, survival, recovery)


def cva_of(profile: Profile, survival: Callable[[int | None], float], recovery: Any) -> Estimate:
    """(1 - recovery) x the sum over the dates of discounted_ee x the chance of default since the
    date before. `survival` gives the chance of none until a date's number or, for None, the end."""
    lost = 1 - number("recovery (0.4 is 40%)", recovery, 0, 1)
    samples, exposure = profile.samples, profile.discounted_ee
    live = int(np.count_nonzero(profile.years < samples.end))
    chances = np.array([1.0, *map(survival, range(live))])
    weights = np.pad(-lost * np.diff(chances), (0, exposure.size - live))
    value = float(np.sum(weights * exposure))
    last = exposure[live - 1] if live else max(profile.price, 0.0)
    if (left_out := lost * last * (chances[-1] - survival(None))) > _LEFT_OUT_MATTERS * value:
        since = profile.years[live - 1] if live else 0
        warnings.warn(
            f"This CVA counts no loss from year {since:.3g}, its last date with an exposure, to "
            f"the last payment in year {samples.end:.3g}. At that date's exposure it would be "
            f"{left_out:.3g} more. Add dates up to the day before that payment.",
            QlstopWarning,
            stacklevel=3,
        )
    each = (np.einsum("d,ds->s", weights, rows) for rows in (samples.batches, samples.refits))
    return Estimate(value, float(std_errors(*each)))
