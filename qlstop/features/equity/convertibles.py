"""The features and the hedge of a convertible. docs/features.md defines the features.

Its value is a bond and a call on the parity, which its own calls and puts cut short. So both rest
on two pairs of European calls. One pair is struck at the redemption, and ends at the next put or
the first call, and at maturity. The other is struck where the next call is sure, and ends on that
call's day and some months later.
"""

from bisect import bisect_right

import numpy as np

from qlstop.contracts.convertibles.resolved import ParityObservation, ResolvedConvertible
from qlstop.contracts.underlyings import underlying
from qlstop.core.basis import FeatureGroup, HedgeRows
from qlstop.features.equity.closed_forms import lognormal_values
from qlstop.features.equity.forecasts import Forecast, forecaster_of
from qlstop.features.equity.horizons import Europeans, HorizonBasis, chance_terms, stretch_terms
from qlstop.features.equity.screen_prices import level_feature
from qlstop.features.state import memory_features
from qlstop.numerics.arrays import Floats, empty, floats

_OPTIONS = "option_near", "option_far"
_OVERSHOOTS = "overshoot_near", "overshoot_far"
_LATER = 0.25  # years from the next call to the far horizon of its level


class ConvertibleBasis(HorizonBasis):
    """A convertible's basis. Its level is the parity."""

    def __init__(self, bond: ResolvedConvertible) -> None:
        terms, times, shares = bond.terms, bond.times, bond.shares
        self._strike = terms.redemption or terms.face
        self._counted, steps = terms.trigger_days, sorted(bond.calls)
        sensitivities = chance_terms("conversion")
        if steps:
            sensitivities += chance_terms("call")
        if self._counted:
            sensitivities += "trigger_share", "trigger_share_square", "trigger_share_by_chance"
        events = [*bond.puts, *steps[:1], times.size - 1]
        if terms.conversion:
            events.append(int(np.searchsorted(times, terms.conversion_times(bond.model)[-1])))
        super().__init__(
            shares,
            forecaster_of(underlying(None, 1, None)),
            times,
            np.unique(times[np.minimum(events, times.size - 1)]),
            sensitivities=[*sensitivities, *stretch_terms(shares)],
            memory_names=terms.memory_names,
        )
        self._call_levels: list[float] = []
        if steps:
            following = [
                steps[min(bisect_right(steps, n), len(steps) - 1)] for n in range(len(times))
            ]
            calls = [bond.calls[step] for step in following[:-1]]
            self._call_levels = [max(call.amount, call.trigger or 0, 1e-9) for call in calls]
            near = np.maximum(times[following[:-1]], times[1:])
            ends = near, np.minimum(near + _LATER, times[-1])
            growths = [shares.log_growth(end) - shares.log_growth(times[:-1]) for end in ends]
            variances = [shares.variance(end) - shares.variance(times[:-1]) for end in ends]
            bonds = [shares.discounts(end) / shares.discounts(times[:-1]) for end in ends]
            self._call_discounts = floats(np.stack(bonds, axis=1))
            self._call_growths = floats(np.exp(np.stack(growths, axis=1)))
            self._call_deviations = floats(np.sqrt(np.maximum(np.stack(variances, axis=1), 1e-14)))

    def named_features(self, learned: bool) -> list[FeatureGroup]:
        """The parity, the count of closes and the factors. The regression also gets the values of
        the calls, which bend where the bond's value does."""
        options = (*_OPTIONS, *(_OVERSHOOTS if self._call_levels else ())) if learned else ()
        return [*self.plain_features(), FeatureGroup(options, self._write_options, options)]

    def plain_features(self) -> list[FeatureGroup]:
        return [level_feature("parity"), memory_features(self._memory_names), self._factors]

    def _write_options(self, observation: ParityObservation, out: Floats) -> None:
        out[:] = self._europeans(observation).chances

    def _europeans(self, observation: ParityObservation) -> Europeans:  # type: ignore[override]
        """No choice's reward enters them, so the choices of one time share them."""
        if "europeans" not in observation.shared:
            observation.shared["europeans"] = super()._europeans(observation)
        europeans: Europeans = observation.shared["europeans"]
        return europeans

    def _compute(self, observation: ParityObservation, hedge: HedgeRows) -> Europeans:
        step, parity, rows = observation.step, observation.level, hedge.sensitivities
        growth, deviation, discount, _, _ = self._horizons[step]
        scales = self._scales(observation, rows[len(rows) - len(stretch_terms(self._model)) :])
        values = empty(4 if self._call_levels else 2, parity.size)
        option = 1.0, self._strike, 1.0, -self._strike
        lognormal_values(parity, growth, deviation, scales, discount, *option, values, rows)
        hedge.estimates[:] = values[:2]
        if self._call_levels:
            level = self._call_levels[step]
            growth, deviation = self._call_growths[step], self._call_deviations[step]
            market = growth, deviation, scales, self._call_discounts[step]
            lognormal_values(parity, *market, 1.0, level, 1.0, -level, values[2:], rows[4:])
            hedge.estimates[0] = values[3]
        if self._counted and observation.memory is not None:
            share, square, by_chance = rows[8:11]
            np.minimum(observation.memory[0] * np.float32(1 / self._counted.days), 1, out=share)
            np.multiply(share, share, out=square)
            np.multiply(share, rows[5], out=by_chance)
        prices = observation.state.market[:1]
        return Europeans(
            parity, Forecast(none := prices[:0], none, none, prices[None]), values, hedge
        )
