"""The basis of a contract on shares under random rates: the shares' own, and the short rate."""

from functools import cached_property

import numpy as np

from qlstop.core.basis import Basis, FeatureGroup, HedgeRows, HedgeTerms, with_retired_terms
from qlstop.core.observation import Observation
from qlstop.core.problem import Problem
from qlstop.features.ramps import LEADING_KNOTS, OTHER_KNOTS, ramp_names, sampled_knots, write_ramps
from qlstop.features.state import state_features
from qlstop.models.equity.base import EquityModel
from qlstop.models.joined.joiner import RATE_INCREMENTS, JoinedMove
from qlstop.numerics.arrays import Floats


class UnderRandomRates(Basis):
    """A wrapper of the contract's basis under today's curve, whose closed forms still guide.

    The short rate joins the features and the sensitivities, and its shocks join the increments.
    All the increments are discounted, since each path now has a discount of its own.
    For a contract that `may_read_rates`, the regression gets ramps in the short rate too.
    """

    def __init__(
        self, inner: Basis, problem: Problem, shares: EquityModel, may_read_rates: bool
    ) -> None:
        self._inner, self._problem, self._shares = inner, problem, shares
        self._ramps = ramp_names("short_rate", LEADING_KNOTS) if may_read_rates else []
        self._row, self._unit = len(shares.variables), float(shares.spots.max()) or 1.0
        self._short_rate = state_features(problem.model, first=self._row)
        sensitivities, increments, rare = inner.terms
        self._usual = len(increments) - rare  # The rare ones must stay last.
        own = *RATE_INCREMENTS, "rate_square"
        self.terms = HedgeTerms(
            (*sensitivities, *ramp_names("short_rate", OTHER_KNOTS)),
            (*increments[: self._usual], *own, *increments[self._usual :]),
            rare,
        )

    def with_retired_terms(self) -> Basis:
        """As `HasRetiredTerms` asks, for an inner basis that has some."""
        inner = with_retired_terms(self._inner)
        return UnderRandomRates(inner, self._problem, self._shares, bool(self._ramps))

    def named_features(self, learned: bool) -> list[FeatureGroup]:
        first, *rest = self._inner.named_features(learned)
        groups = [first, self._short_rate, *rest]  # The regression curves only in the first few.
        ramps = FeatureGroup(self._ramps, self._write_ramps, self._ramps)
        return [*groups, ramps] if learned and self._ramps else groups

    def _write_ramps(self, observation: Observation, out: Floats) -> None:
        write_ramps(observation.state.market[self._row], self._knots[observation.step][0], out)

    def plain_features(self) -> list[FeatureGroup]:
        return [*self._inner.plain_features(), self._short_rate]

    def paper_features(self, paper_set: str) -> list[FeatureGroup]:
        return [*self._inner.paper_features(paper_set), self._short_rate]

    def usual_set(self, improved: bool) -> str | None:
        return self._inner.usual_set(improved)

    @cached_property
    def _knots(self) -> list[list[Floats]]:
        return sampled_knots(self._problem, lambda seen: [seen.state.market[self._row]] * 2)

    def hedge_rows(self, observation: Observation, move: JoinedMove) -> HedgeRows:
        inner = self._inner.hedge_rows(observation, move.shares)
        hedge, known = HedgeRows.blank(self.terms.shape, inner.paths), len(inner.sensitivities)
        np.multiply(inner.estimates, observation.discount, out=hedge.estimates)
        hedge.sensitivities[:known] = inner.sensitivities
        knots = self._knots[observation.step][1]
        write_ramps(observation.state.market[self._row], knots, hedge.sensitivities[known:])
        rates = np.vstack([move.rates, move.rates[-1] ** 2 - 1]) * np.float32(self._unit)
        usual, rare = np.split(inner.increments, [self._usual])
        np.concatenate([usual, rates, rare], out=hedge.increments)
        hedge.increments[:] *= observation.discount
        return hedge
