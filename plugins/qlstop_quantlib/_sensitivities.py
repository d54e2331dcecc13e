"""A price's derivative by each of the user's quotes, with one policy and one set of paths."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import QuantLib as ql

from qlstop import QlstopError, Valuation
from qlstop._errors import is_list, number
from qlstop.core.contract import BaseContract
from qlstop.core.model import Model
from qlstop.learning.settings import changed
from qlstop.numerics.moments import Estimate
from qlstop.numerics.workers import Workers
from qlstop.policies.policy import unwrap
from qlstop.valuation.api import rollout_of
from qlstop.valuation.finite_differences import Stencil, derivatives
from qlstop.valuation.pathwise import SharesItsPaths, changes_along_paths
from qlstop.valuation.price import date_stopped_today
from qlstop.valuation.revaluation import Combination, revalue
from qlstop.valuation.rollout import Rollout
from qlstop.valuation.scenarios import moved
from qlstop_quantlib._quotes import moved_quote
from qlstop_quantlib._snapshot import Reader

_SHARE = 0.001  # of a quote, and the most by which its shift may move a spot
_LEAST_SHIFT = 5e-4  # for rates and volatilities, which may be near 0
_TINY = 0.1  # of the usual shift
_FEWEST_PATHS = 30_000


def sensitivities(
    valuation: Valuation, reader: Reader, option: Any, quotes: Any, shift: float | None
) -> list[Estimate]:
    """The derivative of this valuation of the option by each quote, which is put back as it was."""
    _require_live_quotes(quotes)
    given = None if shift is None else number("shift", shift, 0, above=True)
    base, settings = rollout_of(unwrap(valuation.policy), hedged=True), valuation.settings
    # A shift that flips today's decision makes the price leap, which is no curvature.
    stops_today = date_stopped_today(base.problem, valuation.exercise_probabilities) is not None
    base = base._replace(today=stops_today or bool(given))
    moves = [_Move(base, reader, option, quote, given) for quote in quotes]
    # A quote that only moves a curve needs no new paths, so one small move tells its slope.
    nearby = {move: market for move in moves if not given and (market := move.nearby_market())}
    others = [move for move in moves if move not in nearby]
    paths = min(settings.paths, max(settings.paths // max(len(others), 1), _FEWEST_PATHS))
    fewer = changed(settings, paths=paths)
    with Workers(settings.threads) as workers:
        changes = changes_along_paths(base, list(nearby.values()), settings, workers)
        if given or stops_today:
            differences = [move.plain_difference() for move in others]
            slopes = revalue(differences, fewer, workers, "Greeks")
        else:
            slopes = derivatives([move.stencil() for move in others], fewer, workers, "Greeks")
    found = dict(zip(others, slopes, strict=True))
    for move, (change, error) in zip(nearby, changes, strict=True):
        found[move] = Estimate(change / (_TINY * move.size), error / (_TINY * move.size))
    return [found[move] for move in moves]


def _require_live_quotes(quotes: Any) -> None:
    if not (
        is_list(quotes)
        and all(isinstance(each, ql.SimpleQuote) and each.isValid() for each in quotes)
    ):
        raise QlstopError(
            f"quotes must be a list of the market's own ql.SimpleQuote objects, each with a value; "
            f"got {quotes!r}."
        )
    switch = getattr(ql, "ObservableSettings", None)  # new in QuantLib 1.44
    if switch and not switch.instance().updatesEnabled():
        raise QlstopError(
            "Sensitivities need curves that follow their quotes; QuantLib's updates are disabled. "
            "Call ql.ObservableSettings.instance().enableUpdates() first."
        )


class _Move:
    """The markets that shifts of one quote lead to. `size` is its usual shift."""

    def __init__(
        self, base: Rollout, reader: Reader, option: Any, quote: Any, size: float | None
    ) -> None:
        self._base, self._reader, self._option, self._quote = base, reader, option, quote
        self._shifted = cache(self._rollout)
        self.size = size or self._usual_size()

    def _usual_size(self) -> float:
        """A spot of 0.007 is no rate, so the size is also judged by what it does to the spots."""
        size = max(_SHARE * abs(self._quote.value()), _LEAST_SHIFT)
        if not (spots := np.array(self._reader.spots())).any():
            return size
        with moved_quote(self._quote, size):
            changes = np.array(self._reader.spots()) - spots
        share = float(np.abs(changes[spots != 0] / spots[spots != 0]).max())
        return size * _SHARE / max(share, _SHARE)

    def _market(self, shift: float) -> tuple[Model, BaseContract]:
        with moved_quote(self._quote, shift):
            return self._reader.snapshot(self._option)[:2]

    def _rollout(self, shift: float) -> Rollout:
        return moved(self._base, *self._market(shift)) if shift else self._base

    def nearby_market(self) -> tuple[Model, BaseContract] | None:
        """The market after a tiny shift, if today's paths also serve there."""
        problem, resolved = self._base.problem, self._base.problem.resolved
        if not isinstance(resolved, SharesItsPaths):
            return None
        if not resolved.has_its_paths(problem.model, problem.contract):
            return None
        market = self._market(_TINY * self.size)
        return market if resolved.has_its_paths(*market) else None

    def stencil(self) -> Stencil:
        """A central difference, with a smaller size if a barrier is in its way. A quote at the end
        of its range, such as a volatility of 0, moves one way."""
        for size in (self.size, self.size / 8):
            if self._is_priced(2 * size) and self._is_priced(-2 * size):
                return lambda scale: self._difference(scale * size, -scale * size)
        size = self.size if self._is_priced(2 * self.size) else -self.size
        return lambda scale: self._difference(scale * size, 0.0)

    def plain_difference(self) -> Combination:
        """A difference with a shift of `size`, central if both markets can be priced."""
        if not self._is_priced(-self.size):
            return self._difference(self.size, 0.0)
        return self._difference(self.size if self._is_priced(self.size) else 0.0, -self.size)

    def _is_priced(self, shift: float) -> bool:
        with suppress(QlstopError):
            return bool(self._shifted(shift))
        return False

    def _difference(self, first: float, second: float) -> Combination:
        weight = 1 / (first - second)
        return [(self._shifted(first), weight), (self._shifted(second), -weight)]
