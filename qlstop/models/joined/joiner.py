"""The joiner: it steps the shares and the short rate together, and owns the bank account.

A share under random rates is the share under today's curve, times what the bank account earns
beyond that curve. So the shares take their own step, and their prices are then multiplied by
exp(G). Let x be the short rate less today's forward rate, and y its variance. Over a step dt, with
the reversion a, the volatility s and B(t) = (1 - exp(-a t)) / a, the risk-neutral move is exactly

    x' = exp(-a dt) (x + y B) + Cov(X, I) + X,     X = s x the integral of exp(-a (dt - t)) dW,
    G  = B x + (B^2 y + Var I) / 2 + I,            I = s x the integral of B(dt - t) dW,

where B alone is B(dt). See Brigo and Mercurio (2006), "Interest Rate Models", appendix B.
The state is the shares' rows, the short rate, and minus the sum of G so far.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qlstop.core.model import Dynamics, Move, Stride
from qlstop.models.curves import accrued
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.dynamics import Compounded, EquityMove, dynamics_of
from qlstop.models.rates.base import Bonds, RateModel, Valuer, Valuers
from qlstop.models.rates.gaussian import HullWhite
from qlstop.models.rates.gaussian_dynamics import decayed
from qlstop.models.rates.portfolios import Portfolios
from qlstop.numerics.arrays import LANES, Doubles, Floats, empty, floats
from qlstop.numerics.draws import Draws
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import exp
from qlstop.numerics.lanes import fill, load, store

RATE_INCREMENTS = "rate_by_price", "interest_shock", "rate_shock"
_WEEK = 7 / 365  # Today's forward rate is taken over a week, which evens out day counters.
_SHORTEST = 1e-9  # years; a step of no length still has standard normals
_SERIES = 1e-3  # of reversion x time, below which a closed form would cancel to noise


def forward_rates(rates: RateModel, times: Doubles) -> Doubles:
    """Today's forward rate at each time, which the short rate is x above."""
    return (accrued(rates.rate, times + _WEEK) - accrued(rates.rate, times)) / _WEEK


class ShortRateBonds(Bonds):
    """The reader of `BONDS` for a joined model, whose last rows are the rates'."""

    def valuers(self, times: Doubles) -> Valuers:
        return partial(_valuer, super().valuers(times), forward_rates(self.rates, times))


def _valuer(valuers: Valuers, forwards: Doubles, step: int, portfolios: Portfolios) -> Valuer:
    return partial(_valued, valuers(step, portfolios), floats([[forwards[step]], [0]]))


def _valued(valuer: Valuer, offsets: Floats, state: Floats) -> Floats:
    return valuer(state[-2:] - offsets)


class JoinedMove(NamedTuple):
    state: Floats
    shares: EquityMove  # under today's curve
    rates: Floats  # (RATE_INCREMENTS, paths); the last two are I and X as standard normals

    @property
    def increments(self) -> Floats:
        return np.vstack([self.shares.increments, self.rates])


