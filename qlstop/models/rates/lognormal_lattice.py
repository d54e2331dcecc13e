"""Discount bonds under a lognormal short rate, by backward induction on a lattice of its factor.

Time is cut into short periods. Over one of them, a bond's price P(x) goes back by Strang's
splitting:

    P <- exp(-w g(start) / 2) E[exp(-w g(end) / 2) P],   where g = exp(x - Var(x) / 2).

The mean of g is 1, so a period's weight w is near its interest on today's curve. Each weight is
solved for in turn, so that the lattice gives today's bond to the period's end (Jamshidian, 1991).
"""

import threading
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qlstop._errors import QlstopError
from qlstop.models.curves import Term, accrued
from qlstop.models.rates.gaussian_dynamics import decayed
from qlstop.models.rates.portfolios import Portfolios
from qlstop.numerics.arrays import Doubles, Floats, floats
from qlstop.numerics.blas import one_blas_thread

_NODES = 121
_TABLE = 1_921  # points, between which paths interpolate linearly
_STENCIL = np.arange(6)
_LONGEST_PERIOD = 0.25  # years
_WIDEST = 12.0  # Beyond this x, a bond is worth 0 or 1.
_lock = threading.RLock()  # A lattice grows on demand, and a user's function may ask from a thread.


class Factor(NamedTuple):
    """An Ornstein-Uhlenbeck process that starts at 0."""

    reversion: float
    volatility: float

    def decay(self, years: Any) -> Any:
        return np.exp(-self.reversion * years)

    def variance(self, years: Any) -> Any:
        return self.volatility**2 * decayed(np.array(2 * self.reversion), years)


