"""QuantLib's ``Vasicek``, which is Hull-White on the yield curve that its own parameters give."""

from typing import Any

import QuantLib as ql


def is_vasicek(model: Any) -> bool:
    return isinstance(model, ql.Vasicek) and not isinstance(model, ql.HullWhite)


class VasicekCurve:
    """That yield curve, with as much of a QuantLib curve's interface as a `Timetable` reads.

    The model has no dates. As in QuantLib's trees, time runs on the `clock`, which is any curve.
    With none, it is Actual/365 from the evaluation date.
    """

    def __init__(self, model: Any, clock: Any) -> None:
        self._model = model
        today = ql.Settings.instance().evaluationDate
        clock = clock or ql.FlatForward(today, 0.0, ql.Actual365Fixed())
        self.referenceDate, self.dayCounter = clock.referenceDate, clock.dayCounter
        self.timeFromReference = clock.timeFromReference

    def discount(self, date: Any) -> float:
        return float(self._model.discount(self.timeFromReference(date)))
