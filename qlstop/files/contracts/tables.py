"""What every table of a contract file has: known keys, and curves."""

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from qlstop._errors import QlstopError, hint, within
from qlstop.models.curves import Curve
from qlstop.models.equity.volatility.local_volatility import LocalVolatility


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    @classmethod
    def read(cls, table: Any) -> Any:
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise QlstopError(" ".join(map(cls._explain, error.errors()))) from None

    @classmethod
    def _explain(cls, error: Any) -> str:
        key, keys = str(error["loc"][0]), list(cls.model_fields)
        if error["type"] == "missing":
            return f"{key} is required; add it."
        if error["type"] == "extra_forbidden":
            return f"{key!r} is not a key here." + (hint(key, keys) or f" Use {', '.join(keys)}.")
        wanted = {
            "dividends": "a list of { time, amount } or { time, fraction }",
            "calls": "a list of { time, price } or { start, end, price }",
            "puts": "a list of { time, price } or { start, end, price }",
            "short_rate_model": "a table, such as { reversion = 0.03, volatility = 0.01 }",
        }.get(key, f"a table, written [{key}]")
        return f"{key} must be {wanted}; got {error['input']!r}."


class _CurveTable(Table):
    times: Any
    values: Any
    levels: Any = None

    def build(self) -> Curve | LocalVolatility:
        if self.levels is None:
            return Curve(self.times, self.values)
        return LocalVolatility(self.times, self.levels, self.values)


def with_curves(name: str, value: Any) -> Any:
    """Any table in a value is a curve."""
    if isinstance(value, list):
        return [with_curves(name, item) for item in value]
    if isinstance(value, dict):
        with within(f"{name}:"):
            return _CurveTable.read(value).build()
    return value
