"""The features and the hedge of a swaption or a bond.

Policy files refer to both by position, so what they compute is part of format version 1.

Both rest on one picture: what a right delivers is normal, with the volatility that it has at
today's forward rates, times the path's annuity and the model's skew.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlstop.contracts.observation import Observation
from qlstop.contracts.rates.observation import DealObservation, Risks
from qlstop.contracts.regressors import FeatureGroup, HedgeBasis, HedgeShape, Regressors
from qlstop.models.base import Move
from qlstop.models.rates.base import RateModel
from qlstop.numerics.arrays import Doubles, Floats, Integers, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import bachelier, larger, smaller
from qlstop.numerics.lanes import LANES, fill, load, store, where

GLOSSARY = {
    "swap_rate": "the fixed rate that makes the remaining swap worth nothing; for a bond, or a "
    "swap with no fixed leg, the discount curve's par rate to its end",
    "slope": "swap_rate less the discount curve's rate for the first period",
    "swap_value": "what exercise now is worth to whoever decides",
    "carry": "swap_value less the value of being bound to exercise on the next date",
    "european": "the largest remaining European option on one later date, by Bachelier's formula",
    "premium": "european less swap_value",
    "x": "the first factor's part of the short rate's excess over today's forward rate",
    "y": "the second factor's part of it",
}
_FEATURES = "swap_rate", "slope", "swap_value", "carry", "european", "premium"
_SWAP_RATE, _SLOPE, _VALUE, _CARRY, _EUROPEAN, _PREMIUM, _SCALE, _NEXT, _CHANCE, _MEAN = range(10)
_HIGHEST_RATE = 1.0  # A lognormal rate that has exploded would spoil every standard score.
_KINKS = (0.0, 0.5, 1.0)


class _Outlook(NamedTuple):
    """One time's constants, for the kernels."""

    deviations: Floats  # of each later swap until its date, for an annuity of 1
    swap_rate: float
    skew: float
    side: float
    direction: Floats  # of the step's normals that moves the next swap: a unit vector
    step_deviation: float
    kinks: Floats


class DealRegressors(Regressors):
    def __init__(
        self,
        model: RateModel,
        risks: Risks,
        loadings: Sequence[Doubles],
        right_steps: Integers,
        valued_rights: Sequence[Integers],
        sides: Sequence[int],
        simulated: bool,
    ) -> None:
        factors = loadings[0].shape[1] if loadings else 1
        super().__init__(model, (), factors)
        self._one_factor = model.dimension == 1
        self.hedge_shape = HedgeShape(3 + simulated, 1 + len(_KINKS) + factors)
        variances, self._outlooks = np.zeros(right_steps.size), []
        for step in reversed(range(len(valued_rights))):
            moves = np.zeros((right_steps.size, factors))
            if step < len(loadings):
                moves = risks.exposures @ loadings[step] * (step < right_steps)[:, None]
            variances = variances + (moves**2).sum(axis=1)
            outlook = _outlook(model, risks, valued_rights[step], variances, moves, sides[step])
            self._outlooks.insert(0, outlook)

    def usual_set(self, improved: bool) -> str | None:
        return None

    def feature_groups(self, paper_set: str | None, learned: bool) -> list[FeatureGroup]:
        if paper_set:
            return super().feature_groups(paper_set, learned)
        return [_Named(self._outlooks, self._one_factor, learned)]

    def hedge_basis(self, observation: Observation, move: Move) -> HedgeBasis:
        assert isinstance(observation, DealObservation)
        outlook = self._outlooks[observation.step]
        basis = HedgeBasis.blank(self.hedge_shape, observation.reward.size)
        appraisal = _appraised(observation, outlook)
        _write_basis(appraisal, observation.discount, move.increments, *outlook[3:], *basis[1:])
        if observation.unlimited is not None:
            basis.sensitivities[-1] = observation.unlimited
        return basis


def _outlook(
    model: RateModel, risks: Risks, rights: Integers, variances: Doubles, moves: Doubles, side: int
) -> _Outlook:
    first, later = rights[0], rights[1:]
    is_left = first < risks.values.size
    annuity, rate = (risks.annuities[first], risks.swap_rates[first]) if is_left else (1.0, 0.0)
    deviations = np.sqrt(variances[later]) / annuity
    tiny = 1e-6 * (deviations.max(initial=0) or 1e-6)
    move = side * moves[later[0]] / annuity if later.size else np.zeros(moves.shape[1])
    size = float(np.linalg.norm(move))
    direction = move / size if size else np.eye(move.size)[0]
    waiting = deviations[1:].max(initial=0)
    kinks = np.array(_KINKS) * max(waiting, size, tiny)
    terms = float(rate), model.skew(rate), float(side), floats(direction), max(size, tiny)
    return _Outlook(floats(np.maximum(deviations, tiny)), *terms, floats(kinks))


