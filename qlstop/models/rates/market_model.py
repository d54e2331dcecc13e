"""The Libor market model: displaced lognormal forwards on a set of tenor times.

Forward i is the simple rate from tenor time i to the next, and stops moving at the first. Under
the spot measure, with loadings a on the factors and the displacement d,

    d log(F_i + d) = (a_i . the sum over live j <= i of h_j a_j - a_i . a_i / 2) dt + a_i . dW,
    h_j = accrual_j (F_j + d) / (1 + accrual_j F_j).

A bond between two tenor times is a fixed portfolio of those two bonds, scaled to fit today's
curve. That is free of arbitrage: Schlögl (2002), "Arbitrage-free interpolation in models of market
observable interest rates".
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from qlstop._errors import QlstopError, QlstopWarning, increasing, is_list, number, whole
from qlstop._words import When, counted, on_dates, percent
from qlstop.core.model import PlainMove
from qlstop.models.correlation import Correlations, checked_correlation, correlation_text
from qlstop.models.curves import Term, term_text
from qlstop.models.rates.base import RateDynamics, RateModel, Valuer, checked_rate
from qlstop.models.rates.portfolios import Portfolios
from qlstop.numerics.arrays import Doubles, Floats, Integers, empty, floats
from qlstop.numerics.draws import Draws
from qlstop.numerics.jit import inline, kernel
from qlstop.numerics.lanemath import Sums, exp, larger, log, smaller, weighted_sums
from qlstop.numerics.lanes import LANES, Lanes, fill, load, prefetch, store
from qlstop.numerics.ram import require_room

_MOST_FORWARDS = 1_200
_OVERHANG = 15 / 360  # Years past the last tenor time, for payment lags and holidays.
_STEP_VARIANCE = 0.05  # of a forward's logarithm, for the drift's error to be negligible
_HIGHEST = 1e4  # A lognormal forward can explode. At this level it has discounted all to nothing.
_LEAST_NORMAL_VOLATILITY = 12e-4  # Below this, a normal volatility was more likely given.
_CHEAPEST = 1e-18
_TIE_BREAK = 1e-6
_GROUP = 3  # factors that a kernel takes together


@dataclass(frozen=True)
class MarketModel(RateModel):
    """Period k is the time that ends at tenor time k. Forward i has one volatility, or one for
    each of the periods 0 to i that it lives through."""

    rate: Term
    tenor_times: tuple[float, ...]
    volatilities: Any
    correlation: Correlations
    factors: int = 3
    displacement: float = 0.0

    def __post_init__(self) -> None:
        times = increasing("tenor_times", self.tenor_times)
        count = whole("The number of forwards", len(times) - 1, 1, _MOST_FORWARDS)
        most = 1 / np.diff(times).max()
        self._set(
            rate=checked_rate(self.rate),
            tenor_times=times,
            volatilities=checked_volatilities(self.volatilities, count),
            correlation=checked_correlation(self.correlation, count),
            factors=min(whole("factors", self.factors, 1, _MOST_FORWARDS), count),
            displacement=number("displacement (0.02 is 2%)", self.displacement, -1, 0.99 * most),
        )
        forwards = self.forwards[int(times[0] == 0) :]
        if (lowest := forwards.min(initial=np.inf)) + self.displacement <= 0:
            raise QlstopError(
                f"Every forward must be above minus the displacement, {self.displacement:g}; got "
                f"{lowest:.4g}. Raise the displacement."
            )

    @property
    def accruals(self) -> Doubles:
        return np.diff(self.tenor_times)

    @property
    def forwards(self) -> Doubles:
        bonds = self.discounts(np.array(self.tenor_times))
        return (bonds[:-1] / bonds[1:] - 1) / self.accruals

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(f"forward_{index + 1}" for index in range(len(self.volatilities)))

    def in_words(self, when: When) -> Mapping[str, str]:
        volatilities = np.concatenate(self.volatilities)
        span = dict.fromkeys(map(percent, (volatilities.min(), volatilities.max())))
        return {
            "Model": f"Libor market model with {counted(self.factors, 'factor')}",
            "Zero rate": term_text(self.rate, when),
            "Tenor": on_dates(self.tenor_times, when),
            "Volatility": f"{' to '.join(span)}, displaced by {percent(self.displacement)}",
            "Correlation": correlation_text(self.correlation),
        }

    def observed(self, state: Floats) -> Floats:
        """A state drops the forwards whose periods are over. They read as 0."""
        return np.pad(state[:-1], [(len(self.volatilities) + 1 - len(state), 0), (0, 0)])

    def volatility_table(self) -> Doubles:
        """(forwards, periods), with zeros once a forward has fixed."""
        table = np.zeros((len(self.volatilities),) * 2)
        for index, row in enumerate(self.volatilities):
            table[index, : index + 1] = row
        return table

    def factor_loadings(self) -> Doubles:
        """(periods, forwards, factors): the leading factors of the live forwards' covariance,
        rescaled to keep their variances."""
        table, count = self.volatility_table(), len(self.volatilities)
        remedy = f"Lower factors from {self.factors:,}; ten carry nearly all of a usual market."
        require_room("A market model's loadings", 20.0 * count**2 * self.factors, remedy)
        correlation = np.where(np.eye(count), 1, self.correlation)
        # Equal correlations leave no factors leading. This gives the lead to the smoothest.
        smooth = np.exp(-np.abs(np.subtract.outer(range(count), range(count))) / count)
        correlation = correlation + _TIE_BREAK * (smooth - correlation)
        loadings = np.zeros((count, count, self.factors))
        for period in range(count):
            sizes = table[period:, period]
            values, vectors = np.linalg.eigh(correlation[period:, period:] * np.outer(sizes, sizes))
            kept = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, : self.factors]
            # An eigenvector's sign is arbitrary. Fixing it keeps random numbers common.
            kept *= np.where(0.9 ** np.arange(len(kept)) @ kept < 0, -1, 1)
            lengths = np.linalg.norm(kept, axis=1)
            scales = np.divide(sizes, lengths, out=np.zeros(sizes.size), where=lengths > 0)
            loadings[period, period:, : kept.shape[1]] = kept * scales[:, None]
        return loadings

    def knots(self) -> Sequence[float]:
        return self.tenor_times

    def longest_step(self, maturity: float) -> float:
        return _STEP_VARIANCE / max(float(self.volatility_table().max()), 0.01) ** 2

    def resolved(self, times: Doubles) -> RateDynamics:
        return _Dynamics(self, times)

    def require_bonds(self, until: float) -> None:
        if until > self.tenor_times[-1] + _OVERHANG:
            raise QlstopError(
                f"A market model's tenor must reach the deal's last payment and the end of its "
                f"last index, at {until:.4g} years; it ends at {self.tenor_times[-1]:.4g}. Add "
                "dates to it."
            )

    def warn_of_limits(self, maturity: float) -> None:
        super().warn_of_limits(maturity)
        normal = self.usual_volatility * (self.forwards.mean() + self.displacement)
        if normal > 0 and self.usual_volatility < 0.03 and normal < _LEAST_NORMAL_VOLATILITY:
            warnings.warn(
                f"A volatility of {self.usual_volatility:.3g} is read as a Black volatility, so "
                f"the forwards move by only {1e4 * normal:.1f} bp a year. Check its units: divide "
                "a normal volatility by the forward plus the displacement.",
                QlstopWarning,
                stacklevel=4,
            )
        values = np.linalg.eigvalsh(np.where(np.eye(len(self.volatilities)), 1, self.correlation))
        if (share := values[-self.factors :].sum() / values.size) < 0.5:
            warnings.warn(
                f"{self.factors} factors carry only {share:.0%} of this correlation matrix, so "
                "the simulated forwards are far more alike than it says. Raise factors.",
                QlstopWarning,
                stacklevel=4,
            )

    def lost_volatility(self, expiries: Doubles, starts: Doubles, ends: Doubles) -> Doubles:
        """A swap that starts within a period shares that period's forward, which stops moving
        before the option expires. The loss is about that part of the swap, for that part of the
        time."""
        tenor = np.array(self.tenor_times)
        if starts.min(initial=np.inf) < tenor[0] - _OVERHANG:
            raise QlstopError(
                f"A market model's tenor must begin by the time that the first swap does, at "
                f"{starts.min():.4g} years; it begins at {tenor[0]:.4g}. Add earlier dates to it."
            )
        following = np.searchsorted(tenor, expiries, "right")
        fixed, until = np.append(0, tenor)[following], np.append(tenor, np.inf)[following]
        part = np.clip((until - starts) / np.maximum(ends - starts, 1e-9), 0, 1)
        return np.asarray(part * (expiries - fixed) / np.maximum(expiries, 1e-9))

    def skew(self, rate: float) -> float:
        return 1 / max(rate + self.displacement, 0.005)

    @property
    def usual_volatility(self) -> float:
        return float(np.mean([np.mean(row) for row in self.volatilities]))

    def with_volatility_shift(self, size: float) -> Self:
        moved = tuple(tuple(abs(value + size) for value in row) for row in self.volatilities)
        return self._unchecked(volatilities=moved)


def checked_volatilities(given: Any, count: int) -> tuple[tuple[float, ...], ...]:
    """From a number, one for each forward, or a row for each forward with one for each period."""
    rows = given if is_list(given) else [given] * count
    if len(rows) != count:
        raise QlstopError(
            f"volatility must be a number, or have an item for each of the {count} forwards; got "
            f"{len(rows)}."
        )
    checked = []
    for index, row in enumerate(rows):
        values = row if is_list(row) else [row]
        if len(values) not in (1, index + 1, count):
            raise QlstopError(
                f"Forward {index + 1} needs one volatility, or one for each of the {index + 1} "
                f"periods until it fixes; got {len(values)}."
            )
        name = "volatility (0.2 is 20%)"
        checked.append(tuple(number(name, value, 0, 2) for value in values[: index + 1]))
    return tuple(checked)


class Interpolation(NamedTuple):
    """Each bond as `near` of the bond of tenor time `places`, and `far` of the next one."""

    places: Integers
    near: Doubles
    far: Doubles

    @staticmethod
    def of(model: MarketModel, times: Doubles, places: Integers | None = None) -> "Interpolation":
        tenor = np.array(model.tenor_times)
        if places is None:
            places = np.clip(np.searchsorted(tenor, times, "right") - 1, 0, tenor.size - 2)
        share = np.clip((times - tenor[places]) / np.diff(tenor)[places], 0, 1)
        bonds = model.discounts(tenor)
        scale = model.discounts(times) / ((1 - share) * bonds[places] + share * bonds[places + 1])
        return Interpolation(places, scale * (1 - share), scale * share)


def bond_elasticities(model: MarketModel, times: Doubles) -> Doubles:
    """(times, forwards): today's d log P(T) / d log(F + d), for bonds in units of the first."""
    places, near, far = Interpolation.of(model, times)
    forwards, accruals = model.forwards, model.accruals
    growths, every = 1 + accruals * forwards, np.arange(forwards.size)
    partly = far / (near * growths[places] + far)
    spanned = (every < places[:, None]) + (every == places[:, None]) * partly[:, None]
    return np.asarray(-spanned * accruals * (forwards + model.displacement) / growths)


