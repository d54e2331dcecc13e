"""The features and the hedge of a swaption or a bond.

Both rest on one picture. What a right delivers is normal, and its deviation is the one that it has
at today's forward rates, times a *scale*: the path's annuity, adjusted for the model's skew.
"""

from typing import NamedTuple, cast

import numpy as np

from qlstop.contracts.rates.observation import DealObservation, Risks
from qlstop.contracts.rates.resolved import ResolvedDeal
from qlstop.core.basis import Basis, FeatureGroup, HedgeRows, HedgeTerms
from qlstop.core.model import Move
from qlstop.features.state import state_set
from qlstop.models.rates.base import RateModel
from qlstop.numerics.arrays import Doubles, Floats, Integers, empty, floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import implied_deviation, larger, normal_cdf, positive_part, smaller
from qlstop.numerics.lanes import LANES, absolute, fill, load, store, where

_FEATURES = "swap_rate", "swap_value", "european", "slope", "carry", "break_even"
_SWAP_RATE, _VALUE, _EUROPEAN, _SLOPE, _CARRY, _SCALE, _NEXT, _CHANCE = range(8)
_HIGHEST_RATE = 1.0  # A lognormal rate that has exploded would spoil every standard score.
_HIGHEST_BREAK_EVEN = 6.0
_KINKS = (0.0, 0.5, 1.0)  # in deviations of the riskiest later swap


class _Levels(NamedTuple):
    """One time's constants for the features."""

    deviations: Floats  # of each later swap until its date, for a scale of 1; the last comes first
    swap_rate: float  # at today's forward rates
    skew: float
    side: float  # -1 if the issuer decides


class _Step(NamedTuple):
    """One step's constants for the hedge."""

    direction: Floats  # the unit vector of the normals that moves the next swap
    deviation: float  # of that move, for a scale of 1
    kinks: Floats


class DealBasis(Basis):
    """A deal's basis. With one factor all features follow the swap rate, so three will do."""

    def __init__(self, deal: ResolvedDeal) -> None:
        self._model, model, risks, right_steps = (
            deal.model,
            deal.rates,
            deal.risks,
            deal.right_steps,
        )
        loadings = [deal.loadings(step) for step in range(deal.timeline.last)]
        self._factors = factors = loadings[0].shape[1] if loadings else 1
        self._one_factor = model.dimension == 1
        sensitivities = ["exercise_chance", "exercise_chance_square", "next_swap_ramp"]
        if not self._one_factor:
            sensitivities += "chance_by_slope", "chance_by_carry"
        if deal.simulates_coupons:
            sensitivities.append("unlimited_coupons")
        normals = (f"normal_{factor + 1}" for factor in range(factors))
        kinks = (f"next_swap_kink_{kink + 1}" for kink in range(len(_KINKS)))
        increments = *normals, "next_swap_square", *kinks
        self.terms = HedgeTerms(tuple(sensitivities), increments, len(_KINKS))
        variances, constants = np.zeros(right_steps.size), []
        for step in reversed(range(deal.times.size)):
            moves = np.zeros((right_steps.size, factors))
            if step < len(loadings):
                moves = risks.exposures @ loadings[step] * (step < right_steps)[:, None]
            variances = variances + (moves**2).sum(axis=1)
            rights, side = deal.valued_rights(step), int(deal.next_parties[step])
            constants.append(_constants(model, risks, rights, variances, side * moves, side))
        self._levels, self._steps = zip(*reversed(constants), strict=True)

    def usual_set(self, improved: bool) -> str | None:
        return None

    def named_features(self, learned: bool) -> list[FeatureGroup]:
        names = _FEATURES[: _EUROPEAN + 1] if self._one_factor else _FEATURES
        return [FeatureGroup(names, self._write_named, ("swap_value", "european", "slope"))]

    def plain_features(self) -> list[FeatureGroup]:
        names = ("swap_rate",) if self._one_factor else ("swap_rate", "first_rate")
        return [FeatureGroup(names, _write_screen_rates)]

    def paper_features(self, paper_set: str) -> list[FeatureGroup]:
        return state_set(paper_set, self._model, ())

    def _appraised(self, observation: DealObservation) -> Floats:
        if observation.cache is None:
            appraisal = empty(_CHANCE + 1, observation.reward.size)
            levels = self._levels[observation.step]
            _appraise(observation.rates, observation.swaps, *levels, appraisal)
            observation.cache = appraisal
        return cast(Floats, observation.cache)

    def _write_named(self, observation: DealObservation, out: Floats) -> None:
        levels, appraisal = self._levels[observation.step], self._appraised(observation)
        out[:_SCALE] = appraisal[: min(len(out), _SCALE)]
        if len(out) > _SCALE:
            _break_even(observation.swaps, appraisal, levels.deviations, levels.side, out[-1])

    def hedge_rows(self, observation: DealObservation, move: Move) -> HedgeRows:
        hedge = HedgeRows.blank(self.terms.shape, observation.reward.size)
        appraisal, step = self._appraised(observation), self._steps[observation.step]
        normals = floats(move.increments[-self._factors :])
        _write_basis(appraisal, observation.discount, normals, *step, *hedge[1:4])
        if not self._one_factor:
            curve = observation.rates, observation.swaps, appraisal
            _write_shape(*curve, step.deviation, step.kinks[-1], hedge.sensitivities[3:])
        if observation.unlimited is not None:
            hedge.sensitivities[-1] = observation.unlimited
        return hedge


