"""The step of the Libor market model, and its bonds. `market_model.py` has the equations."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qlstop._errors import QlstopError
from qlstop.core.model import PlainMove
from qlstop.models.rates.base import RateDynamics, Valuer
from qlstop.models.rates.portfolios import Portfolios
from qlstop.numerics.arrays import LANES, Doubles, Floats, Integers, empty, floats
from qlstop.numerics.draws import Draws
from qlstop.numerics.jit import inline, kernel
from qlstop.numerics.lanemath import Sums, exp, larger, log, smaller, weighted_sums
from qlstop.numerics.lanes import Lanes, fill, load, prefetch, store

if TYPE_CHECKING:
    from qlstop.models.rates.market_model import MarketModel

OVERHANG = 15 / 360  # Years past the last tenor time, for payment lags and holidays.
_HIGHEST = 1e4  # A lognormal forward can explode. At this level it has discounted all to nothing.
_CHEAPEST = 1e-18
_GROUP = 3  # factors that a kernel takes together


class Interpolation(NamedTuple):
    """Each bond as `near` of the bond of tenor time `places`, and `far` of the next one."""

    places: Integers
    near: Doubles
    far: Doubles

    @staticmethod
    def of(model: "MarketModel", times: Doubles, places: Integers | None = None) -> "Interpolation":
        tenor = np.array(model.tenor_times)
        if places is None:
            places = np.clip(np.searchsorted(tenor, times, "right") - 1, 0, tenor.size - 2)
        share = np.clip((times - tenor[places]) / np.diff(tenor)[places], 0, 1)
        bonds = model.discounts(tenor)
        scale = model.discounts(times) / ((1 - share) * bonds[places] + share * bonds[places + 1])
        return Interpolation(places, scale * (1 - share), scale * share)


def bond_elasticities(model: "MarketModel", times: Doubles) -> Doubles:
    """Today's (times, forwards) d log P(T) / d log(F + d), for bonds in units of the first."""
    places, near, far = Interpolation.of(model, times)
    forwards, accruals = model.forwards, model.accruals
    growths, every = 1 + accruals * forwards, np.arange(forwards.size)
    partly = far / (near * growths[places] + far)
    spanned = (every < places[:, None]) + (every == places[:, None]) * partly[:, None]
    return np.asarray(-spanned * accruals * (forwards + model.displacement) / growths)


class MarketDynamics(RateDynamics):
    """The forwards on a grid. A state drops its first rows as their periods end, so the kernels
    count rows from the last."""

    def __init__(self, model: "MarketModel", times: Doubles) -> None:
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
        self._first_kept = Interpolation.of(model, np.maximum(times - OVERHANG, 0)).places
        self._stubs = floats(np.stack([start.near, start.far, end.near, end.far], axis=1))
        self._elasticities: tuple[bytes, Doubles] = b"", np.empty(0)

    def scattered(self, draws: Draws, far: bool) -> tuple[Floats, Floats]:
        """States for scouts, whose displaced forwards move in parallel, by 50% at most."""
        model, normals = self._model, draws.normals(0, 1, draws.paths).clip(-2.5, 2.5)
        deviation = min(model.usual_volatility * np.sqrt(self._times[-1]), 0.5)
        displaced = (model.forwards + model.displacement)[:, None] * np.exp(deviation * normals)
        weights = 1 / (1 + normals[0] ** 2)
        return self.undiscounted(floats(displaced - model.displacement)), floats(weights)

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
        if times.min() < times[-1] - OVERHANG:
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