class _Dynamics(RateDynamics):
    """A state's rows are counted from its end, since it drops its first ones as time passes."""

    scatters = True

    def __init__(self, model: MarketModel, times: Doubles) -> None:
        self._model, self._times, self._accruals = model, times, floats(model.accruals)
        self.normals = self.increments = model.factors
        self.initial = np.append(model.forwards, 0)
        self._first_live = np.searchsorted(model.tenor_times, times[:-1], "right")
        by_period = np.pad(model.factor_loadings(), [(0, 0), (0, 0), (0, -model.factors % _GROUP)])
        self._loadings = [
            floats(by_period[min(first, len(by_period) - 1), first:] * np.sqrt(span))
            for first, span in zip(self._first_live, np.diff(times), strict=True)
        ]
        # A step lies within one forward's period, and that forward has fixed.
        start = Interpolation.of(model, times[:-1])
        end = Interpolation.of(model, times[1:], start.places)
        self._fixed = start.places
        self._first_kept = Interpolation.of(model, np.maximum(times - _OVERHANG, 0)).places
        self._stubs = floats(np.stack([start.near, start.far, end.near, end.far], axis=1))
        self._elasticities: tuple[bytes, Doubles] = b"", np.empty(0)

    def scattered(self, draws: Draws, far: bool) -> tuple[Floats, Floats]:
        """The displaced forwards' logarithms move in parallel, with a deviation of 0.5 at most."""
        model, normals = self._model, draws.normals(0, 1, draws.paths).clip(-2.5, 2.5)
        deviation = min(model.usual_volatility * np.sqrt(self._times[-1]), 0.5)
        displaced = (model.forwards + model.displacement)[:, None] * np.exp(deviation * normals)
        weights = 1 / (1 + normals[0] ** 2)
        return self.recalled(floats(displaced - model.displacement)), floats(weights)

    def advance(self, step: int, state: Floats, normals: Floats) -> PlainMove:
        loadings, rows = self._loadings[step], self.initial.size
        moved, live = empty(rows - self._first_kept[step + 1], state.shape[1]), len(loadings)
        moved[: -1 - live] = state[-len(moved) : -1 - live]
        terms = loadings, self._accruals[rows - 1 - live :], self._model.displacement
        tiles = empty(3, live, LANES)
        _move(*terms, state[-1 - live : -1], normals, tiles, moved[-1 - live : -1])
        fixed = self._fixed[step]
        _roll(self._stubs[step], self._accruals[fixed], state[fixed - rows], state[-1], moved[-1])
        return PlainMove(moved, normals)

    def valuer(self, step: int, portfolios: Portfolios) -> Valuer:
        times = np.append(portfolios.times, self._times[step])
        if times.min() < times[-1] - _OVERHANG:
            raise QlstopError(
                f"An index must start no more than 15 days before it is read, at {times[-1]:.4g} "
                f"years; got {times.min():.4g}. Check its fixing days."
            )
        places, near, far = Interpolation.of(self._model, times)
        shares, first = floats(np.stack([near, far], axis=1)), int(places.min())
        places = (places - first).astype(np.uint32)
        return partial(_values, self._accruals[first:], places, shares, portfolios.sums())

    def loadings(self, step: int, times: Doubles) -> Doubles:
        key, elasticities = self._elasticities
        if key != times.tobytes():
            elasticities = bond_elasticities(self._model, times)
            self._elasticities = times.tobytes(), elasticities
        return elasticities[:, self._first_live[step] :] @ self._loadings[step][:, : self.normals]


