"""Measure a netting set's exposure, with errors, and test the fitted values that it rests on."""

import datetime
import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlstop._errors import QlstopError, QlstopWarning, number
from qlstop._limits import MAX_DATES, MAX_TRADES
from qlstop._words import in_years
from qlstop.core.model import Model
from qlstop.core.opaque import require_transparent
from qlstop.learning.fit import fit_on
from qlstop.learning.fitted import FittedPolicy
from qlstop.learning.settings import Settings, changed
from qlstop.numerics.arrays import Doubles
from qlstop.numerics.draws import Stream
from qlstop.numerics.moments import Estimate
from qlstop.numerics.sobol import SobolDraws
from qlstop.numerics.workers import Progress, Stage, Workers
from qlstop.valuation.exposure.later_values import LaterValues
from qlstop.valuation.exposure.positions import NettingSet, Position, Trade
from qlstop.valuation.exposure.profile import Profile, Samples, std_errors
from qlstop.valuation.exposure.regression import FOLDS
from qlstop.valuation.exposure.simulation import Figure, Fit, Simulation

_BATCHES = 32  # Their scatter gives the standard errors.
_REFIT_BATCHES = 8
_FEWEST_POINTS, _MOST_POINTS = 256, 4_096  # in one scrambling
_NOISE = 4.5  # standard errors, which chance seldom passes on any of a hundred dates
_MEAN_MATTERS, _TAIL_MATTERS = 0.005, 0.015  # of the profile's peak


def require_a_job(trades: int, dates: int, quantile: float) -> None:
    """Refuse what no exposure can have, before any trade is priced."""
    number("quantile (0.975 is 97.5%)", quantile, 0.001, 0.999)
    for name, count, most in ("trades", trades, MAX_TRADES), ("dates", dates, MAX_DATES):
        if not 0 < count <= most:
            raise QlstopError(
                f"An exposure needs from 1 to {most:,} {name}; got {count:,}. "
                f"Give {'fewer' if count else 'some'}."
            )


def exposure(
    model: Model,
    positions: Sequence[Position],
    times: Doubles,
    dates: Sequence[datetime.date | None],
    quantile: float,
    settings: Settings,
    progress: Progress | None = None,
) -> Profile:
    """The profile on these increasing `times`, whose `dates` only label it. The `settings` give the
    seed, the threads and the number of fresh paths."""
    require_a_job(len(positions), times.size, quantile)
    require_transparent(model, "An exposure")
    netting = NettingSet(model, positions, times)
    shape = len(Figure), len(netting.dates) + 1  # The last stands for all after the last payment.
    found = _Measured(np.zeros(shape), np.zeros((*shape, _BATCHES)), np.zeros((*shape, FOLDS)), 0)
    if netting.dates:
        with Workers(settings.threads, progress) as workers:
            found = _measure(netting, quantile, settings, workers, found)
    means, errors = found.means, std_errors(found.batches, found.refits)
    if not np.isfinite([means, errors]).all():
        raise QlstopError("Simulated values must stay finite; got others. Check the inputs' units.")
    rows = netting.rows
    names = {r: str(date or in_years(t)) for r, date, t in zip(rows, dates, times, strict=True)}
    held = [(trade.position.quantity, trade.valuation) for trade in netting.trades]
    followed = Estimate(
        math.fsum(size * each.price for size, each in held),
        math.fsum(abs(size) * each.std_error for size, each in held),
    )
    rounding = 1e-5 * math.fsum(abs(size * each.price) for size, each in held)
    if held and netting.dates:
        _warn_of_bias(means[:, :-1], errors[:, :-1], followed, rounding, names)
    valuations = tuple(each.valuation for each in positions if each.valuation)
    batches, refits = (each[Figure.POSITIVE, rows] for each in (found.batches, found.refits))
    samples = Samples(
        batches, refits, netting.end, valuations, model, len(positions), settings.seed
    )
    ee, ene, pfe = ((means[each, rows] + 0.0, errors[each, rows]) for each in range(Figure.WORTH))
    today = followed.value + netting.plain_value(), followed.std_error
    return Profile(tuple(dates), times, *ee, *ene, *pfe, *today, quantile, found.paths, samples)


class _Measured(NamedTuple):
    """The figures on each date: in all, on each batch of paths, and under each of the refits."""

    means: Doubles
    batches: Doubles
    refits: Doubles
    paths: int


