"""Find a call's trigger, which Python cannot read.

A ``SoftCallability`` that is read back from a bond looks like a plain ``Callability``. But C++
still knows, and QuantLib's convertible engine acts on it.
"""

from typing import Any

import QuantLib as ql

_REDEMPTION = 1e12  # far above any call price


def is_soft(call: Any) -> bool:
    """Whether a call after today has a trigger.

    It is put on a convertible whose share is worth nothing and whose redemption is vast. A hard
    call then ends that bond, and a soft one never does.
    """
    today, end = ql.Settings.instance().evaluationDate, call.date()
    days, calendar = ql.Actual365Fixed(), ql.NullCalendar()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(1e-9)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, calendar, 0.01, days)),
    )
    terms = [call], today, 0, days, ql.Schedule([today, end + 1]), _REDEMPTION
    probe = ql.ConvertibleZeroCouponBond(ql.EuropeanExercise(end + 1), 1.0, *terms)
    no_spread = ql.QuoteHandle(ql.SimpleQuote(0.0))
    probe.setPricingEngine(ql.BinomialCRRConvertibleEngine(process, 2, no_spread))
    return bool(probe.NPV() > _REDEMPTION / 2)
