"""Backward induction: one rule for each date, from the last date to the first."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from qlstop._arrays import Doubles, Flags, Floats, Integers, empty
from qlstop._jit import kernel
from qlstop._workers import Workers, spans
from qlstop.pricing.engines import Sample, load_engine
from qlstop.pricing.hedge import Basis, fit_hedge, write_gains
from qlstop.pricing.policy import Rule
from qlstop.pricing.settings import Settings
from qlstop.pricing.waiting import learn_waiting
from qlstop.trees.forest import Forest

# Rows of the values. A path's delta comes from decisions by the trees of the other bags, so that
# no tree learns from its own overfitting. The training price uses every tree, as pricing does.
# The hedges are fitted to the last two rows: the policy, and holding to maturity.
_CROSS, _TRAIN, _STOPPED = 0, 1, -2
_NEVER = Rule(Forest.constant(False))


class Section(NamedTuple):
    """Every training path at one time."""

    reward: Floats
    features: Floats | None  # (features, paths), or None where there is no decision
    free: Flags  # the paths that have the choice
    ended: Flags | None = None  # the paths that must stop
    basis: Basis | None = None  # to hedge the step that starts here
    discount: float = 1.0


class Fitted(NamedTuple):
    rules: tuple[Rule | None, ...]
    hedges: tuple[Floats, ...]
    train_price: float


def induce(
    sections: Iterator[Section],
    columns: Integers,
    hedged: bool,
    settings: Settings,
    workers: Workers,
) -> Fitted:
    """`sections` start at maturity; the results are in order of time."""
    induction = _Induction(next(sections), columns, hedged, settings, workers)
    rules: list[Rule | None] = [None]
    hedges = []
    for section in sections:
        if section.basis:
            hedges.append(induction.hedge(section.basis, section.ended))
        features = section.features
        rules.append(None if features is None else induction.decide(section, features))
        if section.ended is not None:
            np.copyto(induction.values, section.reward * section.discount, where=section.ended)
    return Fitted(tuple(rules[::-1]), tuple(hedges[::-1]), float(induction.values[_TRAIN].mean()))


class _Induction:
    """What each path is worth, in today's money, from the last time seen onwards."""

    def __init__(
        self, last: Section, columns: Integers, hedged: bool, settings: Settings, workers: Workers
    ) -> None:
        self._columns, self._settings, self._workers = columns, settings, workers
        # The paper's deltas and training price stay unhedged, so its hedge needs a row apart.
        self._stopped_rows = 3 if hedged and not settings._improved else 2
        self._first_hedged = _CROSS if settings._improved else self._stopped_rows - 1
        rows = self._stopped_rows + hedged
        self._cannot_lose = settings._improved and last.reward.min() >= 0
        self.values = np.tile(last.reward.astype(float) * last.discount, (rows, 1))
        paths = last.reward.size
        self._deltas, self._stops = np.empty(paths), np.empty((2, paths), bool)
        self._bags, self._parts = spans(paths, settings.bags), workers.parts(paths)

    def hedge(self, basis: Basis, ended: Flags | None) -> Floats:
        live = None if ended is None else ~ended
        coefficients = fit_hedge(basis, self.values[_STOPPED:], live, self._workers)

        def subtract(span: tuple[int, int]) -> None:
            gains = empty(2, span[1] - span[0])
            write_gains(basis.rows, coefficients, span[0], gains)
            _subtract_gains(gains, span[0], self.values[self._first_hedged :])

        self._workers.map(subtract, self._parts)
        return coefficients

    def decide(self, section: Section, features: Floats) -> Rule:
        # Where the last reward is never negative, holding on to it beats stopping for nothing.
        free = section.free & (section.reward > 0) if self._cannot_lose else section.free
        settings, workers = self._settings, self._workers
        if not free.any():
            return _NEVER
        cash, deltas, stops = (section.reward, section.discount), self._deltas, self._stops
        workers.map(lambda span: _deltas(self.values[_CROSS], *cash, *span, deltas), self._parts)
        waiting = learn_waiting(features, deltas, free, workers) if settings._learned else None
        if waiting:
            workers.map(lambda span: _shrink(deltas, features[-1], *span), self._parts)
        forest = load_engine(settings.engine).learn(
            Sample(features, self._columns, deltas, free), settings, workers
        )
        stopped = self.values[: self._stopped_rows]

        def vote(bags: tuple[int, int]) -> list[float]:
            gains = []
            for bag in range(*bags):
                span = self._bags[bag]
                forest.vote_into(stops[_TRAIN], stops[_CROSS], features, free, span, bag)
                if settings._improved:
                    gains.append(_gain(stops[_CROSS], *cash, *span, stopped[_CROSS]))
                else:
                    _take(stops, *cash, *span, stopped)
            return gains

        gains = workers.map(vote, spans(settings.bags, workers.threads))
        if settings._improved:
            if sum(chain(*gains)) <= 0:
                return _NEVER  # A rule that loses on the other bags is worse than holding on.
            workers.map(lambda span: _take(stops, *cash, *span, stopped), self._parts)
        return Rule(forest, waiting, bool(self._cannot_lose))


@kernel
def _subtract_gains(gains: Floats, start: int, values: Doubles) -> None:
    for row in range(len(values)):
        gain, value = gains[1 if row == len(values) - 1 else 0], values[row, start:]
        for path in range(gain.size):
            value[path] -= gain[path]


@kernel
def _deltas(
    values: Doubles, reward: Floats, discount: float, start: int, stop: int, deltas: Doubles
) -> None:
    for path in range(np.uint64(start), np.uint64(stop)):
        deltas[path] = (values[path] - reward[path] * discount) * (1 / discount)


@kernel
def _shrink(deltas: Doubles, estimates: Floats, start: int, stop: int) -> None:
    """Halfway to the regression: trees then overrule it on evidence, and seldom on noise."""
    for path in range(np.uint64(start), np.uint64(stop)):
        deltas[path] = (deltas[path] + estimates[path]) * 0.5


@kernel
def _gain(
    stops: Flags, reward: Floats, discount: float, start: int, stop: int, values: Doubles
) -> float:
    sums = np.zeros(64)  # side by side, so that the additions do not wait on each other
    for first in range(np.uint64(start), np.uint64(stop), np.uint64(64)):
        for lane in range(min(np.uint64(64), np.uint64(stop) - first)):
            path = first + lane
            sums[lane] += (reward[path] * discount - values[path]) * stops[path]
    return float(sums.sum())


@kernel
def _take(
    stops: Flags, reward: Floats, discount: float, start: int, stop: int, values: Doubles
) -> None:
    for row in range(len(values)):
        stopping, value = stops[min(row, _TRAIN)], values[row]
        for path in range(np.uint64(start), np.uint64(stop)):
            taken, kept = reward[path] * discount, value[path]
            value[path] = taken if stopping[path] else kept
