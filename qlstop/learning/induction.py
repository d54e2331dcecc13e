"""Backward induction: one rule for each date, from the last date to the first."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qlstop._errors import QlstopError
from qlstop.core.basis import HedgeRows
from qlstop.core.model import Discount
from qlstop.learning.continuation import learn_continuation
from qlstop.learning.engines import Sample
from qlstop.learning.features import Layout
from qlstop.learning.hedge import fit_hedge, for_rare_payments, hedge_in_training
from qlstop.learning.rule import Rule
from qlstop.learning.scouts import Scouts
from qlstop.learning.settings import Settings, engine_of, method_of
from qlstop.learning.sizing import Spread
from qlstop.numerics.arrays import Doubles, Flags, Floats
from qlstop.numerics.jit import shared_kernel
from qlstop.numerics.lanemath import larger, smaller
from qlstop.numerics.lanes import LANES, fill, load, of_path, store
from qlstop.numerics.moments import Estimate
from qlstop.numerics.scratch import scratch
from qlstop.numerics.workers import Workers, spans
from qlstop.trees.forest import Forest

_NEVER = Rule(Forest.constant(False))
_FEW_PATHS = 25_000  # With fewer, sharing out the work of a date costs more than it saves.
_RANGE_PATHS = 8_192
_HUSHED = 0.01  # of a scout's weight
_FEWEST_SCOUTS_A_TERM = 10
_PULL = 0.5  # of a regret towards the regression
# A Bermudan's one cut on one price. The regression is at its best there, and a cut's error falls
# only as the cube root of the paths. That costs a price nothing, but an exposure shows it.
_PULL_OF_ONE_CUT = 0.9


class Offer(NamedTuple):
    """One choice on every training path."""

    date: int
    reward: Floats
    features: Floats  # (features, paths)
    free: Flags  # the paths that have the choice
    side: int = 1  # -1 if its party wants the least value
    sure: Flags | None = None  # the paths that take it with no rule asked


class CrossSection(NamedTuple):
    """Every training path at one time. Induction undoes the walk's events in reverse order."""

    offers: Sequence[Offer] = ()  # in the order in which they are made
    reward: Floats | None = None  # at maturity, or where some paths have `ended`
    ended: Flags | None = None
    cash: Floats | None = None
    hedges: dict[int, HedgeRows] | None = None  # of the step from here, by each block's first path
    discount: Discount = 1.0
    is_today: bool = False  # so that all the paths but the scouts are in one state


class Induced(NamedTuple):
    """What induction finds. The first four are as in `FittedPolicy`."""

    rules: dict[int, Rule]
    hedges: tuple[Floats, ...]
    ranges: dict[int, Floats]
    coarse_rules: dict[int, Rule] | None
    train_value: float  # the problem's signed value
    spread: Spread  # of the paths' values


def induce(
    sections: Iterator[CrossSection],
    layout: Layout,
    settings: Settings,
    workers: Workers,
    *,
    hedge_paths: int = 0,
    waiting_is_free: bool = True,
    net_of_holding: bool = False,
    scouts: Scouts | None = None,
    coarse_dates: Collection[int] | None = None,
) -> Induced:
    """Learn a rule for each offer, from `sections` that start at maturity and end today.

    Given `hedge_paths`, each step gets a hedge that is fitted on at least so many paths.
    Given `coarse_dates`, a second set of rules is learned, for a holder who has only those.
    """
    last = next(sections)
    assert last.reward is not None
    if last.reward.size < _FEW_PATHS:
        workers = workers.alone()
    improved, hedged = method_of(settings).improved, hedge_paths > 0
    last_values = last.reward.astype(float) * last.discount
    values = _Values(last_values, hedged, improved, coarse_dates is not None)
    induction = _Induction(last.reward, values, scouts, layout, settings, workers, waiting_is_free)
    induction.pay_cash(last)
    rules, ranges, coarse_rules, hedges, from_today = {}, {}, {}, [], induction.from_today
    hedge_paths = for_rare_payments(hedge_paths, last_values[from_today])
    for section in sections:
        if section.hedges:
            hedges.append(induction.hedge(section.hedges, section.ended, hedge_paths))
        for offer in reversed(section.offers):
            rules[offer.date] = induction.decide(section, offer, values.stopped)
            if offer.date in (coarse_dates or ()):
                coarse_rules[offer.date] = induction.decide(section, offer, values.coarse)
            induction.take_where_sure(section, offer)
            ranges[offer.date] = _ranges(offer.features[: layout.named], from_today)
        induction.end(section)
        induction.pay_cash(section)
    if not np.isfinite([last_values.sum(), values.all.sum()]).all():  # Then no rule would stop.
        raise QlstopError(
            "Simulated values must stay finite; got others on the training paths, some of which "
            "start far from today's market. Check the units of the inputs. If they are right, "
            "try hedge=False (controlVariate=False in QuantLib)."
        )
    is_net = net_of_holding and hedged
    earned = (np.subtract(*values.policy_and_european) if is_net else values.train)[from_today]
    return Induced(
        dict(reversed(rules.items())),
        tuple(hedges[::-1]),
        ranges,
        None if coarse_dates is None else coarse_rules,
        float(earned.mean()),
        Spread.of(earned),
    )


