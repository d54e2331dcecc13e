"""Closed-form sketches of where an underlying is going, and of what a payoff on it is worth."""

from typing import NamedTuple

import numpy as np

from qlstop._arrays import Floats
from qlstop._jit import kernel
from qlstop._lanemath import (
    TINY,
    combined_variance,
    larger,
    log,
    normal_cdf,
    normal_density,
    smaller,
)
from qlstop._lanes import LANES, absolute, fill, gather, load, sqrt, store, where


class Outlook(NamedTuple):
    forward: Floats  # (horizons, paths): the expected level
    deviation: Floats  # (horizons, paths): its standard deviation, in price units
    features: Floats  # (features, paths)
    exposures: Floats  # (exposures, assets, paths): the level's change for a unit return


class Terms(NamedTuple):
    """``slope * level + cash`` is paid where ``side * (level - strike)`` is above zero."""

    side: float
    strike: float
    slope: float
    cash: float


@kernel
def sketch_sum(
    prices: Floats,
    weights: Floats,
    growth: Floats,
    deviations: Floats,
    years: Floats,
    common: float,
    matrix: Floats,
    forward: Floats,
    deviation: Floats,
    features: Floats,
    exposures: Floats,
) -> None:
    """A weighted sum. Its features are its volatility and its drift, in price units a year."""
    assets, paths = prices.shape
    tile = np.empty((assets, LANES), np.float32)
    for p in range(0, paths, LANES):
        for horizon in range(2):
            level = mean = fill(0.0)
            for asset in range(assets):
                holding = load(prices, (asset, p)) * weights[asset]
                level += holding
                mean += holding * growth[horizon, asset]
                store(
                    tile,
                    (asset, 0),
                    holding * (growth[horizon, asset] * deviations[horizon, asset]),
                )
                if horizon == 0:
                    store(exposures, (0, asset, p), holding)
            spread = sqrt(combined_variance(tile, common, matrix))
            store(forward, (horizon, p), mean)
            store(deviation, (horizon, p), spread)
            if horizon == 1 and features.size:
                store(features, (0, p), spread / np.sqrt(years[1]))
                store(features, (1, p), (mean - level) / years[1])


@kernel
def sketch_ranked(
    prices: Floats,
    level: Floats,
    side: float,
    growth: Floats,
    deviations: Floats,
    years: Floats,
    common: float,
    matrix: Floats,
    forward: Floats,
    deviation: Floats,
    features: Floats,
    exposures: Floats,
) -> None:
    """The max (side 1) or the min (side -1): the leader, and the options to swap it for a rival.

    Each swap is valued by Margrabe's formula. The features are their sum over the leader's
    price at each horizon, the expected number of rivals that are ahead at the far one, and the
    leader's volatility. Exposure is shared out by each rival's odds against the leader.
    """
    assets, paths = prices.shape
    for p in range(0, paths, LANES):
        best, leader = larger(load(level, p), TINY), fill(0)
        for asset in range(assets):
            leader = where(load(prices, (asset, p)) == best, fill(asset), leader)
        for horizon in range(2):
            lead = best * gather(growth, (horizon, 0), leader)
            lead_deviation = gather(deviations, (horizon, 0), leader)
            per_lead = 1.0 / lead
            overtake = contenders = fill(0.0)
            odds_sum = lead_odds_sum = fill(1.0)
            for asset in range(assets):
                own = deviations[horizon, asset]
                rho = gather(matrix, (asset, 0), leader) if matrix.size else fill(common)
                apart = lead_deviation * (lead_deviation - rho * (2 * own)) + own * own
                spread = sqrt(larger(apart, 1e-12))
                ratio = larger(load(prices, (asset, p)) * growth[horizon, asset] * per_lead, 1e-9)
                upper = log(ratio) / spread + spread * 0.5
                density = where(absolute(upper) < 7.0, normal_density(upper), 0.0)
                ahead = normal_cdf(upper * side, density)
                behind = normal_cdf((upper - spread) * side, density * ratio)
                ahead = where(leader == asset, 0.0, ahead)
                behind = where(leader == asset, 0.0, behind)
                overtake += ratio * ahead - behind
                contenders += ahead
                odds = ahead / (1.001 - ahead)
                odds_sum += odds
                lead_odds_sum += behind / (1.001 - behind)
                store(exposures, (horizon, asset, p), ratio * odds)
            share, lead_share = lead / odds_sum, lead / lead_odds_sum
            held, risk = fill(TINY), fill(0.0)
            for asset in range(assets):
                exposure = load(exposures, (horizon, asset, p)) * share
                exposure = where(leader == asset, lead_share, exposure)
                store(exposures, (horizon, asset, p), exposure)
                held += exposure
                risk += exposure * deviations[horizon, asset]
            # k level rivals raise the max by about the root of k times what one does.
            change = overtake / sqrt(larger(contenders * 2.0, 1.0))
            mean = lead * larger(1.0 + change, 0.05)
            store(forward, (horizon, p), mean)
            store(deviation, (horizon, p), mean * risk / held)
            store(features, (horizon, p), overtake * side)
            if horizon == 1:
                store(features, (2, p), contenders)
                store(features, (3, p), lead_deviation / np.sqrt(years[1]))


@kernel
def expect(
    forward: Floats,
    deviation: Floats,
    lognormal: bool,
    discount: Floats,
    side: float,
    strike: float,
    slope: float,
    cash: float,
    out: Floats,
) -> None:
    """Black's or Bachelier's formula. For each horizon, rows 0-1 of `out` get the value of the
    terms, rows 2-3 the chance that they pay, and rows 4-5 the density at the strike."""
    per_strike = 1 / max(strike, 1e-12)
    for horizon in range(2):
        for p in range(0, forward.shape[1], LANES):
            mean, spread = load(forward, (horizon, p)), larger(load(deviation, (horizon, p)), 1e-12)
            if lognormal:
                mean = larger(mean, 1e-12)
                spread = smaller(spread / mean, 10.0)
                upper = log(mean * per_strike) / spread + spread * 0.5
                density = normal_density(upper)
                chance = normal_cdf(upper * side, density)
                paying = normal_cdf((upper - spread) * side, normal_density(upper - spread))
                partial_mean = mean * chance
            else:
                distance = (mean - strike) / spread
                density = normal_density(distance)
                chance = paying = normal_cdf(distance * side, density)
                partial_mean = mean * chance + spread * density * side
            store(out, (horizon, p), (partial_mean * slope + paying * cash) * discount[horizon])
            store(out, (2 + horizon, p), chance)
            store(out, (4 + horizon, p), density)
