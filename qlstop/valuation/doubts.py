"""Warnings about a price that its standard error does not cover."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from qlstop._errors import QlstopWarning
from qlstop._records import functions_in
from qlstop.learning.settings import settings_for
from qlstop.learning.sizing import is_trial, likely_loss
from qlstop.valuation.extrapolation import cap_or_jump
from qlstop.valuation.price import Tally, pays_too_seldom
from qlstop.valuation.rollout import Rollout

_FEWEST_PATHS = 100
_WILD = 1_000  # times the largest spot, or 100 if that is more, for a standard error
_LOSS_MATTERS = 0.01  # of the price


def warn_of_doubts(rollout: Rollout, tally: Tally) -> None:
    """Warn of each reason why the price of these paths may be off by more than its error."""
    for message in _doubts(rollout, tally):
        warnings.warn(message, QlstopWarning, stacklevel=5)


def _doubts(rollout: Rollout, tally: Tally) -> Iterator[str]:
    """The text of each warning that applies to these pricing paths."""
    problem, train_paths = rollout.problem, rollout.policy.settings.train_paths
    price, error = abs(tally.moments.mean[0]), tally.moments.std_error[0]
    dates = problem.timeline.exercise_times.size
    loss = likely_loss(error * math.sqrt(tally.paths), dates - 1, train_paths)
    usual = settings_for(problem.model, problem.contract)
    is_undertrained = train_paths < usual.train_paths and not is_trial.get()
    spot = max(float(np.abs(problem.dynamics.initial).max()), 100)
    is_wild = rollout.hedged and error > max(_WILD * spot, price / 4)
    if tally.paths < _FEWEST_PATHS:
        yield f"With only {tally.paths} pricing paths, standard errors are themselves unreliable."
    elif pays_too_seldom(problem, tally):
        paying = int(tally.exercised.sum())
        yield (
            f"{f'Only {paying}' if paying else 'None'} of the {tally.paths:,} pricing paths "
            f"reached a payment. One whose chance is below {(paying + 3) / tally.paths:.1g} may be "
            "missing from the price and from its standard error. If it is large, use more paths."
        )
    elif is_wild:
        yield (
            f"A standard error of {error:.2g} dwarfs the market's prices. Unless the contract's "
            "amounts are that large, the hedge has failed: price again with hedge=False "
            "(controlVariate=False in QuantLib)."
        )
    elif is_undertrained and loss > max(_LOSS_MATTERS * price, error):
        yield (
            f"{train_paths:,} training paths are few for {dates:,} exercise dates: the policy may "
            f"lose {loss:.2g} or more beside the best one. Raise train_paths (nCalibrationSamples "
            "in QuantLib), or ask for the upper bound."
        )
    if rollout.extrapolates and any(functions_in(problem.contract)):
        yield from cap_or_jump(tally.moments)
    if dates < len(problem.contract.exercise_times(problem.model)):
        yield (
            "This stored policy cannot exercise in the instant before an observation or a payment, "
            "as an American may. Its price and its upper bound leave out that right. Fit it again."
        )
