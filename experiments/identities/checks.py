"""What an identity claims, and how far a result may miss it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import qlstop

PATHS: dict[str, Any] = {"train_paths": 20_000, "paths": 24_000}

_STANDARD_ERRORS = 4
_STEP_BIAS = 0.003  # of a value that rests on no policy
_POLICY_BIAS = 0.01  # of one that does, on these few paths
_NEGLIGIBLE = 1e-4  # of the spot, or of a hundred of notional


class Figure(NamedTuple):
    """A result, its standard error, and the bias that is allowed it."""

    value: float
    error: float = 0.0
    bias: float = 0.0

    @staticmethod
    def of(valuation: qlstop.Valuation, result: str = "price") -> "Figure":
        """`result` is "price", "upper bound", "lower bound", or the name of a Greek."""
        share = _POLICY_BIAS if len(valuation.exercise_times) > 1 else _STEP_BIAS
        value: Any
        error: Any
        if result == "price":
            value, error = valuation.price, valuation.std_error
        elif result == "upper bound":
            value, error, share = valuation.upper_bound, valuation.upper_std_error, _STEP_BIAS
        elif result == "lower bound":
            value, error, share = valuation.lower_bound, valuation.lower_std_error, _STEP_BIAS
        else:
            value, error = (np.ravel(each)[0] for each in getattr(valuation.greeks, result))
        return Figure(float(value), float(error), share * abs(value))

    def times(self, factor: float) -> "Figure":
        return Figure(self.value * factor, self.error * abs(factor), self.bias * abs(factor))


def total(figures: Sequence[Figure], bias: float | None = None) -> Figure:
    """Of independent figures. By default their biases add up."""
    values, errors, biases = zip(*figures, strict=True)
    return Figure(sum(values), math.hypot(*errors), sum(biases) if bias is None else bias)


class Claim(NamedTuple):
    """`left` equals `right` or, if it `may_exceed` it, is no less. `scale` is a large value."""

    left: Figure
    right: Figure
    scale: float
    may_exceed: bool = False

    @property
    def share(self) -> float:
        """The miss, over what is allowed."""
        noise = _STANDARD_ERRORS * math.hypot(self.left.error, self.right.error)
        allowed = noise + max(self.left.bias, self.right.bias) + _NEGLIGIBLE * self.scale
        miss = self.right.value - self.left.value
        return (max(miss, 0) if self.may_exceed else abs(miss)) / allowed


def greek_against_prices(
    valuations: Sequence[qlstop.Valuation], slopes: Sequence[Figure], step: float, scale: float
) -> Claim:
    """Simpson's rule, for an odd number of markets a step apart. For three of them it says that
    P(+) - P(-) = step (G(-) + 4 G + G(+)) / 3.

    The prices' own biases nearly cancel, so the change gets twice a price's share of its own size.
    """
    weights = [1, *(4, 2) * (len(slopes) // 2 - 1), 4, 1]
    integral = total([g.times(step * w / 3) for g, w in zip(slopes, weights, strict=True)])
    low, *_, high = map(Figure.of, valuations)
    change = total([high, low.times(-1)], bias=2 * integral.bias + high.bias / 10)
    return Claim(integral, change, scale)


class Dice:
    """Random choices, which it keeps in words to describe the case."""

    def __init__(self, seed: int) -> None:
        self.rng, self.words = np.random.default_rng([22, seed]), list[str]()

    def pick(self, options: Any) -> Any:
        return list(options)[self.rng.integers(len(options))]

    def name(self, options: Any) -> str:
        self.words.append(word := self.pick(options))
        return str(word)

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def seed(self) -> int:
        return int(self.rng.integers(1, 2**31))
