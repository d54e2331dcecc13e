"""The kernels of the forecasts, and of what a payoff on a forecast is worth."""

import numpy as np

from qlstop.numerics.arrays import Floats
from qlstop.numerics.jit import kernel
from qlstop.numerics.lanemath import (
    TINY,
    combined_variance,
    larger,
    log,
    normal_cdf,
    normal_density,
    smaller,
)
from qlstop.numerics.lanes import LANES, fill, gather, load, sqrt, store, where
from qlstop.numerics.scratch import scratch

_TILE = 512


@kernel
def forecast_sum(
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
    """A weighted sum: forward = the sum of h, and variance = the sum of h h' s s' correlation,
    where h = weight x price x growth and s is an asset's deviation.

    Its features are its volatility and its drift, in price units a year.
    """
    assets, paths = prices.shape
    tile = scratch((assets, LANES), np.float32)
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
            spread = sqrt(larger(combined_variance(tile, common, matrix), 1e-24))
            store(forward, (horizon, p), mean)
            store(deviation, (horizon, p), spread)
            if horizon == 1:
                store(features, (0, p), spread / np.sqrt(years[1]))
                store(features, (1, p), (mean - level) / years[1])


@kernel
def forecast_ranked(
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

    Each swap is valued by Margrabe's formula, rival x N(side d1) - leader x N(side d2), on their
    forwards, where d1, d2 = log(rival / leader) / s ± s / 2 and s is that log's deviation.

    The features are their sum over the leader's price at each horizon, the expected number of
    rivals that are ahead at the last one, and the leader's volatility. Exposure is shared out by
    each rival's odds against the leader.
    """
    # Short loops over a tile of paths: one long loop would wait on its own chain of latencies.
    # A tile's rows are one vector long, which spares each load and store its test for a row's end.
    (assets, paths), horizons, vectors = prices.shape, years.size, _TILE // LANES
    leaders = scratch((vectors, LANES), np.uint32)
    logs = scratch((assets, vectors, LANES), np.float32)
    work = scratch((9, vectors, LANES), np.float32)
    lead, log_lead, lead_deviation, lowers = work[0], work[1], work[2], work[3]
    uppers, overtakes, contenders, odds_sums = work[4], work[5], work[6], work[7]
    lead_odds_sums, log_growths = work[8], scratch((horizons, assets), np.float32)
    for at in range(horizons * assets):
        log_growths[at // assets, at % assets] = np.log(growth[at // assets, at % assets])
    last, far = assets - 1, horizons - 1
    nearest = far if years[0] == years[far] else 0  # Near maturity the horizons are one.
    for at in range(0, paths, _TILE):
        tile = range(min(vectors, (paths - at + LANES - 1) // LANES))
        for asset in range(assets):
            for v in tile:
                p, here = at + v * LANES, (v, 0)
                price = load(prices, (asset, p))
                store(logs, (asset, v, 0), log(price))
                earlier = load(leaders, here) if asset else fill(0)
                store(leaders, here, where(price == load(level, p), fill(asset), earlier))
        for horizon in range(nearest, horizons):
            for v in tile:
                p, here = at + v * LANES, (v, 0)
                leader, ratios = load(leaders, here), fill(0.0)
                log_mean = theirs = fill(0.0)
                for asset in range(assets):
                    leads, grown = leader == asset, log_growths[horizon, asset]
                    ratios = where(leads, growth[horizon, asset], ratios)
                    log_mean = where(leads, load(logs, (asset, v, 0)) + grown, log_mean)
                    theirs = where(leads, deviations[horizon, asset], theirs)
                store(lead, here, larger(load(level, p), TINY) * ratios)
                store(log_lead, here, log_mean)
                store(lead_deviation, here, theirs)
                for row in range(5, 9):  # The four sums start at 0, 0, 1 and 1.
                    store(work, (row, v, 0), fill(0.0 if row < 7 else 1.0))
            for asset in range(last):  # Where it leads, the last asset is the rival: item 1 below.
                own = deviations[horizon, asset], deviations[horizon, last]
                ratio = growth[horizon, asset], growth[horizon, last]
                log_growth = log_growths[horizon, asset], log_growths[horizon, last]
                for v in tile:
                    here = v, 0
                    leader, theirs = load(leaders, here), load(lead_deviation, here)
                    leads, rho = leader == asset, fill(common)
                    if matrix.size:
                        rho = where(leads, matrix[last, asset], gather(matrix, (asset, 0), leader))
                    mine = where(leads, own[1], own[0])
                    spread = sqrt(larger(theirs * (theirs - rho * 2.0 * mine) + mine * mine, 1e-12))
                    log_rival = where(
                        leads,
                        load(logs, (last, v, 0)) + log_growth[1],
                        load(logs, (asset, v, 0)) + log_growth[0],
                    )
                    middle = (log_rival - load(log_lead, here)) / spread * side
                    store(uppers, here, middle + spread * (0.5 * side))
                    store(lowers, here, middle - spread * (0.5 * side))
                for v in tile:
                    p, here = at + v * LANES, (v, 0)
                    ahead, behind = normal_cdf(load(uppers, here)), normal_cdf(load(lowers, here))
                    rival = where(
                        load(leaders, here) == asset,
                        load(prices, (last, p)) * ratio[1],
                        load(prices, (asset, p)) * ratio[0],
                    )
                    odds, lead_odds = ahead / (1.001 - ahead), behind / (1.001 - behind)
                    swap = rival * ahead - load(lead, here) * behind
                    store(overtakes, here, load(overtakes, here) + swap)
                    store(contenders, here, load(contenders, here) + ahead)
                    store(odds_sums, here, load(odds_sums, here) + odds)
                    store(lead_odds_sums, here, load(lead_odds_sums, here) + lead_odds)
                    store(exposures, (horizon, asset, p), rival * odds)
            for v in tile:
                p, here = at + v * LANES, (v, 0)
                leader, mean = load(leaders, here), load(lead, here)
                share, held, risk = 1.0 / load(odds_sums, here), fill(TINY), fill(0.0)
                kept = of_last = mean / load(lead_odds_sums, here)
                for asset in range(assets):
                    exposure = of_last
                    if asset < last:
                        found, leads = load(exposures, (horizon, asset, p)), leader == asset
                        exposure = where(leads, kept, found * share)
                        of_last = where(leads, found * share, of_last)
                    store(exposures, (horizon, asset, p), exposure)
                    held += exposure
                    risk += exposure * deviations[horizon, asset]
                # k level rivals raise the max by about the root of k times what one does.
                overtake, rivals = load(overtakes, here), load(contenders, here)
                expected = larger(mean + overtake / sqrt(larger(rivals * 2.0, 1.0)), mean * 0.05)
                store(forward, (horizon, p), expected)
                store(deviation, (horizon, p), expected * risk / held)
                store(features, (horizon, p), overtake / mean * side)
                if horizon == far:
                    store(features, (far + 1, p), rivals)
                    store(features, (far + 2, p), load(lead_deviation, here) / np.sqrt(years[far]))
        for p in range(at, min(at + _TILE, paths) if nearest else at, LANES):
            store(forward, (0, p), load(forward, (far, p)))
            store(deviation, (0, p), load(deviation, (far, p)))
            store(features, (0, p), load(features, (far, p)))
            for asset in range(assets):
                store(exposures, (0, asset, p), load(exposures, (far, asset, p)))


@kernel
def european_values(
    forward: Floats,
    deviation: Floats,
    lognormal: bool,
    discount: Floats,
    side: float,
    strike: float,
    slope: float,
    cash: float,
    values: Floats,
    chances: Floats,
    doubts: Floats,
) -> None:
    """Value the payoff slope x level + cash, paid where side x (level - strike) > 0, at each
    horizon.

    Black: value = discount x (slope x forward x N(side d1) + cash x N(side d2)), where
    d1, d2 = log(forward / strike) / s ± s / 2 and s = deviation / forward.
    Bachelier, if not `lognormal`: with d = side x (forward - strike) / deviation,
    value = discount x ((slope x forward + cash) x N(d) + side x slope x deviation x n(d)).

    The chance is N(side d1) or N(d), which is about the delta. The doubt is chance x (1 - chance),
    which has the shape of the gamma.
    """
    per_strike, paths = 1 / max(strike, 1e-12), forward.shape[1]
    for horizon in range(len(forward)):
        value, chance, doubt = values[horizon], chances[horizon], doubts[horizon]
        means, spreads = forward[horizon], deviation[horizon]
        gain, fixed = slope * discount[horizon], cash * discount[horizon]
        for at in range(0, paths, _TILE):
            tile = range(at, min(at + _TILE, paths), LANES)
            if lognormal:
                for p in tile:
                    store(chance, p, log(load(means, p) * per_strike))
                for p in tile:
                    spread = smaller(
                        larger(load(spreads, p) / larger(load(means, p), 1e-12), 1e-8), 10.0
                    )
                    distance = load(chance, p) / spread
                    store(chance, p, (distance + spread * 0.5) * side)
                    store(doubt, p, (distance - spread * 0.5) * side)
                for p in tile:
                    store(value, p, normal_cdf(load(doubt, p)) * fixed)
            else:
                for p in tile:
                    spread = larger(load(spreads, p), 1e-12)
                    distance = (load(means, p) - strike) / spread * side
                    store(chance, p, distance)
                    tail = spread * normal_density(distance) * (side * gain)
                    store(value, p, tail + normal_cdf(distance) * fixed)
            for p in tile:
                likely = normal_cdf(load(chance, p))
                store(value, p, load(value, p) + load(means, p) * likely * gain)
                store(chance, p, likely)
                store(doubt, p, likely * (1.0 - likely))


@kernel
def lognormal_values(
    prices: Floats,
    growth: Floats,
    deviations: Floats,
    scales: Floats,
    discount: Floats,
    side: float,
    strike: float,
    slope: float,
    cash: float,
    values: Floats,
    sensitivities: Floats,
) -> None:
    """`european_values` for one lognormal price. One logarithm serves both horizons.

    Its s is each horizon's deviation, times each path's item in `scales` if there are any. The
    `sensitivities` are the chances, then the doubts.
    """
    per_strike, logs = 1 / max(strike, 1e-12), scratch(_TILE, np.float32)
    for at in range(0, prices.size, _TILE):
        tile = range(0, min(_TILE, prices.size - at), LANES)
        for p in tile:
            store(logs, p, log(load(prices, at + p) * per_strike))
        for horizon in range(2):
            ratio, spread = growth[horizon, 0], min(max(deviations[horizon, 0], 1e-8), 10.0)
            steepness, middle = side / spread, side * np.log(np.float64(ratio)) / spread
            offset = side * spread / 2
            gain, fixed = slope * discount[horizon] * ratio, cash * discount[horizon]
            for p in tile:
                if scales.size:
                    scale = load(scales, (horizon, at + p))
                    centre, half = (load(logs, p) * steepness + middle) / scale, scale * offset
                else:
                    centre, half = load(logs, p) * steepness + middle, fill(offset)
                likely, paid = normal_cdf(centre + half), normal_cdf(centre - half) * fixed
                store(values, (horizon, at + p), paid + load(prices, at + p) * likely * gain)
                store(sensitivities, (horizon, at + p), likely)
                store(sensitivities, (2 + horizon, at + p), likely * (1.0 - likely))