def _ranges(features: Floats, from_today: Flags) -> Floats:
    ranges = np.empty((4, len(features)), np.float32)
    _write_ranges(features, from_today[:_RANGE_PATHS], ranges)
    return ranges


class _Values:
    """What each path is worth, in today's money, from the last time seen onwards.

    Each row is one way of counting it. The rows, in order, are:

        (cross and train for the coarse rules, if there are any)
        cross     stopped by the trees of the other bags, so that none learns from its overfitting
        train     stopped by every tree, as in pricing
        (train again, where the first two must stay unhedged)
        european  held to maturity, if there is a hedge
    """

    def __init__(self, last: Doubles, hedged: bool, hedges_regrets: bool, coarse: bool) -> None:
        stopped = 3 if hedged and not hedges_regrets else 2
        self.all = np.tile(last, (2 * coarse + stopped + hedged, 1))
        self.coarse, self.stopped, _ = np.split(self.all, [2 * coarse, 2 * coarse + stopped])
        self.train = self.stopped[1]
        self.hedged = self.all if hedges_regrets else self.all[2:]
        self.policy_and_european = self.all[-2:]


class _Induction:
    """The steps of `induce`, which share the paths' values and some working arrays."""

    def __init__(
        self,
        last_reward: Floats,
        values: _Values,
        scouts: Scouts | None,
        layout: Layout,
        settings: Settings,
        workers: Workers,
        waiting_is_free: bool,
    ) -> None:
        self._layout, paths = layout, last_reward.size
        self.from_today = scouts.others if scouts else np.ones(paths, bool)
        self._weights = weights = scouts.weights if scouts else np.ones(paths, np.float32)
        self._hedge_weights = (
            [weights * scouts.others, weights * ~scouts.others] if scouts else [weights]
        )
        self._later_hedges: Sequence[Floats | None] = None, None
        self._kinds = scouts.runs if scouts else np.empty(0, bool)
        self._settings, self._workers = settings, workers
        self._method = method = method_of(settings)
        # Bagged cuts on one price find the boundary alone. Other rules lean on the regression.
        self._only_quietens = bool(layout.stopping_side) and not method.plain
        is_one_cut = self._only_quietens and layout.splittable.size == 1
        self._pull = _PULL_OF_ONE_CUT if is_one_cut and not values.coarse.size else _PULL
        self.values = values
        # Where the last reward is never negative, holding on to it beats stopping for nothing.
        self._above_zero = bool(method.improved and waiting_is_free and last_reward.min() >= 0)
        self._regrets, self._stops = np.empty(paths), np.empty((2, paths), bool)
        self._edges = paths * np.arange(settings.bags + 1) // settings.bags
        self._parts = workers.parts(paths)

    def end(self, section: CrossSection) -> None:
        if section.ended is not None and section.reward is not None:
            np.copyto(self.values.all, section.reward * section.discount, where=section.ended)

    def take_where_sure(self, section: CrossSection, offer: Offer) -> None:
        if offer.sure is not None:
            for rows in self.values.coarse, self.values.stopped:
                np.copyto(rows, offer.reward * section.discount, where=offer.sure)

    def pay_cash(self, section: CrossSection) -> None:
        if section.cash is not None:
            self.values.all += section.cash * section.discount

    def hedge(self, rows: dict[int, HedgeRows], ended: Flags | None, used: int) -> Floats:
        """Fit one step's hedge, take its gain from the values, and return its coefficients.

        Scouts get a hedge of their own, so that the one that is kept suits today's paths. They are
        few, so theirs is fitted on a run of paths that is twice as long. If hardly any are alive,
        it would fit their noise, which would then grow from step to step. They share today's hedge.
        """
        values, workers, starts, fitted = self.values, self._workers, sorted(rows), list[Floats]()
        blocks = [rows[start] for start in starts]
        kinds = zip(self._hedge_weights, (used, 2 * used), self._later_hedges, strict=False)
        for weights, count, later in kinds:
            weights = weights[:count] if ended is None else weights[:count] * ~ended[:count]
            if fitted and np.count_nonzero(weights) < _FEWEST_SCOUTS_A_TERM * fitted[0][0].size:
                fitted.append(fitted[0])
                continue
            fitted.append(fit_hedge(blocks, values.policy_and_european, weights, workers, later))
        self._later_hedges, hedges = fitted, (np.array(fitted), self._kinds)
        workers.map(lambda at: hedge_in_training(rows[at], *hedges, at, values.hedged), starts)
        return fitted[0]

    def decide(self, section: CrossSection, offer: Offer, stopped: Doubles) -> Rule:
        """Learn an offer's rule, and apply it to the `stopped` rows of values, `cross` first."""
        features, cross = offer.features, stopped[0]
        free = offer.free & (offer.reward > 0) if self._above_zero else offer.free
        if not free.any():
            return _NEVER
        workers, regrets = self._workers, self._regrets
        payment = offer.reward, section.discount
        workers.map(lambda span: _regrets(cross, *payment, *span, regrets), self._parts)
        if offer.side < 0:
            np.negative(regrets, out=regrets)
        continuation = None
        if self._layout.regressed:
            regressed = features[self._layout.regressed]
            estimates, weights = features[-1], self._weights
            continuation = learn_continuation(
                regressed, regrets, free, weights, workers, rough=self._only_quietens
            )
            workers.map(
                lambda span: _shrink(regrets, estimates, weights, self._pull, *span), self._parts
            )
        layout, improved = self._layout, self._method.improved
        sample = Sample(
            features, layout.splittable, regrets, free, layout.stopping_side, not improved
        )
        forest = engine_of(self._settings).learn(sample, self._settings, workers)
        if section.is_today and not self.from_today.all() and self._waits_in_error(forest, sample):
            regrets[~self.from_today] *= _HUSHED
            forest = engine_of(self._settings).learn(sample, self._settings, workers)
        by_others, by_all = stops = self._stops

        def vote(bags: tuple[int, int]) -> None:
            edges = self._edges[bags[0] : bags[1] + 1]
            forest.vote_into(by_all, by_others, features, free, edges, bags[0])

        bags = self._settings.bags
        workers.map(vote, spans(bags, min(bags, workers.threads)))
        if improved and not self._beats_holding_on(offer, section.discount, by_others, cross):
            return _NEVER
        workers.map(lambda span: _take(stops, *payment, *span, stopped), self._parts)
        if not self._method.learned or not forest.reads(len(features) - 1):
            continuation = None
        above_zero = self._above_zero
        if above_zero and self._method.plain:  # A plain rule states no condition that it can spare.
            above_zero = bool(forest.vote(features, offer.free & ~free).any())
        return Rule(forest, continuation, above_zero)

    def _waits_in_error(self, forest: Forest, sample: Sample) -> bool:
        """Whether the forest waits in today's state, though stopping surely gains. Over an
        American's short first step that gain is tiny, so the scouts' noise can outvote it."""
        gain = Estimate.of(-sample.regrets[self.from_today])
        is_sure = sample.free[0] and gain.value > 3 * gain.std_error
        return bool(is_sure and not forest.vote(sample.features, sample.free)[0])

    def _beats_holding_on(
        self, offer: Offer, discount: Discount, stops: Flags, values: Doubles
    ) -> bool:
        """Whether these stops gain on all the paths or, as the scouts' noise may hide a small gain,
        on today's alone."""
        payment = offer.reward, discount, values
        return bool(
            offer.side * _gain(stops, *payment) > 0
            or offer.side * _gain(stops & self.from_today, *payment) > 0
        )


