"""The engine's `shortRateModel` and `rateCorrelation`: a share under Hull-White rates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

import qlstop
from qlstop import QlstopError
from qlstop._errors import is_list, number
from qlstop.core.model import Model
from qlstop.models.equity.base import EquityModel
from qlstop_quantlib._calendar import Calendar

_SAME_CURVE = 1e-8  # the most by which the logarithms of two discount factors may differ


class ShortRate(NamedTuple):
    """A live ``ql.HullWhite``, and its correlation with the prices."""

    model: Any
    correlation: Any

    @staticmethod
    def of(given: dict[str, Any]) -> "ShortRate | None":
        """The short rate that an engine's arguments ask for, if they ask for one."""
        if "shortRateModel" not in given:
            if "rateCorrelation" in given:
                raise QlstopError(
                    "rateCorrelation needs a shortRateModel; got none. Pass "
                    "shortRateModel=ql.HullWhite(curve, a, sigma), or leave the correlation out."
                )
            return None
        if not isinstance(model := given["shortRateModel"], ql.HullWhite):
            raise QlstopError(
                f"shortRateModel must be a ql.HullWhite; got a {type(model).__name__} from "
                f"{type(model).__module__.split('.')[0]}. Pass ql.HullWhite(curve, a, sigma)."
            )
        correlation = given.get("rateCorrelation", 0.0)
        is_listed = is_list(correlation) or isinstance(correlation, ql.Array)
        values = [
            number("rateCorrelation", x, -1, 1)
            for x in (correlation if is_listed else [correlation])
        ]
        return ShortRate(model, values if is_listed else values[0])

    @property
    def observables(self) -> list[Any]:
        return [self.model, self.model.termStructure().asObservable()]

    def joined_to(self, shares: EquityModel, calendar: Calendar, curves: Sequence[Any]) -> Model:
        """The shares under this short rate, which must be fitted to one of their yield `curves`.

        Its parameters are per year of its curve's day counter. With k such years in one of ours,
        the reversion is k times as large, and the volatility k^1.5 times.
        """
        curve = self.model.termStructure()
        _require_one_of(curves, curve, calendar)
        (reversion, volatility), speed = self.model.params(), calendar.speed(curve) or 1.0
        rates = qlstop.HullWhite(shares.rate, reversion * speed, abs(volatility) * speed**1.5)
        return qlstop.Hybrid(shares, rates, self.correlation)


def _require_one_of(curves: Sequence[Any], own: Any, calendar: Calendar) -> None:
    """QuantLib's analytic engine ignores the model's curve and its grid ignores the process's, so
    two curves that differ could mean either."""
    days = np.unique(np.linspace(1, calendar.last_day, 24).astype(int)).tolist()
    interest = np.array([list(map(calendar.interest(each), days)) for each in (own, *curves)])
    gaps = np.abs(interest[1:] - interest[0])
    if gaps.max(axis=1).min() > _SAME_CURVE:
        worst = int(gaps[0].argmax())
        ours, theirs = np.exp(-interest[:2, worst])
        raise QlstopError(
            "shortRateModel must be fitted to the process's own risk-free curve; on "
            f"{calendar.today + days[worst]} its discount factor is {ours:.8g}, against "
            f"{theirs:.8g}. Build both on one handle."
        )
