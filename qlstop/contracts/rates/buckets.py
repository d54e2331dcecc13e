"""A deal's change in value under each of many small moves of its curves, from one pass.

In a Gaussian model, a discounted bond is today's price of that bond times a martingale that does
not depend on the curve. So with the stopping times held, another curve is only another portfolio
on the same paths: each asset's weight w becomes w' x its price today on the new curve, over its
price today on the old one.
"""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from qlstop.contracts.rates.delivery import Delivery
from qlstop.core.model import Move
from qlstop.core.observation import Observation
from qlstop.models.rates.base import RateDynamics, RateModel
from qlstop.numerics.arrays import Doubles, Floats, Integers, floats


def holds_alike(first: Delivery, second: Delivery) -> bool:
    """Whether both deliver portfolios of the same bonds on the same dates, and nothing else."""
    ours, theirs = (
        (
            each.portfolios.times.tolist(),
            each.portfolios.ratios.tolist(),
            [(right.time, right.issuers) for right in each.rights],
        )
        for each in (first, second)
    )
    return ours == theirs and not (first.simulated or second.simulated)


class Buckets:
    """The change in value from the first of some markets to each other, along common paths.

    It meets `valuation.pathwise.Pathwise`.
    """

    def __init__(
        self,
        markets: Sequence[tuple[RateModel, Delivery]],
        dynamics: RateDynamics,
        rights: Mapping[int, int],
        last_step: int,
    ) -> None:
        """`rights` has the number of the right at each step that has one."""
        (model, delivery), self._last_step = markets[0], last_step
        self.greeks = [("change", number) for number in range(len(markets) - 1)]
        base, *others = (_worth(*market) for market in markets)
        changes, portfolios = np.array(others) - base, delivery.portfolios
        self._held = floats(changes[:, -1].sum(axis=1, keepdims=True))
        weights = changes / portfolios.prices(model.discounts(portfolios.times))
        self._valuers = {
            step: dynamics.valuer(step, portfolios.holding(weights[:, right]))
            for step, right in rights.items()
            if weights[:, right].any()
        }

    def start(self, paths: int) -> Self:
        return self

    def follow(self, step: int, move: Move) -> None:
        return

    def at_stop(self, observation: Observation, paths: Integers) -> Floats:
        discounts = np.take(observation.discount, paths)  # negative if the issuer decides
        changes = self._held * np.sign(discounts)
        if (valuer := self._valuers.get(observation.step)) and paths.size:
            if observation.step == self._last_step:  # The right may lapse.
                discounts *= observation.reward[paths] > 0
            changes += valuer(observation.state.market.take(paths, axis=1)) * discounts
        return floats(changes)


def _worth(model: RateModel, delivery: Delivery) -> Doubles:
    """Today's (rights + 1, assets) values of what each right delivers, then of what is held."""
    prices = delivery.portfolios.prices(model.discounts(delivery.portfolios.times))
    return np.vstack([delivery.values, -delivery.all_flows * delivery.is_held]) * prices
