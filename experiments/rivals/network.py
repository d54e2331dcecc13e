"""Becker, Cheridito and Jentzen's "Deep optimal stopping", in JAX.

Each date has a network of two hidden layers, 40 wider than the number of assets, on the prices
and the reward. Its output is a probability of stopping, trained backwards in time for the mean
reward. We standardise the inputs where they normalise batches, start each date from the next
date's network, and let Adam's step decay.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from experiments.cases import Case
from experiments.paths import Paths, in_blocks, simulate
from qlstop.numerics.arrays import Floats
from qlstop.numerics.draws import Stream
from qlstop.numerics.moments import Estimate


class Network(NamedTuple):
    centre: Floats
    spread: Floats
    layers: Any


def _inputs(paths: Paths, date: int) -> Floats:
    return np.vstack([paths.prices[date], paths.rewards[date]]).T


@jax.jit
def _logits(layers: Any, inputs: Any) -> Any:
    for weights, bias in layers[:-1]:
        inputs = jax.nn.relu(inputs @ weights + bias)
    return (inputs @ layers[-1][0] + layers[-1][1])[:, 0]


@partial(jax.jit, static_argnames=("steps", "batch"))
def _train(layers: Any, inputs: Any, gains: Any, key: Any, steps: int, batch: int) -> Any:
    optimiser = optax.adam(optax.warmup_cosine_decay_schedule(1e-3, 1e-2, steps // 10, steps))

    def step(carried: Any, key: Any) -> Any:
        layers, state = carried
        rows = jax.random.randint(key, (batch,), 0, gains.size)
        slopes = jax.grad(
            lambda p: -jnp.mean(jax.nn.sigmoid(_logits(p, inputs[rows])) * gains[rows])
        )(layers)
        updates, state = optimiser.update(slopes, state)
        return (optax.apply_updates(layers, updates), state), None

    return jax.lax.scan(step, (layers, optimiser.init(layers)), jax.random.split(key, steps))[0][0]


def _take(network: Network, paths: Paths, date: int, later: Floats) -> Floats:
    logits = _logits(network.layers, (_inputs(paths, date) - network.centre) / network.spread)
    return np.where(np.asarray(logits) >= 0, paths.rewards[date], later)


def fit(paths: Paths, steps: int, batch: int) -> dict[int, Network]:
    """A network for each date before the last, latest first."""
    assets, rng = paths.prices.shape[1], np.random.default_rng(0)
    sizes = [assets + 1, assets + 40, assets + 40, 1]
    layers: Any = [
        (rng.normal(0, np.sqrt(2 / sum(shape)), shape).astype("f4"), np.zeros(shape[1], "f4"))
        for shape in zip(sizes, sizes[1:], strict=False)
    ]
    networks, later = {}, paths.rewards[-1]
    for date in range(len(paths.rewards) - 2, 0, -1):
        inputs, gains = _inputs(paths, date), paths.rewards[date] - later
        centre, spread = inputs.mean(axis=0, dtype=float), inputs.std(axis=0, dtype=float) + 1e-6
        # A softened copy: a saturated network would have no gradient left to learn by.
        layers = [*layers[:-1], tuple(0.05 * array for array in layers[-1])]
        standard = ((inputs - centre) / spread).astype("f4")
        layers = _train(layers, standard, gains, jax.random.key(date), steps, batch)
        networks[date] = Network(centre.astype("f4"), spread.astype("f4"), layers)
        later = _take(networks[date], paths, date, later)
    return networks


def price(case: Case, train_paths: int, paths: int, steps: int, batch: int) -> Estimate:
    networks, earned = fit(simulate(case, train_paths, Stream.TRAIN), steps, batch), []
    for block in in_blocks(case, paths, Stream.PRICE):
        later = block.rewards[-1]
        for date, network in networks.items():
            later = _take(network, block, date, later)
        earned.append(later)
    return Estimate.of(np.concatenate(earned))
