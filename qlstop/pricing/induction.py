"""Backward induction: one rule for each date, from the last date to the first."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qlstop._arrays import Doubles, Flags, Floats, Integers
from qlstop._jit import kernel
from qlstop._workers import Workers, spans
from qlstop.pricing.engines import Engine, Sample, engines
from qlstop.pricing.policy import Rule
from qlstop.pricing.settings import Settings


class Section(NamedTuple):
    """Every training path at one time."""

    reward: Floats
    features: Floats | None  # (features, paths), or None where there is no decision
    free: Flags  # the paths that have the choice
    ended: Flags | None = None  # the paths that must stop
    discount: float = 1.0


class Induction:
    """What each path is worth, in today's money, from the last time seen onwards.

    A path's delta comes from decisions by the trees of the other bags, so that no tree learns
    from its own overfitting. The training price uses every tree, as pricing does.
    """

    def __init__(self, columns: Integers, settings: Settings, workers: Workers) -> None:
        self._columns, self._settings, self._workers = columns, settings, workers
        self._engine: Engine = engines()[settings.engine].load()

    def run(self, sections: Iterator[Section]) -> tuple[tuple[Rule | None, ...], float]:
        """The rules in order of time, and the training price. `sections` start at maturity."""
        last = next(sections)
        self._values = np.tile(last.reward.astype(float) * last.discount, (2, 1))
        self._deltas = np.empty(last.reward.size)
        self._bags = spans(last.reward.size, self._settings.bags)
        rules: list[Rule | None] = [None]
        for section in sections:
            rules.append(None if section.features is None else self._decide(section))
            if section.ended is not None:
                np.copyto(self._values, section.reward * section.discount, where=section.ended)
        return tuple(reversed(rules)), float(self._values[1].mean())

    def _decide(self, section: Section) -> Rule:
        features, reward, discount = section.features, section.reward, section.discount
        assert features is not None
        self._workers.map(
            lambda span: _subtract(self._values[0], reward, discount, *span, self._deltas),
            spans(reward.size, self._workers.threads),
        )
        sample = Sample(features, self._columns, self._deltas, section.free)
        forest = self._engine(sample, self._settings, self._workers)
        stops = np.empty(self._values.shape, bool)

        def decide(bag: int) -> None:
            forest.vote_into(stops[1], stops[0], features, section.free, self._bags[bag], bag)
            _take(stops, reward, discount, *self._bags[bag], self._values)

        self._workers.map(decide, range(len(self._bags)))
        return Rule(forest)


@kernel
def _subtract(
    values: Doubles, reward: Floats, discount: float, start: int, stop: int, deltas: Doubles
) -> None:
    for path in range(np.uint64(start), np.uint64(stop)):
        deltas[path] = (values[path] - reward[path] * discount) * (1 / discount)


@kernel
def _take(
    stops: Flags, reward: Floats, discount: float, start: int, stop: int, values: Doubles
) -> None:
    for row in range(stops.shape[0]):
        for path in range(np.uint64(start), np.uint64(stop)):
            taken, kept = reward[path] * discount, values[row, path]
            values[row, path] = taken if stops[row, path] else kept
