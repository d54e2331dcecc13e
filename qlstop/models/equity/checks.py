"""The rules for a spot and a rate."""

import warnings
from typing import Any

from qlstop._errors import QlstopWarning, number
from qlstop._limits import MAX_AMOUNT
from qlstop.models.curves import Curve, Term, term

_SUSPECT_RATE = 0.5  # from here up, a percentage was more likely meant


def check_spot(name: str, value: Any) -> float:
    """A price of 0, as of a share in default, stays 0."""
    return number(name, value, 0) and number(name, value, 1 / MAX_AMOUNT, MAX_AMOUNT)


def check_rate(name: str, value: Any) -> Term:
    rate = term(f"{name} (0.05 is 5%)", value, -2, 2)
    levels: list[Any] = [rate]
    if isinstance(rate, Curve):  # Over its first weeks, a level may rightly be extreme.
        levels = [
            v for t, v in zip(rate.times, rate.values, strict=True) if t >= min(0.1, rate.times[-1])
        ]
    if abs(level := max(levels, key=abs)) >= _SUSPECT_RATE:
        warnings.warn(
            f"{name} is {level:g}, which is read as {level:.0%} a year. For {level:g}%, write "
            f"{level / 100:g}.",
            QlstopWarning,
            stacklevel=2,
        )
    return rate
