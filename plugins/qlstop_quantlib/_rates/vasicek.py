"""QuantLib's ``Vasicek``, which is Hull-White on the yield curve that its own parameters give."""

import math
from typing import Any

import numpy as np
import QuantLib as ql

_SLOW_REVERSION = 1e-3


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
        """The model's own formula or, where that cancels badly, the same one as an integral:

        log P = -B(T) r - (a b + lambda sigma) x the integral of B + sigma^2 / 2 x that of B^2,

        where B(t) = (1 - exp(-a t)) / a.
        """
        model, years = self._model, self.timeFromReference(date)
        reversion, mean, volatility, price_of_risk = model.params()
        if reversion > _SLOW_REVERSION:
            return float(model.discount(years))
        at_zero, at_one = (math.log(model.discountBond(0.0, 1.0, rate)) for rate in (0.0, 1.0))
        short_rate = (at_zero - math.log(model.discount(1.0))) / (at_zero - at_one)
        nodes, weights = np.polynomial.legendre.leggauss(8)
        *durations, last = -np.expm1(-reversion * years * np.append((nodes + 1) / 2, 1)) / reversion
        drift = reversion * mean + price_of_risk * volatility
        rates = volatility**2 / 2 * np.square(durations) - drift * np.array(durations)
        return math.exp(weights @ rates * years / 2 - last * short_rate)