class Joiner(Dynamics):
    """The shares' dynamics, with two more normals for the short rate and its integral."""

    def __init__(
        self, shares: EquityModel, rates: HullWhite, correlations: Doubles, times: Doubles
    ) -> None:
        self._shares, self._times = (own := dynamics_of(shares, times)), times
        self.normals, self.increments = own.normals + 2, own.increments + len(RATE_INCREMENTS)
        forwards = forward_rates(rates, times)
        self.initial = np.append(own.initial, [forwards[0], 0])
        # Interest is smooth within a step, so a bridge is that of the shares alone.
        self.has_skew, self.bridge_variance, self.jumps = (
            own.has_skew,
            own.bridge_variance,
            own.jumps,
        )

        # A step from today comes first, so that y is right if the grid starts later, for theta.
        starts, spans = np.append(0, times[:-1]), np.diff(times, prepend=0)
        pieces = np.searchsorted(rates.step_times, starts, "right")
        speeds, sizes = (
            rates.by_piece(x)[pieces, 0] for x in (rates.reversions, rates.volatilities)
        )
        unit = _covariances(speeds, np.maximum(spans, _SHORTEST))
        added = unit * (sizes**2 * (spans > 0))[:, None, None]
        decays, durations = np.exp(-speeds * spans), decayed(speeds, spans)
        variances = np.zeros(times.size + 1)  # y at the start of each of those steps
        for step, decay in enumerate(decays):
            variances[step + 1] = decay**2 * variances[step] + added[step, 0, 0]
        self._widest, y = float(np.sqrt(variances.max())), variances[:-1]

        loadings, with_first_price = _loadings(
            shares, own.normals, correlations, times, speeds[1:], unit[1:]
        )
        self._loadings = floats(loadings)
        terms = [
            forwards[:-1],
            decays[1:],
            (decays * y * durations + added[:, 0, 1])[1:] + forwards[1:],
            np.sqrt(added[1:, 0, 0]),
            durations[1:],
            (durations**2 * y + added[:, 1, 1])[1:] / 2,
            np.sqrt(added[1:, 1, 1]),
            with_first_price,
        ]
        self._terms = floats(np.stack(terms, axis=1))

    def advance(self, step: int, state: Floats, normals: Floats) -> JoinedMove:
        shares = self._shares.advance(step, state[:-2], normals[:-2])
        move = JoinedMove(empty(*state.shape), shares, empty(3, state.shape[1]))
        given = self._terms[step], self._loadings[step], normals, state[-2:]
        _join(*given, shares.state, shares.shocks, move.state, move.rates)
        return move

    def discount(self, step: int, state: Floats) -> Floats:
        return np.exp(state[-1]) * np.float32(self._shares.discount(step, state))

    def stride(self, steps: range, state: Floats) -> Stride:
        return _JoinedStride(self, self._times, steps.start)

    def scattered(self, draws: Draws, far: bool) -> tuple[Floats, Floats]:
        """States for scouts: the shares' own, and a short rate with its largest deviation."""
        shares, weights = self._shares.scattered(draws, far)
        (normals,) = draws.normals(1, 1, draws.paths).clip(-3, 3)
        short_rates = self.initial[-2] + self._widest * normals
        return floats(np.vstack([shares, short_rates, 0 * normals])), weights


class _JoinedStride(Compounded):
    def joined(self, step: int, earlier: Any, later: Any) -> Move:
        old, new = self.weights(step)
        shares: Any = super().joined(step, earlier.shares, later.shares)
        return JoinedMove(later.state, shares, earlier.rates * old + later.rates * new)


def _integrated_duration(speeds: Doubles, spans: Doubles) -> Doubles:
    """The integral of B(t) for t from 0 to the span."""
    z = speeds * spans
    exact = (spans - decayed(speeds, spans)) / np.where(z, speeds, 1)
    return np.where(np.abs(z) < _SERIES, spans**2 * (1 / 2 - z / 6 + z**2 / 24), exact)


def _covariances(speeds: Doubles, spans: Doubles) -> Doubles:
    """The (steps, 2, 2) covariances of X and I, for a volatility of 1."""
    z, durations, of_x = speeds * spans, decayed(speeds, spans), decayed(2 * speeds, spans)
    is_small = np.abs(z) < _SERIES
    exact = (spans - 2 * durations + of_x) / np.where(is_small, 1, speeds) ** 2
    of_i = np.where(is_small, spans**3 * (1 / 3 - z / 4 + 7 * z**2 / 60), exact)
    return np.array([[of_x, durations**2 / 2], [durations**2 / 2, of_i]]).transpose(2, 0, 1)


