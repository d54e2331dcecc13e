"""Where a policy stops, in the terms of its state."""

from typing import Any, NamedTuple

import numpy as np

from qlstop.learning.fitted import FittedPolicy
from qlstop.numerics.arrays import Flags, floats
from qlstop.report.study import Study

_PROBES = 2_000


class Interval(NamedTuple):
    """Of the price. An end is None where it reaches as far as was looked."""

    above: float | None
    up_to: float | None


def has_one_price(policy: FittedPolicy) -> bool:
    """Whether the state is a price and at most one factor, with no memory to draw."""
    model, contract = policy.model, policy.contract
    if model is None or contract is None or contract.quoted_rate or contract.drawn_memory:
        return False
    return model.dimension == 1 and len(model.state_names) <= 2


def stops_on(policy: FittedPolicy, date: int, *columns: Any) -> Flags:
    """On a grid of the first state variables, with the rest of the memory as it usually is."""
    usual = policy.contract.usual_memory[policy.contract.drawn_memory :] if policy.contract else ()
    grids = np.broadcast_arrays(*columns, *usual)
    states = floats([grid.ravel() for grid in grids])
    return policy.stops_in(policy.step(date), states).reshape(grids[0].shape)


def trained_range(policy: FittedPolicy, study: Study, date: int) -> tuple[float, float]:
    """Of the price on the training paths or, if that is not recorded, on the study's."""
    step, name = policy.step(date), policy.state_names[0]
    ranges = policy.ranges[step] if policy.ranges and name in policy.feature_names else None
    if ranges is None:
        return study.ranges[step][0, 0] * 0.99, study.ranges[step][2, 0] * 1.01
    low, high = ranges[:2, policy.feature_names.index(name)].tolist()
    return low, high


def stop_intervals(policy: FittedPolicy, study: Study, date: int) -> list[Interval]:
    """For a policy that `has_one_price`, at the median of any factor."""
    factors = study.ranges[policy.step(date)][1, 1:]
    low, high = trained_range(policy, study, date)
    prices = np.geomspace(max(low, 1e-9), max(high, 1e-9), _PROBES)
    stops = stops_on(policy, date, prices, *factors)

    def edge(after: int) -> float:
        finer = np.linspace(prices[after], prices[after + 1], _PROBES)
        return float(finer[np.argmax(stops_on(policy, date, finer, *factors) != stops[after])])

    edges = [None, *map(edge, np.flatnonzero(stops[1:] != stops[:-1]).tolist()), None]
    return list(map(Interval, edges, edges[1:]))[int(not stops[0]) :: 2]
