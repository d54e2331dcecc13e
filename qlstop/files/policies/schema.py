"""The keys of a policy file, and their types."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from qlstop.core.basis import HedgeTerms
from qlstop.core.calendar import DayCount

FORMAT = "qlstop-policy"


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class _Tree(_Strict):
    feature: list[int]
    threshold: list[float]
    right: list[int]
    stop: list[bool]
    gain: list[float]


class _Continuation(_Strict):
    centre: list[float]
    scale: list[float]
    coefficients: list[list[float]]


class _Blend(_Strict):
    first: int
    second: int
    weight: float


class StoredRule(_Strict):
    trees: list[_Tree]
    value_of_waiting: _Continuation | None
    above_zero: bool
    blends: list[_Blend] = []


class _Calendar(_Strict):
    today: str
    day_count: DayCount | None


class _HedgeTerms(_Strict):
    sensitivities: list[str]
    increments: list[str]

    @property
    def named(self) -> HedgeTerms:
        return HedgeTerms(tuple(self.sensitivities), tuple(self.increments))


class PolicyFile(_Strict):
    """A whole policy file.

    `rules`, `ranges` and `coarse_rules` have an item for each of the `times`, in which a time
    with several choices stands once for each. Older formats lack the keys that have defaults.
    """

    format: Literal["qlstop-policy"]
    version: int
    written_by: str
    model: dict[str, Any] | None
    contract: dict[str, Any] | None
    settings: dict[str, Any]
    lags: int
    features: list[str]
    train_price: float
    fit_seconds: float
    times: list[float]
    exercise_steps: list[int]
    rules: list[StoredRule | None]
    hedges: list[list[list[list[float]]]]
    ranges: list[list[list[float]] | None] = []
    calendar: _Calendar | None = None
    american_grid: list[float] | None = None
    coarse_rules: list[StoredRule | None] = []
    hedge_terms: _HedgeTerms | None = None
    day_counts: dict[str, Any] | None = None
