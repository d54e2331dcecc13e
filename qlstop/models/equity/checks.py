"""The rules for a spot and a rate."""

from typing import Any

from qlstop._errors import number
from qlstop._limits import MAX_AMOUNT
from qlstop.models.curves import Term, term, warn_of_a_percentage


def check_spot(name: str, value: Any) -> float:
    """A price of 0, as of a share in default, stays 0."""
    return number(name, value, 0) and number(name, value, 1 / MAX_AMOUNT, MAX_AMOUNT)


def check_rate(name: str, value: Any) -> Term:
    rate = term(f"{name} (0.05 is 5%)", value, -2, 2)
    warn_of_a_percentage(name, rate)
    return rate