def _values(
    accruals: Floats, places: Integers, shares: Floats, sums: Sums, state: Floats
) -> Floats:
    values = empty(sums[-1].size, state.shape[1])
    tenor, tile = (
        empty(places.max() + 2, 2 * LANES),
        empty(places.size - 1 + len(sums[0]), 2 * LANES),
    )
    tenor[0] = 1
    _value(accruals, places, shares, sums, state[-1 - accruals.size :], tenor, tile, values)
    return values


@inline
def _add_shocks(loadings: Floats, normals: Floats, at: int, weights: Floats, sums: Floats) -> None:
    """sums_i += a_i . (normals + the sum over j <= i of weights_j a_j), three factors at a time."""
    for first in range(0, loadings.shape[1], _GROUP):
        last = len(normals) - 1  # Past it, the loadings are zero.
        x = load(normals, (first, at))
        y = load(normals, (min(first + 1, last), at))
        z = load(normals, (min(first + 2, last), at))
        group = loadings[:, first:]
        for index in range(len(loadings)):
            a, b, c = group[index, 0], group[index, 1], group[index, 2]
            weight = load(weights, (index, 0))
            x, y, z = x + weight * a, y + weight * b, z + weight * c
            store(sums, (index, 0), load(sums, (index, 0)) + x * a + y * b + z * c)


