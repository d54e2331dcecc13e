"""Whether a policy still suits a market that has moved, and a new fit if it does not."""

import numpy as np

from qlstop.core.problem import Problem
from qlstop.learning.fit import fit_on
from qlstop.learning.settings import Settings, changed
from qlstop.learning.sizing import trial_paths
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.workers import Workers
from qlstop.valuation.price import advantage
from qlstop.valuation.rollout import Rollout

_STRAYING = 0.2  # of the paths
_TRIAL_SHARE, _FEWEST_TRIAL_PATHS = 1 / 4, 20_000  # of the pricing paths


def with_best_policy(
    kept: Rollout, fitted_in: Problem, settings: Settings, workers: Workers
) -> Rollout:
    """`kept` itself, or its market with a new policy if a cheap trial fit beats the old one.

    The trial has paths of its own, so the choice adds no bias to the price.
    """
    if not any(kept.policy.rules) or moves_only_the_start(fitted_in, kept.problem):
        return kept
    usual = changed(kept.policy.settings, threads=settings.threads)
    cheap = changed(usual, train_paths=trial_paths(usual))
    trial = _refitted(kept, fitted_in, cheap)
    paths = min(max(round(_TRIAL_SHARE * settings.paths), _FEWEST_TRIAL_PATHS), settings.paths)
    sample = changed(settings, paths=paths, tolerance=None)
    gain, error = advantage(trial, kept, sample, Stream.CHECK, workers)
    if len(kept.problem.sides) > 1:  # Each party's gain is the other's loss.
        gain = abs(gain) - error
    if gain <= error:
        return kept
    return trial if cheap == usual else _refitted(kept, fitted_in, usual)


def _refitted(kept: Rollout, fitted_in: Problem, settings: Settings) -> Rollout:
    problem, hedged = kept.problem, kept.hedged
    own = Problem(problem.model, problem.contract.contract, problem.timeline)
    # Resolving anew gives the new market's own features. But today's prices may fix some terms,
    # and common random numbers need the same steps.
    has_same_terms = np.array_equal(problem.dynamics.initial, fitted_in.dynamics.initial)
    if has_same_terms and np.array_equal(own.contract.grid, fitted_in.contract.grid):
        problem = own
    elif not fitted_in.model.hedges_alike(problem.model):
        settings = changed(settings, hedge=False)
    policy = fit_on(problem, settings, kept.policy.version)[0]
    if hedged and not policy.hedges:  # `paper` fits a hedge only when asked to.
        policy = fit_on(problem, changed(settings, hedge=True), policy.version)[0]
    return Rollout(problem, policy, hedged)


def moves_only_the_start(own: Problem, other: Problem) -> bool:
    """Whether the markets differ in their quoted state alone, which the rules read anyway.

    Then paths from one state, with the same random numbers, are the same in both.
    """
    quoted, draws = own.model.dimension, Draws(0, Stream.PILOT, 0, 64)
    if not np.array_equal(own.dynamics.initial[quoted:], other.dynamics.initial[quoted:]):
        return False
    ours = theirs = own.start(draws)
    for step in range(own.timeline.last):
        ours, theirs = own.skip(step, ours, draws), other.skip(step, theirs, draws)
        discounts = own.discount(step + 1, ours.market), other.discount(step + 1, theirs.market)
        if not (np.array_equal(ours.market, theirs.market) and np.array_equal(*discounts)):
            return False
    return True


def strays(rollout: Rollout, judged: slice = slice(1)) -> bool:
    """Whether many paths go where the training paths from the policy's own market did not.

    It is `judged` by some features on the last date that has a rule: by default the first, such as
    the spot.
    """
    problem, policy, draws = rollout.problem, rollout.policy, Draws(0, Stream.PILOT, 0, 256)
    if not (policy.ranges and policy.steps[:-1] and (last := policy.steps[-2])):
        return False
    state, ranges = problem.start(draws), policy.ranges[last]
    for step in range(last):
        state = problem.skip(step, state, draws)
    assert ranges is not None
    values = policy.features.of(problem.observe(last, state))[judged]
    low, high = ranges[2:, judged, None]
    slack = 1e-5 * np.maximum(np.abs(low), np.abs(high))  # A feature may be constant.
    return bool(((values < low - slack) | (values > high + slack)).any(axis=0).mean() > _STRAYING)