@shared_kernel("f4[:, ::1], b1[::1], f4[:, ::1]")
def _write_ranges(features: Floats, usual: Flags, ranges: Floats) -> None:
    """Each feature's lowest and highest on all the paths, then on the `usual` of the first."""
    paths, lanes = features.shape[1], scratch((2, LANES), np.float32)
    for row in range(len(features)):
        values = features[row]
        lowest = highest = fill(values[0])
        for p in range(0, paths - LANES + 1, LANES):
            lowest, highest = smaller(lowest, load(values, p)), larger(highest, load(values, p))
        store(lanes, (0, 0), lowest)
        store(lanes, (1, 0), highest)
        low = high = usual_low = usual_high = values[0]  # The first path is no scout.
        for lane in range(min(LANES, paths)):
            last = values[paths - 1 - lane]
            low, high = min(low, lanes[0, lane], last), max(high, lanes[1, lane], last)
        for path in range(usual.size):
            value = values[path] if usual[path] else values[0]
            usual_low, usual_high = min(usual_low, value), max(usual_high, value)
        ranges[0, row], ranges[1, row] = low, high
        ranges[2, row], ranges[3, row] = usual_low, usual_high


@shared_kernel("f8[::1], f4[::1], f8, i8, i8, f8[::1]")
def _regrets(
    values: Doubles, reward: Floats, discount: Discount, start: int, stop: int, regrets: Doubles
) -> None:
    """regret = (value - reward x discount) / |discount|: waiting's gain, in that date's money."""
    for path in range(np.uint64(start), np.uint64(stop)):
        factor = np.float64(of_path(discount, path))
        regrets[path] = (values[path] - reward[path] * factor) * (1 / abs(factor))