@kernel
def _move(
    loadings: Floats,
    accruals: Floats,
    displacement: float,
    forwards: Floats,
    normals: Floats,
    tiles: Floats,
    moved: Floats,
) -> None:
    """The predictor-corrector of Hunter, Jäckel and Joshi (2001): the mean of the drift at the
    old forwards, and of the drift at the forwards that the old drift predicts. The arrays hold
    the live forwards alone."""
    displaced, weights, sums = tiles[0], tiles[1], tiles[2]
    convexities = (loadings * loadings).sum(axis=1) * np.float32(-0.5)
    rests = (1 / accruals - displacement).astype(np.float32)
    for p in range(0, forwards.shape[1], LANES):
        for index in range(len(loadings)):
            level = load(forwards, (index, p)) + displacement
            prefetch(forwards, (index, p + 2 * LANES))
            store(displaced, (index, 0), level)
            store(weights, (index, 0), level / (level + rests[index]))
            store(sums, (index, 0), fill(convexities[index]))
        _add_shocks(loadings, normals, p, weights, sums)
        for index in range(len(loadings)):
            change = load(sums, (index, 0))  # A few terms of its exponential serve for a drift.
            growth = (change * 0.125 + 0.5) * change + 1.0
            level = load(displaced, (index, 0)) * growth * growth
            prefetch(moved, (index, p + LANES))
            store(weights, (index, 0), level / (level + rests[index]))
            store(sums, (index, 0), change + convexities[index])
        _add_shocks(loadings, normals, p, weights, sums)
        for index in range(len(loadings)):
            level = load(displaced, (index, 0)) * exp(load(sums, (index, 0)) * 0.5)
            store(moved, (index, p), smaller(level, _HIGHEST) - displacement)


