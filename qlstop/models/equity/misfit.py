"""Check a simulated market against the one that it was read from."""

import math
from typing import NamedTuple

import numpy as np

from qlstop.core.opaque import is_transparent
from qlstop.models.equity.base import EquityModel
from qlstop.models.equity.dynamics import dynamics_of
from qlstop.numerics.arrays import Doubles, Floats, Integers
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.moments import Estimate, Moments
from qlstop.numerics.pool import stop_if_cancelled

_PATHS = 512, 8_192, 24_576  # in each round; an exact model needs only the first
_PRECISION = 2e-4  # the standard error of an implied volatility at which the rounds end


class Vanillas(NamedTuple):
    """For each asset, a European option that ends at maturity, as the given market quotes it."""

    forwards: Doubles
    strikes: Doubles
    variances: Doubles  # implied, in total

    def vegas(self, years: float) -> Doubles:
        """Undiscounted. Far out of the money it is held at a fiftieth of its peak, for a change
        of implied volatility means little where the option is worth almost nothing."""
        deviations = np.sqrt(self.variances + 1e-30)
        upper = np.log(self.forwards / self.strikes) / deviations + deviations / 2
        bell = np.maximum(np.exp(-(upper**2) / 2), 0.02)
        return self.forwards * math.sqrt(years / (2 * math.pi)) * bell


def forward_errors(
    model: EquityModel, times: Doubles, steps: Integers, forwards: Doubles, seed: int
) -> Estimate:
    """The (steps, assets) errors of the mean prices, as fractions of the given `forwards`.

    Each price's surprises, which have mean zero, are taken off it to quieten the estimate.
    """
    dynamics, growth = dynamics_of(model, times), np.exp(model.log_growth(times))
    draws = Draws(seed, Stream.MISFIT, 0, _PATHS[0] if is_transparent(model) else _PATHS[1])
    state, assets = dynamics.start(draws), dynamics.assets
    surprises, samples = np.zeros((assets, draws.paths)), []
    for step in range(steps[-1]):
        move = dynamics.advance(step, state, draws.normals(step, dynamics.normals, draws.paths))
        if move.returns.size:
            surprises += state[:assets] * move.returns / growth[step, :, None]
        state = move.state
        if step + 1 in steps:
            samples.append(state[:assets] - surprises * growth[step + 1, :, None])
    scales = np.where(forwards > 0, forwards, 1)[:, :, None]
    moments = Moments.of(((samples - forwards[:, :, None]) / scales).reshape(-1, draws.paths))
    return Estimate(moments.mean.reshape(-1, assets), moments.std_error.reshape(-1, assets))


def volatility_errors(model: EquityModel, times: Doubles, given: Vanillas, seed: int) -> Estimate:
    """For each asset, the simulated vanilla's price less the given one, over its vega."""
    vegas, moments = given.vegas(times[-1]), None
    for block, paths in enumerate(_PATHS):
        draws = Draws(seed, Stream.MISFIT, 1 + block, min(paths, 2**20 // vegas.size))
        latest = Moments.of(_price_errors(model, times, given, draws) / vegas[:, None])
        moments = moments + latest if moments else latest
        if moments.std_error.max() < _PRECISION:
            break
    assert moments
    return Estimate(moments.mean, moments.std_error)


def _price_errors(model: EquityModel, times: Doubles, given: Vanillas, draws: Draws) -> Doubles:
    """Each asset's hedged payoff on each path, less that of a lognormal twin with the same shocks.

    The twin has the given forward and implied variance, so its mean is the given price.
    """
    dynamics, growth = dynamics_of(model, times), model.log_growth(times)
    clock = model.variance(times) + 1e-20 * times[:, None]
    left = ((1 - clock / clock[-1]) * given.variances).astype(np.float32)[:, :, None]
    to_maturity = np.exp(growth[-1] - growth).astype(np.float32)[:, :, None]
    strikes = given.strikes.astype(np.float32)[:, None]
    sides = np.where(given.strikes < given.forwards, -1, 1).astype(np.float32)[:, None]

    def holding(forwards: Floats, step: int) -> Floats:
        """About Black's delta, in money. Any holding would leave the mean as it is."""
        deviations = np.sqrt(left[step] + 1e-12)
        upper = np.log(np.maximum(forwards / strikes, 1e-30)) / deviations + deviations / 2
        return forwards * (sides + np.tanh(0.85 * upper)) / 2

    state, assets = dynamics.start(draws), dynamics.assets
    twin = np.repeat(given.forwards.astype(np.float32)[:, None], draws.paths, axis=1)
    errors = np.zeros(twin.shape)
    for step in range(times.size - 1):
        stop_if_cancelled()
        move = dynamics.advance(step, state, draws.normals(step, dynamics.normals, draws.paths))
        variance = np.maximum(left[step] - left[step + 1], 0)
        returns = np.expm1(np.sqrt(variance) * move.shocks - variance / 2)
        if (
            model.cash_dividends or not model.is_lognormal
        ):  # Otherwise the twin alone takes off the noise.
            errors += holding(twin, step) * returns
            errors -= holding(state[:assets] * to_maturity[step], step) * move.returns
        state, twin = move.state, twin + twin * returns
    ours, twins = (np.maximum(sides * (prices - strikes), 0) for prices in (state[:assets], twin))
    return errors + (ours - twins)
