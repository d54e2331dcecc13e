"""Warnings about a price that its standard error does not cover."""

import math
import warnings
from collections.abc import Iterator

from qlstop._errors import QlstopWarning
from qlstop._records import functions_in
from qlstop.learning.settings import settings_for
from qlstop.learning.sizing import is_trial, likely_loss
from qlstop.valuation.price import Tally, pays_too_seldom
from qlstop.valuation.rollout import Rollout

_FEWEST_PATHS = 100
_LOSS_MATTERS = 0.01  # of the price
_GRID_LOSS_MATTERS = 0.003  # of the price


def warn_of_doubts(rollout: Rollout, tally: Tally) -> None:
    """Warn of each reason why the price of these paths may be off by more than its error."""
    for message in _doubts(rollout, tally):
        warnings.warn(message, QlstopWarning, stacklevel=5)


def _doubts(rollout: Rollout, tally: Tally) -> Iterator[str]:
    problem, train_paths = rollout.problem, rollout.policy.settings.train_paths
    price, error = abs(tally.moments.mean[0]), tally.moments.std_error[0]
    dates = problem.timeline.dates.size
    loss = likely_loss(error * math.sqrt(tally.paths), dates - 1, train_paths)
    usual = settings_for(problem.model, problem.contract.contract)
    is_undertrained = train_paths < usual.train_paths and not is_trial.get()
    if tally.paths < _FEWEST_PATHS:
        yield f"With only {tally.paths} pricing paths, standard errors are themselves unreliable."
    elif pays_too_seldom(problem, tally):
        paying = int(tally.exercised.sum())
        yield (
            f"{f'Only {paying}' if paying else 'None'} of the {tally.paths:,} pricing paths "
            f"reached a payment. One whose chance is below {(paying + 3) / tally.paths:.1g} may be "
            "missing from the price and from its standard error. If it is large, use more paths."
        )
    elif is_undertrained and loss > max(_LOSS_MATTERS * price, error):
        yield (
            f"{train_paths:,} training paths are few for {dates:,} exercise dates: the policy may "
            f"lose {loss:.2g} or more beside the best one. Raise train_paths (nCalibrationSamples "
            "in QuantLib), or ask for the upper bound."
        )
    if rollout.extrapolates and any(functions_in(problem.contract.contract)):
        yield from _cap_or_jump(tally)
    if dates < problem.contract.contract.exercise_times(problem.model).size:
        yield (
            "This stored policy cannot exercise in the instant before an observation or a payment, "
            "as an American may. Its price and its upper bound leave out that right. Fit it again."
        )


def _cap_or_jump(tally: Tally) -> Iterator[str]:
    """The warning for an American whose function seems to have a cap or a jump.

    A grid of dates then loses c sqrt(step). Doubling the step shows (sqrt(2) - 1) of that loss, so
    what extrapolation leaves out is sqrt(2) times what it adds.
    """
    (price, *_, loss), (error, *_, loss_error) = tally.moments.mean, tally.moments.std_error
    if loss - 2 * loss_error > _GRID_LOSS_MATTERS * abs(price) and math.sqrt(2) * loss > error:
        yield (
            "This American's value depends much on its grid of dates, as it does if your function "
            f"has a cap or a jump. The price may then be off by {math.sqrt(2) * loss:.2g}. Ask for "
            "the upper bound, which allows for that."
        )
