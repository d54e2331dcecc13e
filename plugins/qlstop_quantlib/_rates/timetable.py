"""Dates as a model's times, and the discount curve at those times."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import QuantLib as ql

from qlstop import Curve, QlstopError
from qlstop.core.grids import INSTANT
from qlstop.models.curves import Term
from qlstop_quantlib._calendar import counts_every_day


class Timetable:
    """Time runs on the day counter of the model's own `curve`, as in QuantLib's engines.

    The discount curve is read only on the dates that were asked for, and is exact there whatever
    its interpolation. So read the deal first, and the `rate` last.
    """

    def __init__(self, curve: Any, discount_curve: Any = None, forecasts_all: bool = False) -> None:
        """If the model's curve `forecasts_all`, no index's own curve is read."""
        self._forecasts_all = forecasts_all
        self.curve, self._discount_curve = (
            curve,
            curve if discount_curve is None else discount_curve,
        )
        self.today = ql.Settings.instance().evaluationDate
        self.observables: list[Any] = []
        self._counts_every_day = counts_every_day(curve)
        self._times: dict[int, float] = {}  # by each date's serial number, which is quicker to hash
        self._discounts: dict[int, float] = {}
        self._dates: dict[float, Any] = {}
        self._start = self._discount_curve.referenceDate()

    @property
    def last_date(self) -> Any:
        """The latest that was asked for."""
        return ql.Date(max(self._times))

    @property
    def days(self) -> list[int]:
        """The serial numbers of the dates that were asked for."""
        return list(self._times)

    def own_curve(self, index: Any) -> Any:
        """The curve that forecasts an index, or None if the model's does. That is so for an index
        with no curve, as in QuantLib's Gaussian engines."""
        ibor = None if self._forecasts_all else ql.as_iborindex(index)
        return (ibor and ibor.forwardingTermStructure()) or None

    def years(self, date: Any) -> float:
        return float(max(self.curve.timeFromReference(date), 0.0))

    def time(self, date: Any) -> float:
        """Days that count as one, as two do under 30/360, are an instant apart and keep their
        order. So are those before the curve settles."""
        if (day := date.serialNumber()) not in self._times:
            years, ties = self.years(date), 0
            may_tie = not (years and self._counts_every_day)
            while may_tie and date - ties > self.today and self.years(date - ties - 1) == years:
                ties += 1
            self._times[day] = years + ties * INSTANT
            self._dates[self._times[day]] = date
        return self._times[day]

    def discount(self, date: Any) -> float:
        if (day := date.serialNumber()) not in self._discounts:
            self._discounts[day] = self._discount_curve.discount(max(date, self._start))
        return self._discounts[day]

    def date_at(self, time: float) -> Any:
        """The date, of those that were asked for, that is nearest to a time."""
        return self._dates[min(self._dates, key=lambda each: abs(each - time))]

    def discount_at(self, time: float) -> float:
        """The discount factor at a time that `time` gave."""
        return self.discount(self._dates[time])

    def rate(self) -> Term:
        """The zero rates at every time so far."""
        if self.years(self._start) > 7 / 365:
            raise QlstopError(
                f"discountCurve must start with the model's curve, on "
                f"{self.curve.referenceDate()}; got {self._start}. Build both on one date."
            )
        rates = {t: -math.log(self.discount(date)) / t for t, date in self._dates.items() if t > 0}
        times = sorted(rates)
        values = [rates[time] for time in times] or [0.0]
        return (
            values[-1] if max(values) - min(values) < 1e-12 else Curve(tuple(times), tuple(values))
        )


@contextmanager
def readable() -> Iterator[None]:
    """Give QuantLib's own errors a remedy."""
    try:
        yield
    except QlstopError:
        raise
    except RuntimeError as error:
        raise QlstopError(
            f"The deal's curves and fixings must be readable; QuantLib says: {error}. Link every "
            "handle, add any past fixing, and extend each curve to the last payment or enable its "
            "extrapolation."
        ) from error
