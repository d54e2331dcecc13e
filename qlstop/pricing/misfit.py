"""Check a simulated market against the one that it was read from."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qlstop._arrays import Doubles, Floats, Integers
from qlstop._workers import stop_if_cancelled
from qlstop.models.base import Model
from qlstop.models.draws import Draws, Stream
from qlstop.pricing.moments import Estimate, Moments
from qlstop.pricing.timeline import Timeline

_PATHS = 512, 8_192, 24_576  # in each round; an exact model needs only the first
_PRECISION = 2e-4  # the standard error of an implied volatility at which the rounds end


@dataclass(frozen=True)
class Misfit:
    """The simulated market less the given one, for the asset where they differ most.

    `forward` is the largest error of a forward, as a fraction of it. `volatility` is the error of
    the European option at the contract's strike and maturity, as an implied volatility: 0.001 is
    a tenth of a point. `arbitrage` is the part of that which came from removing the quotes'
    arbitrage. A figure is None if the given market does not state it.
    """

    forward: float | None = None
    forward_std_error: float | None = None
    volatility: float | None = None
    volatility_std_error: float | None = None
    arbitrage: float = 0.0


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
    model: Model, timeline: Timeline, steps: Integers, forwards: Doubles, seed: int
) -> Estimate:
    """(steps, assets) errors of the mean prices, as fractions of the given `forwards`.

    Each price's surprises, which have mean zero, are taken off it to quieten the estimate.
    """
    dynamics, growth = model.dynamics(timeline.times), np.exp(model.log_growth(timeline.times))
    draws = Draws(seed, Stream.MISFIT, 0, _PATHS[0] if model.transparent else _PATHS[1])
    state, assets = dynamics.start(draws), dynamics.assets
    surprises, samples = np.zeros((assets, draws.paths)), []
    for step in range(steps[-1]):
        move = dynamics.advance(step, state, draws.normals(step, dynamics.normals, draws.paths))
        if move.returns.size:
            surprises += state[:assets] * move.returns / growth[step, :, None]
        state = timeline.after_dividend(step, move.state)
        if step + 1 in steps:
            samples.append(state[:assets] - surprises * growth[step + 1, :, None])
    scales = np.where(forwards > 0, forwards, 1)[:, :, None]
    moments = Moments.of(((samples - forwards[:, :, None]) / scales).reshape(-1, draws.paths))
    return Estimate(moments.mean.reshape(-1, assets), moments.std_error.reshape(-1, assets))


def volatility_errors(model: Model, timeline: Timeline, given: Vanillas, seed: int) -> Estimate:
    """For each asset, the simulated vanilla's price less the given one, over its vega."""
    vegas, moments = given.vegas(timeline.times[-1]), None
    for block, paths in enumerate(_PATHS):
        draws = Draws(seed, Stream.MISFIT, 1 + block, min(paths, 2**20 // vegas.size))
        latest = Moments.of(_price_errors(model, timeline, given, draws) / vegas[:, None])
        moments = moments + latest if moments else latest
        if moments.std_error.max() < _PRECISION:
            break
    assert moments
    return Estimate(moments.mean, moments.std_error)


def _price_errors(model: Model, timeline: Timeline, given: Vanillas, draws: Draws) -> Doubles:
    """(assets, paths): the hedged payoff, less that of a lognormal twin with the same shocks.

    The twin has the given forward and implied variance, so its mean is the given price.
    """
    dynamics, growth = model.dynamics(timeline.times), model.log_growth(timeline.times)
    clock = model.variance(timeline.times) + 1e-20 * timeline.times[:, None]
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
    for step in range(timeline.last):
        stop_if_cancelled()
        move = dynamics.advance(step, state, draws.normals(step, dynamics.normals, draws.paths))
        variance = np.maximum(left[step] - left[step + 1], 0)
        returns = np.expm1(np.sqrt(variance) * move.shocks - variance / 2)
        errors += holding(twin, step) * returns
        errors -= holding(state[:assets] * to_maturity[step], step) * move.returns
        state, twin = timeline.after_dividend(step, move.state), twin + twin * returns
    ours, twins = (np.maximum(sides * (prices - strikes), 0) for prices in (state[:assets], twin))
    return errors + (ours - twins)
