"""Where a policy stops, in the terms of its state."""

from typing import Any, NamedTuple

import numpy as np

from qlstop.learning.fitted import FittedPolicy
from qlstop.numerics.arrays import Flags, floats
from qlstop.report.study import Study
from qlstop.report.visits import drawn_memory

_PROBES = 2_000


class Interval(NamedTuple):
    """An interval of the price. An end is None where it reaches as far as was looked."""

    above: float | None
    up_to: float | None


def is_of_prices(policy: FittedPolicy) -> bool:
    """Whether the model's first variable is a price, which a figure can have as its axis."""
    is_positive = policy.model is not None and policy.model.variables[0].low >= 0
    return is_positive and not policy.term_sheet.quoted_rate


def has_one_price(policy: FittedPolicy) -> bool:
    """Whether the state is a price and at most one factor, with no memory to draw."""
    model, contract = policy.model, policy.contract
    if model is None or contract is None or not is_of_prices(policy) or drawn_memory(contract):
        return False
    return model.dimension == 1 and len(model.state_names) <= 2


def usual_memory(policy: FittedPolicy) -> list[float]:
    """The values at which figures hold the variables of the memory that they do not draw."""
    held = policy.contract.remembered[drawn_memory(policy.contract) :] if policy.contract else ()
    return [variable.usual or 0.0 for variable in held]


def stops_on(policy: FittedPolicy, date: int, *columns: Any) -> Flags:
    """The decisions on a grid of the first state variables, with the usual memory."""
    grids = np.broadcast_arrays(*columns, *usual_memory(policy))
    states = floats([grid.ravel() for grid in grids])
    return policy.answers(policy.turn_in(date, states)).reshape(grids[0].shape)


def trained_range(policy: FittedPolicy, study: Study, date: int) -> tuple[float, float]:
    """The range of the price on the training paths or, if that is not recorded, on the study's."""
    name = policy.state_names[0]
    if not policy.ranges or name not in policy.feature_names:
        return study.ranges[date][0, 0] * 0.99, study.ranges[date][2, 0] * 1.01
    low, high = policy.ranges[date][:2, policy.feature_names.index(name)].tolist()
    return low, high


def stop_intervals(policy: FittedPolicy, study: Study, date: int) -> list[Interval]:
    """Where a policy that `has_one_price` stops, at the median of any factor."""
    factors = study.ranges[date][1, 1:]
    low, high = trained_range(policy, study, date)
    prices = np.geomspace(max(low, 1e-9), max(high, 1e-9), _PROBES)
    stops = stops_on(policy, date, prices, *factors)

    def edge(after: int) -> float:
        finer = np.linspace(prices[after], prices[after + 1], _PROBES)
        return float(finer[np.argmax(stops_on(policy, date, finer, *factors) != stops[after])])

    edges = [None, *map(edge, np.flatnonzero(stops[1:] != stops[:-1]).tolist()), None]
    return list(map(Interval, edges, edges[1:]))[int(not stops[0]) :: 2]