@kernel
def _roll(stubs: Floats, accrual: float, fixed: Floats, before: Floats, after: Floats) -> None:
    """The log discount falls by that of P(t, t'), the ratio of the two interpolated bonds."""
    for p in range(0, fixed.size, LANES):
        growth = load(fixed, p) * accrual + 1.0
        bond = (growth * stubs[2] + stubs[3]) / (growth * stubs[0] + stubs[1])
        store(after, p, load(before, p) + log(bond))


@kernel
def _value(
    accruals: Floats,
    places: Integers,
    shares: Floats,
    sums: Sums,
    state: Floats,
    tenor: Floats,
    tile: Floats,
    values: Floats,
) -> None:
    """Tenor bonds follow from P_(i+1) = P_i / (1 + accrual_i F_i). The last of the interpolated
    bonds matures now, and so is the unit of the others."""
    now = len(places) - 1
    for at in range(0, state.shape[1], 2 * LANES):
        for row in range(len(tenor) - 1):
            for p in (0, LANES):
                prefetch(state, (row, at + p + 2 * LANES))
                discount = 1.0 / (load(state, (row, at + p)) * accruals[row] + 1.0)
                store(tenor, (row + 1, p), larger(load(tenor, (row, p)) * discount, _CHEAPEST))
        for p in (0, LANES):
            unit = 1.0 / _interpolated(tenor, places, shares, now, p)
            for bond in range(now):
                store(tile, (bond, p), _interpolated(tenor, places, shares, bond, p) * unit)
        weighted_sums(tile, sums, values, at)


@inline
def _interpolated(tenor: Floats, places: Integers, shares: Floats, bond: int, p: int) -> Lanes:
    near, far = load(tenor, (places[bond], p)), load(tenor, (places[bond] + 1, p))
    return near * shares[bond, 0] + far * shares[bond, 1]
