"""Whether a policy still suits a market that has moved, and a new fit if it does not."""

import numpy as np

from qlstop.core.problem import Problem
from qlstop.core.walk import Decided, Walk
from qlstop.learning.fit import fit_on
from qlstop.learning.settings import Settings, changed, method_of
from qlstop.learning.sizing import trial_paths
from qlstop.numerics.draws import Draws, Stream
from qlstop.numerics.workers import Workers
from qlstop.valuation.revaluation import advantage
from qlstop.valuation.rollout import Rollout

_STRAYING = 0.2  # of the paths
_TRIAL_SHARE, _FEWEST_TRIAL_PATHS = 1 / 4, 20_000  # of the pricing paths


def with_best_policy(
    kept: Rollout, fitted_in: Problem, settings: Settings, workers: Workers
) -> Rollout:
    """`kept` itself, or its market with a new policy if a cheap trial fit beats the old one.

    The trial has paths of its own, so the choice adds no bias to the price.
    """
    if not kept.policy.rules or moves_only_the_start(fitted_in, kept.problem):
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
    problem = kept.problem
    own = Problem(problem.model, problem.contract, problem.timeline)
    # Resolving anew gives the new market's own features. But today's prices may fix some terms,
    # and common random numbers need the same steps.
    has_same_terms = np.array_equal(problem.dynamics.initial, fitted_in.dynamics.initial)
    if has_same_terms and np.array_equal(own.resolved.grid, fitted_in.resolved.grid):
        problem = own
    if kept.hedged and not method_of(settings).hedged:  # `paper` fits a hedge only when asked to.
        settings = changed(settings, hedge=True)
    return Rollout(problem, fit_on(problem, settings)[0], kept.hedged)


def moves_only_the_start(own: Problem, other: Problem) -> bool:
    """Whether the markets differ in their quoted state alone, which the rules read anyway.

    Then paths from one state, with the same random numbers, are the same in both.
    """
    quoted, draws = own.model.dimension, Draws(0, Stream.PILOT, 0, 64)
    if not np.array_equal(own.dynamics.initial[quoted:], other.dynamics.initial[quoted:]):
        return False
    walks = (Walk(each, draws, state=own.start(draws)).states() for each in (own, other))
    return all(
        np.array_equal(ours.market, theirs.market)
        and np.array_equal(own.discount(step, ours.market), other.discount(step, theirs.market))
        for step, (ours, theirs) in enumerate(zip(*walks, strict=True), 1)
    )


def strays(rollout: Rollout, judged: slice = slice(1)) -> bool:
    """Whether many paths go where the training paths from the policy's own market did not.

    It is `judged` by some features on the last date that has a rule: by default the first, such as
    the spot.
    """
    policy = rollout.policy
    if not (policy.ranges and policy.step(last := max(policy.ranges))):
        return False
    events = Walk(rollout.problem, Draws(0, Stream.PILOT, 0, 256))
    turn = next(e.turn for e in events if isinstance(e, Decided) and e.turn.date == last)
    values, (low, high) = policy.features_of(turn)[judged], policy.ranges[last][2:, judged, None]
    slack = 1e-5 * np.maximum(np.abs(low), np.abs(high))  # A feature may be constant.
    return bool(((values < low - slack) | (values > high + slack)).any(axis=0).mean() > _STRAYING)
