"""Bass's martingale: a price that has a given distribution at each of some expiries.

Between two expiries the price is S(t) = E[g(W(1)) | W(t)], for a Brownian motion W that gains
unit variance and an increasing *map* g. That is a local-volatility model, which tends to Dupire's
as the expiries close up. But it is fitted to prices and not to their derivatives, so kinks and
events are no trouble, and a step of any length is exact.

The fit is the fixed point of Conze and Henry-Labordère (2021), "Bass construction with
multi-marginals". Prices are in units of the forward.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qlstop.models.equity.volatility.arbitrage import Calls
from qlstop.numerics.arrays import Doubles

SPACING = 0.1  # of W, between the nodes of a map
REACH = 70  # nodes: further than any normal number goes
_TAIL = 1e-7  # the probability at each end where the price is taken to be lognormal
_SCORES = np.linspace(-5.5, 5.5, 4001)
_ROUNDS = 16
_WIDEST = 50  # The price's deviation so far is at most this many times that of one interval.
_SETTLED = 1e-3  # the root mean square of a round's move of W, at which the fit stops


class _Distribution(NamedTuple):
    """Prices in increasing order, with their probabilities."""

    prices: Doubles
    masses: Doubles

    @property
    def scores(self) -> Doubles:
        return _scores(np.cumsum(self.masses) - self.masses / 2)

    @property
    def width(self) -> float:
        """A standard deviation that far tails do not sway: the covariance with the scores."""
        return float(self.masses @ ((self.prices - 1) * self.scores))

    @property
    def partial_means(self) -> tuple[Doubles, Doubles]:
        """Each chance p of a lower price, and the integral of the quantile function up to p."""
        return np.cumsum(self.masses), np.cumsum(self.masses * self.prices)

    def no_narrower_than(self, start: "_Distribution") -> "_Distribution":
        """A martingale can only spread out, which lowers every partial mean."""
        from scipy.optimize import isotonic_regression

        chances, own = self.partial_means
        below, means = start.partial_means
        reached = np.interp(chances, np.append(0, below), np.append(0, means))
        prices = np.diff(np.minimum(own / own[-1], reached / reached[-1]), prepend=0) / self.masses
        return self._replace(prices=isotonic_regression(prices, weights=self.masses).x)

    def refined(self, times: int) -> "_Distribution":
        nodes = np.arange(self.prices.size)
        finer = np.linspace(0, nodes[-1], nodes[-1] * times + 1)
        masses = np.exp(np.interp(finer, nodes, np.log(self.masses)))
        return _Distribution(np.interp(finer, nodes, self.prices), masses / masses.sum())


def _implied_by(calls: Calls) -> _Distribution:
    """The chance of ending below a strike is 1 plus the slope of the calls there."""
    scores = _scores(np.maximum.accumulate(1 + calls.slopes))
    midpoints, ends = (calls.strikes[1:] + calls.strikes[:-1]) / 2, np.log(calls.strikes[[0, -1]])
    prices = np.exp(np.interp(_SCORES, scores, np.log(midpoints), *ends))
    masses = np.exp(-(_SCORES**2) / 2)
    return _Distribution(prices, masses / masses.sum())


def _scores(chances: Doubles) -> Doubles:
    from scipy.special import ndtri

    return ndtri(np.clip(chances, 1e-13, 1 - 1e-13))


@lru_cache(maxsize=8)
def _bell(variance: float) -> Doubles:
    """Weights on neighbouring nodes whose variance is exactly that given, in units of W."""
    in_nodes = variance / SPACING**2
    if in_nodes < 0.8:
        return np.array([in_nodes / 2, 1 - in_nodes, in_nodes / 2])
    reach = math.ceil(REACH * math.sqrt(variance) - 1e-9)
    weights = np.exp(-(np.arange(-reach, reach + 1) ** 2) / (2 * in_nodes))
    return weights / weights.sum()


def expected(prices: Doubles, variance: float) -> Doubles:
    """E g(w + a normal of this variance) at each node w. Beyond its ends, g is exponential."""
    weights = _bell(variance)
    beyond = np.arange(1, weights.size // 2 + 1)
    low, high = (
        prices[end] * (prices[end] / prices[by]) ** beyond for end, by in [(0, 1), (-1, -2)]
    )
    return np.convolve(np.concatenate([low[::-1], prices, high]), weights, "valid")


def fit_maps(expiries: Sequence[Calls]) -> list[Doubles]:
    """The map g that ends at each expiry, on nodes of W.

    Each is fitted from the distribution that the maps before it really give, so that errors do
    not add up.
    """
    maps, reached = [], _Distribution(np.ones(1), np.ones(1))
    for calls in expiries:
        rounds = _ROUNDS * (4 if calls is expiries[-1] else 1)  # Nothing follows to mend the last.
        prices, reached = _fit_map(reached, _implied_by(calls), rounds)
        maps.append(prices)
    return maps


def _fit_map(
    start: _Distribution, target: _Distribution, rounds: int
) -> tuple[Doubles, _Distribution]:
    """The map, and the distribution that it gives. Two steps are repeated, with momentum:

    g = (the target's quantile function) of (the distribution function of W at the end),
    W at the start = (the inverse of E g) of the price at the start.
    """
    width, target = start.width, target.no_narrower_than(start)
    deviation = math.sqrt(max(target.width**2 - width**2, (width / _WIDEST) ** 2, 1e-18))
    spacing = np.ptp(start.scores) / start.prices.size * width / deviation
    if spacing > 0.3:  # A step of W must blur the gaps between the starting prices.
        start = start.refined(min(math.ceil(spacing / 0.3), 32))
    # Where the target is no wider than the start, W would spread without end.
    likely = np.minimum(start.masses[1:], start.masses[:-1]) > _TAIL
    longest_gaps = np.diff(start.scores) * _WIDEST + likely * (REACH * SPACING)
    shares = target.partial_means
    logs = np.log(start.prices)
    guess = places = start.scores * (width / deviation)
    for done in range(rounds):
        origin = guess[0] - 2 * REACH * SPACING
        prices = _map(_after_a_step(guess - origin, start.masses), *shares, deviation)
        nodes = origin + np.arange(prices.size) * SPACING
        before, places = places, np.interp(logs, np.log(expected(prices, 1)), nodes)
        moves = places - guess
        if start.masses @ (moves - start.masses @ moves) ** 2 < _SETTLED**2:
            break
        gaps = np.diff(places + (places - before) * min(done / (done + 3), 0.8))
        guess = np.append(0, np.cumsum(np.clip(gaps, 0, longest_gaps)))
    masses = _after_a_step(places - origin, start.masses, prices.size)
    reached = masses > 1e-10
    return prices, _Distribution(prices[reached] / (masses @ prices), masses[reached])


def _after_a_step(places: Doubles, masses: Doubles, nodes: int = 0) -> Doubles:
    """The probability of each node of W at the end.

    Each mass is first shared among three nodes by a quadratic spline. That keeps its mean and
    adds exactly SPACING² / 4 to its variance, which the step then leaves out.
    """
    places = places / SPACING
    nodes = nodes or math.ceil(places[-1]) + 2 * REACH
    nearest = np.clip(np.rint(places), 1, nodes - 2).astype(int)
    past = np.clip(places - nearest, -0.5, 0.5)
    shares = (0.5 - past) ** 2 / 2, 0.75 - past**2, (0.5 + past) ** 2 / 2
    shared: Any = sum(
        np.bincount(nearest + at, masses * s, nodes) for at, s in enumerate(shares, -1)
    )
    return np.convolve(shared, _bell(1 - SPACING**2 / 4), "same")


def _map(masses: Doubles, chances: Doubles, partial_means: Doubles, deviation: float) -> Doubles:
    """Each node gets the target's mean price over that node's share of the probability.

    In the tails the map is lognormal, with the step's usual `deviation`.
    """
    below = np.cumsum(masses)
    first, last = np.searchsorted(below, [_TAIL, below[-1] - _TAIL])
    edges = below[first:last]
    means = np.diff(np.interp(edges, chances, partial_means)) / np.maximum(np.diff(edges), 1e-300)
    nodes = np.arange(masses.size) - (first + 1)
    inside = np.clip(nodes, 0, means.size - 1)
    growth = (nodes - inside + 1e-6 * nodes) * (min(deviation, 1) * SPACING)  # strictly increasing
    prices = np.maximum.accumulate(means)[inside] * np.exp(growth)
    return prices / (masses @ prices)
