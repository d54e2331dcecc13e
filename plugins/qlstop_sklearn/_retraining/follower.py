"""The sequential decision maker of the paper's first section."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from qlstop import CustomPayoff, QlstopError
from qlstop._errors import number, whole
from qlstop._limits import MAX_DATES, MAX_TRAIN_PATHS
from qlstop.contracts.options.payoffs import Payoff
from qlstop.numerics.arrays import Doubles
from qlstop.numerics.ram import require_ram
from qlstop.policies.policy import unwrap
from qlstop.report.rules import reason
from qlstop_sklearn._estimators.paths import latest_features, numbers
from qlstop_sklearn._estimators.stopper import DeltaTreeStopper
from qlstop_sklearn._retraining.generators import GeometricBrownianMotion, PathModel


@dataclass(frozen=True)
class Decision:
    """What a `Follower` does on one `day`, counted from its start, and why.

    `reward` is what was on offer, discounted to day 0. `retrained` says that it fitted anew.
    """

    day: int
    stop: bool
    reward: float
    reason: str
    retrained: bool


class Follower:
    """Decides on each new observation, and refits its model and policy every `retrain_every`.

    `payoff` is a qlstop payoff or a function of (paths, assets) prices. The reward must be taken
    by day `horizon`, and is multiplied by `discount` for each day of waiting. Each fit simulates
    `paths` paths of `model` for a copy of `stopper`. A decision uses nothing observed after it.
    """

    def __init__(
        self,
        payoff: Payoff | Callable[[Doubles], Any],
        horizon: int,
        model: PathModel | None = None,
        *,
        retrain_every: int = 10,
        paths: int = 20_000,
        discount: float = 1.0,
        stopper: DeltaTreeStopper | None = None,
        seed: int = 1,
    ) -> None:
        self._payoff = payoff if isinstance(payoff, Payoff) else CustomPayoff(payoff)
        self._horizon = whole("horizon", horizon, 1, MAX_DATES)
        self._model = copy.deepcopy(model or GeometricBrownianMotion())
        self._retrain_every = whole("retrain_every", retrain_every, 1, 10**9)
        self._paths = whole("paths", paths, 2, MAX_TRAIN_PATHS)
        self._discount = number("discount", discount, 0, 2, above=True)
        self._stopper = clone(stopper or DeltaTreeStopper())
        self._seed = whole("seed", seed, 0, 2**63 - 1)
        self._day: int | None = None  # of the last decision, while it was to continue

    def start(self, history: ArrayLike) -> Decision:
        """Decide day 0, the last of these (observations, assets) prices."""
        prices = numbers("history", history).astype(float)
        self._history = prices.reshape(len(np.atleast_1d(prices)), -1)
        return self._decide(0, self._history)

    def observe(self, prices: ArrayLike) -> Decision:
        """Decide the next day, given its price for each asset."""
        if self._day is None:
            raise QlstopError("observe needs an open decision; call start first, or again.")
        latest, assets = numbers("prices", prices).ravel(), self._history.shape[1]
        if latest.size != assets:
            raise QlstopError(
                f"prices must be {assets} number(s), one an asset; got {latest.size}."
            )
        return self._decide(self._day + 1, np.vstack([self._history, latest]))

    def rewards(self, prices: ArrayLike) -> Doubles:
        """What (days from day 0, assets) prices would pay on each day, discounted."""
        rows = numbers("prices", prices).astype(float)
        return self._rewards(rows.reshape(1, len(rows), -1), 0)[0]

    def _rewards(self, paths: Doubles, first: int) -> Doubles:
        count, days, assets = paths.shape
        level = self._payoff.underlying(assets).level(paths.reshape(-1, assets).T)
        discounts = self._discount ** np.arange(first, first + days)
        rewards: Doubles = self._payoff.reward(level).reshape(count, days) * discounts
        return rewards

    def _decide(self, day: int, history: Doubles) -> Decision:
        reward = float(self._rewards(history[None, -1:], day)[0, 0])
        retrained = day % self._retrain_every == 0 and day < self._horizon
        if retrained:
            self._retrain(day, history)
        stop, why = True, "the horizon is reached"
        if day < self._horizon:
            date, policy = day % self._retrain_every, self._stopper.policy_
            seen = latest_features(policy, date, history[-1 - date :], reward)
            rule = unwrap(policy).rules[date]
            stop, why = reason(rule, policy.feature_names, seen, reward)
        self._day, self._history = None if stop else day, history
        return Decision(day, stop, reward, why, retrained)

    def _retrain(self, day: int, history: Doubles) -> None:
        rng, assets = np.random.default_rng([day, self._seed]), history.shape[1]
        shape = self._paths, self._horizon - day, assets
        require_ram(40.0 * shape[0] * shape[1] * (assets + 1), self._paths, "paths")
        self._model.fit(history.copy())
        future = numbers("The model's paths", self._model.simulate(shape[1], self._paths, rng))
        if future.shape != shape:
            raise QlstopError(f"simulate must return shape {shape}; got {future.shape}.")
        paths = np.concatenate(
            [np.broadcast_to(history[-1], (self._paths, 1, assets)), future], axis=1
        )
        self._stopper.set_params(random_state=int(rng.integers(2**31)))
        self._stopper.fit(paths, self._rewards(paths, day))
