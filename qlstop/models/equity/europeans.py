"""European options as an observable, for a contract whose exercise delivers one."""

import numpy as np

from qlstop.core.observables import Observable
from qlstop.models.equity.base import EquityModel
from qlstop.numerics.arrays import Floats, floats
from qlstop.numerics.black import black_call


class BlackFormula:
    """The reader of `EUROPEANS` for one lognormal share under a known yield curve."""

    def __init__(self, share: EquityModel) -> None:
        self._share = share

    def values(
        self, side: int, strike: float, time: float, expiry: float, prices: Floats
    ) -> Floats:
        """The value at `time`, for each of the share's prices, of a call (side 1) or a put (-1)."""
        share, times = self._share, np.array([time, expiry])
        (growth,), (variance,) = (
            np.diff(f(times)[:, 0]) for f in (share.log_growth, share.variance)
        )
        forwards = np.maximum(prices * np.exp(growth), 1e-30)
        calls = forwards * black_call(strike / forwards, variance)
        now, then = share.discounts(times)
        return floats(
            (calls if side > 0 else np.maximum(calls - forwards + strike, 0)) * then / now
        )


EUROPEANS: Observable[BlackFormula] = Observable(
    "exact values of European options, as BlackScholes has for one share with no smile and no cash "
    "dividend"
)
"""The values of European calls and puts at later times, in a model that has a formula for them."""