def _appraised(observation: DealObservation, outlook: _Outlook) -> Floats:
    if observation.appraisal is None:
        out = empty(_MEAN + 1, observation.reward.size)
        _appraise(observation.rates, floats(observation.swaps), *outlook[:4], out)
        observation.appraisal = out
    return observation.appraisal


class _Named(FeatureGroup):
    def __init__(self, outlooks: Sequence[_Outlook], one_factor: bool, learned: bool) -> None:
        self._outlooks = outlooks
        # With one factor, every feature is a function of the swap rate.
        self._rows = [_SWAP_RATE, _PREMIUM] if one_factor else list(range(len(_FEATURES)))
        self.names = [_FEATURES[row] for row in self._rows]
        splits = {"swap_rate"} if one_factor else {"swap_rate", "slope", "carry", "premium"}
        self.redundant = set(self.names) - splits

    def write(self, observation: Observation, out: Floats) -> None:
        assert isinstance(observation, DealObservation)
        appraisal = _appraised(observation, self._outlooks[observation.step])
        for place, row in enumerate(self._rows):
            out[place] = appraisal[row]


@kernel
def _appraise(
    rates: Floats,
    swaps: Floats,
    deviations: Floats,
    usual_rate: float,
    skew: float,
    side: float,
    out: Floats,
) -> None:
    for p in range(0, rates.shape[1], LANES):
        annuity = load(rates, (1, p))
        rate = load(rates, (0, p)) / annuity
        scale = annuity * larger((rate - usual_rate) * skew + 1.0, 0.05)
        rate = smaller(rate, _HIGHEST_RATE)
        first_rate = smaller(load(rates, (2, p)) / load(rates, (3, p)), _HIGHEST_RATE)
        value = load(swaps, (0, p)) * side
        following = load(swaps, (1, p)) * side if len(swaps) > 1 else fill(0.0)
        european = summed = chances = fill(0.0)
        for later in range(deviations.size):
            option, chance = bachelier(load(swaps, (1 + later, p)) * side, scale * deviations[later])
            european = larger(european, option)
            weight = option / scale * (1 / deviations[0])
            weight *= weight
            weight *= weight
            summed, chances = summed + weight, chances + weight * chance
        store(out, (_SWAP_RATE, p), rate)
        store(out, (_SLOPE, p), rate - first_rate)
        store(out, (_VALUE, p), value)
        store(out, (_CARRY, p), value - following)
        store(out, (_EUROPEAN, p), european)
        store(out, (_PREMIUM, p), european - value)
        store(out, (_SCALE, p), scale)
        store(out, (_NEXT, p), following)
        store(out, (_CHANCE, p), chances / (summed + 1e-30))


@kernel
def _write_basis(
    appraisal: Floats,
    discount: Floats,
    normals: Floats,
    side: float,
    direction: Floats,
    deviation: float,
    kinks: Floats,
    estimates: Floats,
    sensitivities: Floats,
    increments: Floats,
) -> None:
    factors = len(normals)
    for p in range(0, discount.size, LANES):
        scale, today = load(appraisal, (_SCALE, p)), load(discount, p)
        mean, unit = load(appraisal, (_NEXT, p)) / scale, scale * today
        european, chance = load(appraisal, (_EUROPEAN, p)), load(appraisal, (_CHANCE, p))
        store(estimates, (0, p), european * today)
        store(estimates, (1, p), larger(mean, 0.0) * unit)
        store(sensitivities, (0, p), chance)
        store(sensitivities, (1, p), chance * chance)
        store(sensitivities, (2, p), larger(smaller(mean / (kinks[-1] * 4), 1.0), 0.0))
        shock = fill(0.0)
        for factor in range(factors):
            normal = load(normals, (factor, p))
            shock += normal * direction[factor]
            store(increments, (factor, p), normal * deviation * unit)
        store(increments, (factors, p), (shock * shock - 1.0) * deviation * unit)
        for kink in range(kinks.size):
            start = mean - kinks[kink]
            surprise = larger(start + shock * deviation, 0.0) - bachelier(start, fill(deviation))[0]
            store(increments, (factors + 1 + kink, p), surprise * unit)
