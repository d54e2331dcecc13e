"""Coupons that are no portfolio of bonds: capped or floored ones, and those on swap rates.

Each is paid on every path as it fixes, so the model supplies its convexity and its options. Before
then it has only an estimate, which guides the policy and the hedge, and never enters a price.
"""

from typing import NamedTuple

import numpy as np

from qlstop.contracts.rates.delivery import Delivery
from qlstop.models.rates.base import RateDynamics
from qlstop.numerics.arrays import Doubles, Floats, Integers, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import larger, positive_part, smaller
from qlstop.numerics.lanes import LANES, fill, load, store

_NO_LIMIT = 1e6
_SIZE, _RATE, _FLOOR, _CAP, _DEVIATION, _GEARINGS = range(6)


class LiveCoupons(NamedTuple):
    """The simulated coupons that are read at one time or later."""

    weights: Doubles  # (coupons x parts, assets), for the model to value
    terms: Floats  # (coupons, columns), by the names above. A deviation of 0 is one that is due.
    delivered_by: Integers  # how many of the swaps, from the first, deliver each

    def appraise(self, parts: Floats, swaps: Floats) -> Floats:
        """Add their estimates to `swaps`. Returns two rows: the value of those that are due, and
        the part of the others' annuity that no cap or floor is likely to hold."""
        out = empty(2, parts.shape[1])
        _appraise(self.terms, self.delivered_by, parts, swaps, out)
        return out


class SimulatedCoupons:
    def __init__(
        self, delivery: Delivery, bonds: Doubles, dynamics: RateDynamics, times: Doubles
    ) -> None:
        self._delivery, portfolios = delivery, delivery.portfolios
        self.steps = np.searchsorted(times, delivery.reading_times)
        self._terms = terms = np.array(
            [
                (
                    each.size,
                    each.rate,
                    -_NO_LIMIT if each.floor is None else max(each.floor, -_NO_LIMIT),
                    _NO_LIMIT if each.cap is None else min(each.cap, _NO_LIMIT),
                    0,
                    *(*each.gearings, 0)[: delivery.indices],
                )
                for each in delivery.simulated
            ]
        )
        parts = portfolios._replace(weights=np.concatenate(delivery.coupons))
        shape = delivery.coupons.shape[:2]
        values = (parts.weights @ parts.prices(bonds)).reshape(*shape, 1)
        exposures = parts.exposures(bonds).reshape(*shape, -1)
        # d(a / b) = (da - (a / b) db) / b
        indices, gearings = values[:, 1::2] / values[:, 2::2], terms[:, _GEARINGS:, None]
        changes = (exposures[:, 1::2] - indices * exposures[:, 2::2]) / values[:, 2::2]
        rate_exposures = (gearings * changes).sum(axis=1)
        self._variances = np.zeros((times.size, len(terms)))  # of each rate, until it is read
        for step in reversed(range(times.size - 1)):
            moves = rate_exposures @ dynamics.loadings(step, portfolios.times)
            added = (moves**2).sum(axis=1) * (step < self.steps)
            self._variances[step] = self._variances[step + 1] + added
        rates = terms[:, _RATE] + (gearings * indices).sum(axis=(1, 2))
        deviations = np.sqrt(self._variances[0]) + 1e-4
        above = [np.tanh(0.85 * (rates - terms[:, limit]) / deviations) for limit in (_FLOOR, _CAP)]
        free = np.maximum((above[0] - above[1]) / 2, 0.1)  # about the chance that neither holds
        annuities = terms[:, _SIZE] * values[:, 0, 0]
        held = np.clip(rates, terms[:, _FLOOR], terms[:, _CAP])
        delivered = np.arange(len(delivery.rights))[:, None] <= delivery.last_rights
        self.values: Doubles = delivered @ (annuities * held)
        self.exposures: Doubles = delivered @ (
            (annuities * free)[:, None] * rate_exposures
            + (terms[:, _SIZE] * held)[:, None] * exposures[:, 0]
        )

    def deviation(self, step: int, coupon: int) -> float:
        """Of a coupon's rate, from a step until it is read."""
        return float(np.sqrt(self._variances[step, coupon]))

    def live(self, step: int, rights: Integers) -> LiveCoupons:
        """The coupons that are left at a step, at which the swaps of these `rights` are valued."""
        delivery, live = self._delivery, self.steps >= step
        terms, deviations = self._terms[live], np.sqrt(self._variances[step, live]) + 1e-9
        terms[:, _DEVIATION] = np.where(self.steps[live] == step, 0, deviations)
        weights = delivery.coupons[live].reshape(-1, delivery.coupons.shape[2])
        delivered_by = np.searchsorted(rights, delivery.last_rights[live], "right")
        return LiveCoupons(weights, floats(terms), delivered_by)


@kernel
def _appraise(
    terms: Floats, delivered_by: Integers, parts: Floats, swaps: Floats, out: Floats
) -> None:
    """A coupon is size x P(payment) x its rate. Until it is due, the rate is its forward plus a
    put at the floor less a call at the cap, each by Bachelier's formula."""
    indices, total = terms.shape[1] - _GEARINGS, np.abs(terms[:, _SIZE]).sum() + 1e-30
    sums = np.zeros((len(swaps), LANES), np.float32)  # by the last swap that delivers them
    for p in range(0, parts.shape[1], LANES):
        due = free = fill(0.0)
        for coupon in range(len(terms)):
            first, rate = coupon * (1 + 2 * indices), fill(terms[coupon, _RATE])
            floor, cap = terms[coupon, _FLOOR], terms[coupon, _CAP]
            deviation = terms[coupon, _DEVIATION]
            for index in range(indices):
                row = first + 1 + 2 * index
                level = load(parts, (row, p)) / load(parts, (row + 1, p))
                rate += level * terms[coupon, _GEARINGS + index]
            annuity = load(parts, (first, p)) * terms[coupon, _SIZE]
            if deviation == 0:
                expected = smaller(larger(rate, floor), cap)
                due += expected * annuity
            else:
                expected, chance, per_deviation = rate, fill(1.0), np.float32(1) / deviation
                if floor > -_NO_LIMIT:
                    score = (floor - rate) * per_deviation
                    expected += positive_part(score) * deviation
                    chance -= smaller(larger(score * 0.3 + 0.5, 0.0), 1.0)
                if cap < _NO_LIMIT:
                    score = (rate - cap) * per_deviation
                    expected -= positive_part(score) * deviation
                    chance -= smaller(larger(score * 0.3 + 0.5, 0.0), 1.0)
                free += chance * annuity
            swap = delivered_by[coupon] - 1
            if swap >= 0:
                store(sums, (swap, 0), load(sums, (swap, 0)) + expected * annuity)
        estimate = fill(0.0)
        for swap in range(len(swaps) - 1, -1, -1):
            estimate += load(sums, (swap, 0))
            store(sums, (swap, 0), fill(0.0))
            row = len(swaps) - 1 - swap
            store(swaps, (row, p), load(swaps, (row, p)) + estimate)
        store(out, (0, p), due)
        store(out, (1, p), free / total)
