"""Move one of the user's quotes for a moment, and leave their market as it was.

A calibrated ``Gsr`` needs care. Its calibration changes its parameters and not its quotes, and any
change of one of those quotes sets them all back to the quotes.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import QuantLib as ql

from qlstop.numerics.arrays import Doubles
from qlstop_quantlib._recorded import arguments, living


class _Calibration:
    """A ``Gsr``'s parameters as they stand: its reversions, then its volatilities."""

    def __init__(self, model: Any) -> None:
        *_, volatilities, reversions = arguments(model)[:4]
        self._model, self._handles = model, [*reversions, *volatilities]
        self._parameters, self._quoted = np.array(list(model.params())), self._quotes()
        # Calibration may leave a volatility negative, and its size is what a quote then moves.
        self._signs = np.where(self._parameters < 0, -1, 1)
        self._signs[: len(reversions)] = 1

    def _quotes(self) -> Doubles:
        return np.array([each.value() if each.isValid() else 0.0 for each in self._handles])

    def follow_quotes(self) -> None:
        """Move each calibrated parameter by as much as its quote has moved."""
        if (moves := self._quotes() - self._quoted).any():
            self._set(self._parameters + self._signs * moves)

    def restore(self) -> None:
        self._set(self._parameters)

    def _set(self, parameters: Doubles) -> None:
        if list(self._model.params()) != parameters.tolist():
            self._model.setParams(ql.Array(parameters.tolist()))


@contextmanager
def restoring(quotes: Iterable[Any]) -> Iterator[list[_Calibration]]:
    """However the block ends, these quotes are put back, and then every ``Gsr``'s parameters."""
    calibrations = list(map(_Calibration, living(ql.Gsr)))
    with ExitStack() as stack:
        for calibration in calibrations:
            stack.callback(calibration.restore)
        for quote in quotes:
            stack.callback(quote.setValue, quote.value())
        yield calibrations


@contextmanager
def moved_quote(quote: Any, size: float) -> Iterator[None]:
    """The market with `size` added to this quote, and to any calibrated parameter that it sets."""
    with restoring([quote]) as calibrations:
        quote.setValue(quote.value() + size)
        for calibration in calibrations:
            calibration.follow_quotes()
        yield
