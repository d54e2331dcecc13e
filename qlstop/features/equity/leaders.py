"""The basis of a call on the highest price, or of a put on the lowest."""

import numpy as np

from qlstop.contracts.on_shares import LevelObservation
from qlstop.contracts.options.payoffs import Call, Put
from qlstop.contracts.options.vanilla import Vanilla
from qlstop.core.basis import Basis, FeatureGroup, HedgeRows
from qlstop.features.equity.forecasts import Ranked
from qlstop.features.equity.horizons import Europeans
from qlstop.features.equity.options import OptionBasis
from qlstop.numerics.arrays import LANES, Floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import TINY, larger, smaller
from qlstop.numerics.lanes import absolute, fill, load, store


class LeaderBasis(OptionBasis):
    """An option's basis with no near horizon, which would add a third to the time of a price.

    What waiting gains by the next date turns on how close the runner-up is. The feature `lead`
    says that, and the policy is as good with it as with Margrabe's formula for every rival.
    """

    def __init__(self, option: Vanilla) -> None:
        forecaster = Ranked(option.underlying, horizons=("far",))
        super().__init__(option, forecaster)
        self._option, self._rank = option, forecaster.side

    @staticmethod
    def suits(option: Vanilla) -> bool:
        """Whether it is such a call or put, with no barrier, under a model with no factors."""
        kind = {"max": Call, "min": Put}.get(option.underlying.name)
        return type(option.payoff) is kind and not (option.barriers or option.shares.factors)

    def with_retired_terms(self) -> Basis:
        """The basis that looks to both horizons."""
        return OptionBasis(self._option).with_retired_terms()

    def named_features(self, learned: bool) -> list[FeatureGroup]:
        lead = FeatureGroup(("lead",), self._write_lead, ("lead",) if learned else ())
        return [*super().named_features(learned), lead]

    def _write_lead(self, observation: LevelObservation, out: Floats) -> None:
        _lead(observation.state.market[: self._forecaster.assets], self._rank, out[0])

    def _compute(self, observation: LevelObservation, hedge: HedgeRows) -> Europeans:
        hedge.estimates[0] = observation.reward  # in the place of the near European
        return super()._compute(observation, hedge)


@kernel
def _lead(prices: Floats, rank: float, out: Floats) -> None:
    """(highest - second) / highest for a `rank` of 1, and (second lowest - lowest) / second lowest
    for -1. Both are from 0 to 1."""
    for p in range(0, out.size, LANES):
        first = second = fill(-np.inf)
        for asset in range(len(prices)):
            price = load(prices, (asset, p)) * rank
            first, second = larger(first, price), larger(second, smaller(first, price))
        store(out, p, (first - second) / larger(larger(absolute(first), absolute(second)), TINY))
