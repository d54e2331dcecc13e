"""Measure a netting set's exposure, with errors, and test the fitted values that it rests on."""

import datetime
import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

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
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.moments import Estimate
from qlstop.numerics.sobol import HalvingDraws
from qlstop.numerics.workers import Progress, Stage, Workers
from qlstop.valuation.exposure.figures import Figure
from qlstop.valuation.exposure.later_values import LaterValues
from qlstop.valuation.exposure.positions import NettingSet, Position, Trade
from qlstop.valuation.exposure.profile import Profile, Samples, std_errors
from qlstop.valuation.exposure.regression import FOLDS
from qlstop.valuation.exposure.simulation import Fit, Simulation

USUAL_PATHS = 65_536
_MOST_BLOCK_PATHS = 32_768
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
            sampling = _Sampling(netting, settings.paths, settings.seed)
            found = _measure(netting, quantile, sampling, workers, found)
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


class _Sampling:
    """How the fresh paths are cut up, which never depends on the number of threads.

    A *scrambling* of Sobol points is one independent sample. A *round* has a scrambling for each
    batch, and is simulated in blocks of a few of them.
    """

    def __init__(self, netting: NettingSet, paths: int, seed: int) -> None:
        most = 1 << (min(netting.model.block_paths, _MOST_BLOCK_PATHS).bit_length() - 1)
        wanted = 1 << (-(-paths // _BATCHES) - 1).bit_length()
        self.points = max(min(wanted, _MOST_POINTS, most), _FEWEST_POINTS)
        self.width = min(max(most // self.points, 1), _BATCHES // 2)  # scramblings in a block
        self.rounds = -(-paths // (self.points * _BATCHES))
        self._seed, self._times = seed, tuple(netting.grid.tolist())

    def draws(self, block: int, width: int) -> Draws:
        key = self._seed, Stream.EXPOSURE, block, self.points * width
        return HalvingDraws(*key, self.points, len(self._times) - 1, times=self._times)


def _measure(
    netting: NettingSet, quantile: float, sampling: _Sampling, workers: Workers, blank: _Measured
) -> _Measured:
    """Fill in the figures of the dates that come before the last payment.

    The noise of the fits shows in refits, which are all read on the same few paths.
    """
    trades, live, rounds = netting.trades, len(netting.dates), sampling.rounds
    fitted, refitted = _fits(trades, workers)
    simulation = Simulation(netting, fitted, quantile)
    share = _BATCHES / (rounds * _BATCHES + FOLDS * _REFIT_BATCHES * bool(trades))

    def run(fits: Sequence[Fit], blocks: range, width: int, done: int) -> tuple[Doubles, Doubles]:
        """The (figures, dates, fits, batches), and the (dates, fits) quantiles of whole blocks."""
        found = workers.map(
            lambda task: simulation.run(task[0], sampling.draws(task[1], width), width),
            list(product(fits, blocks)),
            Stage("exposure", done * share, share),
        )
        figures = np.concatenate([each for each, _ in found], axis=-1)
        edges = np.reshape([each for _, each in found], (len(fits), -1, live)).mean(axis=1).T
        return figures.reshape(len(Figure), live, len(fits), -1), edges

    means, batches, refits = (array[:, :live] for array in blank[:3])
    priced, count = Fit([trade.policy for trade in trades], 0), _BATCHES // sampling.width
    for done in range(rounds):
        figures, edges = run(
            [priced], range(done * count, (done + 1) * count), sampling.width, done
        )
        batches += figures[:, :, 0] / rounds
        means[Figure.QUANTILE] += edges[:, 0] / rounds  # A block's has less bias than a batch's.
    are_means = np.arange(len(Figure)) != Figure.QUANTILE
    means[are_means] = batches[are_means].mean(axis=-1)
    if trades:
        fits = [Fit([own[fold] for own in refitted], fold + 1) for fold in range(FOLDS)]
        width = min(sampling.width, _REFIT_BATCHES)
        figures, edges = run(fits, range(_REFIT_BATCHES // width), width, rounds)
        refits[:], refits[Figure.QUANTILE] = figures.mean(axis=-1), edges
    return blank._replace(paths=rounds * _BATCHES * sampling.points)


def _fits(
    trades: list[Trade], workers: Workers
) -> tuple[list[LaterValues], list[list[FittedPolicy]]]:
    """Each trade's later values, and its policy for each fold."""
    tasks: list[Callable[[], Any]] = [
        partial(LaterValues, each, workers.alone()) for each in trades
    ]
    tasks += [partial(_refit, trade, fold) for trade in trades for fold in range(FOLDS)]
    found = workers.map(lambda task: task(), tasks, Stage("later values"))
    starts = range(len(trades), len(tasks), FOLDS)
    return found[: len(trades)], [found[start : start + FOLDS] for start in starts]


def _refit(trade: Trade, fold: int) -> FittedPolicy:
    """The priced policy or, after the first fold, one that is fitted as it was on other paths.

    A boundary that is a little off costs a price almost nothing. But it moves some paths' whole
    value from one side of an exercise date to the other, which an exposure shows.
    """
    policy = trade.policy
    if not fold or trade.position.has_a_given_policy or not policy.rules:
        return policy
    seed = int(np.random.SeedSequence(policy.settings.seed).generate_state(FOLDS)[fold])
    settings = changed(policy.settings, seed=seed, threads=1)
    return fit_on(policy.problem, settings, progress=lambda stage, done: None)[0]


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