def _loadings(
    shares: EquityModel,
    shares_normals: int,
    correlations: Doubles,
    times: Doubles,
    speeds: Doubles,
    covariances: Doubles,
) -> tuple[Doubles, Doubles]:
    """The (steps, 2, normals) weights that make X and I, as standard normals, from all of a step's
    normals; and each step's correlation of X with the first price's shock.

    They load on the normals that move the prices alone. The last two normals give the rest.
    """
    deviations = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    with_prices = _with_shocks(shares, times, speeds) * correlations / deviations[:, :, None]
    rows, own_share = shares.own_normals()
    values, vectors = np.linalg.eigh(np.where(np.eye(shares.dimension), 1.0, shares.correlation))
    values = values * own_share
    inverse_root = vectors * np.where(values > 1e-9, np.abs(values) + 1e-30, np.inf) ** -0.5
    loadings = np.zeros((speeds.size, 2, shares_normals + 2))
    loadings[:, :, rows] = with_prices @ inverse_root @ vectors.T
    wanted = covariances / deviations[:, None] / deviations[:, :, None]
    values, vectors = np.linalg.eigh(wanted - loadings @ loadings.swapaxes(1, 2))
    loadings[:, :, -2:] = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)
    # Volatilities that peak at different times may ask for a little more than a correlation of 1.
    lengths = np.linalg.norm(loadings, axis=2, keepdims=True)
    return loadings / lengths, (with_prices / lengths)[:, 0, 0]


def _with_shocks(shares: EquityModel, times: Doubles, speeds: Doubles) -> Doubles:
    """The (steps, 2, assets) covariances of X and I with each price's shock, for a correlation and
    a volatility of 1. A price's volatility may change within a step, so they are summed by day."""
    spans = np.maximum(np.diff(times), _SHORTEST)
    days = int(np.clip(np.ceil(365 * spans.max(initial=0)), 1, 366))
    left = spans[:, None] * np.linspace(1, 0, days + 1)  # until the step's end
    totals = shares.variance((times[:-1, None] + spans[:, None] - left).ravel())
    variances = np.diff(totals.reshape(spans.size, days + 1, shares.dimension), axis=1)
    variances = np.maximum(variances, 0) + 1e-30
    # A shock is the sum over the days of (the root of the day's share of the variance) x a normal.
    per_year = np.sqrt(
        variances / variances.sum(axis=1, keepdims=True) * days / spans[:, None, None]
    )
    speeds = speeds[:, None]
    weights = -np.diff([decayed(speeds, left), _integrated_duration(speeds, left)])
    return np.asarray(np.einsum("ksd,sda->ska", weights, per_year))


@kernel
def _join(
    terms: Floats,
    loadings: Floats,
    normals: Floats,
    rates: Floats,
    shares: Floats,
    shocks: Floats,
    moved: Floats,
    increments: Floats,
) -> None:
    """The step in this module's docstring. `shares` have taken theirs, and `rates` have not."""
    forward, decay, drift, x_deviation = terms[0], terms[1], terms[2], terms[3]
    duration, convexity, i_deviation, correlation = terms[4], terms[5], terms[6], terms[7]
    rows = len(shares)
    for p in range(0, moved.shape[1], LANES):
        rate_shock = interest_shock = fill(0.0)
        for row in range(len(normals)):
            normal = load(normals, (row, p))
            rate_shock += normal * loadings[0, row]
            interest_shock += normal * loadings[1, row]
        x = load(rates, (0, p)) - forward
        interest = x * duration + convexity + interest_shock * i_deviation
        growth = exp(interest)
        for row in range(rows):
            value = load(shares, (row, p))
            store(moved, (row, p), value * growth if row < len(shocks) else value)
        store(moved, (rows, p), x * decay + rate_shock * x_deviation + drift)
        store(moved, (rows + 1, p), load(rates, (1, p)) - interest)
        store(increments, (0, p), rate_shock * load(shocks, (0, p)) - correlation)
        store(increments, (1, p), interest_shock)
        store(increments, (2, p), rate_shock)