def _write_screen_rates(observation: DealObservation, out: Floats) -> None:
    out[0], out[1:] = observation.swap_rate, observation.rates[2] / observation.rates[3]


def _constants(
    model: RateModel, risks: Risks, rights: Integers, variances: Doubles, moves: Doubles, side: int
) -> tuple[_Levels, _Step]:
    first, later = rights[0], rights[1:]
    is_left = first < risks.annuities.size
    annuity, rate = (risks.annuities[first], risks.swap_rates[first]) if is_left else (1.0, 0.0)
    deviations = np.sqrt(variances[later]) / annuity
    tiny = 1e-6 * (deviations.max(initial=0) or 1e-6)
    move = moves[later[0]] / annuity if later.size else np.zeros(moves.shape[1])
    size = float(np.linalg.norm(move))
    direction = move / size if size else np.eye(move.size)[0]
    kinks = np.array(_KINKS) * max(deviations[1:].max(initial=0), size, tiny)
    return (
        _Levels(floats(np.maximum(deviations, tiny)[::-1]), rate, model.skew(rate), float(side)),
        _Step(floats(direction), float(max(size, tiny)), floats(kinks)),
    )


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
    """A European is size x E max(score + Z, 0), for size = scale x deviation, score = swap / size.

    The chance is N(score), with the scores averaged by the Europeans' fourth powers. It is a
    smooth stand-in for the delta of the largest.
    """
    later_dates, inverses = deviations.size, 1 / deviations
    per_largest = inverses.min() if later_dates else 0.0
    for p in range(0, rates.shape[1], LANES):
        annuity = load(rates, (1, p))
        rate = load(rates, (0, p)) / annuity
        scale = annuity * larger((rate - usual_rate) * skew + 1.0, 0.05)
        per_scale, european, weights, scores = side / scale, fill(0.0), fill(1e-30), fill(0.0)
        for later in range(later_dates):
            score = load(swaps, (later, p)) * per_scale * inverses[later]
            option = positive_part(score) * deviations[later]
            european, weight = larger(european, option), option * per_largest + 1e-4
            weight = smaller(weight * weight, 1e12)
            weights, scores = weights + weight * weight, scores + weight * weight * score
        rate = smaller(rate, _HIGHEST_RATE)
        first_rate = smaller(load(rates, (2, p)) / load(rates, (3, p)), _HIGHEST_RATE)
        value = load(swaps, (later_dates, p)) * side
        following = load(swaps, (later_dates - 1, p)) * side if later_dates else fill(0.0)
        store(out, (_SWAP_RATE, p), rate)
        store(out, (_VALUE, p), value)
        store(out, (_EUROPEAN, p), european * scale)
        store(out, (_SLOPE, p), rate - first_rate)
        store(out, (_CARRY, p), value - following)
        store(out, (_SCALE, p), scale)
        store(out, (_NEXT, p), following)
        store(out, (_CHANCE, p), normal_cdf(scores / weights))