def _measure(
    netting: NettingSet, quantile: float, settings: Settings, workers: Workers, blank: _Measured
) -> _Measured:
    """Fill in the figures of the dates that come before the last payment.

    Each batch is one or more scramblings of Sobol points. The noise of the fits shows in refits,
    which are all read on the first few batches.
    """
    trades, live = netting.trades, len(netting.dates)
    each = workers if len(trades) == 1 else workers.alone()
    fitted = workers.map(lambda trade: LaterValues(trade, each), trades, Stage("later values"))
    refitted = workers.map(lambda trade: _refits(trade, each.threads), trades, Stage("refits"))
    simulation = Simulation(netting, fitted, quantile)
    block = netting.model.block_paths
    points = 1 << (-(-settings.paths // _BATCHES) - 1).bit_length()
    points = max(min(points, _MOST_POINTS, 1 << (block.bit_length() - 1)), _FEWEST_POINTS)
    width = min(1 << (max(block // points, 1).bit_length() - 1), _REFIT_BATCHES)  # of a block
    rounds, blocks = -(-settings.paths // (points * _BATCHES)), _BATCHES // width

    def run(task: tuple[Fit, int]) -> tuple[Doubles, Doubles]:
        key = settings.seed, Stream.EXPOSURE, task[1], points * width
        return simulation.run(task[0], SobolDraws(*key, points, netting.grid.size - 1), width)

    priced = Fit([trade.policy for trade in trades], 0)
    means, batches, refits = (array[:, :live] for array in blank[:3])
    share = _BATCHES / (rounds * _BATCHES + FOLDS * _REFIT_BATCHES * bool(trades))
    quantiles = np.zeros(live)
    for done in range(rounds):
        tasks = [(priced, done * blocks + block) for block in range(blocks)]
        parts, edges = zip(
            *workers.map(run, tasks, Stage("exposure", done * share, share)), strict=True
        )
        batches += np.concatenate(parts, axis=-1) / rounds
        quantiles += np.mean(edges, axis=0) / rounds
    means[:] = batches.mean(axis=-1)
    means[Figure.QUANTILE] = quantiles  # A block's has less bias than a batch's.
    if trades:
        fits = (Fit([own[fold] for own in refitted], fold + 1) for fold in range(FOLDS))
        tasks = [(fit, block) for fit in fits for block in range(_REFIT_BATCHES // width)]
        parts, edges = zip(
            *workers.map(run, tasks, Stage("exposure", rounds * share, share)), strict=True
        )
        refits[:] = (
            np.concatenate(parts, axis=-1).reshape(len(Figure), live, FOLDS, -1).mean(axis=-1)
        )
        refits[Figure.QUANTILE] = np.reshape(edges, (FOLDS, -1, live)).mean(axis=1).T
    return blank._replace(paths=rounds * _BATCHES * points)


def _refits(trade: Trade, threads: int) -> list[FittedPolicy]:
    """The priced policy, and others that are fitted as it was on other paths.

    A boundary that is a little off costs a price almost nothing. But it moves some paths' whole
    value from one side of an exercise date to the other, which an exposure shows.
    """
    policy = trade.policy
    if trade.position.has_a_given_policy or not policy.rules:
        return [policy] * FOLDS
    seeds = np.random.SeedSequence(policy.settings.seed).generate_state(FOLDS - 1).tolist()
    others = (changed(policy.settings, seed=seed, threads=threads) for seed in seeds)
    return [policy, *(fit_on(policy.problem, settings)[0] for settings in others)]


def _warn_of_bias(
    means: Doubles, errors: Doubles, price: Estimate, rounding: float, dates: dict[int, str]
) -> None:
    """Warn where fresh paths show that the fitted values are wrong by an amount that matters. The
    `price` is that of the trades that have fitted values."""
    peak, highest = means[: Figure.QUANTILE].max(), np.abs(means[Figure.QUANTILE]).max()
    tests = {
        "the mean discounted value, with the cash paid so far, is {:+.3g} from today's price": (
            means[Figure.WORTH] - price.value,
            _MEAN_MATTERS * peak + _NOISE * np.hypot(errors[Figure.WORTH], price.std_error),
        ),
        "the expected exposure is {:+.3g} from what its paths go on to earn": (
            -means[Figure.POSITIVE_SURPRISE],
            _MEAN_MATTERS * peak + _NOISE * errors[Figure.POSITIVE_SURPRISE],
        ),
        "the values beyond the quantile are {:+.3g} from what their paths go on to earn": (
            -means[Figure.TAIL_SURPRISE],
            _TAIL_MATTERS * highest + _NOISE * errors[Figure.TAIL_SURPRISE],
        ),
    }
    for text, (biases, allowed) in tests.items():
        excess = np.abs(biases) - allowed - rounding
        if excess.max() > 0:
            worst = int(excess.argmax())
            warnings.warn(
                f"The fitted later values are biased: on {dates[worst]}, "
                f"{text.format(biases[worst])}, and the profile may be off by as much. More "
                "train_paths (nCalibrationSamples in QuantLib) may help. If they do not, the "
                "regression cannot follow this netting set's value.",
                QlstopWarning,
                stacklevel=4,
            )
            return
