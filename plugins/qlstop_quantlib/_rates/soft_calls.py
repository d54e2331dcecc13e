"""Find a call's trigger, which Python cannot read.

A ``SoftCallability`` that is read back from a schedule looks like a plain ``Callability``. But C++
still knows, and QuantLib's convertible engine acts on it. So the call is put on a convertible that
is worth a vast amount unless it is called, and the share's price is moved until it is.
"""

from typing import Any

import QuantLib as ql

_VAST = 1e15  # far above any call's price
_REDEMPTION = 100.0
_HIGHEST, _LOWEST = 1e6, 1e-9  # of a trigger
_DIGITS = 8


class Triggers:
    """Finds the triggers of calls after today. It tries the last that it found first."""

    def __init__(self) -> None:
        self._today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
        self._spot, self._last = ql.SimpleQuote(1.0), 1.3
        still = ql.BlackConstantVol(self._today, ql.NullCalendar(), 1e-11, days)
        process = ql.BlackScholesProcess(
            ql.QuoteHandle(self._spot),
            ql.YieldTermStructureHandle(ql.FlatForward(self._today, 0.0, days)),
            ql.BlackVolTermStructureHandle(still),
        )
        no_spread = ql.QuoteHandle(ql.SimpleQuote(0.0))
        self._engine = ql.BinomialCRRConvertibleEngine(process, 1, no_spread)

    def _probe(self, call: Any) -> Any:
        end, today = call.date() + 1, self._today
        put = ql.Callability(ql.BondPrice(_VAST, ql.BondPrice.Dirty), ql.Callability.Put, end)
        terms = [put, call], today, 0, ql.Actual365Fixed(), ql.Schedule([today, end]), _REDEMPTION
        probe = ql.ConvertibleZeroCouponBond(ql.EuropeanExercise(end), 1.0, *terms)
        probe.setPricingEngine(self._engine)
        return probe

    def _is_called(self, probe: Any, multiple: float) -> bool:
        self._spot.setValue(multiple * _REDEMPTION)
        return bool(probe.NPV() < _VAST / 2)

    def is_soft(self, call: Any) -> bool:
        return not self._is_called(self._probe(call), _LOWEST)

    def of(self, call: Any) -> float | None:
        """The call's trigger, as a multiple of the conversion price, or None if it has none."""
        probe, near = self._probe(call), 10.0**-_DIGITS
        if self._is_called(probe, self._last * (1 - near)):
            low, high = _LOWEST, self._last
            if self._is_called(probe, low):
                return None
        elif self._is_called(probe, self._last * (1 + near)):
            return self._last
        else:
            low, high = self._last, _HIGHEST
        while high > low * (1 + near / 10):
            middle = (low * high) ** 0.5
            low, high = (low, middle) if self._is_called(probe, middle) else (middle, high)
        self._last = float(f"{high:.{_DIGITS}g}")
        return self._last
