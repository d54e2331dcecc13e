"""A block of paths as a swaption or a bond sees it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qlstop.core.observation import Observation
from qlstop.numerics.arrays import Doubles, Floats, Integers

LATER_DATES = 8  # the most that are valued at one time. Policy files rest on this choice.


@dataclass(kw_only=True)
class DealObservation(Observation):
    rates: Floats  # the four portfolios of `delivery.Rates`, for the first right that is left
    swaps: Floats  # what each of `later_rights` delivers, from the last back; then that first one
    unlimited: Floats | None  # the share of the simulated coupons that no cap or floor holds

    @property
    def swap_rate(self) -> Floats:
        return self.rates[0] / self.rates[1]


def later_rights(first: int, count: int) -> Integers:
    """The rights that stand for all that are left: from `first` to the last, ever further apart."""
    if count - first <= LATER_DATES:
        return np.arange(first, count)
    places = np.arange(LATER_DATES)
    further = (count - first - LATER_DATES) * (places / places[-1]) ** 2.5
    return first + places + np.rint(further).astype(int)


class Risks(NamedTuple):
    """The risks of what each right delivers, where rates are today's forward rates."""

    annuities: Doubles  # (rights,)
    swap_rates: Doubles
    exposures: Doubles  # (rights, bonds): derivatives by each bond's logarithm, at a fixed annuity