class Lattice:
    """The bonds at each of some `times`. It reaches as far as the longest that was asked for."""

    def __init__(self, factor: Factor, rate: Term, times: Doubles) -> None:
        self._factor, self._rate = factor, rate
        self.reach = float(np.clip(7 * factor.variance(times[-1] + 30) ** 0.5, 1.5, _WIDEST))
        self._x = np.linspace(-self.reach, self.reach, _NODES)
        self._period = _LONGEST_PERIOD / max(1, factor.reversion, 2 * factor.volatility)
        self._edges, self._weights, self._places = [float(times[0])], list[float](), [0]
        self._state_prices = np.eye(_NODES)[_NODES // 2]
        self._means: dict[float, Doubles] = {}  # by a period's length
        self._bonds: dict[float, Doubles] = {}  # by maturity: the (times, nodes) prices
        with one_blas_thread():
            for start, end in zip(times[:-1].tolist(), times[1:].tolist(), strict=True):
                count = int(np.ceil((end - start) / self._period - 1e-6)) or 1
                for edge in np.linspace(start, end, count + 1)[1:].tolist():
                    self._fit_until(edge)
                self._places.append(len(self._weights))

    def periods(self, step: int) -> tuple[Doubles, Doubles]:
        """The middles and the weights of the periods from one of the times to the next."""
        first, last = self._places[step : step + 2]
        edges = np.array(self._edges[first : last + 1])
        return (edges[1:] + edges[:-1]) / 2, np.array(self._weights[first:last])

    def tables(self, step: int, portfolios: Portfolios) -> Floats:
        """Each portfolio's value at one of the times, at even steps of x within the `reach`."""
        maturities = portfolios.times.tolist()
        with _lock, one_blas_thread():
            if new := [each for each in maturities if each not in self._bonds]:
                self._add_bonds(np.array(new))
            bonds = np.array([self._bonds[each][step] for each in maturities]).reshape(-1, _NODES)
            values = portfolios.weights @ portfolios.prices(np.maximum(bonds, 1e-15))
            return floats(values @ _refinement())

    def _growth(self, time: Any) -> Doubles:
        """g at each node, which is about the short rate over today's forward rate."""
        return np.asarray(np.exp(self._x - self._factor.variance(time) / 2))

    def _mean(self, years: float) -> Doubles:
        """The matrix that gives a function's expectation after so many years, at each node."""
        if (key := round(years, 9)) not in self._means:
            scores, chances = _quadrature()
            deviation = self._factor.variance(years) ** 0.5
            reached = self._x[:, None] * self._factor.decay(years) + deviation * scores
            self._means[key] = _interpolation(reached / self.reach, chances)
        return self._means[key]

    def _fit_until(self, end: float) -> None:
        """Add a period, whose weight is found by Newton's method."""
        start, mean = self._edges[-1], self._mean(end - self._edges[-1])
        origin, before, after = accrued(self._rate, np.array([self._edges[0], start, end]))
        if (weight := after - before) < -1e-12:
            raise QlstopError(
                "A lognormal short rate needs forward rates of 0 or more; got "
                f"{weight / (end - start):.3%} near {end:.3g} years. Use Hull-White."
            )
        leaving, arriving = self._growth(start) / 2, self._growth(end) / 2
        for _ in range(50):
            left, kept = self._state_prices * np.exp(-weight * leaving), np.exp(-weight * arriving)
            prices = left @ mean * kept
            if abs(miss := prices.sum() - np.exp(origin - after)) < 1e-12:
                break
            weight += miss / ((left * leaving) @ mean @ kept + prices @ arriving)
        self._edges.append(end)
        self._weights.append(weight)
        self._state_prices = prices

    def _add_bonds(self, maturities: Doubles) -> None:
        while self._edges[-1] < maturities.max():
            self._fit_until(self._edges[-1] + self._period)
        edges, steps = np.array(self._edges), {place: at for at, place in enumerate(self._places)}
        lasts = np.searchsorted(edges, maturities, "right") - 1
        prices = np.zeros((len(self._places), maturities.size, _NODES))
        bonds = np.ones((maturities.size, _NODES))
        for place in reversed(range(max(lasts.max(), self._places[-1]) + 1)):
            if (longer := lasts > place).any():
                half, (start, end) = self._weights[place] / 2, edges[place : place + 2]
                later = bonds[longer] * np.exp(-half * self._growth(end))
                bonds[longer] = (
                    later @ self._mean(end - start).T * np.exp(-half * self._growth(start))
                )
            if place in steps or (lasts == place).any():
                bonds[~longer] = self._short_bonds(place, maturities[~longer])
            if place in steps:
                prices[steps[place]] = bonds
        # A bond that ends within a period misses today's curve by a hair, which is taken out.
        today = np.exp(accrued(self._rate, edges[:1]) - accrued(self._rate, maturities))
        is_ahead = edges[self._places, None] < maturities
        prices *= np.where(is_ahead, today / prices[0, :, _NODES // 2], 1)[..., None]
        self._bonds.update(zip(maturities.tolist(), prices.swapaxes(0, 1), strict=True))

    def _short_bonds(self, place: int, maturities: Doubles) -> Doubles:
        """Bonds that end within a period, by its middle's g. One that ended a few days ago, as the
        start of a coupon may have, is what its money has grown to."""
        time, place = self._edges[place], min(place, len(self._weights) - 1)
        interest = accrued(self._rate, maturities) - accrued(self._rate, np.array([time]))
        if place >= 0 and (own := np.ptp(accrued(self._rate, np.array(self._edges[place:][:2])))):
            interest *= self._weights[place] / own
        decays = self._factor.decay(np.maximum(maturities - time, 0) / 2)[:, None]
        growth = np.exp(self._x * decays - self._factor.variance(time) * decays**2 / 2)
        return np.asarray(np.exp(np.minimum(-interest[:, None] * growth, 1)))


@cache
def _quadrature() -> tuple[Doubles, Doubles]:
    scores, weights = np.polynomial.hermite_e.hermegauss(7)
    return scores, weights / weights.sum()


@cache
def _refinement() -> Doubles:
    """The matrix that takes values at the nodes to those at the points of a table."""
    return _interpolation(np.linspace(-1, 1, _TABLE)[:, None], np.ones(1)).T.copy()


def _interpolation(points: Doubles, weights: Doubles) -> Doubles:
    """The (rows, nodes) matrix that sums a function over each row of points, with these weights.

    The nodes run from -1 to 1. Between them the function is Lagrange's polynomial on the nearest
    six, and beyond them it is flat.
    """
    places = (np.clip(points, -1, 1) + 1) * (_NODES - 1) / 2
    firsts = np.clip(places.astype(int) - 2, 0, _NODES - _STENCIL.size)
    gaps, matrix = (places - firsts)[..., None] - _STENCIL, np.zeros(len(points) * _NODES)
    for node in _STENCIL:
        others = node != _STENCIL
        shares = (gaps[..., others] / (node - _STENCIL[others])).prod(axis=-1) * weights
        cells = np.arange(len(points))[:, None] * _NODES + firsts + node
        matrix += np.bincount(cells.ravel(), shares.ravel(), matrix.size)
    return matrix.reshape(-1, _NODES)