@shared_kernel("f8[::1], f4[::1], f4[::1], f8, i8, i8")
def _shrink(
    regrets: Doubles, estimates: Floats, weights: Floats, pull: float, start: int, stop: int
) -> None:
    """This share of the way to the regression: trees then overrule it only on evidence.

    A scout moves less, as the regression says less of it, and is then scaled by its weight.
    """
    for path in range(np.uint64(start), np.uint64(stop)):
        regret, weight = regrets[path], weights[path]
        regrets[path] = (regret + (estimates[path] - regret) * (pull * weight)) * weight


@shared_kernel("b1[::1], f4[::1], f8, f8[::1]")
def _gain(stops: Flags, reward: Floats, discount: Discount, values: Doubles) -> float:
    """The sum of reward x discount - value, over the paths that stop."""
    sums = scratch(64, np.float64)  # side by side, so that the additions do not wait on each other
    for lane in range(sums.size):
        sums[lane] = 0
    for first in range(np.uint64(0), np.uint64(stops.size), np.uint64(64)):
        for lane in range(min(np.uint64(64), np.uint64(stops.size) - first)):
            path = first + lane
            sums[lane] += (reward[path] * of_path(discount, path) - values[path]) * stops[path]
    whole = 0.0
    for lane in range(sums.size):
        whole += sums[lane]
    return whole


@shared_kernel("b1[:, ::1], f4[::1], f8, i8, i8, f8[:, ::1]")
def _take(
    stops: Flags, reward: Floats, discount: Discount, start: int, stop: int, values: Doubles
) -> None:
    """The first row stops by the other bags' votes, and the rest by all the bags'."""
    for row in range(len(values)):
        stopping, value = stops[min(row, 1)], values[row]
        for path in range(np.uint64(start), np.uint64(stop)):
            taken, kept = reward[path] * of_path(discount, path), value[path]
            value[path] = taken if stopping[path] else kept