@kernel
def _break_even(
    swaps: Floats, appraisal: Floats, deviations: Floats, side: float, out: Floats
) -> None:
    """The least, over the later dates, of the deviation at which that date's European is worth
    the swap value, over its own deviation. It is 0 where no volatility is needed."""
    for p in range(0, out.size, LANES):
        value, per_scale = load(appraisal, (_VALUE, p)), 1.0 / load(appraisal, (_SCALE, p))
        least = where(value > 0.0, _HIGHEST_BREAK_EVEN, 0.0)
        for later in range(deviations.size):
            swap = load(swaps, (later, p)) * side
            time_value = value - larger(swap, 0.0)
            needed = implied_deviation(absolute(swap), time_value) * per_scale
            least = where(time_value > 0.0, smaller(least, needed * (1 / deviations[later])), 0.0)
        store(out, p, least)


@kernel
def _write_basis(
    appraisal: Floats,
    discount: Floats,
    normals: Floats,
    direction: Floats,
    deviation: float,
    kinks: Floats,
    estimates: Floats,
    sensitivities: Floats,
    increments: Floats,
) -> None:
    """Over the step, the next swap is about scale x (mean + deviation x shock), where the shock is
    a standard normal. The increments are each normal, shock^2 - 1, and for each kink

        max(mean + deviation x shock - kink, 0) less its expectation,

    which together can follow a value that bends at the exercise boundary.
    """
    factors = len(normals)
    for p in range(0, discount.size, LANES):
        scale, today = load(appraisal, (_SCALE, p)), load(discount, p)
        mean, unit = load(appraisal, (_NEXT, p)) / scale, scale * today * deviation
        chance = load(appraisal, (_CHANCE, p))
        store(estimates, (0, p), load(appraisal, (_EUROPEAN, p)) * today)
        store(estimates, (1, p), larger(mean, 0.0) * scale * today)
        store(sensitivities, (0, p), chance)
        store(sensitivities, (1, p), chance * chance)
        store(sensitivities, (2, p), larger(smaller(mean * (0.25 / kinks[-1]), 1.0), 0.0))
        shock = fill(0.0)
        for factor in range(factors):
            normal = load(normals, (factor, p))
            shock += normal * direction[factor]
            store(increments, (factor, p), normal * unit)
        store(increments, (factors, p), (shock * shock - 1.0) * unit)
        for kink in range(kinks.size):
            score = larger(smaller((mean - kinks[kink]) * (1 / deviation), 8.0), -8.0)
            surprise = larger(score + shock, 0.0) - positive_part(score)
            store(increments, (factors + 1 + kink, p), surprise * unit)


@kernel
def _write_shape(
    rates: Floats, swaps: Floats, appraisal: Floats, deviation: float, widest: float, out: Floats
) -> None:
    """With several factors the curve's shape matters too: the chance times the slope, and times
    what the second date from now gives up against the next. Each is held from -1 to 1."""
    following, second = max(len(swaps) - 2, 0), max(len(swaps) - 3, 0)
    for p in range(0, rates.shape[1], LANES):
        chance, per_scale = load(appraisal, (_CHANCE, p)), 1.0 / load(appraisal, (_SCALE, p))
        slope = load(appraisal, (_SLOPE, p)) * load(rates, (1, p)) * per_scale * (0.5 / widest)
        carry = (
            (load(swaps, (following, p)) - load(swaps, (second, p))) * per_scale * (6 / deviation)
        )
        store(out, (0, p), chance * larger(smaller(slope, 1.0), -1.0))
        store(out, (1, p), chance * larger(smaller(carry, 1.0), -1.0))
